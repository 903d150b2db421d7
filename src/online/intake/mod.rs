//! From raw messages to accepted measurements: checks, the order of odometry, and sensor mounts.

mod checks;
mod frames;
mod mounts;
mod navigation;
mod sequencer;
mod transforms;

pub(super) use checks::{MAX_COORDINATE, MAX_NAME_BYTES, Sensed, check_hint, check_odometry, unpack};
pub(super) use mounts::Mounts;
pub(super) use navigation::ImuWindow;
pub(super) use sequencer::{Admission, Patience, Sequencer};
pub(super) use transforms::Heard;
