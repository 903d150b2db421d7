//! Whether the measurements of a landmark say where it is.
//!
//! A covariance cannot tell: ranges from a straight line give a small one, yet the beacon's mirror image in
//! that line fits them just as well. So this looks at where the ranges were taken from.

use nalgebra::{Matrix3, Vector3};

use super::rejections::kept;
use crate::graph::{Dimension, Graph, Measurement, Sighting, Site};
use crate::solver::Solution;

/// Antennas lie on a line, or in a plane, if they spread across it by less than this share of along it.
const FLAT: f64 = 0.02;
/// Ranges place a beacon poorly if they leave it a standard deviation of more metres than this.
const LOOSE: f64 = 1.0;

/// The measurements of one landmark.
#[derive(Clone, Debug, Default)]
pub(super) struct Support {
    sighted: bool,
    /// A sighting of it was kept.
    seen: bool,
    ranges: usize,
    /// Sums over the kept ranges, with `d` from the beacon to the antenna: of `w`, `w d`, `w d d^T`, and
    /// `w d d^T / |d|^2`, which is the information about the beacon if the antennas are where they seem.
    weight: f64,
    first: Vector3<f64>,
    second: Matrix3<f64>,
    information: Matrix3<f64>,
}

impl Support {
    pub fn is_beacon(&self) -> bool {
        !self.sighted
    }

    pub fn determines(&self, dimension: Dimension) -> bool {
        if self.seen || self.ranges <= dimension.axes() {
            return self.seen;
        }
        let centre = self.first / self.weight;
        let [across, along] =
            extreme_eigenvalues(self.second / self.weight - centre * centre.transpose(), dimension);
        let [least_information, _] = extreme_eigenvalues(self.information, dimension);
        let range_variance = self.ranges as f64 / self.weight;
        across > range_variance.max(FLAT * FLAT * along) && least_information * LOOSE * LOOSE > 1.0
    }

    fn add_range(&mut self, towards_antenna: Vector3<f64>, weight: f64) {
        let outer = towards_antenna * towards_antenna.transpose() * weight;
        self.ranges += 1;
        self.weight += weight;
        self.first += towards_antenna * weight;
        self.second += outer;
        self.information += outer / towards_antenna.norm_squared().max(f64::MIN_POSITIVE);
    }
}

/// The support of each landmark.
pub(super) fn support(graph: &Graph, solution: &Solution) -> Vec<Support> {
    let (mut support, values) = (vec![Support::default(); graph.landmark_count()], solution.values());
    let sighted = |measurement: &Measurement| match measurement {
        Measurement::Sighting(Sighting { target: Site::Landmark(key), .. }) => Some(key.index()),
        _ => None,
    };
    for index in graph.factors().iter().filter_map(|entry| sighted(&entry.measurement)) {
        support[index].sighted = true;
    }
    for measurement in kept(graph, solution).map(|entry| &entry.measurement) {
        if let Some(index) = sighted(measurement) {
            support[index].seen = true;
        } else if let Measurement::Range(range) = measurement
            && let Site::Landmark(key) = range.to
            && let Some((antenna, beacon)) = values.point(range.from).zip(values.landmark(key))
        {
            support[key.index()]
                .add_range(Vector3::from(antenna) - Vector3::from(beacon), range.noise.weight());
        }
    }
    support
}

/// The least and the greatest eigenvalue of a symmetric matrix, over the axes of the map.
fn extreme_eigenvalues(mut matrix: Matrix3<f64>, dimension: Dimension) -> [f64; 2] {
    if dimension == Dimension::Planar {
        // This lies between the two eigenvalues of the plane.
        matrix.m33 = (matrix.m11 + matrix.m22) / 2.0;
    }
    let eigen = matrix.try_symmetric_eigen(f64::EPSILON, 100);
    eigen.map_or([0.0; 2], |eigen| [eigen.eigenvalues.min(), eigen.eigenvalues.max()])
}
