//! Averages sightings by their information matrices, which may be nearly singular.

use nalgebra::{Matrix3, Vector3};

use crate::graph::Point;
use crate::online::store::stored_as;

/// The share of a matrix's trace that is added to each of its axes before a solve, for those that it leaves free.
const RIDGE: f64 = 1e-8;

/// The whole noise of a sighting, or of an average, in its keyframe's frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PointNoise {
    /// The sensor's own information, which readings add up.
    pub sensor: Matrix3<f64>,
    /// The covariance that odometry adds since the keyframe. Readings share that error, so averaging leaves it.
    pub offset: Matrix3<f64>,
}

impl PointNoise {
    /// `(sensor^-1 + offset)^-1`, in a form that needs neither to be invertible.
    pub fn information(&self) -> Matrix3<f64> {
        let loosening = Matrix3::identity() + self.sensor * self.offset;
        loosening.lu().solve(&self.sensor).unwrap_or(self.sensor).symmetric_part()
    }

    /// The squared length, in standard deviations, of the `difference` between two sightings, whose offsets
    /// differ by the variance `drift`. Only what both measured counts.
    pub fn error(&self, other: &Self, difference: Vector3<f64>, drift: f64) -> f64 {
        let own = Self { offset: Matrix3::from_diagonal_element(drift), ..*self }.information();
        (own * difference).dot(&solve(own + other.sensor, other.sensor * difference))
    }
}

/// The sums that an average is made from.
#[derive(Clone, Debug, Default)]
pub struct Fusion {
    information: Matrix3<f64>,
    /// Of each reading's information times its point.
    moment: Vector3<f64>,
    /// The sum of the sensor's information, and the mean of the offsets.
    noise: PointNoise,
}

stored_as!(Fusion => Fusion { information, moment, noise });
stored_as!(PointNoise => PointNoise { sensor, offset });

impl Fusion {
    /// Adds a reading that has the `share` of all the weight so far.
    pub fn add(&mut self, point: Point, noise: &PointNoise, share: f64) {
        let information = noise.information();
        self.information += information;
        self.moment += information * Vector3::from(point);
        self.noise.sensor += noise.sensor;
        self.noise.offset += share * (noise.offset - self.noise.offset);
    }

    /// The likeliest point. Along a direction that no reading measured it is where their `mean` is.
    pub fn point(&self, mean: Point) -> Point {
        let mean = Vector3::from(mean);
        (mean + solve(self.information, self.moment - self.information * mean)).into()
    }

    /// The noise of that point, if only this `share` of the readings are independent.
    pub fn noise(&self, share: f64) -> PointNoise {
        PointNoise { sensor: share * self.noise.sensor, ..self.noise }
    }
}

fn solve(information: Matrix3<f64>, vector: Vector3<f64>) -> Vector3<f64> {
    let definite = information + Matrix3::from_diagonal_element(RIDGE * information.trace());
    definite.cholesky().map(|factor| factor.solve(&vector)).unwrap_or_default()
}
