//! Keeps marginal covariances from one estimate to the next, renews a bounded number of them, and proves the radii.

use super::chart::{Footing, Standing};
use super::{LandmarkEstimate, MapEstimate, footing};
use crate::graph::LandmarkKey;
use crate::online::building::Snapshot;
use crate::online::parameters::Parameters;
use crate::solver::{Marginals, Radii, Status};

/// A change of the objective by less than this share leaves the covariances as they are.
const SAME_OBJECTIVE: f64 = 1e-4;

/// Up to twice this many measurements, every estimate renews the covariances. In a larger graph they are
/// renewed behind the estimate, and the less often the more times this many it has.
const MEASUREMENTS_PER_RENEWAL: usize = 10_000;

#[derive(Debug, Default)]
pub struct Uncertainty {
    /// The snapshot's count of constraints, and the objective, at the last renewal.
    renewed_at: Option<(u64, f64)>,
    robots: Vec<Footing>,
    /// Of each robot's last keyframe.
    radii: Vec<Option<f64>>,
    /// Of the first landmarks; `None` where the data does not determine one.
    landmarks: Vec<Option<[[f64; 3]; 3]>>,
    /// The landmark whose turn is next.
    turn: usize,
    /// The estimates that have gone out since the last renewal.
    postponed: usize,
}

impl Uncertainty {
    /// Whether the graph is so large that an estimate should not wait for its covariances.
    pub fn can_wait(snapshot: &Snapshot) -> bool {
        snapshot.graph.factor_count() > 2 * MEASUREMENTS_PER_RENEWAL
    }

    /// Follows a folding, which may have taken a robot's keyframe.
    pub fn follow_fold(&mut self) {
        self.renewed_at = None;
    }

    pub fn postpone(&mut self) {
        self.postponed += 1;
    }

    /// Whether a postponed renewal is due, as it always is for a landmark that has had none.
    pub fn is_due(&self, snapshot: &Snapshot) -> bool {
        let lacks_some = self.renewed_at.is_none() || self.landmarks.len() < snapshot.graph.landmark_count();
        self.postponed > if lacks_some { 0 } else { snapshot.graph.factor_count() / MEASUREMENTS_PER_RENEWAL }
    }

    /// Renews the robots' covariances and those of `max_covariances` landmarks: new ones first, then the others in
    /// turn. Odometry at the end of a chain changes only the radii, unless the robot's
    /// pose was not determined before.
    pub fn refresh(&mut self, parameters: &Parameters, snapshot: &Snapshot, map: &mut MapEstimate) {
        let (MapEstimate { graph, solution, .. }, limit) = (&*map, parameters.max_covariances as usize);
        (self.postponed, self.radii) = (0, proven_radii(map));
        let objective = solution.certificate().objective();
        let unchanged = |(constraints, before): (u64, f64)| {
            constraints == snapshot.constraints
                && (objective - before).abs() <= SAME_OBJECTIVE * before.max(1.0)
        };
        let is_stale = self.robots.iter().any(|footing| !matches!(footing, Footing::Firm(_)));
        if snapshot.stamp.is_none() || (self.renewed_at.is_some_and(unchanged) && !is_stale) {
            return;
        }
        self.renewed_at = Some((snapshot.constraints, objective));
        let marginals = match Marginals::new(graph, solution) {
            Ok(marginals) => marginals,
            Err(error) => return tracing::debug!("the covariances stay as they were: {error}"),
        };
        let covariance = |index: usize| marginals.landmark(LandmarkKey(index as u32));
        let known = self.landmarks.len();
        self.landmarks.extend((known..snapshot.graph.landmark_count()).take(limit).map(covariance));
        for _ in 0..known.min(limit - (self.landmarks.len() - known)) {
            self.landmarks[self.turn % known] = covariance(self.turn % known);
            self.turn = self.turn % known + 1;
        }
        self.fill_in(&mut map.landmarks);
        self.robots = footing::find(parameters, map, &marginals);
    }

    pub fn footing(&self, robot: usize) -> Footing {
        self.robots.get(robot).cloned().unwrap_or_default()
    }

    /// Those of the last [`Uncertainty::refresh`], once: they are about that estimate alone.
    pub fn take_radii(&mut self) -> Vec<Option<f64>> {
        std::mem::take(&mut self.radii)
    }

    pub fn fill_in(&self, landmarks: &mut [LandmarkEstimate]) {
        for (landmark, covariance) in landmarks.iter_mut().zip(&self.landmarks) {
            landmark.poorly_determined |= !landmark.surveyed && covariance.is_none();
            landmark.covariance = covariance.filter(|_| !landmark.surveyed && !landmark.poorly_determined);
        }
    }
}

/// Whether a proven radius would say anything of a robot: its last keyframe is in the map's frame, and the noise model
/// is not refuted.
fn is_provable(map: &MapEstimate, robot: &Standing) -> bool {
    map.solution.certificate().status() == Status::Optimal && robot.tied == robot.last && !robot.is_poor
}

fn proven_radii(map: &MapEstimate) -> Vec<Option<f64>> {
    let last = |robot: &Standing| map.snapshot.folds.key(robot.last.filter(|_| is_provable(map, robot))?.0);
    let keys: Vec<_> = map.chart.robots.iter().map(last).collect();
    let radii =
        keys.iter().any(Option::is_some).then(|| Radii::new(&map.graph, &map.solution).ok()).flatten();
    keys.into_iter().map(|key| radii.as_ref()?.pose(key?)).collect()
}
