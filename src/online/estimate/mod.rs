//! The periodic solve, and everything that is published from it.

mod chart;
mod estimator;
mod findings;
mod fit;
mod footing;
mod orientations;
mod rejections;
mod ties;
mod uncertainty;
mod warnings;

use std::io;
use std::sync::Arc;

pub use chart::{Chart, Footing, Landmark, Marginal, Standing};
pub use estimator::Estimator;
pub use fit::{Fit, FitVerdict, Residual, SensorFit};

use crate::graph::{FactorKey, Graph, Point, Pose};
use crate::online::building::{Fold, FoldedKeyframe, Snapshot};
use crate::online::faults::Calibration;
use crate::online::folding::{Doubts, SolvedGraph, fold};
use crate::online::model::{Finding, Stamp};
use crate::online::parameters::{ParameterValue, Parameters};
use crate::solver::Solution;

/// One solved map. Its paths, landmarks and certificate all describe the same graph.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MapEstimate {
    /// The mapper's [epoch](crate::online::Mapper::epoch) that it belongs to.
    pub epoch: u64,
    /// The stamp of the newest measurement that it covers; zero for an empty map.
    pub stamp: Stamp,
    /// The graph that was solved: the snapshot's, under the same keys, with its measurements as they were
    /// corrected.
    pub graph: Arc<Graph>,
    /// The values, the certificate and the connected parts.
    pub solution: Solution,
    /// One entry for each of [`Parameters::robots`](crate::online::Parameters::robots).
    pub robots: Vec<RobotEstimate>,
    /// Landmarks and beacons, in the order in which they were first measured.
    pub landmarks: Vec<LandmarkEstimate>,
    /// The keyframes' positions at both ends of each loop closure that was kept.
    pub loop_closures: Vec<[Point; 2]>,
    /// The measurements that were rejected as outliers, and those that were set aside for a spell, such as
    /// ranges through a wall. They stay in the graph, and may be admitted again.
    pub rejected: Vec<Rejection>,
    /// Says so when most measurements are being rejected, and names the worst.
    pub noise_warning: Option<String>,
    /// How well the measurements agree with the map, sensor by sensor.
    pub fit: Fit,
    /// The errors of the sensors that the measurements were corrected for.
    pub calibration: Calibration,
    /// All that a user should know of this map: a poor fit, odometry that gave way, a landmark that was moved,
    /// a large error of calibration, `noise_warning`. The estimator logs each once.
    pub warnings: Vec<String>,
    /// What is wrong with the robots, the gravest first. Each is among the `warnings` too.
    pub findings: Vec<Finding>,
    /// The parameters that would mend what was found, with their values. There are none if the fit is poor.
    pub recommended: Vec<(String, ParameterValue)>,
    /// One for each reading that has not been folded.
    pub(crate) residuals: Arc<[Residual]>,
    pub(super) doubts: Doubts,
    pub(in crate::online) chart: Arc<Chart>,
    /// The graph as it was measured.
    pub(in crate::online) snapshot: Snapshot,
}

impl MapEstimate {
    /// The fold that keeps the graph within `max_keyframes`, if one is due. Hand it to
    /// [`Mapper::apply_fold`](crate::online::Mapper::apply_fold). It takes time in proportion to the graph, so call
    /// it where the estimate was made.
    pub fn fold(&self, parameters: &Parameters) -> Option<Fold> {
        let solved = SolvedGraph {
            graph: &self.graph,
            solution: &self.solution,
            folds: &self.snapshot.folds,
            sources: &self.snapshot.sources,
            doubts: self.doubts.clone(),
            calibration: self.calibration.memory(),
        };
        fold(parameters, &solved)
    }

    /// The keyframes that have been folded away, where this map puts them, the oldest first. With the paths of
    /// [`MapEstimate::robots`] they make up the whole trajectories.
    ///
    /// # Errors
    /// They are kept on disk, which cannot be read.
    pub fn folded_keyframes(&self) -> io::Result<Vec<FoldedKeyframe>> {
        self.snapshot.folds.trajectory(self.solution.values())
    }
}

/// One robot's part of a map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RobotEstimate {
    /// Empty where there is no fleet.
    pub name: String,
    /// The keyframes, as `map_from_base`, in the order of their stamps.
    pub path: Vec<(Stamp, Pose)>,
    /// The connected part that its last keyframe is in. Robots in different parts have not met.
    pub component: Option<usize>,
}

/// A landmark or a beacon in a map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LandmarkEstimate {
    /// Its id, as it was sent.
    pub id: String,
    /// In the map frame.
    pub position: Point,
    /// In the map frame. `None` if it is surveyed, poorly determined, or beyond `max_covariances` so far.
    pub covariance: Option<[[f64; 3]; 3]>,
    /// The measurements allow other positions too: one range, say, or ranges from a straight line.
    pub poorly_determined: bool,
    /// Its position is given in the parameters.
    pub surveyed: bool,
    /// Only ranges measure it.
    pub beacon: bool,
    /// Which way it faces, as the quaternion `[x, y, z, w]` of its frame in the map's. `None` unless it is a tag whose
    /// readings agree on that.
    pub orientation: Option<[f64; 4]>,
    /// The variance of that about each axis, in square radians, against the map around it.
    pub orientation_variance: Option<f64>,
}

/// A measurement that was rejected as an outlier.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rejection {
    /// Its factor in the graph.
    pub factor: FactorKey,
    /// What it is, in words, with its stamp.
    pub name: String,
    /// When it was measured.
    pub stamp: Stamp,
    /// The two points in the map that it is between.
    pub ends: [Point; 2],
    /// What it would add to the objective: its squared error in standard deviations.
    pub cost: f64,
}
