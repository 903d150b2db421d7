//! What a user should be told about a solution, beyond its certificate.

use std::fmt;

use super::algebra::sets::Sets;
use super::beacons::poorly_determined;
use super::problem::layout::Numbering;
use super::problem::{UNEVEN, variables_of};
use super::solution::Rival;
use super::{Cause, Solution};
use crate::graph::{Dimension, Entry, Graph, LandmarkKey, Measurement, Rows, Variable};

/// Something about a solution that its status does not say. `Display` gives a sentence with the remedy.
#[derive(Clone, Debug, PartialEq)]
pub struct Warning {
    kind: WarningKind,
    landmark: Option<LandmarkKey>,
    text: String,
}

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// The solve ended with no proof. The text names the [`Cause`].
    Unverified,
    /// A beacon, or a robot that only ranges tie, fits about as well somewhere else.
    Ambiguous,
    /// The measurements of a landmark do not say where it is.
    PoorlyDetermined,
    /// Every measurement that could check the odometry was rejected.
    UncheckedOdometry,
}

impl Warning {
    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// The landmark, if it is about one.
    pub fn landmark(&self) -> Option<LandmarkKey> {
        self.landmark
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

/// The warnings about a `solution` of `graph`, with one at most for each landmark.
///
/// Other placements are looked for during the climb, so an estimate that has had none repeats the last climb's.
pub fn warnings(graph: &Graph, solution: &Solution) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let mut warn = |kind, landmark, text| warnings.push(Warning { kind, landmark, text });
    if let Some(cause) = solution.certificate().cause().filter(|&cause| cause != Cause::Unfinished) {
        let is_ground = cause == Cause::UnevenNoise && is_ground_robot(graph);
        let remedy = if is_ground {
            ", or better, map in the plane: the odometry says next to nothing of height, roll and pitch"
        } else {
            ""
        };
        warn(WarningKind::Unverified, None, format!("the estimate is unverified: {cause}{remedy}"));
    }
    if is_odometry_unchecked(graph, solution) {
        let text = format!(
            "every measurement that could check the odometry is rejected ({}), so the map is odometry alone. \
             Either they are all false, or the noise of the odometry is understated",
            solution.rejected().len()
        );
        warn(WarningKind::UncheckedOdometry, None, text);
    }
    let id = |key: LandmarkKey| graph.landmarks.get_index(key.index()).map_or("", |(id, _)| id);
    for &Rival { variable, distance, excess } in &solution.rivals {
        let elsewhere = match excess {
            f64::INFINITY => "they are too few to place it".to_owned(),
            _ => {
                format!("another place, {distance:.1} m away, fits about as well (it costs {excess:.2} more)")
            }
        };
        match variable {
            Variable::Landmark(key) => {
                let text = format!(
                    "the beacon {:?} is ambiguous: {elsewhere}. Range it from further to the side, or survey it",
                    id(key)
                );
                warn(WarningKind::Ambiguous, Some(key), text);
            }
            Variable::Pose(key) => {
                let Some((pose, info)) = graph.poses.get_index(key.index()) else { continue };
                let robot = info.robot.as_ref().map_or_else(
                    || format!("the robot of pose {pose:?}"),
                    |name| format!("the robot {name:?}"),
                );
                let text = format!(
                    "{robot} is tied by ranges alone, and ambiguous: {elsewhere}. More ranges, after a turn, will settle it"
                );
                warn(WarningKind::Ambiguous, None, text);
            }
            Variable::Bearing(_) => {}
        }
    }
    for (key, ranges) in poorly_determined(graph, solution) {
        if solution.rivals.iter().all(|rival| rival.variable != Variable::Landmark(key)) {
            let text = format!(
                "the beacon {:?} is poorly determined: its ranges ({ranges}) are too few, or from too nearly one line \
                 or plane. Range it from other sides, or survey it",
                id(key)
            );
            warn(WarningKind::PoorlyDetermined, Some(key), text);
        }
    }
    warnings
}

/// Whether the graph is spatial, and most relative poses have far less information out of the plane than in it.
fn is_ground_robot(graph: &Graph) -> bool {
    let is_flat = |entry: &&Entry| {
        let weights = entry.information_matrix(graph.dimension()).diagonal();
        UNEVEN * weights[2] < weights[0].min(weights[1]) && UNEVEN * weights[3].max(weights[4]) < weights[5]
    };
    let steps =
        || graph.factors().iter().filter(|entry| matches!(entry.measurement, Measurement::Between(_)));
    graph.dimension() == Dimension::Spatial && 2 * steps().filter(is_flat).count() > steps().count()
}

/// Whether something was rejected, and nothing that was kept closes a loop with the odometry.
fn is_odometry_unchecked(graph: &Graph, solution: &Solution) -> bool {
    let is_odometry = |entry: &&Entry| entry.trusted && matches!(entry.measurement, Measurement::Between(_));
    if solution.rejected().is_empty() || !graph.factors().iter().any(|entry| is_odometry(&entry)) {
        return false;
    }
    let (mut parts, mut rows) = (Sets::new(Numbering::of(graph).world + 1), Rows::new(graph.dimension()));
    let mut closes_loop = |entry: &Entry| {
        rows.load(entry);
        !parts.join(variables_of(graph, &rows))
    };
    solution.kept(graph).filter(is_odometry).for_each(|entry| _ = closes_loop(entry));
    !solution.kept(graph).filter(|entry| !is_odometry(entry)).any(closes_loop)
}
