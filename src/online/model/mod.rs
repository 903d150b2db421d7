//! The plain data and the small mathematics that all of the loop shares. It imports no other folder of `online`.

mod anchors;
mod datum;
mod drift;
mod finding;
mod geometry;
pub mod messages;
mod numbers;
mod problems;
mod provenance;
mod range;
mod time;
mod vote;
mod waiting;

pub use anchors::{
    Anchors, fix_frame, holds_a_position, leaves_heading_free, mend_anchors, with_free_heading,
};
pub use datum::Datum;
pub use drift::{Drift, PackedDrift, from_triangle, triangle};
pub use finding::{Finding, FindingKind, Notice};
pub use geometry::{
    ANY_HEADING, Packed, angle, apart, carried_to, distance, interpolate, length, looseness, motion_between,
    moved, packed, point_axes, pose_axes, project, project_point, tilt, twist, unpacked,
};
pub use messages::{
    Covariance6, Imu, InitialPose, LandmarkObservation, LandmarkPose, LandmarkPoses, LoopClosure, MapPose,
    Message, NavSatFix, Odometry, RangeObservation, RawPose, SensorRange, Transform,
};
pub use numbers::{HUGE_VARIANCE, MAX_COORDINATE, MAX_NAME_BYTES, median};
pub use problems::{BadInput, Ledger, Problem};
pub use provenance::{Provenance, Role, SensorId, SensorInfo, SensorKind, Sources, Viewpoint};
pub use range::Length;
pub use time::{Seconds, Stamp, fraction, seconds_between, stamp};
pub use vote::{AGREEMENT, WORTH, majority};
pub use waiting::{Ticket, WaitingRoom};
