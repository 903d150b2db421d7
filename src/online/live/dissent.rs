//! Whether a sensor disagrees with the pose: grossly of late, or in part for a while.

use super::follower::STALE;
use super::measure::Measure;
use crate::online::model::{Stamp, seconds_between};

/// The least share that a reading has among the latest. Three in a row outweigh all before them.
pub const RECENCY: f64 = 0.25;
/// A reading also stands for the time since the one before. After so many seconds it outweighs the others alone.
const ALONE: f64 = 1.0;
/// The share of a reading among those of a while.
const LASTING: f64 = 0.04;
/// A sensor disagrees while more than these shares of its latest readings miss their gate, or of those of a while.
const LIMITS: [f64; 2] = [0.5, 0.27];

#[derive(Clone, Copy, Debug, Default)]
pub struct Dissent {
    /// As in [`LIMITS`].
    shares: [f64; 2],
    /// How far the last that missed would have moved the robot.
    metres: f64,
    heard: Option<Stamp>,
}

impl Dissent {
    /// Takes a reading, with the metres by which it has missed if it has.
    pub fn hear(&mut self, measure: &Measure, missed: Option<f64>) {
        let seconds =
            self.heard.replace(measure.stamp).map_or(0.0, |then| seconds_between(then, measure.stamp));
        let recency = RECENCY * (1.0 + 1.4 * (seconds / ALONE).clamp(0.0, 1.0));
        self.shares[0] += recency * (f64::from(missed.is_some()) - self.shares[0]);
        // What the map has set aside is explained, as long as the sensor's other readings carry the pose.
        self.shares[1] += LASTING * (f64::from(missed.is_some() && !measure.is_void) - self.shares[1]);
        self.metres = missed.unwrap_or(self.metres);
    }

    /// How many metres away it has the robot, if it disagrees. It lapses once the sensor is silent while others go on
    /// to bear the pose out, which they last did at `corrected`.
    pub fn metres(&self, corrected: Option<Stamp>) -> Option<f64> {
        let has_lapsed =
            self.heard.zip(corrected).is_some_and(|(then, now)| seconds_between(then, now) > STALE);
        (!has_lapsed && (self.shares[0] > LIMITS[0] || self.shares[1] > LIMITS[1])).then_some(self.metres)
    }
}
