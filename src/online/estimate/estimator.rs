//! Solves one snapshot after another.

use std::sync::Arc;

use super::uncertainty::Uncertainty;
use super::{Correction, LandmarkEstimate, MapEstimate, RobotEstimate, beacons, rejections};
use crate::graph::{Graph, Measurement, Point};
use crate::online::{Parameters, Snapshot};
use crate::solver::{Budget, Solution, SolveError, Solver};

/// The solving side of the on-line loop. Each solve starts from the last one of the same epoch.
///
/// Each period, publish what [`Estimator::estimate`] gives, and spend the rest of the period in
/// [`Estimator::climb`], which works on the certificate and never holds the estimate back.
pub struct Estimator {
    parameters: Parameters,
    solver: Solver,
    /// What the solver was last given.
    snapshot: Option<Snapshot>,
    latest: Option<Arc<MapEstimate>>,
    uncertainty: Uncertainty,
    wants_covariances: bool,
    warned_of_noise: bool,
}

/// When an estimate gets new covariances. Those of a large graph must not hold it back.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Covariances {
    IfQuick,
    Now,
}

impl Estimator {
    /// An estimator for the snapshots of a mapper with these parameters.
    pub fn new(parameters: &Parameters) -> Self {
        Self {
            parameters: parameters.clone(),
            solver: Solver::new(parameters.solver_options()),
            snapshot: None,
            latest: None,
            uncertainty: Uncertainty::default(),
            wants_covariances: true,
            warned_of_noise: false,
        }
    }

    /// Whether estimates get marginal covariances, which cost about one more factorisation. They do at first.
    pub fn set_covariances(&mut self, wanted: bool) {
        self.wants_covariances = wanted;
    }

    /// Solves a snapshot at `p = d`, and tries the certificate there. It gives `None` if nothing has changed,
    /// or nothing has come yet. After a reset it gives the empty map.
    ///
    /// # Errors
    /// The solver's. The last estimate stands.
    pub fn estimate(&mut self, snapshot: Snapshot) -> Result<Option<Arc<MapEstimate>>, SolveError> {
        self.estimate_within(snapshot, Budget::default())
    }

    /// As [`Estimator::estimate`], but it stops early once `budget` is spent: after a reset, for instance.
    ///
    /// # Errors
    /// The solver's. The last estimate stands.
    pub fn estimate_within(
        &mut self,
        snapshot: Snapshot,
        budget: Budget,
    ) -> Result<Option<Arc<MapEstimate>>, SolveError> {
        let stamp = snapshot.stamp.unwrap_or_default();
        match &self.latest {
            None if snapshot.stamp.is_none() => return Ok(None),
            Some(latest) if Arc::ptr_eq(&latest.graph, &snapshot.graph) => {
                if latest.stamp == stamp {
                    return Ok(None);
                }
                // More readings have confirmed the averages in the graph.
                self.latest = Some(Arc::new(MapEstimate { stamp, ..MapEstimate::clone(latest) }));
                self.snapshot = Some(snapshot);
                return Ok(self.latest.clone());
            }
            _ => {}
        }
        if self.snapshot.take().is_some_and(|last| last.epoch != snapshot.epoch) {
            self.solver = Solver::new(self.parameters.solver_options());
            (self.uncertainty, self.warned_of_noise) = Default::default();
        }
        let solution = self.solver.estimate_within(&self.snapshot.insert(snapshot).graph, budget)?;
        Ok(self.publish(solution, Covariances::IfQuick))
    }

    /// Whether [`Estimator::climb`] has work left.
    pub fn can_climb(&self) -> bool {
        self.solver.can_climb() || self.owes_covariances()
    }

