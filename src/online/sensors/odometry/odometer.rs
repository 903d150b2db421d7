//! The drift that each step of one robot's odometry adds: none at rest, and none that no robot has.

use super::noise::step_drift;
use super::twist::TwistCheck;
use crate::graph::Pose;
use crate::online::model::{BadInput, Covariance6, Drift, Stamp, angle, distance};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// A robot is at rest once it has stayed within so many metres and radians
const TREMBLE: f64 = 0.02;
/// for so many seconds.
const SETTLING: f64 = 1.0;
/// Odometry that is slower than so many metres a second may as well be that of a robot at rest.
const CRAWL: f64 = 0.03;
/// The variance that it gains along its way, in square metres for each metre.
const CREEP: f64 = 0.1;
/// A step of so many metres and radians is rounding.
const STILL: f64 = 1e-8;

#[derive(Clone, Debug, Default)]
pub struct Odometer {
    /// The motion since the robot last left a spot, and the seconds since then.
    spot_from_base: Pose,
    stayed: f64,
    twist: TwistCheck,
}

stored_as!(Odometer => Odometer { spot_from_base, stayed, twist });

impl Odometer {
    /// The drift of a `step` that took `seconds`, and what is wrong with the twist covariance that came at its end.
    /// Creeping is doubted only if the robot `is_watched` by a sensor that can tell.
    pub fn step(
        &mut self,
        parameters: &Parameters,
        (stamp, given): (Stamp, &Covariance6),
        step: &Pose,
        (seconds, is_watched): (f64, bool),
    ) -> (Drift, Option<BadInput>) {
        let none = Covariance6::default();
        let covariance = if parameters.use_twist_covariance { given } else { &none };
        if parameters.covariances_as_given {
            return (step_drift(parameters, step, seconds, covariance), None);
        }
        let (was_at_rest, strayed) = (self.stayed >= SETTLING, self.spot_from_base * *step);
        let leaves = distance(&strayed).max(angle(&strayed)) > TREMBLE;
        let crawls = distance(step) < CRAWL * seconds && distance(&strayed) < CRAWL * (self.stayed + seconds);
        (self.spot_from_base, self.stayed) =
            if leaves { Default::default() } else { (strayed, self.stayed + seconds) };

        let moves = leaves || (self.stayed < SETTLING && distance(step).max(angle(step)) > STILL);
        let check = || self.twist.check(parameters.dimension(), (stamp, given), step, seconds, moves).err();
        let bad = parameters.use_twist_covariance.then(check).flatten();
        // What a robot creeps while it seems to rest counts when it leaves the spot.
        let driven = if was_at_rest { &strayed } else { step };
        let covariance = if bad.is_some() { &none } else { covariance };
        let mut drift =
            if moves { step_drift(parameters, driven, seconds, covariance) } else { Drift::default() };
        if crawls && distance(&strayed) > TREMBLE && is_watched && parameters.doubt_odometry {
            let way = strayed.0.rotation.inverse() * strayed.0.translation.vector;
            let creep = way * way.transpose() * (CREEP / way.norm());
            drift = drift + Drift(creep.fixed_resize(0.0));
        }
        (drift, bad)
    }
}
