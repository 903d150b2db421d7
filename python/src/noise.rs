//! Noise matrices, checked once however many factors share them.

use cfgo::{Dimension, PointInformation, PoseInformation};
use pyo3::prelude::*;

use crate::arrays::{self, square};
use crate::refused;

#[pyclass(frozen, module = "cfgo._native")]
pub struct PoseNoise(pub PoseInformation);

#[pymethods]
impl PoseNoise {
    #[new]
    fn new(dimension: usize, matrix: Vec<Vec<f64>>, is_covariance: bool) -> PyResult<Self> {
        let information = match (arrays::dimension(dimension)?, is_covariance) {
            (Dimension::Planar, false) => PoseInformation::planar(square(&matrix)?),
            (Dimension::Planar, true) => PoseInformation::from_planar_covariance(square(&matrix)?),
            (Dimension::Spatial, false) => PoseInformation::new(square(&matrix)?),
            (Dimension::Spatial, true) => PoseInformation::from_covariance(square(&matrix)?),
        };
        information.map(Self).map_err(refused)
    }
}

#[pyclass(frozen, module = "cfgo._native")]
pub struct PointNoise(pub PointInformation);

#[pymethods]
impl PointNoise {
    #[new]
    fn new(dimension: usize, matrix: Vec<Vec<f64>>, is_covariance: bool) -> PyResult<Self> {
        let information = match (arrays::dimension(dimension)?, is_covariance) {
            (Dimension::Planar, false) => PointInformation::planar(square(&matrix)?),
            (Dimension::Planar, true) => PointInformation::from_planar_covariance(square(&matrix)?),
            (Dimension::Spatial, false) => PointInformation::new(square(&matrix)?),
            (Dimension::Spatial, true) => PointInformation::from_covariance(square(&matrix)?),
        };
        information.map(Self).map_err(refused)
    }
}
