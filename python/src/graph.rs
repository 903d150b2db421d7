//! Builds, reads and writes a graph.

use std::path::PathBuf;
use std::sync::Arc;

use cfgo::graph::{BearingRange, Factor, GraphError, Point, PoseKey, Site};
use cfgo::io::file::{self, Map, Matrices, NoiseModel, ReadOptions, RotationError};
use cfgo::{Between, Noise, PointPrior, Pose, PosePrior, Range, Sighting};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::displacement::Displacement;
use crate::noise::{PointNoise, PoseNoise};
use crate::source::Source;
use crate::{arrays, refused, worker};

/// A variable's id, whether it is a pose, and a point in that pose's frame.
#[derive(FromPyObject)]
pub struct Key(pub PyBackedStr, pub bool, pub Option<Vec<f64>>);

#[pyclass(module = "cfgo._native")]
pub struct Graph(pub Source);

#[pymethods]
impl Graph {
    #[new]
    fn new(dimension: usize) -> PyResult<Self> {
        Ok(Self(Source::Open(Box::new(cfgo::Graph::new(arrays::dimension(dimension)?)))))
    }

    #[staticmethod]
    fn read(
        py: Python,
        path: PathBuf,
        noise: &str,
        matrices: Option<&str>,
        rotation_error: Option<&str>,
        skip_unknown: bool,
    ) -> PyResult<Self> {
        let mut options = ReadOptions::default();
        options.skip_unknown = skip_unknown;
        options.noise =
            choice("noise", noise, [("isotropic", NoiseModel::Isotropic), ("full", NoiseModel::Full)])?;
        let kinds = [
            ("information", Matrices::Information),
            ("covariance", Matrices::Covariance),
            ("sqrt-information", Matrices::SqrtInformation),
        ];
        options.matrices = matrices.map(|word| choice("matrices", word, kinds)).transpose()?;
        options.rotation_error = rotation_error.map(rotation).transpose()?;
        let (file, _) = worker::run(py, move || file::read(path, &options).map_err(refused))?;
        Ok(Self(Source::Shared(Arc::new(file))))
    }

    fn write(&mut self, py: Python, path: PathBuf, rotation_error: Option<&str>) -> PyResult<Vec<String>> {
        let file = self.0.share();
        let map = Map::new(file.graph()).with_rejected(file.rejected()).with_matrices_of(&file);
        write(py, path, map, rotation_error)
    }

    fn sizes(&self) -> (usize, usize, usize, usize) {
        let graph = self.0.graph();
        (graph.dimension().axes(), graph.pose_count(), graph.landmark_count(), graph.factor_count())
    }

    fn warnings(&self) -> &[String] {
        if let Source::Shared(file) = &self.0 { file.warnings() } else { &[] }
    }

    fn declare(&mut self, key: Key) -> PyResult<()> {
        let graph = self.0.graph();
        let is_known =
            if key.1 { graph.find_pose(&key.0).is_some() } else { graph.find_landmark(&key.0).is_some() };
        if is_known { Ok(()) } else { self.site(&key).map(drop) }
    }

    fn set_value(&mut self, key: Key, value: Vec<f64>, is_fixed: bool) -> PyResult<()> {
        if key.1 {
            let (value, pose) = (self.pose(&value)?, self.pose_key(&key)?);
            let set = if is_fixed { cfgo::Graph::fix_pose } else { cfgo::Graph::set_initial_pose };
            set(self.0.edit(), pose, value).map_err(refused)
        } else {
            let (value, landmark) = (self.point(&value)?, self.0.edit().landmark(&*key.0));
            let set = if is_fixed { cfgo::Graph::fix_landmark } else { cfgo::Graph::set_initial_landmark };
            set(self.0.edit(), landmark, value).map_err(refused)
        }
    }

    fn add_between(
        &mut self,
        ends: (Key, Key),
        pose: Vec<f64>,
        noise: &PoseNoise,
        trusted: bool,
    ) -> PyResult<usize> {
        let (measured, from, to) = (self.pose(&pose)?, self.pose_key(&ends.0)?, self.pose_key(&ends.1)?);
        self.add(Between::full(from, to, measured, noise.0), trusted)
    }

    fn add_sighting(
        &mut self,
        ends: (Key, Key),
        point: Vec<f64>,
        noise: &PointNoise,
        trusted: bool,
    ) -> PyResult<usize> {
        let (position, from, target) = (self.point(&point)?, self.pose_key(&ends.0)?, self.site(&ends.1)?);
        self.add(Sighting::full(from, target, position, noise.0), trusted)
    }

