//! Notices when odometry has lost track, which it says by twist variances that turn huge on every axis.

use super::OdometryReading;
use crate::graph::{Dimension, Pose};
use crate::online::model::{BadInput, Covariance6, Drift, HUGE_VARIANCE, Seconds, Stamp, angle, distance};
use crate::online::store::stored_as;

/// Odometry that has moved so many times more often with huge variances than without merely has no covariance.
const HABIT: u64 = 10;
/// The standard deviation of a speed that nothing measures, in metres a second.
const UNKNOWN_SPEED: f64 = 10.0;
/// The same of a rate of turn, in radians a second.
const UNKNOWN_TURN_RATE: f64 = 3.0;
/// The variance of an angle that may be anything.
const ANY_ANGLE: f64 = 100.0;

#[derive(Clone, Debug, Default)]
pub struct Tracking {
    /// The pose of the last message.
    pose: Option<Pose>,
    /// How many messages with a new pose knew something, and how many knew nothing.
    tracked: u64,
    untracked: u64,
    /// The first and the last stamp without track, until odometry has gone beyond them.
    lost: Option<[Stamp; 2]>,
}

stored_as!(Tracking => Tracking { pose, tracked, untracked, lost });

impl Tracking {
    /// Whether a message says that track is lost.
    pub fn is_lost(&mut self, reading: &OdometryReading) -> bool {
        let Some(pose) = reading.odom_from_base else { return true };
        let moved = self.pose.replace(pose).is_some_and(|before| before != pose);
        let knows_nothing = knows_nothing(&reading.twist_covariance);
        *(if knows_nothing { &mut self.untracked } else { &mut self.tracked }) += u64::from(moved);
        knows_nothing && self.untracked < HABIT * self.tracked
    }

    /// Notes a stamp without track, which may be ahead of the odometry. The first of a run gives a warning.
    pub fn lose(&mut self, stamp: Stamp) -> Option<BadInput> {
        let [first, last] = self.lost.unwrap_or([stamp; 2]);
        let is_new = self.lost.replace([first.min(stamp), last.max(stamp)]).is_none();
        is_new.then(|| {
            let detail = format!(
                "at {} its twist variances turned {HUGE_VARIANCE} or more on every axis. The motion is unknown until \
                 they come back, and only later measurements can place the robot again",
                Seconds(stamp)
            );
            BadInput::new("tracking was lost", detail)
        })
    }

    /// Whether track was lost at some time up to `stamp`, and no sound message has come since.
    fn was_lost_by(&self, stamp: Stamp) -> bool {
        self.lost.is_some_and(|[first, _]| first <= stamp)
    }

    /// Goes on to a sound message, and tells whether track was lost on the way there.
    pub fn regain(&mut self, stamp: Stamp) -> bool {
        let was_lost = self.was_lost_by(stamp);
        if was_lost {
            self.lost = self.lost.filter(|[_, last]| *last > stamp).map(|[_, last]| [last; 2]);
        }
        was_lost
    }
}

/// The drift of `seconds` without track, after which odometry claims to be a `step` further on.
pub fn unknown_motion(step: &Pose, seconds: f64, dimension: Dimension) -> Drift {
    let translation = (UNKNOWN_SPEED * seconds).powi(2).min(HUGE_VARIANCE) + distance(step).powi(2);
    let rotation = (UNKNOWN_TURN_RATE * seconds).powi(2).min(ANY_ANGLE) + angle(step).powi(2);
    Drift::isotropic([translation, rotation], dimension)
}

/// Whether every variance is huge.
pub fn knows_nothing(covariance: &Covariance6) -> bool {
    (0..6).all(|axis| covariance[axis][axis] >= HUGE_VARIANCE)
}
