//! Solves one snapshot after another.

use std::sync::Arc;

use super::uncertainty::Uncertainty;
use super::warnings::{self, Log, Warning};
use super::{
    Chart, FitVerdict, LandmarkEstimate, MapEstimate, RobotEstimate, Standing, findings, fit, footing,
    orientations, rejections,
};
use crate::graph::{Entry, FactorKey, Graph, Measurement, Point, Sighting, Site};
use crate::online::building::Snapshot;
use crate::online::faults::{
    Calibration, CorrectingSolver, Evidence, Solved, diagnoses, understated_sensors,
};
use crate::online::folding::Doubts;
use crate::online::model::{SensorKind, Sources};
use crate::online::parameters::{ParameterValue, Parameters};
use crate::solver::{self, Budget, Solution, SolveError};

/// The solving side of the on-line loop. Each solve starts from the last one of the same epoch.
///
/// It calibrates the sensors, and corrects odometry, ranges and landmarks that went wrong, as `docs/faults.md`
/// says. The certificate is about the measurements as they were corrected.
///
/// Each period, publish what [`Estimator::estimate`] gives, and spend the rest of the period in
/// [`Estimator::climb`], which works on the certificate and never holds the estimate back.
pub struct Estimator {
    parameters: Parameters,
    solver: CorrectingSolver,
    /// What the solver was last given.
    snapshot: Option<Snapshot>,
    latest: Option<Arc<MapEstimate>>,
    uncertainty: Uncertainty,
    wants_covariances: bool,
    /// `None` if warnings are left to the caller.
    log: Option<Log>,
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
            solver: CorrectingSolver::new(parameters),
            snapshot: None,
            latest: None,
            uncertainty: Uncertainty::default(),
            wants_covariances: true,
            log: Some(Log::default()),
        }
    }

    /// Those that it was made with, or else those that the last snapshot has brought, for [`MapEstimate::fold`].
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// Whether estimates get marginal covariances and proven radii, which cost about one more factorisation each.
    /// They do at first.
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
        snapshot.parameters.iter().for_each(|changed| self.parameters.clone_from(changed));
        let stamp = snapshot.stamp.unwrap_or_default();
        match &self.latest {
            None if snapshot.stamp.is_none() => return Ok(None),
            Some(latest)
                if self.snapshot.as_ref().is_some_and(|last| Arc::ptr_eq(&last.graph, &snapshot.graph)) =>
            {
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
        let last = self.snapshot.take();
        if last.as_ref().is_some_and(|last| last.epoch != snapshot.epoch) {
            self.solver = CorrectingSolver::new(&self.parameters);
            self.uncertainty = Uncertainty::default();
            self.log.iter_mut().for_each(|log| *log = Log::default());
        }
        self.follow_folds(last.filter(|last| last.epoch == snapshot.epoch), &snapshot);
        self.solve(snapshot, &budget)
    }

    /// Carries the last estimate over to the keys of a graph that has been folded since.
    fn follow_folds(&mut self, last: Option<Snapshot>, snapshot: &Snapshot) {
        if snapshot.folds.count() == last.as_ref().map_or(0, |last| last.folds.count()) {
            return;
        }
        let renumbering = last.and_then(|last| snapshot.folds.since(&last.folds));
        let start = renumbering.zip(self.latest.as_ref()).map(|(renumbering, map)| {
            let kept = renumbering.kept(map.graph.factor_count(), map.solution.rejected());
            (renumbering.values(map.solution.values()), kept)
        });
        self.solver.renumber(&self.parameters, start, &snapshot.folds.calibration);
        self.uncertainty.follow_fold();
    }

    /// Leaves it to the caller to tell of [`MapEstimate::warnings`].
    pub(crate) fn stop_logging(&mut self) {
        self.log = None;
    }

    /// As [`Estimator::estimate_within`], for a map that is about to be saved: no test waits for more data.
    pub(crate) fn conclude(
        &mut self,
        snapshot: Snapshot,
        budget: Budget,
    ) -> Result<Option<Arc<MapEstimate>>, SolveError> {
        let estimate = self.estimate_within(snapshot, budget.clone())?;
        let Some(snapshot) = self.snapshot.take_if(|_| diagnoses(&self.parameters)) else {
            return Ok(estimate);
        };
        self.solver.reopen();
        self.solve(snapshot, &budget)
    }

    fn solve(&mut self, snapshot: Snapshot, budget: &Budget) -> Result<Option<Arc<MapEstimate>>, SolveError> {
        let evidence = Evidence::new(&self.parameters, &snapshot);
        let solved = self.solver.estimate(&evidence, budget)?;
        let (map, warnings) = self.describe(&snapshot, &evidence, solved);
        snapshot.mailbox.iter().for_each(|mailbox| mailbox.post(|| map.fold(&self.parameters)));
        self.snapshot = Some(snapshot);
        Ok(self.publish(map, &warnings))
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
        let owed = self.latest.as_deref().filter(|_| self.owes_covariances()).cloned();
        let renewed = owed.and_then(|map| self.hand_out(map, Covariances::Now));
        let Some(snapshot) = self.snapshot.as_ref().filter(|_| self.solver.can_climb()) else {
            return Ok(renewed);
        };
        let evidence = Evidence::new(&self.parameters, snapshot);
        let Some(solved) = self.solver.climb(&evidence, budget)? else { return Ok(renewed) };
        let (map, warnings) = self.describe(snapshot, &evidence, solved);
        Ok(self.publish(map, &warnings))
    }

    /// The last estimate that was handed out.
    pub fn latest(&self) -> Option<&Arc<MapEstimate>> {
        self.latest.as_ref()
    }

    fn owes_covariances(&self) -> bool {
        self.wants_covariances
            && self.snapshot.as_ref().is_some_and(|snapshot| self.uncertainty.is_due(snapshot))
    }

    /// The estimate, but for its covariances.
    fn describe(
        &self,
        snapshot: &Snapshot,
        evidence: &Evidence,
        solved: Solved,
    ) -> (MapEstimate, Vec<Warning>) {
        let Solved { solution, hypothesis } = solved;
        let graph = &orientations::oriented(evidence, &hypothesis, solution.values());
        let rejected = rejections::list(evidence, &hypothesis);
        let noise_warning = rejections::noise_warning(evidence, &hypothesis, &rejected);
        let (mut fit, complaints) = fit::judge(evidence, &hypothesis);
        let mut warnings: Vec<_> =
            noise_warning.iter().map(|text| Warning::lasting("noise", text.clone())).collect();
        let of_solver = solver::warnings(graph, &solution);
        warnings.extend(warnings::of_solver(&of_solver, self.solver.can_climb()));
        let (findings, is_spoilt) = findings::list(evidence, &hypothesis, &complaints);
        fit.verdict = if is_spoilt { FitVerdict::Poor } else { fit.verdict };
        warnings.splice(0..0, findings.iter().map(findings::warning));
        let calibration =
            Calibration::new(evidence, &hypothesis.corrections, &understated_sensors(evidence, &hypothesis));
        let standings = footing::standings(evidence, &hypothesis, &solution, &complaints, is_spoilt);
        let map = MapEstimate {
            findings,
            recommended: recommended(evidence, &calibration, fit.verdict),
            residuals: fit::residuals(evidence, &hypothesis),
            epoch: snapshot.epoch,
            stamp: snapshot.stamp.unwrap_or_default(),
            graph: Arc::clone(graph),
            robots: robots(evidence, &solution),
            landmarks: landmarks(graph, &solution, &of_solver),
            loop_closures: loop_closures(&snapshot.sources, graph, &solution),
            solution,
            rejected,
            noise_warning,
            fit,
            calibration,
            warnings: warnings.iter().map(|warning| warning.text.clone()).collect(),
            doubts: Doubts {
                ambiguous: of_solver.iter().filter_map(solver::Warning::landmark).collect(),
                ..self.solver.doubts()
            },
            chart: Arc::new(Chart::outline(&hypothesis.corrections, standings)),
            snapshot: snapshot.clone(),
        };
        (map, warnings)
    }

    fn publish(&mut self, map: MapEstimate, warnings: &[Warning]) -> Option<Arc<MapEstimate>> {
        self.log.iter_mut().for_each(|log| log.note(warnings, map.stamp));
        self.hand_out(map, Covariances::IfQuick)
    }

    fn hand_out(&mut self, mut map: MapEstimate, covariances: Covariances) -> Option<Arc<MapEstimate>> {
        let snapshot = self.snapshot.as_ref()?;
        if self.wants_covariances && self.parameters.max_covariances > 0 {
            if covariances == Covariances::Now || !Uncertainty::can_wait(snapshot) {
                self.uncertainty.refresh(&self.parameters, snapshot, &mut map);
            } else {
                self.uncertainty.postpone();
            }
        }
        self.uncertainty.fill_in(&mut map.landmarks);
        let radii = self.uncertainty.take_radii();
        let standing = |(robot, own): (usize, &Standing)| Standing {
            footing: self.uncertainty.footing(robot),
            proven_radius: radii.get(robot).copied().flatten(),
            ..own.clone()
        };
        let robots = map.chart.robots.iter().enumerate().map(standing).collect();
        map.chart = Arc::new(Chart::new(&map, map.chart.corrections.clone(), robots));
        self.latest = Some(Arc::new(map));
        self.latest.clone()
    }
}

