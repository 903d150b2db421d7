//! Looks for a better estimate than the staircase's, and for others that fit about as well.
//!
//! A proof of optimality needs none of this. Short of one, the lifted solution need not round to the best estimate,
//! and where rounding hides the relaxation there is no lifted solution at all.

use nalgebra::Vector3;

use crate::graph::{Graph, LandmarkKey, Point, PoseKey, Variable};
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::Iterate;
use crate::solver::problem::placement::{embed, extract};
use crate::solver::solution::Rival;
use crate::solver::staircase::Staircase;
use crate::solver::start::alternatives::Alternatives;
use crate::solver::start::bodies::Bodies;
use crate::solver::start::{BaseLevel, cold_start};
use crate::solver::work::Work;
use crate::solver::{Init, Options, SolveError};

/// Another estimate fits about as well if it costs less than this more: three standard deviations.
const AS_WELL: f64 = 9.0;
/// How often all bodies are tried elsewhere: once, and again after the estimate has changed.
const MAX_PASSES: usize = 4;
/// Above this share of the cost, a gap may be the fault of the start.
const WIDE_GAP: f64 = 0.5;
/// The random starts, and the nodes that they may have between them.
const RANDOM_STARTS: (usize, usize) = (8, 700);

/// A pass that found no rival stands until the graph has grown to so many times its rows.
const OUTGROWN: f64 = 1.25;

/// The size of the problem in a pass: the rigid bodies that could be elsewhere, and its rows.
#[derive(Clone, Copy)]
pub(super) struct Pass {
    bodies: usize,
    rows: usize,
}

/// Where a fresh descent starts.
#[derive(Clone, Copy)]
enum Restart {
    /// The optimum of the graph with its covariances averaged.
    Isotropic,
    From(Init, u64),
}

pub(super) struct Search<T> {
    pub rivals: Vec<Rival>,
    /// `None` where there are no ranges, or before the first pass.
    bodies: Option<Bodies>,
    /// The bodies that this pass has yet to try.
    pending: Vec<usize>,
    /// The body whose other places are being tried.
    moving: Option<(usize, Alternatives<T>)>,
    passes: usize,
    last_pass: Option<Pass>,
    /// The best cost when the last pass began.
    passed_at: f64,
    /// `None` until the climb has ended.
    restarts: Option<Vec<Restart>>,
    /// The descent that is under way.
    trial: Option<Iterate<T>>,
    is_cold: bool,
}

impl<T: Scalar> Search<T> {
    /// The `rivals` of an earlier solve stand until their bodies are tried again.
    pub fn new(options: &Options, is_cold: bool, rivals: Vec<Rival>) -> Self {
        // Whoever forbids the climb wants the minimum that the start leads to.
        let is_local = options.max_level == 0;
        let (bodies, pending, moving, trial) = Default::default();
        let (passes, restarts) = if is_local { (MAX_PASSES, Some(Vec::new())) } else { (0, None) };
        Self {
            rivals,
            bodies,
            pending,
            moving,
            passes,
            last_pass: None,
            passed_at: f64::INFINITY,
            restarts,
            trial,
            is_cold,
        }
    }

    /// The last pass, if it has ended and found no rival.
    pub fn clear_pass(&self) -> Option<Pass> {
        self.last_pass.filter(|_| !self.is_busy() && self.rivals.is_empty())
    }

    /// Makes no pass about a proven optimum, if one has been `clear` on much the same graph. More ranges to the same
    /// bodies make other places only dearer.
    pub fn rely_on(&mut self, clear: Option<Pass>, staircase: &Staircase<T>) {
        let (problem, rows) = (&staircase.base.problem, staircase.base.problem.residuals.len());
        let is_alike = |pass: &Pass| {
            (rows.max(pass.rows) as f64) < OUTGROWN * rows.min(pass.rows) as f64
                && Bodies::of(problem).movable(problem).len() == pass.bodies
        };
        if let Some(pass) = clear.filter(|pass| staircase.is_optimal() && is_alike(pass)) {
            (self.last_pass, self.passes) = (Some(pass), MAX_PASSES);
        }
    }

