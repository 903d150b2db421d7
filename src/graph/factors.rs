//! The factors that cfgo ships. Each is a [`Factor`] like a user's own.

use std::any::Any;
use std::sync::Arc;

use nalgebra::Vector3;

use super::{Dimension, Factor, GraphError, Noise, Point, Pose, PoseKey, PoseNoise, Rows, Site};

/// A relative pose: odometry or a loop closure. It costs
/// `kappa |Rj - Ri R~|_F^2 + tau |tj - ti - Ri t~|^2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Between {
    pub(crate) from: PoseKey,
    pub(crate) to: PoseKey,
    /// The rotation of `to` and the position of its point `lever`, both in the frame of `from`.
    pub(crate) measured: Pose,
    pub(crate) lever: Point,
    pub(crate) noise: PoseNoise,
}

impl Between {
    /// The pose of `to`, measured in the frame of `from`.
    pub fn new(from: PoseKey, to: PoseKey, measured: Pose, noise: PoseNoise) -> Self {
        Self { from, to, measured, lever: [0.0; 3], noise }
    }

    /// A relative rotation alone, with a standard deviation in radians. The position of `measured` is unused.
    pub fn rotation(from: PoseKey, to: PoseKey, measured: Pose, sigma: f64) -> Self {
        Self::new(from, to, measured, PoseNoise::sigmas(f64::INFINITY, sigma))
    }

    /// Says that the measurement was taken between two sensors, given by their poses on `from` and `to`.
    #[must_use]
    pub fn with_sensors(mut self, from_sensor: Pose, to_sensor: Pose) -> Self {
        (self.measured, self.lever) = through_sensor(from_sensor * self.measured, self.lever, to_sensor);
        self
    }

    /// The pose of `to` itself in the frame of `from`.
    pub(crate) fn relative_pose(&self) -> Pose {
        without_lever(self.measured, self.lever)
    }

    /// Writes the rows of the rotation, each with its weight and axis, then that of the translation.
    pub(super) fn write(
        &self,
        rows: &mut Rows,
        rotation: impl Iterator<Item = (f64, Point)>,
        translation: f64,
    ) {
        for (weight, axis) in rotation {
            rows.row(weight)
                .rotated(self.to, axis)
                .rotated(self.from, self.measured.rotate(axis.map(|x| -x)));
        }
        rows.row(translation)
            .point(self.to.offset(self.lever), 1.0)
            .point(self.from.offset(self.measured.position()), -1.0);
    }
}

impl Factor for Between {
    fn rows(&self, rows: &mut Rows) {
        self.write(rows, rotation_rows(rows.dimension(), self.noise), self.noise.translation_weight());
    }
}

/// A point seen from a pose: a relative translation. It costs `tau |point - ti - Ri position|^2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sighting {
    pub(crate) from: PoseKey,
    pub(crate) target: Site,
    pub(crate) position: Point,
    pub(crate) noise: Noise,
}

impl Sighting {
    /// The position of `target` in the frame of `from`. For a sensor that is mounted away from the base,
    /// pass `base_from_sensor.transform(position)`, which is exact.
    pub fn new(from: PoseKey, target: impl Into<Site>, position: Point, noise: Noise) -> Self {
        Self { from, target: target.into(), position, noise }
    }
}

impl Factor for Sighting {
    fn rows(&self, rows: &mut Rows) {
        rows.row(self.noise.weight()).point(self.target, 1.0).point(self.from.offset(self.position), -1.0);
    }
}

/// A distance between two points. It costs `w (|to - from| - distance)^2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub(crate) from: Site,
    pub(crate) to: Site,
    pub(crate) distance: f64,
    pub(crate) noise: Noise,
}

impl Range {
    /// Each end is a landmark, a pose, or an antenna on a pose ([`PoseKey::offset`]).
    pub fn new(from: impl Into<Site>, to: impl Into<Site>, distance: f64, noise: Noise) -> Self {
        Self { from: from.into(), to: to.into(), distance, noise }
    }
}

impl Factor for Range {
    fn rows(&self, rows: &mut Rows) {
        let towards = rows.direction();
        rows.row(self.noise.weight())
            .point(self.to, 1.0)
            .point(self.from, -1.0)
            .direction(towards, -self.distance);
    }
}

/// A pose measured in the world frame. It costs `kappa |R - R~|_F^2 + tau |t - t~|^2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PosePrior {
    pub(crate) pose: PoseKey,
    /// The rotation of the pose and the position of its point `lever`.
    pub(crate) measured: Pose,
    pub(crate) lever: Point,
    pub(crate) noise: PoseNoise,
}

impl PosePrior {
    /// `measured` is `world_from_pose`.
    pub fn new(pose: PoseKey, measured: Pose, noise: PoseNoise) -> Self {
        Self { pose, measured, lever: [0.0; 3], noise }
    }

    /// Says that what was measured is a sensor, given by its pose on the variable.
    #[must_use]
    pub fn with_sensor(mut self, sensor: Pose) -> Self {
        (self.measured, self.lever) = through_sensor(self.measured, self.lever, sensor);
        self
    }

    /// As [`Between::write`].
    pub(super) fn write(
        &self,
        rows: &mut Rows,
        rotation: impl Iterator<Item = (f64, Point)>,
        translation: f64,
    ) {
        for (weight, axis) in rotation {
            rows.row(weight).rotated(self.pose, axis).world_vector(self.measured.rotate(axis.map(|x| -x)));
        }
        rows.row(translation)
            .point(self.pose.offset(self.lever), 1.0)
            .world_point(self.measured.position(), -1.0);
    }
}

