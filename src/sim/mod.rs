//! Seeded simulated robots, with their ground truth.
//!
//! A [`Scenario`] says what to simulate, [`Scenario::graph`] gives it as a factor graph, and
//! [`Scenario::drive`] as the messages of robots. The same scenario always gives the same result, and
//! changing a share of false measurements changes no true one. [`Faults`] are what else a drive can suffer.
//!
//! ```
//! use cfgo::sim::Scenario;
//!
//! let mut scenario = Scenario::default();
//! scenario.poses = 500;
//! scenario.false_closures = 0.3;
//! let simulated = scenario.graph()?;
//! assert_eq!(simulated.graph.pose_count(), 500);
//! assert!(!simulated.false_factors.is_empty());
//! # Ok::<(), cfgo::sim::ScenarioError>(())
//! ```

mod drive;
mod faults;
mod graph;
mod route;
mod sampler;
mod scatter;
mod scenario;
mod world;

pub use drive::{Drive, Event};
pub use faults::{Faults, TwistCovariance};
pub use graph::SimulatedGraph;
pub use scenario::{Layout, OdometryOutput, Scenario, ScenarioError, TagOutput};
