//! From raw messages to accepted measurements: checks, the order of odometry, and sensor mounts.

mod checks;
mod frames;
mod mounts;
mod sequencer;

pub(super) use checks::{MAX_COORDINATE, MAX_NAME_BYTES, Sensed, check_odometry, unpack};
pub(super) use mounts::Mounts;
pub(super) use sequencer::{Admission, Patience, Sequencer};
