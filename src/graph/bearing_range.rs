//! A point that is measured by its bearing and its range.

use nalgebra::{Matrix3, Vector3};

use super::weights::{principal, usable};
use super::{Dimension, Factor, Full, Noise, Point, PointInformation, PoseKey, Range, Rows, Sighting, Site};

/// Up to this ratio of the weight along the line of sight to that across it, an ellipse is as good as an arc.
const STRAIGHT: f64 = 2.0;
/// A sighting that is isotropic but for this share is made so, since that is solved faster.
const ROUNDING: f64 = 1e-9;

/// A point seen from a pose by a sensor that measures angles and a distance, such as a laser or a radar.
///
/// Where the range is the more precise, the likely places lie on an arc around the pose, which no ellipse follows.
/// The factor is then a [`Sighting`] that is as loose along the line of sight as across it, and a [`Range`] with
/// the rest of the weight. For the distance `d` and an error `a` of the bearing it costs
///
/// ```text
/// (d - r)^2 / sigma_range^2  +  (d / r) 2 (1 - cos a) / sigma_bearing^2.
/// ```
///
/// As with any range, the proof may not close. Where the bearing is the more precise, it is [`Sighting::full`].
///
/// ```
/// use cfgo::graph::BearingRange;
/// use cfgo::{Dimension, Graph, PointInformation};
///
/// let mut graph = Graph::new(Dimension::Planar);
/// let (pose, tree) = (graph.pose("a"), graph.landmark("tree"));
/// // Straight ahead at 5 m, to 2 cm and 0.1 rad.
/// let information = PointInformation::from_planar_covariance([[0.02 * 0.02, 0.0], [0.0, 0.5 * 0.5]])?;
/// graph.add(BearingRange::new(pose, tree, [5.0, 0.0, 0.0], information))?;
/// # Ok::<(), cfgo::graph::GraphError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BearingRange {
    from: PoseKey,
    target: Site,
    position: Point,
    information: PointInformation,
}

impl BearingRange {
    /// The measured `position` of `target` in the frame of `from`, and the information of a small error of it: its
    /// standard deviation is that of the range along the line of sight, and the range times that of the bearing
    /// across it. What correlates the two stays straight.
    pub fn new(
        from: PoseKey,
        target: impl Into<Site>,
        position: Point,
        information: PointInformation,
    ) -> Self {
        Self { from, target: target.into(), position, information }
    }

    /// The same factor as a built-in one, unless it is an arc.
    pub(crate) fn straight(&self, dimension: Dimension) -> Option<Full<Sighting>> {
        let is_arc = !self.target.shares_variable(self.from.into()) && self.split(dimension).is_some();
        (!is_arc).then(|| Sighting::full(self.from, self.target, self.position, self.information))
    }

    /// The information of an arc's sighting, and the weight of its range.
    fn split(&self, dimension: Dimension) -> Option<(Matrix3<f64>, f64)> {
        let (whole, along) = (self.information.0, Vector3::from(self.position).try_normalize(0.0)?);
        let kept = Matrix3::from_fn(|row, column| f64::from(row == column && row < dimension.axes()));
        let across = kept - along * along.transpose();
        let axes = &principal(across * whole * across)[4 - dimension.axes()..];
        let loosest = usable(axes[0].0, whole.norm());
        let mut sighting = kept * loosest;
        for &(weight, axis) in axes.iter().filter(|axis| usable(axis.0, whole.norm()) > 0.0) {
            let slant = axis.dot(&(whole * along)) / weight;
            if slant.abs().max(1.0 - loosest / weight) > ROUNDING {
                let slanted = axis + along * slant;
                sighting += slanted * slanted.transpose() * weight - axis * axis.transpose() * loosest;
            }
        }
        let range = usable(along.dot(&((whole - sighting) * along)), whole.norm());
        (range > (STRAIGHT - 1.0) * loosest).then_some((sighting, range))
    }
}

impl Factor for BearingRange {
    fn rows(&self, rows: &mut Rows) {
        let Self { from, target, position, information } = *self;
        let Some((sighting, range)) = self.split(rows.dimension()) else {
            return Sighting::full(from, target, position, information).rows(rows);
        };
        Sighting::new(from, target, position, Noise::from_weight(0.0)).rows(rows);
        match rows.dimension() {
            Dimension::Planar => rows.information::<2>(Some(from), sighting.fixed_resize::<2, 2>(0.0).into()),
            Dimension::Spatial => rows.information::<3>(Some(from), sighting.into()),
        }
        Range::new(from, target, Vector3::from(position).norm(), Noise::from_weight(range)).rows(rows);
    }
}
