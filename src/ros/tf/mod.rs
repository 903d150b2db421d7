//! The node's part in the tf tree: it publishes `map` to `odom`, and sees to it that nobody else does.
//! On request it also publishes a frame for each landmark.

mod broadcast;
mod conflicts;
mod landmarks;
mod relay;

pub(super) use broadcast::{Broadcaster, ClockSkew, Place, Places, RosClock};
pub(super) use conflicts::Conflicts;
pub(super) use landmarks::{LandmarkFrames, is_landmark_frame};
pub(super) use relay::Relay;

/// tf ignores a leading slash.
pub(super) fn bare(frame: &str) -> &str {
    frame.trim_start_matches('/')
}
