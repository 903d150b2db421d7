//! Certified factor graph optimisation: a SLAM back-end that proves how far its map can be from the best one.
//!
//! Build a [`Graph`], [`solve`] it, and read the estimate and its [`Certificate`]:
//!
//! ```
//! use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Status};
//!
//! let mut graph = Graph::new(Dimension::Planar);
//! for (from, to) in [("a", "b"), ("b", "c"), ("c", "a")] {
//!     let (from, to) = (graph.pose(from), graph.pose(to));
//!     graph.add(Between::new(from, to, Pose::planar(2.0, 0.0, 2.1), PoseNoise::sigmas(0.1, 0.05)))?;
//! }
//! let solution = cfgo::solve(&graph, &Options::default())?;
//! assert_eq!(solution.certificate().status(), Status::Optimal);
//! assert!(solution.values().pose(graph.pose("b")).is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | Module | Holds |
//! |---|---|
//! | [`graph`] | Variables, factors and noise, and the way to add a factor of your own |
//! | [`solver`] | The Riemannian Staircase: cold and warm solves, outlier rejection, marginals |
//! | [`online`] | From stamped measurements to a graph, with no ROS in it |
//! | [`io`] | Graph files, bags and plots |
//! | [`sim`] | Seeded simulated robots |

pub mod graph;
pub mod io;
pub mod online;
#[cfg(feature = "ros")]
pub mod ros;
pub mod sim;
pub mod solver;

pub use graph::{
    Between, Dimension, Graph, Noise, PointInformation, PointPrior, Pose, PoseInformation, PoseNoise,
    PosePrior, Range, Sighting, Values,
};
pub use solver::{Certificate, Options, Solution, Solver, Status, solve};

/// Runs the manual's program as a test.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