    fn add_bearing_range(
        &mut self,
        ends: (Key, Key),
        point: Vec<f64>,
        noise: &PointNoise,
        trusted: bool,
    ) -> PyResult<usize> {
        let (position, from, target) = (self.point(&point)?, self.pose_key(&ends.0)?, self.site(&ends.1)?);
        self.add(BearingRange::new(from, target, position, noise.0), trusted)
    }

    fn add_displacement(
        &mut self,
        ends: (Key, Key),
        point: Vec<f64>,
        noise: &PointNoise,
        trusted: bool,
    ) -> PyResult<usize> {
        if *ends.0.0 == *ends.1.0 && ends.0.1 == ends.1.1 {
            return Err(refused(GraphError::SelfEdge));
        }
        let (vector, ends) = (self.point(&point)?, [self.site(&ends.0)?, self.site(&ends.1)?]);
        self.add(Displacement { ends, vector, information: noise.0 }, trusted)
    }

    fn add_range(&mut self, ends: (Key, Key), distance: f64, sigma: f64, trusted: bool) -> PyResult<usize> {
        let (from, to) = (self.site(&ends.0)?, self.site(&ends.1)?);
        self.add(Range::new(from, to, distance, Noise::sigma(sigma)), trusted)
    }

    fn add_pose_prior(
        &mut self,
        key: Key,
        pose: Vec<f64>,
        noise: &PoseNoise,
        trusted: bool,
    ) -> PyResult<usize> {
        let (measured, pose) = (self.pose(&pose)?, self.pose_key(&key)?);
        self.add(PosePrior::full(pose, measured, noise.0), trusted)
    }

    fn add_point_prior(
        &mut self,
        key: Key,
        point: Vec<f64>,
        noise: &PointNoise,
        trusted: bool,
    ) -> PyResult<usize> {
        let (position, site) = (self.point(&point)?, self.site(&key)?);
        self.add(PointPrior::full(site, position, noise.0), trusted)
    }
}

impl Graph {
    fn add(&mut self, factor: impl Factor + 'static, trusted: bool) -> PyResult<usize> {
        let graph = self.0.edit();
        let key = graph.add(factor).map_err(refused)?;
        graph.set_trusted(key, trusted).map_err(refused)?;
        Ok(key.index())
    }

    fn pose(&self, numbers: &[f64]) -> PyResult<Pose> {
        arrays::pose(self.0.graph().dimension(), numbers)
    }

    fn point(&self, numbers: &[f64]) -> PyResult<Point> {
        arrays::point(self.0.graph().dimension(), numbers)
    }

    fn pose_key(&mut self, key: &Key) -> PyResult<PoseKey> {
        match key {
            Key(id, true, None) => Ok(self.0.edit().pose(&**id)),
            Key(id, ..) => Err(refused(format_args!("a pose is needed here, and {:?} is a point", &**id))),
        }
    }

    fn site(&mut self, Key(id, is_pose, offset): &Key) -> PyResult<Site> {
        let offset = offset.as_ref().map(|offset| self.point(offset)).transpose()?;
        match (is_pose, offset) {
            (true, _) => Ok(self.0.edit().pose(&**id).offset(offset.unwrap_or_default())),
            (false, None) => Ok(self.0.edit().landmark(&**id).into()),
            (false, Some(_)) => Err(refused("a landmark has no frame, and so no offset")),
        }
    }
}

/// Gives what the format could not keep.
pub fn write(py: Python, path: PathBuf, map: Map, rotation_error: Option<&str>) -> PyResult<Vec<String>> {
    let map = rotation_error.map(rotation).transpose()?.map_or(map, |error| map.with_rotation_error(error));
    py.detach(|| file::write(path, &map)).map_err(refused)
}

fn rotation(word: &str) -> PyResult<RotationError> {
    choice(
        "rotation_error",
        word,
        [("angle", RotationError::Angle), ("quaternion", RotationError::Quaternion)],
    )
}

/// The value of an argument that is one of a few words.
fn choice<T, const N: usize>(name: &str, word: &str, choices: [(&str, T); N]) -> PyResult<T> {
    let words = choices.each_ref().map(|choice| choice.0);
    let chosen = choices.into_iter().find(|choice| choice.0 == word).map(|choice| choice.1);
    chosen.ok_or_else(|| refused(format_args!("{name} must be one of {words:?}, not {word:?}")))
}
