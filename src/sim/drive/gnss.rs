//! A GNSS receiver. The truth's axes are east, north and up.

use std::f64::consts::PI;

use super::Drive;
use crate::io::messages::diagonal;
use crate::online::{Datum, NavSatFix, Stamp};
use crate::sim::faults::{FREE, is_during};

/// The latitude, longitude and height of the truth's origin.
pub(super) const DATUM: [f64; 3] = [48.0, 11.0, 500.0];
/// Standard deviations along east, north and up at a noise of 1, in metres.
const SIGMAS: [f64; 3] = [0.5, 0.5, 1.0];
/// How far a reflected signal puts the antenna, in metres.
const MULTIPATH: f64 = 15.0;
/// Values of `sensor_msgs/NavSatFix`.
const NO_FIX: i8 = -1;
const DIAGONAL_KNOWN: u8 = 2;

/// What a receiver's errors carry from one fix to the next.
#[derive(Clone, Default)]
pub(super) struct Receiver {
    error: Option<[f64; 3]>,
    /// The direction of the error in a burst of multipath.
    reflection: Option<f64>,
}

impl Drive {
    pub(super) fn publish_fix(&mut self, robot: usize, stamp: Stamp) {
        let (faults, seconds) = (&self.scenario.faults, self.world.seconds(stamp));
        let mut antenna = (self.world.pose(robot, stamp) * self.world.base_from_gnss).position();
        let receiver = &mut self.robots[robot].receiver;

        let fresh = SIGMAS.map(|sigma| self.gnss_noise.error(sigma));
        let error =
            super::lasting(&mut receiver.error, fresh, self.scenario.gnss_rate * faults.gnss_correlation);
        (0..3).for_each(|axis| antenna[axis] += error[axis]);

        receiver.reflection = is_during(&faults.gnss_multipath, seconds)
            .then(|| receiver.reflection.unwrap_or_else(|| self.faults.within(PI)));
        if let Some((sin, cos)) = receiver.reflection.map(f64::sin_cos) {
            antenna = [antenna[0] + MULTIPATH * cos, antenna[1] + MULTIPATH * sin, antenna[2]];
        }

        let place = Datum::new(DATUM).filter(|_| !is_during(&faults.gnss_outages, seconds));
        let [latitude, longitude, altitude] = place.map_or([f64::NAN; 3], |datum| datum.to_earth(antenna));
        let mut fix = NavSatFix {
            stamp,
            frame: self.name(robot, "gps"),
            latitude,
            longitude,
            altitude,
            ..Default::default()
        };
        if place.is_some() {
            fix.covariance = diagonal(SIGMAS.map(|sigma| self.scenario.stated(sigma).powi(2)));
            fix.covariance_type = DIAGONAL_KNOWN;
            if faults.gnss_no_height {
                (fix.altitude, fix.covariance[2][2]) = (0.0, FREE);
            }
        } else {
            fix.status = NO_FIX;
        }
        if !self.is_blind(robot, stamp) {
            self.publish(robot, "gps/fix", stamp, fix);
        }
    }
}