impl Factor for PosePrior {
    fn rows(&self, rows: &mut Rows) {
        self.write(rows, rotation_rows(rows.dimension(), self.noise), self.noise.translation_weight());
    }
}

/// A position measured in the world frame: a surveyed beacon or a GNSS fix. It costs `tau |point - position|^2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PointPrior {
    pub(crate) site: Site,
    pub(crate) position: Point,
    pub(crate) noise: Noise,
}

impl PointPrior {
    /// The site is a landmark, a pose, or an antenna on a pose ([`PoseKey::offset`]).
    pub fn new(site: impl Into<Site>, position: Point, noise: Noise) -> Self {
        Self { site: site.into(), position, noise }
    }
}

impl Factor for PointPrior {
    fn rows(&self, rows: &mut Rows) {
        rows.row(self.noise.weight()).point(self.site, 1.0).world_point(self.position, -1.0);
    }
}

/// The weights and axes for which `sum weight |E axis|^2 = kappa |E|_F^2`, where `E` is a difference of
/// rotations. In the plane both columns of `E` have the same length, so one row does.
fn rotation_rows(dimension: Dimension, noise: PoseNoise) -> impl Iterator<Item = (f64, Point)> {
    let (count, factor) = if dimension == Dimension::Planar { (1, 2.0) } else { (3, 1.0) };
    (0..count).map(move |axis| (factor * noise.rotation_weight(), Vector3::ith(axis, 1.0).into()))
}

/// Restates a measurement of a sensor as the rotation of its base and the position of a point on that base.
fn through_sensor(mut measured: Pose, lever: Point, base_from_sensor: Pose) -> (Pose, Point) {
    measured.0.rotation *= base_from_sensor.0.rotation.inverse();
    measured.0.rotation.renormalize_fast();
    (measured, base_from_sensor.transform(lever))
}

fn without_lever(mut measured: Pose, lever: Point) -> Pose {
    measured.0.translation.vector -= Vector3::from(measured.rotate(lever));
    measured
}

/// What a factor measures: plain data. The built-in kinds keep their meaning for files and plots.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Measurement {
    Between(Between),
    Sighting(Sighting),
    Range(Range),
    PosePrior(PosePrior),
    PointPrior(PointPrior),
    Custom(Arc<Rows>),
}

impl Measurement {
    pub(crate) fn new<F: Factor + 'static>(factor: F, dimension: Dimension) -> Self {
        let any: &dyn Any = &factor;
        None.or_else(|| any.downcast_ref().copied().map(Self::Between))
            .or_else(|| any.downcast_ref().copied().map(Self::Sighting))
            .or_else(|| any.downcast_ref().copied().map(Self::Range))
            .or_else(|| any.downcast_ref().copied().map(Self::PosePrior))
            .or_else(|| any.downcast_ref().copied().map(Self::PointPrior))
            .or_else(|| any.downcast_ref().cloned())
            .unwrap_or_else(|| {
                let mut rows = Rows::new(dimension);
                rows.load(&factor);
                Self::Custom(Arc::new(rows))
            })
    }

    pub(crate) fn is_prior(&self) -> bool {
        matches!(self, Self::PosePrior(_) | Self::PointPrior(_))
    }

    /// The noise of a built-in kind. That of a point or a range has no weight on rotation.
    pub(crate) fn noise(&self) -> Option<PoseNoise> {
        match *self {
            Self::Between(Between { noise, .. }) | Self::PosePrior(PosePrior { noise, .. }) => Some(noise),
            Self::Sighting(Sighting { noise, .. })
            | Self::Range(Range { noise, .. })
            | Self::PointPrior(PointPrior { noise, .. }) => {
                Some(PoseNoise::from_weights(noise.weight(), 0.0))
            }
            Self::Custom(_) => None,
        }
    }

    pub(crate) fn set_noise(&mut self, new: PoseNoise) {
        match self {
            Self::Between(Between { noise, .. }) | Self::PosePrior(PosePrior { noise, .. }) => *noise = new,
            Self::Sighting(Sighting { noise, .. })
            | Self::Range(Range { noise, .. })
            | Self::PointPrior(PointPrior { noise, .. }) => {
                *noise = Noise::from_weight(new.translation_weight())
            }
            Self::Custom(_) => {}
        }
    }

    /// Refuses what is a sound set of rows, but no measurement.
    pub(crate) fn validate(&self, dimension: Dimension) -> Result<(), GraphError> {
        let tilted = |pose: &Pose| dimension == Dimension::Planar && !pose.is_planar();
        match self {
            Self::Between(f) if f.from == f.to => Err(GraphError::SelfEdge),
            Self::Sighting(f) if f.target.shares_variable(f.from.into()) => Err(GraphError::SelfEdge),
            Self::Range(f) if f.from.shares_variable(f.to) => Err(GraphError::SelfEdge),
            Self::Range(f) if f.distance < 0.0 => Err(GraphError::NegativeRange(f.distance)),
            Self::Between(Between { measured, .. }) | Self::PosePrior(PosePrior { measured, .. })
                if tilted(measured) =>
            {
                Err(GraphError::NotPlanar)
            }
            _ => Ok(()),
        }
    }
}

impl Factor for Measurement {
    fn rows(&self, rows: &mut Rows) {
        match self {
            Self::Between(factor) => factor.rows(rows),
            Self::Sighting(factor) => factor.rows(rows),
            Self::Range(factor) => factor.rows(rows),
            Self::PosePrior(factor) => factor.rows(rows),
            Self::PointPrior(factor) => factor.rows(rows),
            Self::Custom(factor) => factor.rows(rows),
        }
    }
}
