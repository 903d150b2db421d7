//! Everything that is kept between two solves of a growing graph.

pub(super) mod growth;
mod lifted_start;
mod search;

use crate::graph::{FactorKey, Graph, Measurement, Values};
use crate::solver::algebra::scalar::Scalar;
use crate::solver::outliers::admission::{Reviews, admit};
use crate::solver::outliers::selection::select;
use crate::solver::outliers::{Fit, Verdict};
use crate::solver::problem::placement::{components, extract};
use crate::solver::proof::LowerBound;
use crate::solver::solution::{Components, Rival};
use crate::solver::staircase::Staircase;
use crate::solver::start::{BaseLevel, Guess, Start, TOLERANCE};
use crate::solver::work::Work;
use crate::solver::{Options, Solution, SolveError};
use growth::{Growth, extend_chains};
use lifted_start::LiftedStart;
use search::{Pass, Search};

/// A warm start is in doubt when it costs this many times the last optimum.
const DOUBT: f64 = 3.0;

/// A solved graph, over either scalar.
pub(in crate::solver) trait Solved: Send {
    /// Solves a graph that differs from the last one as `growth` says, from the last `values`.
    fn advance(
        self: Box<Self>,
        graph: &Graph,
        growth: Growth,
        values: &Values,
        work: &mut Work,
    ) -> Result<Box<dyn Solved>, SolveError>;
    fn can_climb(&self) -> bool;
    fn climb(&mut self, graph: &Graph, work: &mut Work) -> Result<(), SolveError>;
    /// See [`Staircase::conclude`].
    fn conclude(&mut self, work: &mut Work) -> Result<(), SolveError>;
    fn solution(&self, graph: &Graph, work: Work) -> Solution;
}

pub(in crate::solver) struct Session<T> {
    options: Options,
    staircase: Staircase<T>,
    /// For each factor that the staircase knows of, whether it is in. Any after them only extend chains.
    kept: Vec<bool>,
    /// Where the next climb starts.
    lifted: Option<LiftedStart<T>>,
    reviews: Reviews,
    search: Search<T>,
}

/// What an earlier solve hands on.
pub(in crate::solver) struct Past<T> {
    options: Options,
    was_kept: Vec<bool>,
    reviews: Reviews,
    bound: LowerBound,
    /// See [`Guess::doubt`].
    doubt: f64,
    rivals: Vec<Rival>,
    clear_pass: Option<Pass>,
    lifted: Option<LiftedStart<T>>,
}

impl<T> Past<T> {
    /// A solve of which only the choice of factors is known.
    pub fn of(options: Options, was_kept: Vec<bool>) -> Self {
        let reviews = Reviews::covering(was_kept.len());
        Self {
            options,
            was_kept,
            reviews,
            bound: LowerBound::ZERO,
            doubt: f64::INFINITY,
            rivals: Vec::new(),
            clear_pass: None,
            lifted: None,
        }
    }
}

impl<T: Scalar> Session<T> {
    /// Solves at `p = d` from `start`, with nothing proven or rejected yet.
    pub fn new(
        graph: &Graph,
        options: &Options,
        start: Start<'_>,
        work: &mut Work,
    ) -> Result<Self, SolveError> {
        let all = vec![true; graph.factor_count()];
        let (base, kept) = if options.reject_outliers {
            let fit = select(graph, all, start, work)?;
            (fit.base, fit.kept)
        } else {
            (BaseLevel::solve(graph, &|_| 1.0, start, TOLERANCE, work)?, all)
        };
        let mut reviews = Reviews::covering(kept.len());
        if options.reject_outliers && work.budget.is_spent() {
            reviews.begin(vec![true; kept.len()]);
        }
        let mut staircase = Staircase::new(base, LowerBound::ZERO, options, work);
        staircase.begin(work)?;
        let search = Search::new(options, true, Vec::new());
        Ok(Self { options: options.clone(), staircase, reviews, kept, lifted: None, search })
    }

    /// The best estimate of a whole solve, within the same budget.
    fn best_values(graph: &Graph, options: &Options, work: &mut Work) -> Result<Values, SolveError> {
        let mut session = Self::new(graph, options, Start::Cold(options), work)?;
        session.climb(graph, work)?;
        Ok(session.estimate(graph).0)
    }

    /// Solves at `p = d` from the `values` of an earlier solve.
    pub fn resume(
        graph: &Graph,
        values: &Values,
        past: Past<T>,
        work: &mut Work,
    ) -> Result<Self, SolveError> {
        let Past { options, was_kept, mut reviews, bound, doubt, rivals, clear_pass, lifted } = past;
        let mut search = Search::new(
            &options,
            false,
            if graph.factors().iter().any(|entry| matches!(entry.measurement, Measurement::Range(_))) {
                rivals
            } else {
                Vec::new()
            },
        );
        let guess = Guess::new(graph, values, |factor| was_kept.get(factor) != Some(&false), doubt);
        let (base, kept) = if options.reject_outliers {
            let fit = admit(graph, &guess, &was_kept, work)?;
            if work.budget.is_spent() {
                reviews
                    .begin((0..fit.kept.len()).map(|factor| was_kept.get(factor) != Some(&false)).collect());
            }
            reviews.update(&fit.kept);
            reviews.settle(&fit);
            (fit.base, fit.kept)
        } else {
            (
                BaseLevel::solve(graph, &|_| 1.0, Start::Warm(&guess), TOLERANCE, work)?,
                vec![true; graph.factor_count()],
            )
        };
        let mut staircase = Staircase::new(base, surviving(bound, &was_kept, &kept), &options, work);
        // Where the last graph had a lifted solution, this proof is all but sure to fail, and waits for the climb.
        if lifted.is_none() {
            staircase.begin(work)?;
        }
        search.rely_on(clear_pass, &staircase);
        Ok(Self {
            lifted: lifted.filter(|_| staircase.can_climb()),
            options,
            staircase,
            kept,
            reviews,
            search,
        })
    }

