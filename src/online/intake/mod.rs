//! From checked messages to accepted measurements: the order of odometry, tf, and sensor mounts.

mod frames;
mod mounts;
mod rebasing;
mod sequencer;
mod transforms;

pub use mounts::Mounts;
pub use rebasing::Rebasing;
pub use sequencer::{Admission, Patience, Sequencer};
pub use transforms::Heard;
