//! What a solve, a check or a replay leaves: a map with its report.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use cfgo::graph::{FactorKey, Site};
use cfgo::io::file::{Check, GraphFile, Map, ParameterFile, Report};
use cfgo::io::plot::{Page, Plot};
use cfgo::online::{FoldedKeyframe, MapEstimate, Parameters};
use cfgo::solver::{Marginals, Radii, SolveError};
use cfgo::{Graph, Solution};
use pyo3::prelude::*;

use crate::graph::{self, Key};
use crate::{arrays, refused, worker};

self_cell::self_cell!(
    pub struct Checked {
        owner: Arc<GraphFile>,
        #[covariant]
        dependent: Check,
    }
);

#[expect(clippy::large_enum_variant, reason = "there is one for each solve")]
pub enum Solved {
    /// `kept` is the graph that was solved, where that is not all of the file's.
    Graph {
        file: Arc<GraphFile>,
        kept: Option<Graph>,
        rejected: Vec<FactorKey>,
        solution: Solution,
    },
    Check(Checked),
    Replay {
        map: Arc<MapEstimate>,
        folded: Vec<FoldedKeyframe>,
        parameters: Box<Parameters>,
    },
}

impl Solved {
    fn parts(&self) -> (&Graph, &Solution) {
        match self {
            Self::Graph { file, kept, solution, .. } => (kept.as_ref().unwrap_or(file.graph()), solution),
            Self::Check(check) => (check.borrow_dependent().kept_graph(), check.borrow_dependent().best()),
            Self::Replay { map, .. } => (&map.graph, &map.solution),
        }
    }

    fn map(&self) -> Map<'_> {
        match self {
            Self::Graph { file, rejected, solution, .. } => {
                Map::solved(file.graph(), solution).with_rejected(rejected).with_matrices_of(file)
            }
            Self::Check(check) => check.borrow_dependent().best_map(),
            Self::Replay { map, folded, .. } => Map::solved(&map.graph, &map.solution).with_folded(folded),
        }
    }
}

/// Ids, and a row of numbers for each.
type Table<'a> = (Vec<&'a str>, Vec<Vec<f64>>);

#[pyclass(frozen, module = "cfgo._native")]
pub struct Outcome {
    solved: Arc<Solved>,
    report: Report,
    marginals: OnceLock<Marginals>,
    radii: OnceLock<Arc<Radii>>,
}

#[pymethods]
impl Outcome {
    fn json(&self) -> String {
        self.report.to_json()
    }

    fn summary(&self) -> String {
        self.report.to_string()
    }

    fn poses(&self) -> Table<'_> {
        let (graph, solution) = self.solved.parts();
        let row = |(key, id)| Some((id, arrays::of_pose(graph.dimension(), solution.values().pose(key)?)));
        graph.poses().filter_map(row).unzip()
    }

    fn landmarks(&self) -> Table<'_> {
        let (graph, solution) = self.solved.parts();
        let row =
            |(key, id)| Some((id, arrays::of_point(graph.dimension(), solution.values().landmark(key)?)));
        graph.landmarks().filter_map(row).unzip()
    }

    fn covariance(&self, py: Python, key: Key) -> PyResult<Option<Vec<Vec<f64>>>> {
        let (site, dimension) = (self.variable(&key)?, self.solved.parts().0.dimension());
        let marginals = self.once(py, &self.marginals, Marginals::new)?;
        Ok(match site {
            Site::Pose(key, _) => marginals.pose(key).map(|matrix| arrays::of_matrix(dimension, matrix)),
            Site::Landmark(key) => marginals.landmark(key).map(|matrix| arrays::of_matrix(dimension, matrix)),
            _ => None,
        })
    }

    fn radius(&self, py: Python, key: Key) -> PyResult<Option<f64>> {
        Ok(match self.variable(&key)? {
            Site::Pose(key, _) => self.radii(py)?.pose(key),
            Site::Landmark(key) => self.radii(py)?.landmark(key),
            _ => None,
        })
    }

    fn largest_radius(&self, py: Python) -> PyResult<Option<f64>> {
        let radii = Arc::clone(self.radii(py)?);
        Ok(worker::run(py, move || Ok(radii.largest()))?.0)
    }

    fn write(&self, py: Python, path: PathBuf, rotation_error: Option<&str>) -> PyResult<Vec<String>> {
        graph::write(py, path, self.solved.map(), rotation_error)
    }

    /// `with_verdict` sets the map that was checked beside the best one.
    fn plot(&self, py: Python, path: PathBuf, remark: &str, with_verdict: bool) -> PyResult<()> {
        let plot = Plot::new(&self.solved.map()).remark(remark);
        let plot = match &*self.solved {
            Solved::Check(check) if with_verdict => plot.checking(check.borrow_dependent()),
            _ => plot,
        };
        py.detach(|| plot.save(path)).map_err(refused)
    }

    fn write_params(&self, path: PathBuf) -> PyResult<Vec<String>> {
        let (parameters, map) = self.drive()?;
        let file = ParameterFile::new(parameters, map);
        file.write(path).map_err(refused)?;
        Ok(file.notes().to_vec())
    }

    fn write_report(&self, py: Python, path: PathBuf, title: &str, warnings: Vec<String>) -> PyResult<()> {
        let (parameters, map) = self.drive()?;
        py.detach(|| Page::new(parameters, map).title(title).warnings(warnings).save(path)).map_err(refused)
    }
}

impl Outcome {
    pub fn new(solved: Solved, report: Report) -> Self {
        Self { solved: Arc::new(solved), report, marginals: OnceLock::new(), radii: OnceLock::new() }
    }

    fn variable(&self, Key(id, is_pose, offset): &Key) -> PyResult<Site> {
        let graph = self.solved.parts().0;
        let (kind, site) = match (is_pose, offset) {
            (_, Some(_)) => return Err(refused("ask for the pose itself, not for a point on it")),
            (true, None) => ("pose", graph.find_pose(id).map(Site::from)),
            (false, None) => ("landmark", graph.find_landmark(id).map(Site::from)),
        };
        site.ok_or_else(|| refused(format_args!("the map has no {kind} {:?}", &**id)))
    }

    /// What `compute` makes of the solution, when it is first asked for.
    fn once<'a, T: Send + 'static>(
        &self,
        py: Python,
        cell: &'a OnceLock<T>,
        compute: fn(&Graph, &Solution) -> Result<T, SolveError>,
    ) -> PyResult<&'a T> {
        if let Some(known) = cell.get() {
            return Ok(known);
        }
        let solved = Arc::clone(&self.solved);
        let (computed, _) = worker::run(py, move || {
            let (graph, solution) = solved.parts();
            compute(graph, solution).map_err(refused)
        })?;
        Ok(cell.get_or_init(|| computed))
    }

    fn radii(&self, py: Python) -> PyResult<&Arc<Radii>> {
        self.once(py, &self.radii, |graph, solution| Radii::new(graph, solution).map(Arc::new))
    }

    fn drive(&self) -> PyResult<(&Parameters, &MapEstimate)> {
        match &*self.solved {
            Solved::Replay { map, parameters, .. } => Ok((parameters, map)),
            _ => Err(refused("only a replay has parameters and findings")),
        }
    }
}
