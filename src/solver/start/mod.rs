//! From a start, cold or warm, to a local minimum at `p = d`.

pub(super) mod alternatives;
pub(super) mod bodies;
mod chordal;
mod inverse_iteration;
mod multilateration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::graph::{Graph, Values};
use crate::solver::algebra::scalar::{Scalar, Tall};
use crate::solver::local::LocalSolver;
use crate::solver::local::points::PointSolver;
use crate::solver::problem::layout::Numbering;
use crate::solver::problem::placement::embed;
use crate::solver::problem::{Iterate, Problem};
use crate::solver::work::Work;
use crate::solver::{Init, Options, SolveError};
use bodies::Bodies;
use chordal::{relaxed, rotation_misfit};
use inverse_iteration::untangle;
use multilateration::place_bodies;

/// The share of the cost that a converged estimate may leave to gain.
pub(in crate::solver) const TOLERANCE: f64 = 1e-8;
/// The same for a point that may only be a rival.
pub(in crate::solver) const ROUGH: f64 = 1e-5;
/// A chordal start is poor if its rotations miss their measurements by so many radians, in the root of the mean
/// square, and the first step from it gains this share of the cost.
const POOR_START: (f64, f64) = (0.1, 0.4);

/// A problem, ready for local solves at `p = d`, and the best feasible point so far.
pub(in crate::solver) struct BaseLevel<T> {
    pub problem: Problem<T>,
    pub points: PointSolver,
    pub local: LocalSolver<T>,
    pub best: Iterate<T>,
}

/// Where a solve starts.
#[derive(Clone, Copy)]
pub(in crate::solver) enum Start<'a> {
    /// As the options say.
    Cold(&'a Options),
    /// From earlier values.
    Warm(&'a Guess),
}

/// Values for all variables, most of them from an earlier solution.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Guess {
    pub values: Values,
    /// The variables of the earlier solution. The others have been chained onto them.
    pub known: Numbering,
    /// Above this cost the guess is in doubt, and a fresh chordal start is taken where that costs less.
    pub doubt: f64,
}

impl<T: Scalar> BaseLevel<T> {
    /// The local minimum at `p = d` that `start` leads to, with each factor's weights times `scale(factor)`.
    pub fn solve(
        graph: &Graph,
        scale: &(dyn Fn(usize) -> f64 + Sync),
        start: Start<'_>,
        tolerance: f64,
        work: &mut Work,
    ) -> Result<Self, SolveError> {
        let problem = Problem::new(graph, scale, work.threads)?;
        // The start, one step and the proof take at least so many cycles for each product of two blocks.
        work.admit(problem.structure.products * if T::BASE == 1 { 10.0 } else { 40.0 })?;
        let (first, points) = work.join(
            problem.pass_cycles() + problem.structure.products,
            |work| match start {
                Start::Warm(guess) => Ok((warm_start(&problem, guess), false)),
                Start::Cold(options) => cold_start(graph, &problem, (options.init, options.seed), work),
            },
            |work| PointSolver::new(&problem, work),
        );
        let (points, (y, is_chordal)) = (points?, first?);
        // Threads cannot share the point solver, so the job takes it and hands it back.
        let complete = || (points.complete(&problem, y), points);
        let ((mut best, points), local) =
            work.threads.join(problem.pass_cycles(), complete, || LocalSolver::new(&problem, T::BASE));
        if let Start::Warm(guess) = start
            && (best.cost > guess.doubt || best.cost.is_nan())
        {
            let fresh = points.complete(&problem, relaxed(&problem, work)?.0);
            best = if fresh.cost < best.cost { fresh } else { best };
        }
        if !best.cost.is_finite() {
            return Err(SolveError::Numerical);
        }
        tracing::debug!(cost = best.cost, "start");
        let mut base = Self { problem, points, local, best };
        if is_chordal && tolerance <= TOLERANCE && !base.problem.has_directions() {
            base.reconsider_start(work)?;
        }
        base.minimise(tolerance, work)?;
        Ok(base)
    }

    /// Goes on until less than the share `tolerance` of the cost is left to gain.
    pub fn minimise(&mut self, tolerance: f64, work: &mut Work) -> Result<bool, SolveError> {
        self.local.minimise(&self.problem, &self.points, &mut self.best, tolerance, work)
    }

    /// Descends from another point far enough to show whether it beats the best one, as most do not. False if the
    /// budget ran out first; the next call must then be for the same point.
    pub fn descend_roughly(
        &mut self,
        candidate: &mut Iterate<T>,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        let is_done = self.local.minimise(&self.problem, &self.points, candidate, ROUGH, work)?;
        if is_done {
            self.local.reset();
        }
        Ok(is_done)
    }

    /// Takes a step from the chordal start. If that shows it to be poor, it is untangled.
    fn reconsider_start(&mut self, work: &mut Work) -> Result<(), SolveError> {
        let Self { problem, points, local, best } = self;
        let before = best.cost;
        local.step(problem, points, best, TOLERANCE * before, work)?;
        if before - best.cost <= POOR_START.1 * before || rotation_misfit(problem, &best.y) < POOR_START.0 {
            return Ok(());
        }
        let untangled = untangle(problem, &best.y, work)?.map(|y| points.complete(problem, y));
        if let Some(untangled) = untangled.filter(|untangled| untangled.cost < best.cost) {
            tracing::debug!(cost = untangled.cost, "untangled");
            local.reset();
            *best = untangled;
        }
        Ok(())
    }
}

/// The start of a solve with no earlier solution, for [`PointSolver::complete`], and whether it is the chordal one.
pub(in crate::solver) fn cold_start<T: Scalar>(
    graph: &Graph,
    problem: &Problem<T>,
    (init, seed): (Init, u64),
    work: &mut Work,
) -> Result<(Tall<T>, bool), SolveError> {
    let values = match init {
        Init::Auto => return relaxed(problem, work),
        Init::Odometry => graph.odometry_values(),
        Init::File => graph.initial_values(),
        Init::Random => graph.random_values(&mut ChaCha8Rng::seed_from_u64(seed), 1.0),
    };
    Ok((embed(problem, &values), false))
}

/// The `guess`, with what only ranges join to it placed.
fn warm_start<T: Scalar>(problem: &Problem<T>, guess: &Guess) -> Tall<T> {
    let mut y = embed(problem, &guess.values);
    let (layout, now) = (&problem.layout, problem.layout.numbering);
    if problem.has_directions() && now.landmark_count() > guess.known.landmark_count() {
        let mut is_known = vec![false; layout.nodes.len()];
        guess.known.renumbered(now).for_each(|(_, variable)| is_known[layout.place(variable)] = true);
        place_bodies(problem, &Bodies::of(problem), &mut y, |node| is_known[node]);
    }
    y
}