    fn is_busy(&self) -> bool {
        self.trial.is_some() || self.moving.is_some() || !self.pending.is_empty()
    }

    /// Whether [`Search::step`] should come before any more climbing.
    pub fn has_work(&self, staircase: &Staircase<T>) -> bool {
        let may_restart = self.restarts.as_ref().is_none_or(|restarts| !restarts.is_empty());
        !staircase.is_refining()
            && (self.is_busy()
                || self.is_pass_due(&staircase.base)
                || (may_restart && !staircase.can_climb() && !staircase.is_optimal()))
    }

    pub fn step(
        &mut self,
        graph: &Graph,
        kept: &[bool],
        options: &Options,
        staircase: &mut Staircase<T>,
        work: &mut Work,
    ) -> Result<(), SolveError> {
        let BaseLevel { problem, points, best, .. } = &staircase.base;
        if let Some(trial) = self.trial.take() {
            self.descend(graph, trial, staircase, work)?;
        } else if let Some((_, alternatives)) = &mut self.moving {
            self.trial = alternatives.maps.pop().map(|y| points.complete(problem, y));
            self.moving.take_if(|_| self.trial.is_none());
        } else if let Some((body, bodies)) = self.pending.pop().zip(self.bodies.as_ref()) {
            let variable = first_variable(&staircase.base, &bodies.members[body]);
            self.rivals.retain(|rival| Some(rival.variable) != variable);
            let (axes, ranges) = (graph.dimension().axes(), bodies.ranges[body].len());
            if let Some(variable @ Variable::Pose(_)) = variable.filter(|_| ranges <= axes * (axes + 1) / 2) {
                self.rivals.push(Rival { variable, distance: 0.0, excess: f64::INFINITY });
            }
            self.moving = Some((body, bodies.alternatives(problem, &best.y, body)));
        } else if self.is_pass_due(&staircase.base) {
            let bodies = self.bodies.get_or_insert_with(|| Bodies::of(problem));
            (self.pending, self.passes, self.passed_at) =
                (bodies.movable(problem), self.passes + 1, best.cost);
            self.last_pass = Some(Pass { bodies: self.pending.len(), rows: problem.residuals.len() });
            let movable: Vec<_> = self
                .pending
                .iter()
                .map(|&body| first_variable(&staircase.base, &bodies.members[body]))
                .collect();
            self.rivals.retain(|rival| movable.contains(&Some(rival.variable)));
        } else {
            let is_cold = self.is_cold;
            self.trial =
                match self.restarts.get_or_insert_with(|| restarts(graph, staircase, options, is_cold)).pop()
                {
                    Some(Restart::Isotropic) => {
                        Some(isotropic_optimum(graph, kept, options, &staircase.base, work)?)
                    }
                    Some(Restart::From(init, seed)) => {
                        Some(points.complete(problem, cold_start(graph, problem, (init, seed), work)?.0))
                    }
                    None => None,
                };
        }
        Ok(())
    }

    fn is_pass_due(&self, base: &BaseLevel<T>) -> bool {
        base.problem.has_directions() && self.passes < MAX_PASSES && base.best.cost < 0.99 * self.passed_at
    }

    /// Descends from `trial`, hands it to the staircase if it is better, and notes it if it is about as good.
    fn descend(
        &mut self,
        graph: &Graph,
        mut trial: Iterate<T>,
        staircase: &mut Staircase<T>,
        work: &mut Work,
    ) -> Result<(), SolveError> {
        if !staircase.base.descend_roughly(&mut trial, work)? {
            self.trial = Some(trial);
            return Ok(());
        }
        let base = &staircase.base;
        let excess = trial.cost - base.best.cost;
        if let Some(((body, alternatives), bodies)) = self.moving.as_ref().zip(self.bodies.as_ref())
            && let Some(variable) = first_variable(base, &bodies.members[*body])
        {
            let distance =
                if excess.abs() < AS_WELL { displacement(graph, base, &trial, variable) } else { 0.0 };
            let is_rival = distance > alternatives.resolution;
            if is_rival || excess <= -AS_WELL {
                self.rivals
                    .retain(|rival| rival.variable != variable || (excess > 0.0 && rival.excess <= excess));
            }
            if is_rival && self.rivals.iter().all(|rival| rival.variable != variable) {
                self.rivals.push(Rival { variable, distance, excess: excess.abs() });
            }
        }
        staircase.offer(trial);
        Ok(())
    }
}

