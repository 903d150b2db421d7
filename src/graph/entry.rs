//! A factor as a graph holds it, and the built-in factors under a full information matrix.

use std::any::Any;
use std::sync::Arc;

use nalgebra::Matrix6;

use super::weights::{Weights, isotropic_matrix};
use super::{
    BearingRange, Between, Coupling, Dimension, Factor, GraphError, Measurement, Noise, Point,
    PointInformation, PointPrior, Pose, PoseInformation, PoseKey, PoseNoise, PosePrior, Rows, Sighting, Site,
};

/// A built-in factor with a full information matrix `W`, from [`Between::full`] and its like.
///
/// A position with the error `e` costs `e' W e`. A pose has the error `e = [R~' (Ri' (tj - ti) - t~); sin(a) u]`,
/// where `R~' Ri' Rj` is a turn by `a` about `u`. It costs `e' W e`, and a term in `(1 - cos a)^2` that keeps half
/// a turn dear, which `docs/certificate.md` states. An isotropic matrix costs what [`PoseNoise`] does.
///
/// ```
/// use cfgo::{Between, Dimension, Graph, Pose, PoseInformation};
///
/// let mut graph = Graph::new(Dimension::Planar);
/// let (from, to) = (graph.pose("a"), graph.pose("b"));
/// // A scan match in a corridor says nothing along x.
/// let covariance = [[f64::INFINITY, 0.0, 0.0], [0.0, 4e-4, 1e-4], [0.0, 1e-4, 1e-4]];
/// let information = PoseInformation::from_planar_covariance(covariance)?;
/// graph.add(Between::full(from, to, Pose::planar(3.0, 0.1, 0.0), information))?;
/// # Ok::<(), cfgo::graph::GraphError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Full<F> {
    factor: F,
    information: Matrix6<f64>,
}

const UNSET: PoseNoise = PoseNoise::from_weights(0.0, 0.0);

impl Between {
    /// As [`Between::new`], with the information of an error in the frame of the measured pose of `to`.
    pub fn full(from: PoseKey, to: PoseKey, measured: Pose, information: PoseInformation) -> Full<Self> {
        Full { factor: Self::new(from, to, measured, UNSET), information: information.0 }
    }
}

impl PosePrior {
    /// As [`PosePrior::new`], with the information of an error in the frame of the measured pose.
    pub fn full(pose: PoseKey, measured: Pose, information: PoseInformation) -> Full<Self> {
        Full { factor: Self::new(pose, measured, UNSET), information: information.0 }
    }
}

impl Sighting {
    /// As [`Sighting::new`], with the information of an error in the frame of `from`.
    pub fn full(
        from: PoseKey,
        target: impl Into<Site>,
        position: Point,
        information: PointInformation,
    ) -> Full<Self> {
        let factor = Self::new(from, target, position, Noise::from_weight(0.0));
        Full { factor, information: information.0.fixed_resize(0.0) }
    }
}

impl PointPrior {
    /// As [`PointPrior::new`], with the information of an error in the world frame.
    pub fn full(site: impl Into<Site>, position: Point, information: PointInformation) -> Full<Self> {
        let factor = Self::new(site, position, Noise::from_weight(0.0));
        Full { factor, information: information.0.fixed_resize(0.0) }
    }
}

impl Full<Between> {
    /// As [`Between::with_sensors`]. The information that was given is that in the frame of `to_sensor`.
    #[must_use]
    pub fn with_sensors(self, from_sensor: Pose, to_sensor: Pose) -> Self {
        let factor = self.factor.with_sensors(from_sensor, to_sensor);
        Self { factor, information: turned(&self.information, to_sensor) }
    }
}

impl Full<PosePrior> {
    /// As [`PosePrior::with_sensor`]. The information that was given is that in the frame of the sensor.
    #[must_use]
    pub fn with_sensor(self, sensor: Pose) -> Self {
        Self { factor: self.factor.with_sensor(sensor), information: turned(&self.information, sensor) }
    }
}

fn turned(information: &Matrix6<f64>, base_from_sensor: Pose) -> Matrix6<f64> {
    let both = base_from_sensor.turn_matrix();
    let turned = both * information * both.transpose();
    (turned + turned.transpose()) / 2.0
}

impl<F: Factor + Copy + 'static> Full<F> {
    fn entry(&self, dimension: Dimension) -> Entry {
        Entry::weighed(Measurement::new(self.factor, dimension), false, self.information, dimension)
    }
}

impl<F: Factor + Copy + 'static> Factor for Full<F> {
    fn rows(&self, rows: &mut Rows) {
        self.entry(rows.dimension()).rows(rows);
    }
}

