//! What is taken to be wrong with the measurements, and the graph that has it put right.
//!
//! The corrected graph has the variables and the factors of the measured one, under the same keys. What is set
//! aside stays in it, with next to no weight. Corrections go by stamps and ids, so they outlast a folding.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{Isometry3, Vector3};

use super::cell::{Cell, Errors, Scope, Table, Term};
use super::corrector::Corrector;
use super::evidence::Evidence;
use super::prices::sizes;
use crate::graph::{Entry, FactorKey, Graph, Pose, PoseKey, Values};
use crate::online::model::{SensorId, SensorKind, Stamp};
use crate::online::parameters::Parameters;

/// So many keyframes must follow a reading before its correction is final: a delay looks along the path.
const SETTLING: usize = 8;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Corrections {
    /// What the parameters give.
    pub given: Table,
    /// What was found in readings that have been folded since. It can be added to, but not taken back.
    pub held: Table,
    pub found: Table,
    pub noise: BTreeMap<SensorId, Variances>,
}

/// A sensor's noise, in units of the variance that it states.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Variances {
    /// Of one reading.
    pub single: f64,
    /// What a reading counts as among its neighbours, which is more where errors last. Odometry has a second one for
    /// its turns.
    pub effective: [f64; 2],
    /// What the outlier gate is set for. It is never narrower than the stated one.
    pub gate: f64,
}

impl Variances {
    /// No variance is taken further from the stated one than by this factor.
    pub const LIMIT: f64 = 100.0;

    /// Whether errors are mostly new in each reading. Those that last are a sign of some fault.
    pub fn is_white(&self) -> bool {
        self.effective[0] <= 1.5 * self.single && self.effective[0] < Self::LIMIT
    }
}

impl Default for Variances {
    fn default() -> Self {
        Self { single: 1.0, effective: [1.0; 2], gate: 1.0 }
    }
}

#[derive(Clone, Debug)]
pub struct Corrected {
    pub graph: Arc<Graph>,
    /// The factors that a gap has loosened, each with the gap's term, and as it would be without that.
    pub loosened: BTreeMap<usize, (Term, Entry)>,
    /// What it was made from.
    measured: Arc<Graph>,
}

impl Corrected {
    /// A factor with every correction but a gap.
    pub fn calibrated(&self, factor: usize) -> &Entry {
        self.loosened.get(&factor).map_or(&self.graph.factors()[factor], |(_, entry)| entry)
    }
}

impl Corrections {
    pub fn cells(&self) -> impl Iterator<Item = (&Cell, &Vector3<f64>)> + Clone {
        self.given.iter().chain(&self.held).chain(&self.found)
    }

    /// The errors of one of these readings, at a stamp.
    pub fn errors(&self, parameters: &Parameters, series: &Scope, stamp: Stamp) -> Errors {
        let mut errors = Errors::default();
        let covers =
            |cell: &Cell| cell.lasts_at(stamp) && cell.bears_on(parameters, series) && !cell.is_survey();
        self.cells().filter(|(cell, _)| covers(cell)).for_each(|(cell, value)| errors.add(cell, value));
        errors
    }

    pub fn noise_of(&self, sensor: SensorId) -> Variances {
        self.noise.get(&sensor).copied().unwrap_or_default()
    }

    /// The same without the found cells that `goes` picks.
    pub fn without(&self, goes: impl Fn(&Cell) -> bool) -> Self {
        let mut rest = self.clone();
        rest.found.retain(|cell, _| !goes(cell));
        rest
    }

    /// The radians by which to turn each robot's first keyframe, so that its landmarks stay where they are when its only
    /// camera is found to be a little askew. Else the whole map would swing about that keyframe, under the robot's goals.
    fn anchor_turns(&self, evidence: &Evidence) -> BTreeMap<PoseKey, f64> {
        let mut turns = BTreeMap::new();
        for (cell, value) in self.held.iter().chain(&self.found) {
            let is_askew = (cell.term, cell.scope.kind, cell.spell)
                == (Term::Rotation, SensorKind::Sightings, None)
                && value.norm() < sizes(cell)[0];
            let robot = cell.scope.robot.filter(|&robot| {
                is_askew && !evidence.has_several(&Scope::of_robot(SensorKind::Sightings, robot))
            });
            let first = robot.and_then(|robot| {
                evidence.graph.poses().find(|&(key, _)| evidence.robot_of(key) == Some(robot))
            });
            first.into_iter().for_each(|(key, _)| *turns.entry(key).or_default() -= value.z);
        }
        turns
    }

    /// The corrected graph. `values` are a recent map, which turns a landmark's shift into a robot's frame. An
    /// `earlier` result of the same corrections lends its factors, so the solver sees a graph that has only grown.
    pub fn apply(&self, evidence: &Evidence, values: &Values, earlier: Option<&Corrected>) -> Corrected {
        let measured = evidence.graph;
        let mut corrected = Corrected {
            graph: Arc::clone(measured),
            loosened: BTreeMap::new(),
            measured: Arc::clone(measured),
        };
        if self.cells().next().is_none() && self.noise.is_empty() {
            return corrected;
        }
        let (corrector, graph) =
            (Corrector::new(evidence, self, values), Arc::make_mut(&mut corrected.graph));
        for (key, place) in corrector.surveys() {
            let _ = graph.fix_landmark(key, place);
        }
        for (key, turn) in self.anchor_turns(evidence) {
            let initial = &mut graph.poses[key.index()].initial;
            *initial = initial.map(|pose| {
                Pose(Isometry3::from_parts(
                    pose.0.translation,
                    Pose::planar(0.0, 0.0, turn).0.rotation * pose.0.rotation,
                ))
            });
        }
        let mut readings = evidence.readings.iter().peekable();
        for (factor, entry) in measured.factors().iter().enumerate() {
            let reading = readings.next_if(|reading| reading.factor == factor);
            let is_final = |earlier: &&Corrected| {
                reading.is_none_or(|reading| reading.keyframe.index() + SETTLING < earlier.graph.pose_count())
                    && earlier.measured.factors().get(factor) == Some(entry)
            };
            if let Some(earlier) = earlier.filter(is_final) {
                graph.factors_mut()[factor] = earlier.graph.factors()[factor].clone();
                corrected
                    .loosened
                    .extend(earlier.loosened.get(&factor).map(|loosened| (factor, loosened.clone())));
                continue;
            }
            let (entry, loosened) = match reading {
                Some(reading) => corrector.correct(reading),
                None => (corrector.correct_settled(entry), None),
            };
            // One that the graph refuses, as with a weight beyond its limits, stays as it was measured.
            if graph.replace_entry(FactorKey(factor as u32), entry).is_ok() {
                corrected.loosened.extend(loosened.map(|loosened| (factor, loosened)));
            }
        }
        corrected
    }
}
