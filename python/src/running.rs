//! What `cfgo solve`, `cfgo check` and `cfgo replay` do.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use cfgo::io::bag::{Bag, Replay};
use cfgo::io::file::{Check, Estimate, Report};
use cfgo::online::Parameters;
use cfgo::solver;
use pyo3::prelude::*;

use crate::graph::Graph;
use crate::outcome::{Checked, Outcome, Solved};
use crate::{arrays, refused, worker};

#[pyclass(frozen, module = "cfgo._native")]
pub struct Options(cfgo::Options);

#[pymethods]
impl Options {
    #[new]
    fn new(reject_outliers: bool, time_limit: Option<f64>, threads: usize, seed: u64) -> PyResult<Self> {
        if time_limit.is_some_and(|seconds| seconds.is_nan() || seconds < 0.0) {
            return Err(refused("time_limit must be a number of seconds, not below zero"));
        }
        let mut options = cfgo::Options::default();
        options.time_limit = time_limit.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        (options.reject_outliers, options.threads, options.seed) = (reject_outliers, threads, seed);
        Ok(Self(options))
    }
}

#[pyfunction]
pub fn solve(graph: &Bound<Graph>, options: &Options) -> PyResult<Outcome> {
    let (file, options) = (graph.try_borrow_mut()?.0.share(), options.0.clone());
    let ((solved, report), logged) = worker::run(graph.py(), move || {
        // The rejections that a saved graph carries stand, unless they are to be decided afresh.
        let is_afresh = options.reject_outliers;
        let kept = (!is_afresh && !file.rejected().is_empty()).then(|| file.kept_graph().into_owned());
        let graph = kept.as_ref().unwrap_or(file.graph());
        let solution = cfgo::solve(graph, &options).map_err(refused)?;
        let rejected = if is_afresh { solution.rejected() } else { file.rejected() }.to_vec();
        let report = Report::new(file.graph(), &solution)
            .with_rejected(rejected.iter().filter_map(|&key| file.line(key)).collect())
            .with_warnings(file.warnings())
            .with_warnings(file.omission_warning())
            .with_warnings(file.isotropy_warning(solution.values(), &rejected))
            .with_warnings(solver::warnings(graph, &solution));
        Ok((Solved::Graph { file, kept, rejected, solution }, report))
    })?;
    Ok(Outcome::new(solved, report.with_warnings(logged)))
}

type ById = Vec<(String, Vec<f64>)>;

/// The map to judge: a file, or poses and landmarks.
#[derive(FromPyObject)]
pub enum Given {
    File(PathBuf),
    Values(ById, ById),
}

impl Given {
    fn estimate(self, graph: &cfgo::Graph) -> PyResult<Estimate> {
        let (poses, landmarks) = match self {
            Self::File(path) => return Estimate::read(path, graph).map_err(refused),
            Self::Values(poses, landmarks) => (poses, landmarks),
        };
        let (dimension, mut variables) = (graph.dimension(), cfgo::Graph::new(graph.dimension()));
        graph.poses().for_each(|(_, id)| _ = variables.pose(id));
        graph.landmarks().for_each(|(_, id)| _ = variables.landmark(id));
        let unknown = |kind: &str, id: &str| refused(format_args!("the graph has no {kind} {id:?}"));
        for (id, value) in poses {
            let key = variables.find_pose(&id).ok_or_else(|| unknown("pose", &id))?;
            variables.set_initial_pose(key, arrays::pose(dimension, &value)?).map_err(refused)?;
        }
        for (id, value) in landmarks {
            let key = variables.find_landmark(&id).ok_or_else(|| unknown("landmark", &id))?;
            variables.set_initial_landmark(key, arrays::point(dimension, &value)?).map_err(refused)?;
        }
        Ok(Estimate::of(&variables))
    }
}

#[pyfunction]
pub fn check(graph: &Bound<Graph>, given: Option<Given>, options: &Options) -> PyResult<Outcome> {
    let (file, options) = (graph.try_borrow_mut()?.0.share(), options.0.clone());
    let ((solved, report), logged) = worker::run(graph.py(), move || {
        let graph = file.graph();
        let estimate = given.map_or_else(|| Ok(Estimate::of(graph)), |given| given.estimate(graph))?;
        let checked =
            Checked::try_new(file, |file| Check::new(file, &estimate, &options)).map_err(refused)?;
        let report = checked.borrow_dependent().report().with_warnings(checked.borrow_owner().warnings());
        Ok((Solved::Check(checked), report))
    })?;
    Ok(Outcome::new(solved, report.with_warnings(logged)))
}

#[pyfunction]
pub fn replay(
    py: Python,
    bag: PathBuf,
    files: Vec<PathBuf>,
    assignments: Vec<String>,
    remaps: Vec<(String, String)>,
) -> PyResult<Outcome> {
    let mut pairs = Vec::new();
    for path in &files {
        pairs.extend(Parameters::pairs_from_file(path).map_err(refused)?);
    }
    for assignment in &assignments {
        pairs.push(Parameters::pair_from_argument(assignment).map_err(refused)?);
    }
    let parameters = Parameters::from_pairs(pairs).map_err(refused)?;
    let ((solved, report), logged) = worker::run(py, move || {
        let (start, mut bag) = (Instant::now(), Bag::open(&bag).map_err(refused)?);
        let replay = Replay::new(&mut bag, parameters.clone(), &remaps).map_err(refused)?;
        let advice = replay.warnings().to_vec();
        let outcome = replay.run(|progress| tracing::trace!(progress.messages)).map_err(refused)?;
        let remarks: Vec<String> = advice.iter().chain(bag.warnings()).cloned().collect();
        let repeated = outcome.statistics.problems.iter().filter(|problem| problem.count > 1);
        let report = outcome
            .report()
            .with("replay_seconds", start.elapsed().as_secs_f64())
            .with_warnings(&remarks)
            .with_warnings(repeated.map(|problem| format!("in all, {problem}")))
            .with_warnings(&outcome.statistics.notices);
        let folded = outcome.map.folded_keyframes().map_err(refused)?;
        Ok((Solved::Replay { map: outcome.map, folded, parameters: Box::new(parameters) }, report))
    })?;
    Ok(Outcome::new(solved, report.with_warnings(logged)))
}
