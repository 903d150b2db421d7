//! Whether the measurements of a landmark say where it is.
//!
//! A covariance cannot tell: ranges from a straight line give a small one, yet the beacon's mirror image in
//! that line fits them just as well. So this looks at where the ranges were taken from.

use nalgebra::{Matrix3, Vector3};

use super::Solution;
use crate::graph::{Dimension, Graph, LandmarkKey, Measurement, Rows, Site, Term};

/// Antennas lie on a line, or in a plane, if they spread across it by less than this share of along it.
const FLAT: f64 = 0.02;
/// Ranges place a beacon poorly if they leave it a standard deviation of more metres than this.
const LOOSE: f64 = 1.0;

/// The measurements of one landmark.
#[derive(Clone, Debug, Default)]
struct Support {
    /// Something other than a range measures it.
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
    fn determines(&self, dimension: Dimension) -> bool {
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

/// The landmarks that only ranges measure and that those do not place, each with the number of its ranges.
pub(super) fn poorly_determined(graph: &Graph, solution: &Solution) -> Vec<(LandmarkKey, usize)> {
    let (mut support, values) = (vec![Support::default(); graph.landmark_count()], solution.values());
    let mut rows = Rows::new(graph.dimension());
    for entry in solution.kept(graph) {
        match &entry.measurement {
            Measurement::Between(_) | Measurement::PosePrior(_) => {}
            Measurement::Range(range) => {
                for (near, far) in [(range.from, range.to), (range.to, range.from)] {
                    if let (Site::Landmark(key), Some((antenna, beacon))) =
                        (far, values.point(near).zip(values.point(far)))
                    {
                        support[key.index()]
                            .add_range(Vector3::from(antenna) - Vector3::from(beacon), range.noise.weight());
                    }
                }
            }
            _ => {
                rows.load(entry);
                for term in rows.terms() {
                    if let Term::Landmark(key, _) = term {
                        support[key.index()].seen = true;
                    }
                }
            }
        }
    }
    let all = graph.landmarks().zip(graph.landmarks.values()).zip(support);
    all.filter(|((_, info), support)| {
        !info.fixed && support.ranges > 0 && !support.determines(graph.dimension())
    })
    .map(|(((key, _), _), support)| (key, support.ranges))
    .collect()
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
