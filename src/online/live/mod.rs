//! Where each robot is now, and how far that can be trusted. `docs/pose.md` is the user's view.
//!
//! A Kalman filter (`belief`) starts at a keyframe of the last solve, and goes through what has come since (`tail`).
//! Each solve starts a new one, which may take over (`takeover`). Nothing here bears on the map.

mod belief;
mod dissent;
mod follower;
mod localization;
mod measure;
mod pacing;
mod report;
mod start;
mod tail;
mod takeover;
mod wheels;

pub use follower::{Follower, Latest};
pub use localization::{Localization, LocalizationState};
pub use measure::Scene;