    /// Goes on with the last snapshot until its certificate is settled or `budget` is spent. `None` if there
    /// was nothing to do.
    ///
    /// # Errors
    /// The solver's. The last estimate stands.
    pub fn climb(&mut self, budget: Budget) -> Result<Option<Arc<MapEstimate>>, SolveError> {
        let owed = self.latest.as_ref().filter(|_| self.owes_covariances()).map(|map| map.solution.clone());
        let renewed = owed.and_then(|solution| self.publish(solution, Covariances::Now));
        Ok(self
            .solver
            .climb(budget)?
            .and_then(|solution| self.publish(solution, Covariances::IfQuick))
            .or(renewed))
    }

    /// The last estimate that was handed out.
    pub fn latest(&self) -> Option<&Arc<MapEstimate>> {
        self.latest.as_ref()
    }

    fn owes_covariances(&self) -> bool {
        self.wants_covariances
            && self.snapshot.as_ref().is_some_and(|snapshot| self.uncertainty.is_due(snapshot))
    }

    fn publish(&mut self, solution: Solution, covariances: Covariances) -> Option<Arc<MapEstimate>> {
        let snapshot = self.snapshot.as_ref()?;
        let mut robots = robots(&self.parameters, &snapshot.graph, &solution);
        let mut landmarks = landmarks(&snapshot.graph, &solution);
        if self.wants_covariances && self.parameters.max_covariances > 0 {
            if covariances == Covariances::Now || !Uncertainty::can_wait(snapshot) {
                self.uncertainty.refresh(
                    snapshot,
                    &solution,
                    &robots,
                    self.parameters.max_covariances as usize,
                );
            } else {
                self.uncertainty.postpone();
            }
        }
        self.uncertainty.fill_in(&mut robots, &mut landmarks);

        let rejected = rejections::list(snapshot, &solution);
        let noise_warning = rejections::noise_warning(&snapshot.graph, &rejected);
        if let Some(warning) = noise_warning.as_ref().filter(|_| !self.warned_of_noise) {
            tracing::warn!("{warning}");
            self.warned_of_noise = true;
        }
        self.latest = Some(Arc::new(MapEstimate {
            epoch: snapshot.epoch,
            stamp: snapshot.stamp.unwrap_or_default(),
            graph: Arc::clone(&snapshot.graph),
            loop_closures: loop_closures(&snapshot.graph, &solution),
            solution,
            robots,
            landmarks,
            rejected,
            noise_warning,
        }));
        self.latest.clone()
    }
}

fn robots(parameters: &Parameters, graph: &Graph, solution: &Solution) -> Vec<RobotEstimate> {
    let empty = |name: &String| RobotEstimate {
        name: name.clone(),
        path: Vec::new(),
        component: None,
        correction: None,
    };
    let mut robots: Vec<_> = parameters.robots.iter().map(empty).collect();
    for (((keyframe, _), info), &pose) in
        graph.poses().zip(graph.poses.values()).zip(&solution.values().poses)
    {
        if let Some(index) = parameters.find_robot(info.robot.as_deref().unwrap_or_default()) {
            let robot = &mut robots[index];
            robot.path.push((info.stamp.unwrap_or_default(), pose));
            robot.component = solution.pose_component(keyframe);
            robot.correction = Some(Correction { keyframe, map_from_keyframe: pose, marginal: None });
        }
    }
    robots
}

fn landmarks(graph: &Graph, solution: &Solution) -> Vec<LandmarkEstimate> {
    let known =
        graph.landmarks.iter().zip(&solution.values().landmarks).zip(beacons::support(graph, solution));
    known
        .map(|(((id, info), &position), support)| LandmarkEstimate {
            id: id.to_string(),
            position,
            covariance: None,
            poorly_determined: !info.fixed && !support.determines(graph.dimension()),
            surveyed: info.fixed,
            beacon: support.is_beacon(),
        })
        .collect()
}

fn loop_closures(graph: &Graph, solution: &Solution) -> Vec<[Point; 2]> {
    let closures = rejections::kept(graph, solution)
        .filter(|measurement| matches!(measurement, Measurement::Between(_)));
    closures.filter_map(|closure| rejections::ends(closure, solution.values())).collect()
}
