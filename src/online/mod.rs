//! The on-line loop: stamped measurements in, a certified map out.
//!
//! There is no ROS, clock or thread in here. The node and the replay of a bag both drive the same two parts:
//!
//! - a [`Mapper`] takes [`Message`]s and the driver's time, and builds a graph;
//! - an [`Estimator`] solves [`Snapshot`]s of that graph, perhaps on another thread, into a [`MapEstimate`].
//!
//! ```
//! use std::time::Duration;
//!
//! use cfgo::Pose;
//! use cfgo::online::{Estimator, Mapper, Odometry, Parameters, stamp};
//!
//! let parameters = Parameters::default();
//! let (mut estimator, mut mapper) = (Estimator::new(&parameters), Mapper::new(parameters));
//! let odom = mapper.find_topic("odom").unwrap();
//! for second in 0..5 {
//!     let pose = Pose::planar(f64::from(second), 0.0, 0.0).into();
//!     let message = Odometry { stamp: stamp(second, 0), pose, ..Odometry::default() };
//!     mapper.push(odom, message, Duration::from_secs(second as u64));
//! }
//! mapper.finish();
//! let map = estimator.estimate(mapper.snapshot())?.unwrap();
//! assert_eq!(map.robots[0].path.len(), 5);
//! # Ok::<(), cfgo::solver::SolveError>(())
//! ```

mod anchors;
mod building;
mod datum;
mod estimate;
mod folding;
mod geometry;
mod intake;
mod journal;
mod localization;
mod mapper;
mod messages;
mod parameters;
mod problems;
mod record;
mod restart;
mod saved_map;
mod statistics;
mod time;
mod waiting;

pub use building::Snapshot;
pub use datum::Datum;
pub use estimate::*;
pub use folding::FoldedKeyframe;
pub use journal::{JournalError, JournalStatistics, JournalSync};
pub use localization::Localization;
pub use mapper::Mapper;
pub use messages::{
    Covariance6, Imu, InitialPose, LandmarkObservation, Landmarks, LoopClosure, Message, NavSatFix, Odometry,
    RangeObservation, Ranges, RawPose, SensorRange, Transform, square,
};
pub use parameters::{ParameterError, ParameterValue, Parameters, Topic, TopicKind};
pub use problems::Problem;
pub use saved_map::SavedMap;
pub use statistics::{Statistics, TopicStatistics};
pub use time::{Stamp, stamp};
