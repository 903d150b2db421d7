//! What a map is made of: the snapshot, each robot's track of keyframes, the averager, and the history of folds.

mod averaging;
mod covariance;
mod facings;
mod folded;
mod history;
mod legs;
mod noise;
mod placement;
mod slope;
mod snapshot;
mod spare;
mod stored;
mod track;

pub use averaging::{Averages, CHANGE, Cluster, Fate, Mean, Merged, Pairing, PointNoise, Slot, Target};
pub use covariance::{SMALLEST, Stated, limits, sound};
pub use facings::{Facings, TagView};
pub use folded::{
    Attachment, Carried, Fold, FoldedKeyframe, Folds, Mailbox, Renumbering, Suspension, fingerprint,
};
pub use history::Miss;
pub use noise::NoiseModel;
pub use placement::Placement;
pub use slope::Slope;
pub use snapshot::{Snapshot, survey};
pub use stored::{Statement, restored_graph, stored_graph};
pub use track::{Cut, Keyframe, Step, Track};
