//! Tells a twist covariance that describes the robot from one that no robot has.
//!
//! A velocity with a large variance jitters by about that much from message to message. A placeholder claims the
//! variance, and the odometry is smooth. A filter that observes nothing of an axis lets its variance grow for ever.

use crate::graph::{Dimension, Pose};
use crate::online::model::{BadInput, Covariance6, HUGE_VARIANCE, Seconds, Stamp, pose_axes};
use crate::online::store::stored_as;

const AXES: [&str; 6] = ["vx", "vy", "vz", "roll rate", "pitch rate", "yaw rate"];
/// A smaller variance of a velocity is never absurd, nor one whose deviation is under half the speed.
const LARGE: f64 = 0.5;
/// A large variance is absurd if it is so many times the jitter.
const OVERSTATED: f64 = 50.0;
/// The jitter that is assumed at first. It counts as two steps.
const FIRST_JITTER: f64 = 0.1;
/// The jitter is the mean of about so many steps.
const MEMORY: f64 = 200.0;
/// A driver that is mostly sound is believed for so many seconds when it turns absurd: its wheels may be slipping.
const EPISODE: f64 = 10.0;
/// Mostly sound is so many sound steps for each absurd one.
const MOSTLY: u64 = 4;
/// A variance has no end once it has risen with every message for so many seconds,
const RISE_SECONDS: f64 = 8.0;
/// by this factor beyond what the speed explains,
const RISE_FACTOR: f64 = 1.5;
/// and to more than this.
const RISEN_TO: f64 = 1e-3;
/// Slower speeds explain as much as this one, in metres or radians a second.
const SLOW: f64 = 0.1;
/// The seconds over which a speed is taken.
const SMOOTHING: f64 = 1.0;

/// One axis of the velocity.
#[derive(Clone, Copy, Debug, Default)]
struct Axis {
    velocity: f64,
    /// Its mean over the last [`SMOOTHING`] seconds or so.
    mean: f64,
    /// The variance of white noise that would change the velocity as much as it does change.
    jitter: f64,
    variance: f64,
    rise: Rise,
}

/// A run of messages in which a variance has only grown.
#[derive(Clone, Copy, Debug, Default)]
struct Rise {
    /// The variance at its start, and the lowest speeds of driving and of turning since.
    from: (f64, [f64; 2]),
    seconds: f64,
    is_endless: bool,
}

impl Axis {
    fn follow_variance(&mut self, variance: f64, speeds: [f64; 2], seconds: f64) {
        let (before, rise) = (std::mem::replace(&mut self.variance, variance), &mut self.rise);
        if before == 0.0 || variance <= before {
            *rise = Rise { from: (variance, speeds), ..Rise::default() };
            return;
        }
        rise.seconds += seconds;
        rise.from.1 = [0, 1].map(|kind| rise.from.1[kind].min(speeds[kind]));
        let (first, slowest) = rise.from;
        let faster = (speeds[0] / slowest[0]).max(speeds[1] / slowest[1]).max(1.0);
        let keeps_pace = (variance - before) / seconds >= 0.5 * (variance - first) / rise.seconds;
        rise.is_endless |= rise.seconds >= RISE_SECONDS
            && keeps_pace
            && variance > RISEN_TO.max(RISE_FACTOR * first * faster * faster);
    }
}

/// Remembers what one robot's odometry has claimed, and how it has behaved.
#[derive(Clone, Debug, Default)]
pub struct TwistCheck {
    axes: [Axis; 6],
    /// How many steps in motion had a sound covariance, and how many an absurd one.
    sound: u64,
    absurd: u64,
    /// The seconds in motion since the last sound one.
    episode: f64,
}

stored_as!(TwistCheck => TwistCheck { axes, sound, absurd, episode });
stored_as!(Axis => TwistAxis { velocity, mean, jitter, variance, rise });
stored_as!(Rise => Rise { from, seconds, is_endless });

impl TwistCheck {
    /// Follows a `step` that took `seconds`. If the robot `moves` and the covariance is to be ignored, says why.
    pub fn check(
        &mut self,
        dimension: Dimension,
        (stamp, covariance): (Stamp, &Covariance6),
        step: &Pose,
        seconds: f64,
        moves: bool,
    ) -> Result<(), BadInput> {
        let velocities = [step.0.translation.vector / seconds, step.0.rotation.scaled_axis() / seconds];
        let steps = (self.sound + self.absurd) as f64;
        let share = (seconds / SMOOTHING).clamp(1.0 / (steps + 1.0), 1.0);
        for (axis, velocity) in self.axes.iter_mut().zip(velocities.iter().flatten()) {
            axis.mean += share * (velocity - axis.mean);
        }
        let speed = |axes: &[Axis]| axes.iter().map(|axis| axis.mean.powi(2)).sum::<f64>().sqrt().max(SLOW);
        let speeds = [speed(&self.axes[..3]), speed(&self.axes[3..])];
        let (mut endless, mut absurd) = (None, None);
        for &index in pose_axes(dimension) {
            let (axis, given) = (&mut self.axes[index], covariance[index][index]);
            axis.follow_variance(
                if given > 0.0 && given < HUGE_VARIANCE { given } else { 0.0 },
                speeds,
                seconds,
            );
            if moves {
                let velocity = velocities[index / 3][index % 3];
                let change = velocity - std::mem::replace(&mut axis.velocity, velocity);
                let jitter = axis.jitter + (change * change / 2.0 - axis.jitter) / (steps + 2.0).min(MEMORY);
                axis.jitter = if steps == 0.0 { FIRST_JITTER } else { jitter };
            }
            let credible = LARGE.max(speeds[index / 3].powi(2) / 4.0).max(OVERSTATED * axis.jitter);
            absurd = (axis.variance >= credible).then_some(index).or(absurd);
            endless = axis.rise.is_endless.then_some(index).or(endless);
        }
        if !moves {
            return Ok(());
        }
        match absurd {
            Some(_) => (self.absurd, self.episode) = (self.absurd + 1, self.episode + seconds),
            None => (self.sound, self.episode) = (self.sound + 1, 0.0),
        }
        let is_episode = self.episode <= EPISODE && MOSTLY * self.absurd <= self.sound;
        let (index, symptom) = match (endless, absurd.filter(|_| !is_episode)) {
            (Some(index), _) => {
                (index, "and keeps growing, as in a filter that fuses no measurement of that axis")
            }
            (None, Some(index)) => {
                (index, "which is far noisier than the odometry is: a driver's placeholder, most likely")
            }
            (None, None) => return Ok(()),
        };
        let detail = format!(
            "at {} the variance of {} is {:.3}, {symptom}. The motion model stands in for such a covariance. \
             Correct its publisher, or set `use_twist_covariance` to false",
            Seconds(stamp),
            AXES[index],
            self.axes[index].variance
        );
        Err(BadInput::new("implausible twist covariance", detail))
    }
}
