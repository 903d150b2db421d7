//! The given map, and where a descent from it ends, under the cost that it was most likely solved for.

use std::borrow::Cow;

use super::{CheckError, WORSE, completion};
use crate::graph::{FactorKey, Graph, Values};
use crate::io::file::{Estimate, GraphFile};
use crate::solver::{self, Options, Solution, SolveError, Status};

/// A descent that is still falling after so many fresh starts has not found its minimum.
const MAX_DESCENTS: usize = 5;
/// A map was solved for g2o's cost if it leaves that at most this share to gain,
const SOLVED: f64 = 0.1;
/// and leaves so many times that share of the other cost.
const CLEARLY: f64 = 10.0;
const TAKEN_FOR_G2O: &str = "this map is a minimum of g2o's cost, which weighs half of each angle, so it was judged \
                             under --rotation-error quaternion";

pub(super) struct Trial<'a> {
    pub file: Cow<'a, GraphFile>,
    pub rejected: Vec<FactorKey>,
    /// The file's graph without those, if there are any.
    pub kept: Option<Graph>,
    pub given: Values,
    /// Of the values as given.
    pub objective: f64,
    pub descent: Solution,
    /// Whether that is known to be a local minimum.
    pub has_ended: bool,
    pub warnings: Vec<String>,
}

impl<'a> Trial<'a> {
    pub fn likeliest(
        file: &'a GraphFile,
        estimate: &Estimate,
        options: &Options,
    ) -> Result<Self, CheckError> {
        let usual = Self::new(Cow::Borrowed(file), estimate, options)?;
        let Some(other) = (usual.excess() > WORSE).then(|| file.as_g2o_reads_it()).flatten() else {
            return Ok(usual);
        };
        let mut other = Self::new(Cow::Owned(other), estimate, options)?;
        other.warnings.push(TAKEN_FOR_G2O.into());
        Ok(if other.excess() <= SOLVED.min(usual.excess() / CLEARLY) { other } else { usual })
    }

    fn new(file: Cow<'a, GraphFile>, estimate: &Estimate, options: &Options) -> Result<Self, CheckError> {
        let rejected = match options.reject_outliers {
            true => solver::solve(file.graph(), options)?.rejected().to_vec(),
            false => file.rejected().to_vec(),
        };
        let kept = (!rejected.is_empty()).then(|| file.graph_without(&rejected).into_owned());
        let (graph, mut warnings) =
            (kept.as_ref().unwrap_or(file.graph()), Vec::from_iter(file.omission_warning()));
        let options =
            Options { reject_outliers: false, max_iterations: None, time_limit: None, ..options.clone() };
        let given = completion::values(graph, estimate, &options, &mut warnings)?;
        let objective = graph.cost(&given).ok_or(SolveError::AnotherGraph)?;
        let (descent, has_ended) = descend(graph, &given, &options)?;
        Ok(Self { file, rejected, kept, given, objective, descent, has_ended, warnings })
    }

    /// What the descent gains, as a share of where it ends.
    fn excess(&self) -> f64 {
        let least = self.descent.certificate().objective();
        (self.objective - least) / (least + 1e-6)
    }
}

/// The local minimum below `values`, and whether it is known to be one.
fn descend(graph: &Graph, values: &Values, options: &Options) -> Result<(Solution, bool), SolveError> {
    let mut descent = solver::descend(graph, values, options)?;
    if descent.certificate().status() == Status::Optimal {
        return Ok((descent, true));
    }
    for _ in 1..MAX_DESCENTS {
        let before = descent.certificate().objective();
        descent = solver::descend(graph, descent.values(), options)?;
        if descent.certificate().objective() >= before * (1.0 - 1e-7) {
            return Ok((descent, true));
        }
    }
    Ok((descent, false))
}
