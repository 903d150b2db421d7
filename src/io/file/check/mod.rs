//! Judges another solver's map: is it the global optimum of its graph?
//!
//! Solvers stop early and measure error a little differently, so a cost above the bound proves little. The verdict
//! is about the basin: where a descent from the map ends.

mod comparison;
mod completion;
mod report;
mod trial;

use std::borrow::Cow;
use std::fmt;
use std::time::{Duration, Instant};

use super::{Estimate, GraphFile, Map};
use crate::graph::{FactorKey, Graph, Values};
use crate::solver::{self, Options, Solution, SolveError, Status};
use comparison::Difference;
use trial::Trial;

/// The gap within which an objective is optimal, as a share of it.
const OPTIMAL_GAP: f64 = 1e-5;
/// A local minimum must cost this share more than another map to be called wrong. Other solvers' measures of
/// error give optima that differ by as much.
const WORSE: f64 = 1e-3;
const ROBUST_KERNEL: &str = "most measurements fit the given map better than the best one. If a robust kernel had its \
                             solver ignore false ones, judge it with --reject-outliers";

/// What a [`Check`] says of a map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The values as they are have been proven optimal.
    Optimal,
    /// A descent from them ends at a proven optimum.
    SameBasin,
    /// A descent from them ends above a better map.
    WrongBasin,
    /// No clearly better map was found, and there is no proof that none exists.
    Unknown,
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Optimal => "optimal",
            Self::SameBasin => "same_basin",
            Self::WrongBasin => "wrong_basin",
            Self::Unknown => "unknown",
        })
    }
}

/// Why a map could not be judged.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckError {
    /// Some poses have no value.
    #[error(
        "there is no map to judge: {missing} of the {poses} poses have no value, the first of them {first:?}"
    )]
    MissingPoses {
        /// How many have none.
        missing: usize,
        /// How many the graph has.
        poses: usize,
        /// The id of the first.
        first: String,
    },
    /// The solver failed, or the estimate is of another graph.
    #[error(transparent)]
    Solve(#[from] SolveError),
}

/// The judgement of a map, with the best one that cfgo finds.
///
/// ```no_run
/// use cfgo::io::file::{self, Check, Estimate, NoiseModel, ReadOptions};
///
/// let mut reading = ReadOptions::default();
/// reading.noise = NoiseModel::Full;
/// let file = file::read("solved.g2o", &reading)?;
/// let check = Check::new(&file, &Estimate::of(file.graph()), &cfgo::Options::default())?;
/// println!("{}", check.verdict());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Check<'a> {
    file: Cow<'a, GraphFile>,
    rejected: Vec<FactorKey>,
    /// The file's graph without those, if there are any.
    kept: Option<Graph>,
    verdict: Verdict,
    /// Of the values as given.
    objective: f64,
    descended_objective: f64,
    best: Solution,
    difference: Difference,
    /// The lines of the measurements that the descent leaves most strained, beside the best map.
    strained: Vec<usize>,
    warnings: Vec<String>,
    time: Duration,
}

impl<'a> Check<'a> {
    /// Judges `estimate` by the measurements that `file` keeps, or that a solve does if `options` rejects outliers.
    /// The limits of `options` are on the search for a better map: a descent that was cut short would condemn a
    /// right one. Unless the file was read with a [`RotationError`](super::RotationError), it tries both, and
    /// warns if it takes g2o's.
    ///
    /// # Errors
    /// A pose has no value, or the solver fails.
    pub fn new(file: &'a GraphFile, estimate: &Estimate, options: &Options) -> Result<Self, CheckError> {
        let start = Instant::now();
        let Trial { file, rejected, kept, given, objective, descent, has_ended, mut warnings } =
            Trial::likeliest(file, estimate, options)?;
        let graph = kept.as_ref().unwrap_or(file.graph());
        let descended_objective = descent.certificate().objective();
        let best = best_of(graph, &descent, &Options { reject_outliers: false, ..options.clone() })?;

        let proof = best.certificate();
        let is_proven = |objective: f64| {
            let is_rounding = objective <= proof.objective() + 1e-20 * softest_weight(graph);
            proof.status() == Status::Optimal
                && (is_rounding || objective - proof.lower_bound() <= OPTIMAL_GAP * objective)
        };
        let is_near = descended_objective <= proof.objective() * (1.0 + OPTIMAL_GAP);
        let is_worse = descended_objective > proof.objective() * (1.0 + WORSE) + 1e-6;
        let verdict = match proof.status() {
            _ if is_proven(objective) => Verdict::Optimal,
            Status::Optimal if is_near => Verdict::SameBasin,
            _ if is_worse && has_ended => Verdict::WrongBasin,
            _ => Verdict::Unknown,
        };
        let strained = match verdict {
            Verdict::WrongBasin => {
                comparison::strained_lines(&file, &rejected, descent.values(), best.values())
            }
            _ => Vec::new(),
        };
        if verdict == Verdict::WrongBasin && comparison::fits_most_better(graph, &given, best.values()) {
            warnings.push(ROBUST_KERNEL.into());
        }
        let (difference, time) = (Difference::new(graph, given, &best), start.elapsed());
        Ok(Self {
            file,
            rejected,
            kept,
            verdict,
            objective,
            descended_objective,
            best,
            difference,
            strained,
            warnings,
            time,
        })
    }

    /// Whether the map is the global optimum.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The cost of the values as given.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The values as given, moved as a whole to lie over the best map, unless the graph holds them in place.
    pub fn given(&self) -> &Values {
        &self.difference.aligned
    }

    /// The best map that cfgo finds, with its certificate.
    pub fn best(&self) -> &Solution {
        &self.best
    }

    /// The graph that was judged, and that [`Check::best`] solves: the file's, without what was rejected.
    pub fn kept_graph(&self) -> &Graph {
        self.kept.as_ref().unwrap_or(self.file.graph())
    }

    /// The best map with its graph, to be written or drawn.
    pub fn best_map(&self) -> Map<'_> {
        Map::solved(self.file.graph(), &self.best).with_rejected(&self.rejected).with_matrices_of(&self.file)
    }

    /// What had to be assumed about the values, and what may be behind the verdict.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// The descent, unless it is unproven and a whole solve does as well.
fn best_of(graph: &Graph, descent: &Solution, options: &Options) -> Result<Solution, SolveError> {
    if descent.certificate().status() == Status::Optimal {
        return Ok(descent.clone());
    }
    let solution = solver::solve(graph, options)?;
    let is_as_good =
        solution.certificate().objective() <= descent.certificate().objective() * (1.0 + OPTIMAL_GAP);
    Ok(if is_as_good { solution } else { descent.clone() })
}

fn softest_weight(graph: &Graph) -> f64 {
    let noises = graph.factors().iter().filter_map(|entry| entry.measurement.noise());
    let weights = noises.flat_map(|noise| [noise.translation_weight(), noise.rotation_weight()]);
    weights.filter(|weight| *weight > 0.0).fold(1.0, f64::min)
}