/// The restarts that a finished climb calls for, the first last.
fn restarts<T: Scalar>(
    graph: &Graph,
    staircase: &Staircase<T>,
    options: &Options,
    is_cold: bool,
) -> Vec<Restart> {
    let mut restarts = Vec::new();
    // Every other descent would crawl too.
    if staircase.is_uneven() && staircase.base.local.has_crawled {
        return restarts;
    }
    let is_blind = staircase.is_stuck() || (staircase.relative_gap() > 0.01 && staircase.lifted().is_none());
    if is_blind {
        let count = RANDOM_STARTS.0.min(RANDOM_STARTS.1 / staircase.base.problem.nodes().len()) as u64;
        restarts.extend((1..=count).map(|seed| Restart::From(Init::Random, options.seed.wrapping_add(seed))));
    }
    // Any bound is near the relaxation's, as the gap measures it, if the estimate is poor enough.
    if is_blind || staircase.relative_gap() > WIDE_GAP {
        let others = [Init::Odometry, Init::Auto].into_iter().filter(|&init| is_cold && init != options.init);
        restarts.extend(others.map(|init| Restart::From(init, 0)));
    }
    if is_cold && graph.factors().iter().any(|entry| entry.information.is_some()) {
        restarts.push(Restart::Isotropic);
    }
    restarts
}

fn isotropic_optimum<T: Scalar>(
    graph: &Graph,
    kept: &[bool],
    options: &Options,
    base: &BaseLevel<T>,
    work: &mut Work,
) -> Result<Iterate<T>, SolveError> {
    let mut averaged = graph.clone();
    let mut kept = kept.iter();
    averaged.factors_mut().retain(|_| kept.next() != Some(&false));
    averaged.factors_mut().iter_mut().for_each(|entry| entry.information = None);
    let options = Options { init: Init::Auto, reject_outliers: false, ..options.clone() };
    let values = super::Session::<T>::best_values(&averaged, &options, work)?;
    Ok(base.points.complete(&base.problem, embed(&base.problem, &values)))
}

/// The pose or landmark of the lowest key among some nodes.
fn first_variable<T>(base: &BaseLevel<T>, nodes: &[usize]) -> Option<Variable> {
    let (layout, numbering) = (&base.problem.layout, base.problem.layout.numbering);
    let first =
        (0..numbering.bearings).find(|&variable| nodes.binary_search(&layout.place(variable)).is_ok())?;
    Some(match first.checked_sub(numbering.landmarks) {
        Some(landmark) => Variable::Landmark(LandmarkKey(landmark as u32)),
        None => Variable::Pose(PoseKey(first as u32)),
    })
}

/// How far a beacon is in `other` from where it is in the best estimate; for a robot, the furthest that any pose is.
fn displacement<T: Scalar>(
    graph: &Graph,
    base: &BaseLevel<T>,
    other: &Iterate<T>,
    variable: Variable,
) -> f64 {
    let [best, other] = [&base.best, other].map(|iterate| extract(&base.problem, graph, &iterate.y));
    let apart = |a: Point, b: Point| (Vector3::from(a) - Vector3::from(b)).norm();
    match variable {
        Variable::Landmark(key) => apart(best.landmarks[key.index()], other.landmarks[key.index()]),
        _ => best
            .poses
            .iter()
            .zip(&other.poses)
            .map(|(a, b)| apart(a.position(), b.position()))
            .fold(0.0, f64::max),
    }
}
