//! The Riemannian Staircase and its certificate.
//!
//! [`solve`] takes a graph from nothing to a certified estimate. A [`Solver`] does so again and again for a
//! graph that grows. [`Marginals`] gives the uncertainty of a solution, and [`Radii`] a proven limit on it.

mod algebra;
mod beacons;
mod local;
mod marginals;
mod options;
pub(crate) mod outliers;
mod problem;
mod proof;
mod session;
mod solution;
mod sparse;
mod staircase;
mod start;
#[cfg(test)]
mod tests;
mod threads;
mod warnings;
mod work;

use std::sync::Arc;

use algebra::scalar::c64;
pub(crate) use algebra::sets::Sets;
pub use marginals::Marginals;
pub use options::{Budget, Init, Options};
pub use proof::Radii;
use session::growth::{Growth, reseed};
use session::{Past, Session, Solved};
pub use solution::{Cause, Certificate, Effort, Solution, Status};
use start::{Guess, Start};
pub use warnings::{Warning, WarningKind, warnings};
use work::Work;

use crate::graph::{Dimension, Graph, Values};

/// Why a solve gave no estimate.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// The sparse factor does not fit in memory.
    #[error("the graph's sparse factor does not fit in memory")]
    OutOfMemory,
    /// The weights and distances span more orders of magnitude than 64-bit numbers can hold.
    #[error("the graph's weights and distances span too many orders of magnitude to be solved")]
    Numerical,
    /// A solution was given with a graph that has other variables.
    #[error("the solution belongs to another graph")]
    AnotherGraph,
    /// No estimate is to be had within [`Options::time_limit`], or near it.
    #[error(
        "the first estimate alone would take over {seconds:.0} s, far beyond the time limit. The graph's factor is dense, \
as where many loop closures are false and join distant poses. Take those out, or raise the limit"
    )]
    TooDense {
        /// About the least that it would take.
        seconds: f64,
    },
}

/// Solves a graph from nothing, and certifies the result.
///
/// A solve that meets a limit of `options` still returns its best estimate, and a valid bound.
///
/// # Errors
/// The graph is too large for the memory, too dense for the time limit, or too ill-scaled for 64-bit numbers.
pub fn solve(graph: &Graph, options: &Options) -> Result<Solution, SolveError> {
    let mut work = Work::new(options, Budget::default());
    let mut solved = begin(graph, options, Start::Cold(options), &mut work)?;
    solved.climb(graph, &mut work)?;
    solved.conclude(&mut work)?;
    Ok(solved.solution(graph, work))
}

/// Descends from `values` to the local minimum of their basin, and tries the certificate there.
///
/// It never climbs and rejects nothing, so the status is [`Status::Unverified`] where that minimum is not proven
/// to be the global one.
///
/// # Errors
/// As [`solve`], or the values are not those of this graph's variables.
pub fn descend(graph: &Graph, values: &Values, options: &Options) -> Result<Solution, SolveError> {
    if values.counts() != graph.variable_counts() {
        return Err(SolveError::AnotherGraph);
    }
    let (mut work, guess) = (Work::new(options, Budget::default()), Guess::exactly(graph, values));
    let options = Options { reject_outliers: false, max_level: 0, ..options.clone() };
    Ok(begin(graph, &options, Start::Warm(&guess), &mut work)?.solution(graph, work))
}

fn begin(
    graph: &Graph,
    options: &Options,
    start: Start<'_>,
    work: &mut Work,
) -> Result<Box<dyn Solved>, SolveError> {
    Ok(match graph.dimension() {
        Dimension::Planar => Box::new(Session::<c64>::new(graph, options, start, work)?),
        Dimension::Spatial => Box::new(Session::<f64>::new(graph, options, start, work)?),
    })
}

/// Solves a growing graph again and again, each time from the last solution.
///
/// It finds out by itself what has changed since the last call. Relative poses that only extend a chain need
/// no solve. The old bound is kept while nothing that it was proven with is replaced or rejected, and the
/// lifted solution starts the next climb. A graph that has not grown from the last one is solved from nothing.
/// A pose that has been given another initial value starts from there.
///
/// ```
/// use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Solver, Status};
///
/// let (mut graph, mut solver) = (Graph::new(Dimension::Planar), Solver::new(Options::default()));
/// for step in 0..3 {
///     let (from, to) = (graph.pose(step.to_string()), graph.pose((step + 1).to_string()));
///     graph.add_trusted(Between::new(from, to, Pose::planar(1.0, 0.0, 0.1), PoseNoise::sigmas(0.1, 0.01)))?;
///     assert_eq!(solver.solve(&graph)?.certificate().status(), Status::Optimal);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Solver {
    options: Options,
    last: Option<Last>,
}