    /// The estimate and its connected parts, with the poses that only extend chains.
    fn estimate(&self, graph: &Graph) -> (Values, Components) {
        let base = &self.staircase.base;
        let (problem, y) = (&base.problem, &base.best.y);
        let (mut values, mut components) = problem.threads.join(
            problem.pass_cycles(),
            || extract(problem, graph, y),
            || components(problem, graph),
        );
        extend_chains(graph, self.kept.len(), &mut values, &mut components);
        (values, components)
    }

    fn take_lifted(&mut self) -> Option<LiftedStart<T>> {
        let newest = self.staircase.lifted().and_then(|y| LiftedStart::new(&self.staircase.base.problem, y));
        newest.or(self.lifted.take())
    }

    /// One solve of the review under way. Its outcome replaces the estimate if it is better.
    fn review(&mut self, graph: &Graph, work: &mut Work) -> Result<(), SolveError> {
        let guess = Guess::new(graph, &self.estimate(graph).0, |_| false, 0.0);
        let Some(running) = &mut self.reviews.running else { return Ok(()) };
        let mut kept = self.kept.clone();
        kept.resize(graph.factor_count(), true);
        running.grow(&kept);
        // A solve of the review is never cut short: it would count as a verdict.
        let Some(fit): Option<Fit<T>> =
            work.as_one_piece(|work| running.step(graph, Start::Warm(&guess), work))?
        else {
            return Ok(());
        };
        self.reviews.running = None;
        if fit.kept != kept && fit.verdict.loss < Verdict::at(graph, &guess.values).loss {
            self.lifted = self.take_lifted();
            let bound = surviving(self.staircase.bound(), &self.kept, &fit.kept);
            self.staircase = Staircase::new(fit.base, bound, &self.options, work);
            self.search = Search::new(&self.options, false, std::mem::take(&mut self.search.rivals));
            self.kept = fit.kept;
        }
        self.reviews.update(&self.kept);
        Ok(())
    }
}

/// A bound holds for as long as every factor that it was proven with is kept.
fn surviving(bound: LowerBound, proven_with: &[bool], kept: &[bool]) -> LowerBound {
    if proven_with.iter().zip(kept).all(|(&then, &now)| now || !then) { bound } else { LowerBound::ZERO }
}

impl<T: Scalar> Solved for Session<T> {
    fn advance(
        mut self: Box<Self>,
        graph: &Graph,
        growth: Growth,
        values: &Values,
        work: &mut Work,
    ) -> Result<Box<dyn Solved>, SolveError> {
        if growth == Growth::Chained {
            return Ok(self);
        }
        let lifted = self.take_lifted();
        let Self { options, staircase, kept: was_kept, reviews, search, .. } = *self;
        let bound = if growth == Growth::Added { staircase.bound() } else { LowerBound::ZERO };
        let doubt = DOUBT * staircase.base.best.cost;
        drop(staircase);
        Ok(Box::new(Self::resume(
            graph,
            values,
            Past {
                options,
                was_kept,
                reviews,
                bound,
                doubt,
                clear_pass: search.clear_pass(),
                rivals: search.rivals,
                lifted,
            },
            work,
        )?))
    }

    fn can_climb(&self) -> bool {
        self.reviews.running.is_some() || self.staircase.can_climb() || self.search.has_work(&self.staircase)
    }

    fn climb(&mut self, graph: &Graph, work: &mut Work) -> Result<(), SolveError> {
        while self.reviews.running.is_some() && !work.budget.is_spent() {
            self.review(graph, work)?;
        }
        self.staircase.begin(work)?;
        self.lifted.take_if(|_| !self.staircase.can_climb());
        if let Some(lifted) = self.lifted.take_if(|_| !work.budget.is_spent()) {
            self.staircase.resume_from(lifted.grow(&self.staircase.base));
        }
        while self.can_climb() && !work.budget.is_spent() {
            if self.search.has_work(&self.staircase) {
                self.search.step(graph, &self.kept, &self.options, &mut self.staircase, work)?;
            } else {
                self.staircase.climb(work)?;
            }
        }
        Ok(())
    }

    fn conclude(&mut self, work: &mut Work) -> Result<(), SolveError> {
        self.staircase.conclude(work)
    }

    fn solution(&self, graph: &Graph, work: Work) -> Solution {
        let (values, components) = self.estimate(graph);
        // Taken afresh from the values: far from the origin they cannot hold all that the solver found.
        let parts = graph.factors()[..self.kept.len()].chunks(1024);
        let costs = work.threads.map(300.0 * self.kept.len() as f64, parts, |part| {
            graph.costs_of(part, &values).collect::<Vec<_>>()
        });
        let costs = costs.into_iter().flatten().zip(&self.kept).filter(|(_, kept)| **kept);
        let objective = costs.fold(0.0, |sum, (cost, _)| sum + cost.unwrap_or(f64::INFINITY));
        let rejected = (0..self.kept.len())
            .filter(|&factor| !self.kept[factor])
            .map(|factor| FactorKey(factor as u32))
            .collect();
        Solution {
            values,
            certificate: self.staircase.certificate(objective, work.limit(&self.options)),
            rivals: self.search.rivals.clone(),
            leashes: self.staircase.leashes().cloned(),
            rejected,
            components,
            effort: work.finish(),
        }
    }
}
