//! Wiring that no correction undoes, told by the shape of odometry's own steps.

use super::evidence::Evidence;
use super::support::TELLING;
use crate::online::model::{angle, distance};

/// A motion of fewer metres or radians than this is none.
const NOTHING: f64 = 1e-6;
/// No robot goes there and back between keyframes within so many seconds.
const INSTANT: f64 = 0.25;

/// What is wrong with one robot's odometry, beyond any term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symptom {
    /// It turns, and never moves.
    NoPosition,
    /// It moves in all directions, and never turns.
    NoHeading,
    /// It jumps to and fro.
    TwoPublishers,
}

impl Symptom {
    /// Whether a sound robot can show it: one may turn on the spot, or drive sideways.
    pub fn may_be_true(self) -> bool {
        self != Self::TwoPublishers
    }
}

pub fn symptom(evidence: &Evidence, robot: usize) -> Option<Symptom> {
    let steps: Vec<_> =
        evidence.steps(robot).map(|step| (evidence.read_motion(step), evidence.seconds_of(step))).collect();
    let is_undone = |pair: &&[(_, f64)]| {
        let size = |motion| distance(&motion) + angle(&motion);
        pair[0].1 + pair[1].1 < INSTANT && size(pair[0].0 * pair[1].0) < size(pair[0].0) / 2.0
    };
    let is_sideways =
        |(motion, _): &&(crate::graph::Pose, _)| motion.position()[1].abs() > motion.position()[0].abs();
    match () {
        () if steps.len() < TELLING => None,
        () if steps.windows(2).filter(is_undone).count() >= TELLING => Some(Symptom::TwoPublishers),
        () if steps.iter().all(|(motion, _)| distance(motion) < NOTHING) => Some(Symptom::NoPosition),
        () if steps.iter().all(|(motion, _)| angle(motion) < NOTHING)
            && steps.iter().filter(is_sideways).count() >= TELLING =>
        {
            Some(Symptom::NoHeading)
        }
        () => None,
    }
}