/// The parameters of a calibration that differ from those in force. A poor fit recommends none.
fn recommended(
    evidence: &Evidence,
    calibration: &Calibration,
    verdict: FitVerdict,
) -> Vec<(String, ParameterValue)> {
    let given = Calibration::given(evidence).pairs();
    calibration
        .pairs()
        .into_iter()
        .filter(|pair| verdict != FitVerdict::Poor && !given.contains(pair))
        .collect()
}

fn robots(evidence: &Evidence, solution: &Solution) -> Vec<RobotEstimate> {
    let Evidence { parameters, graph, .. } = evidence;
    let empty = |name: &String| RobotEstimate { name: name.clone(), path: Vec::new(), component: None };
    let mut robots: Vec<_> = parameters.robots.iter().map(empty).collect();
    for (((keyframe, _), info), &pose) in
        graph.poses().zip(graph.poses.values()).zip(&solution.values().poses)
    {
        if let Some(index) = evidence.robot_of(keyframe) {
            let robot = &mut robots[index];
            robot.path.push((info.stamp.unwrap_or_default(), pose));
            robot.component = solution.pose_component(keyframe);
        }
    }
    robots
}

fn landmarks(graph: &Graph, solution: &Solution, warnings: &[solver::Warning]) -> Vec<LandmarkEstimate> {
    let known = graph.landmarks.iter().zip(&solution.values().landmarks);
    let mut landmarks: Vec<_> = known
        .map(|((id, info), &position)| LandmarkEstimate {
            id: id.to_string(),
            position,
            covariance: None,
            poorly_determined: false,
            surveyed: info.fixed,
            beacon: true,
            orientation: info.orientation.map(|own| own.rotation.coords.into()),
            orientation_variance: info.orientation.map(|own| own.variance),
        })
        .collect();
    for entry in graph.factors() {
        if let Measurement::Sighting(Sighting { target: Site::Landmark(key), .. }) = entry.measurement {
            landmarks[key.index()].beacon = false;
        }
    }
    for key in warnings.iter().filter_map(solver::Warning::landmark) {
        landmarks[key.index()].poorly_determined = true;
    }
    landmarks
}

/// A saved map does not say what sensor a factor is from. Of its relative poses, those count that may be rejected.
fn loop_closures(sources: &Sources, graph: &Graph, solution: &Solution) -> Vec<[Point; 2]> {
    let is_closure = |(factor, entry): &(usize, &Entry)| match sources.kind(*factor) {
        Some(kind) => kind == SensorKind::Closures,
        None => !entry.trusted && matches!(entry.measurement, Measurement::Between(_)),
    };
    let is_kept =
        |(factor, _): &(usize, _)| solution.rejected().binary_search(&FactorKey(*factor as u32)).is_err();
    let closures = graph.factors().iter().enumerate().filter(is_closure).filter(is_kept);
    closures.filter_map(|(_, closure)| rejections::ends(&closure.measurement, solution.values())).collect()
}
