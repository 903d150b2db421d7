//! What a fold is, what it does to a graph, and what is left of the keyframes that it takes.

mod attachment;
mod fold;
mod folds;
mod mailbox;

pub use attachment::{Attachment, Carried, Suspension};
pub use fold::{Fold, Renumbering, fingerprint};
pub use folds::{FoldedKeyframe, Folds};
pub use mailbox::Mailbox;
