//! Signs that a graph has lost measurements on its way here, so that its optimum proves little.

use super::{GraphFile, counted};
use crate::graph::{Graph, Measurement, Rows, Term};
use crate::solver::Sets;

const LOSSY_WRITER: &str = ". If gtsam.writeG2o wrote this file, it dropped all priors, GPS and bearing-range \
                            factors: give the graph itself to cfgo.check in Python";

impl GraphFile {
    /// A warning if no measurement checks any other, as in a bare chain of odometry, or else if some variables
    /// have no measurement at all. That is what is left of a graph whose writer dropped the factors it did not know.
    pub fn omission_warning(&self) -> Option<String> {
        let (graph, hint) = (self.graph(), if self.statements.is_empty() { "" } else { LOSSY_WRITER });
        let (has_loop, unmeasured) = survey(graph);
        let has_odometry =
            graph.factors().iter().any(|entry| matches!(entry.measurement, Measurement::Between(_)));
        if has_odometry && !has_loop {
            return Some(format!(
                "nothing checks the odometry: no measurement closes a loop, so the map is odometry alone, and fits \
                 whatever its errors{hint}"
            ));
        }
        (unmeasured > 0).then(|| format!("no measurement places {}{hint}", counted((unmeasured, "landmark"))))
    }
}

/// Whether some factor closes a loop, perhaps through the world, and how many free landmarks no factor measures.
fn survey(graph: &Graph) -> (bool, usize) {
    let [poses, landmarks, bearings] = graph.variable_counts();
    let world = poses + landmarks + bearings;
    let (mut parts, mut rows, mut has_loop) = (Sets::new(world + 1), Rows::new(graph.dimension()), false);
    let mut is_placed: Vec<bool> = graph.landmarks.values().map(|info| info.fixed).collect();
    let fixed = graph.poses.values().map(|info| info.fixed).chain(is_placed.iter().copied());
    parts.join(fixed.enumerate().filter(|(_, is_fixed)| *is_fixed).map(|(node, _)| node).chain([world]));
    let mut ends = Vec::new();
    for entry in graph.factors() {
        rows.load(entry);
        ends.clear();
        for term in rows.terms() {
            ends.push(match term {
                Term::Position(key, _) | Term::Rotated(key, _) => key.index(),
                Term::Landmark(key, _) => {
                    is_placed[key.index()] = true;
                    poses + key.index()
                }
                Term::Bearing(key, _) => poses + landmarks + key.index(),
                Term::WorldPoint(..) | Term::WorldVector(_) => world,
                Term::Direction(..) => continue,
            });
        }
        ends.sort_unstable();
        ends.dedup();
        has_loop = has_loop || ends.windows(2).any(|pair| !parts.join([pair[0], pair[1]]));
        if has_loop && landmarks == 0 {
            break;
        }
    }
    (has_loop, is_placed.iter().filter(|is_placed| !**is_placed).count())
}