struct Last {
    graph: Arc<Graph>,
    values: Values,
    solved: Box<dyn Solved>,
}

impl Solver {
    /// A solver with no earlier solution.
    pub fn new(options: Options) -> Self {
        Self { options, last: None }
    }

    /// [`Solver::estimate`], then [`Solver::climb`] to the end.
    ///
    /// # Errors
    /// As [`solve`]. After an error the next call starts from nothing.
    pub fn solve(&mut self, graph: &Graph) -> Result<Solution, SolveError> {
        let mut work = Work::new(&self.options, Budget::default());
        let mut solved = self.advance(graph, &mut work)?;
        solved.climb(graph, &mut work)?;
        solved.conclude(&mut work)?;
        Ok(self.keep(Arc::new(graph.clone()), solved, work))
    }

    /// Converges at `p = d` and tries the certificate there. It never climbs, so the status is
    /// [`Status::Unverified`] where that one try is not enough. After a climb that left a gap, as is usual
    /// with ranges, the try is left to [`Solver::climb`].
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub fn estimate(&mut self, graph: &Arc<Graph>) -> Result<Solution, SolveError> {
        self.estimate_within(graph, Budget::default())
    }

    /// [`Solver::estimate`], cut short when `budget` is spent. [`Solver::climb`] then goes on from there.
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub fn estimate_within(&mut self, graph: &Arc<Graph>, budget: Budget) -> Result<Solution, SolveError> {
        let mut work = Work::new(&self.options, budget);
        let solved = self.advance(graph, &mut work)?;
        Ok(self.keep(Arc::clone(graph), solved, work))
    }

    /// [`Solver::estimate_within`], as if the last solve had ended at `values` with these factors `kept`, and had
    /// proven nothing. What lies beyond either list is new.
    pub(crate) fn estimate_from(
        &mut self,
        graph: &Arc<Graph>,
        values: &Values,
        kept: &[bool],
        budget: Budget,
    ) -> Result<Solution, SolveError> {
        let (mut work, options) = (Work::new(&self.options, budget), self.options.clone());
        let kept = kept[..kept.len().min(graph.factor_count())].to_vec();
        self.last = None;
        let solved: Box<dyn Solved> = match graph.dimension() {
            Dimension::Planar => {
                Box::new(Session::<c64>::resume(graph, values, Past::of(options, kept), &mut work)?)
            }
            Dimension::Spatial => {
                Box::new(Session::<f64>::resume(graph, values, Past::of(options, kept), &mut work)?)
            }
        };
        Ok(self.keep(Arc::clone(graph), solved, work))
    }

    /// Whether [`Solver::climb`] has work left on the graph of the last [`Solver::estimate`].
    pub fn can_climb(&self) -> bool {
        self.last.as_ref().is_some_and(|last| last.solved.can_climb())
    }

    /// Goes on with the graph of the last [`Solver::estimate`] until it is settled or `budget` is spent.
    /// The estimate, and what is rejected, may change too. `None` if there was nothing to do.
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub fn climb(&mut self, budget: Budget) -> Result<Option<Solution>, SolveError> {
        let Some(Last { graph, mut solved, .. }) = self.last.take_if(|last| last.solved.can_climb()) else {
            return Ok(None);
        };
        let mut work = Work::new(&self.options, budget);
        solved.climb(&graph, &mut work)?;
        Ok(Some(self.keep(graph, solved, work)))
    }

    fn advance(&mut self, graph: &Graph, work: &mut Work) -> Result<Box<dyn Solved>, SolveError> {
        if let Some(mut last) = self.last.take() {
            let growth = Growth::between(&last.graph, graph);
            if growth != Growth::Unrelated && last.graph.factor_count() > 0 {
                let growth = if reseed(&last.graph, graph, &mut last.values) {
                    growth.min(Growth::Added)
                } else {
                    growth
                };
                return last.solved.advance(graph, growth, &last.values, work);
            }
        }
        begin(graph, &self.options, Start::Cold(&self.options), work)
    }

    fn keep(&mut self, graph: Arc<Graph>, solved: Box<dyn Solved>, work: Work) -> Solution {
        let solution = solved.solution(&graph, work);
        self.last = Some(Last { graph, values: solution.values.clone(), solved });
        solution
    }
}
