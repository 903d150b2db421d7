//! From raw messages to accepted measurements: checks, the order of odometry, and sensor mounts.

mod checks;
mod frames;
mod mounts;
mod navigation;
mod sequencer;
mod transforms;

pub use checks::{Sensed, check_hint, check_odometry, unpack};
pub use mounts::Mounts;
pub use navigation::ImuWindow;
pub use sequencer::{Admission, Patience, Sequencer};
pub use transforms::Heard;