/// A factor in a graph.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    /// Under an information matrix, its own noise is only an isotropic summary.
    pub measurement: Measurement,
    /// Never rejected as an outlier.
    pub trusted: bool,
    /// `None` where the noise is isotropic. It depends on neither the keys nor the measured values.
    pub information: Option<Arc<Weights>>,
    /// The share of its reading's own information that it carries: less than 1 where errors repeat from reading
    /// to reading. Its cost over this share is what an outlier gate judges.
    pub share: f64,
}

impl Entry {
    /// A prior is trusted whatever `trusted` says.
    pub fn new<F: Factor + 'static>(factor: F, trusted: bool, dimension: Dimension) -> Self {
        let any: &dyn Any = &factor;
        let entry = None
            .or_else(|| any.downcast_ref::<Full<Between>>().map(|full| full.entry(dimension)))
            .or_else(|| any.downcast_ref::<Full<Sighting>>().map(|full| full.entry(dimension)))
            .or_else(|| any.downcast_ref::<Full<PosePrior>>().map(|full| full.entry(dimension)))
            .or_else(|| any.downcast_ref::<Full<PointPrior>>().map(|full| full.entry(dimension)))
            .or_else(|| Some(any.downcast_ref::<BearingRange>()?.straight(dimension)?.entry(dimension)))
            .or_else(|| any.downcast_ref().cloned())
            .unwrap_or_else(|| Self::isotropic(Measurement::new(factor, dimension), false));
        Self { trusted: trusted || entry.measurement.is_prior(), ..entry }
    }

    pub fn isotropic(measurement: Measurement, trusted: bool) -> Self {
        Self { measurement, trusted, information: None, share: 1.0 }
    }

    /// A relative pose, a sighting or a prior under `information`, of which a point takes the top left corner.
    pub fn full(
        measurement: Measurement,
        trusted: bool,
        information: Matrix6<f64>,
        dimension: Dimension,
    ) -> Result<Self, GraphError> {
        Ok(Self::weighed(measurement, trusted, PoseInformation::from_matrix(information)?.0, dimension))
    }

    fn weighed(
        mut measurement: Measurement,
        trusted: bool,
        matrix: Matrix6<f64>,
        dimension: Dimension,
    ) -> Self {
        let has_rotation = matches!(measurement, Measurement::Between(_) | Measurement::PosePrior(_));
        let plain = PoseNoise::from_weights(matrix.m11, if has_rotation { matrix.m66 / 2.0 } else { 0.0 });
        if isotropic_matrix(plain, dimension) == matrix {
            measurement.set_noise(plain);
            return Self::isotropic(measurement, trusted);
        }
        let weights = Weights::new(matrix, has_rotation, dimension);
        let isotropic = weights.as_isotropic(dimension);
        measurement.set_noise(isotropic.unwrap_or_else(|| weights.summary()));
        Self { measurement, trusted, information: isotropic.is_none().then(|| Arc::new(weights)), share: 1.0 }
    }

    /// The information matrix, isotropic or not. That of a range is its weight on every axis of a position.
    pub fn information_matrix(&self, dimension: Dimension) -> Matrix6<f64> {
        let isotropic = || isotropic_matrix(self.measurement.noise().unwrap_or(UNSET), dimension);
        self.information.as_ref().map_or_else(isotropic, |weights| weights.matrix)
    }

    /// The same with its information multiplied by `factor`.
    #[must_use]
    pub fn scaled(&self, factor: f64) -> Self {
        let mut measurement = self.measurement.clone();
        if let Measurement::Custom(rows) = &mut measurement {
            Arc::make_mut(rows).scale(factor);
        } else if let Some(noise) = measurement.noise() {
            let [translation, rotation] = [noise.translation_weight(), noise.rotation_weight()];
            measurement.set_noise(PoseNoise::from_weights(factor * translation, factor * rotation));
        }
        let information = self.information.as_ref().map(|weights| Arc::new(weights.scaled(factor)));
        Self { measurement, information, ..*self }
    }
}

impl Factor for Entry {
    fn rows(&self, rows: &mut Rows) {
        let Some(weights) = &self.information else { return self.measurement.rows(rows) };
        let (rotation, translation) = (weights.rotation.iter().copied(), weights.translation);
        let (frame, turn) = match &self.measurement {
            Measurement::Between(edge) => {
                edge.write(rows, rotation, translation);
                (Some(edge.from), edge.measured)
            }
            Measurement::PosePrior(prior) => {
                prior.write(rows, rotation, translation);
                (None, prior.measured)
            }
            Measurement::Sighting(seen) => {
                Sighting { noise: Noise::from_weight(translation), ..*seen }.rows(rows);
                (Some(seen.from), Pose::identity())
            }
            Measurement::PointPrior(prior) => {
                PointPrior { noise: Noise::from_weight(translation), ..*prior }.rows(rows);
                (None, Pose::identity())
            }
            other => return other.rows(rows),
        };
        rows.coupling = weights.root.clone().map(|root| Coupling { frame, turn, root });
        rows.freedom = Some(weights.rank);
    }
}
