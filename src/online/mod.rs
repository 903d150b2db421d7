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

mod building;
mod estimate;
mod faults;
mod folding;
mod intake;
mod live;
mod mapper;
mod model;
mod parameters;
mod relocalise;
mod sensors;
mod store;

pub use building::{Fold, FoldedKeyframe, Snapshot};
pub(crate) use estimate::Residual;
pub use estimate::{
    Estimator, Fit, FitVerdict, LandmarkEstimate, MapEstimate, Rejection, RobotEstimate, SensorFit,
};
pub use faults::Calibration;
pub use live::{Localization, LocalizationState};
pub use mapper::{Mapper, Statistics, TopicStatistics};
pub use model::messages::*;
pub use model::{Datum, Finding, FindingKind, Problem, SensorKind, Stamp, stamp};
pub use parameters::{ParameterError, ParameterValue, Parameters, Topic, TopicKind};
pub use relocalise::SavedMap;
pub use store::{JournalError, JournalStatistics, JournalSync};
