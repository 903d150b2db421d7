//! What is taken to be wrong with the measurements, and the graph that has it put right.
//!
//! The corrected graph has the variables and the factors of the measured one, under the same keys. What is set
//! aside stays in it, with next to no weight. Corrections go by stamps and ids, so they outlast a folding.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use nalgebra::{Matrix6, Vector6};

use super::calibration::{Calibration, Departures, Wheels};
use super::evidence::{Evidence, Reading, Target};
use crate::graph::{
    Between, Dimension, Entry, FactorKey, Graph, Measurement, Noise, Pose, PoseKey, PoseNoise, Site,
};
use crate::online::model::{Length, Packed, SensorKind, Stamp, unpacked};

/// What is set aside keeps this share of its information.
const ASIDE: f64 = 1e-7;
/// By what factor the gate of sightings with heavy tails is wider.
pub const WIDE_GATE: f64 = 3.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Corrections {
    /// The calibration that holds unless the data shows another.
    pub nominal: Calibration,
    pub departures: Departures,
    /// In the order in which they were found.
    pub slips: Vec<Slip>,
    /// For a robot and a beacon, the times of the ranges that came through a wall. The last may have no end yet.
    pub walls: BTreeMap<(usize, Arc<str>), Vec<RangeInclusive<Stamp>>>,
    /// The last move of each landmark that has had one.
    pub moves: BTreeMap<Arc<str>, Move>,
    /// The robots whose sightings miss their gate narrowly far more often than their stated noise allows.
    pub heavy_tails: BTreeSet<usize>,
}

/// Steps of odometry that gave way.
#[derive(Clone, Debug, PartialEq)]
pub struct Slip {
    pub robot: usize,
    /// The stamps of the keyframes before and after it.
    pub during: [Stamp; 2],
    /// The same, of the keyframes among which it was looked for.
    pub within: [Stamp; 2],
    /// Each with the stamp of the keyframe that it starts from.
    pub steps: Vec<(Stamp, Slack)>,
    /// The robot stood while odometry went on.
    pub stood: bool,
    /// By how many metres and radians odometry was wrong.
    pub error: [f64; 2],
    /// What it adds to the loss.
    pub price: f64,
}

/// How one step gives way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slack {
    /// It is taken for no motion at all.
    pub is_void: bool,
    /// What its first keyframe has observed since this stamp was seen from somewhere else.
    pub left_at: Option<Stamp>,
    /// The standard deviations that it gains, in metres and radians.
    pub sigmas: [f64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Move {
    /// The stamps of the last sighting at the old place, and of the first at the new one.
    pub between: [Stamp; 2],
    pub distance: f64,
}

/// Why a factor does not count as it was measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    GaveWay,
    ThroughWall,
    /// It is of a landmark before its move, or from a keyframe that the robot had been carried away from.
    Outdated,
}

#[derive(Clone, Debug)]
pub struct Corrected {
    pub graph: Arc<Graph>,
    pub calibration: Calibration,
    /// The factors that were loosened, each as it would be with the calibration alone.
    pub downweighted: BTreeMap<usize, (Cause, Entry)>,
}

impl Corrected {
    /// A factor with the calibration alone.
    pub fn calibrated(&self, factor: usize) -> &Entry {
        self.downweighted.get(&factor).map_or(&self.graph.factors()[factor], |(_, entry)| entry)
    }
}

impl Corrections {
    pub fn new(nominal: Calibration) -> Self {
        let (departures, slips, walls, moves, heavy_tails) = Default::default();
        Self { nominal, departures, slips, walls, moves, heavy_tails }
    }

    /// The same corrections always give the same factors, so the solver sees a graph that has only grown.
    pub fn apply(&self, evidence: &Evidence) -> Corrected {
        let calibration = self.nominal.departed(evidence.parameters, &self.departures);
        let (mut graph, mut downweighted) = (Arc::clone(evidence.graph), BTreeMap::new());
        let steps = self
            .slips
            .iter()
            .flat_map(|slip| slip.steps.iter().map(|&(at, slack)| ((slip.robot, at), slack)));
        let corrector = Corrector { evidence, calibration: &calibration, slacks: steps.collect() };
        let mut replace = |factor: usize, entry: Entry| {
            // One that the graph refuses, as with a weight beyond its limits, stays as it was measured.
            let _ = Arc::make_mut(&mut graph).replace_entry(FactorKey(factor as u32), entry);
        };
        for reading in &evidence.readings {
            let calibrated = corrector.calibrate(reading);
            let cause = self.cause(&corrector, reading);
            let is_heavy = reading.kind == SensorKind::Sightings && self.heavy_tails.contains(&reading.robot);
            if cause.is_none() && calibrated.is_none() && !is_heavy {
                continue;
            }
            let mut entry = calibrated.unwrap_or_else(|| evidence.graph.factors()[reading.factor].clone());
            // A gate is in proportion to the share.
            entry.share *= if is_heavy { WIDE_GATE } else { 1.0 };
            if let Some(cause) = cause {
                replace(reading.factor, corrector.loosen(reading, &entry));
                downweighted.insert(reading.factor, (cause, entry));
            } else {
                replace(reading.factor, entry);
            }
        }
        Corrected { graph, calibration, downweighted }
    }

    fn cause(&self, corrector: &Corrector, reading: &Reading) -> Option<Cause> {
        let id = |key| corrector.evidence.landmark_id(key);
        match (reading.kind, reading.target) {
            (SensorKind::Odometry, Target::Keyframe(from)) => corrector.slack(from).map(|_| Cause::GaveWay),
            _ if corrector.was_left(reading) => Some(Cause::Outdated),
            (SensorKind::Ranges, Target::Landmark(key)) if !self.walls.is_empty() => {
                let walls = self.walls.get(&(reading.robot, id(key).clone()))?;
                let wall = walls.get(walls.partition_point(|wall| *wall.end() < reading.stamp))?;
                wall.contains(&reading.stamp).then_some(Cause::ThroughWall)
            }
            (SensorKind::Sightings, Target::Landmark(key)) => {
                (reading.stamp < self.moves.get(id(key))?.between[1]).then_some(Cause::Outdated)
            }
            _ => None,
        }
    }
}

struct Corrector<'a> {
    evidence: &'a Evidence<'a>,
    calibration: &'a Calibration,
    /// By robot, and by the stamp of the keyframe that the step starts from.
    slacks: BTreeMap<(usize, Stamp), Slack>,
}

impl Corrector<'_> {
    fn slack(&self, from: PoseKey) -> Option<&Slack> {
        self.slacks.get(&(self.evidence.robot_of(from)?, self.evidence.stamp_of(from)))
    }

    fn was_left(&self, reading: &Reading) -> bool {
        self.slack(reading.keyframe).and_then(|slack| slack.left_at).is_some_and(|left| reading.stamp > left)
    }

    /// An observation was carried to its keyframe by odometry. This takes a point on the keyframe from where
    /// that odometry put it to where the corrected one does.
    fn shift(&self, keyframe: PoseKey, offset: &Packed) -> Option<Pose> {
        let wheels = self.calibration.wheels[self.evidence.robot_of(keyframe)?];
        if self.slack(keyframe).is_some_and(|slack| slack.is_void) {
            return Some(unpacked(offset).inverse());
        }
        (wheels != Wheels::TRUE).then(|| unpacked(offset)).map(|read| wheels.motion(&read) * read.inverse())
    }

    fn shift_site(&self, site: Site, offset: &Packed) -> Option<Site> {
        let Site::Pose(key, point) = site else { return None };
        Some(key.offset(self.shift(key, offset)?.transform(point)))
    }

    /// `None` if it stays as it is.
    fn calibrate(&self, reading: &Reading) -> Option<Entry> {
        let (entry, provenance) =
            (&self.evidence.graph.factors()[reading.factor], self.evidence.provenance(reading));
        let [near, far] = &provenance.ends.map(|end| end.keyframe_from_base);
        let measurement = match entry.measurement {
            Measurement::Between(step) if reading.kind == SensorKind::Odometry => {
                let wheels = self.calibration.wheels[reading.robot];
                return (wheels != Wheels::TRUE).then(|| self.calibrate_step(entry, step, wheels))?;
            }
            Measurement::Between(closure) => {
                let shifts = [self.shift(closure.from, near), self.shift(closure.to, far)];
                let [from, to] = (shifts != [None; 2]).then(|| shifts.map(Option::unwrap_or_default))?;
                Measurement::Between(closure.with_sensors(from, to))
            }
            Measurement::Sighting(mut seen) => {
                seen.position = self.shift(seen.from, near)?.transform(seen.position);
                Measurement::Sighting(seen)
            }
            Measurement::Range(measured) => {
                let mut range = measured;
                range.from = self.shift_site(range.from, near).unwrap_or(range.from);
                range.to = self.shift_site(range.to, far).unwrap_or(range.to);
                if self.calibration.corrects_ranges() {
                    let (levelled, rise) = (
                        provenance.rise.map_or(0.0, f64::from),
                        rise(self.evidence, self.calibration, reading),
                    );
                    let read = Length { metres: range.distance, variance: 1.0 / range.noise.weight() };
                    let Length { metres, variance } = self.calibration.range(read, levelled, rise);
                    (range.distance, range.noise) = (metres, Noise::variance(variance));
                }
                (range != measured).then_some(Measurement::Range(range))?
            }
            Measurement::PointPrior(mut fix) => {
                fix.site = self.shift_site(fix.site, near)?;
                Measurement::PointPrior(fix)
            }
            Measurement::PosePrior(attitude) => {
                Measurement::PosePrior(attitude.with_sensor(self.shift(attitude.pose, near)?))
            }
            Measurement::Custom(_) => return None,
        };
        Some(Entry { measurement, ..entry.clone() })
    }

    /// The noise shrinks with the step. If it did not, a smaller world would always fit better.
    fn calibrate_step(&self, entry: &Entry, mut step: Between, wheels: Wheels) -> Option<Entry> {
        let (Wheels { distance_scale: along, turn_scale: about, .. }, dimension) =
            (wheels, self.evidence.graph.dimension());
        step.measured = wheels.motion(&step.measured);
        if entry.information.is_none() {
            let about = if dimension == Dimension::Planar { about } else { about.cbrt() };
            let [translation, rotation] = [step.noise.translation_weight(), step.noise.rotation_weight()];
            step.noise = PoseNoise::from_weights(translation * along * along, rotation * about * about);
            return Some(Entry { measurement: Measurement::Between(step), ..entry.clone() });
        }
        let scales = Matrix6::from_diagonal(&Vector6::new(along, along, along, 1.0, 1.0, about));
        let information = scales * entry.information_matrix(dimension) * scales;
        Entry::full(Measurement::Between(step), entry.trusted, information, dimension).ok()
    }

    fn loosen(&self, reading: &Reading, entry: &Entry) -> Entry {
        let (SensorKind::Odometry, Measurement::Between(step)) = (reading.kind, &entry.measurement) else {
            return entry.scaled(ASIDE);
        };
        let Some(&Slack { is_void, sigmas: [shift, turn], .. }) = self.slack(step.from) else {
            return entry.clone();
        };
        let noise = PoseNoise::variances(
            1.0 / step.noise.translation_weight() + shift * shift,
            0.5 / step.noise.rotation_weight() + turn * turn,
        );
        let measured = if is_void { Pose::identity() } else { step.measured };
        Entry::isotropic(Measurement::Between(Between { measured, noise, ..*step }), entry.trusted)
    }
}

/// The beacon of a range in a planar map, if its height is a matter of calibration.
pub fn beacon_of_unknown_height<'a>(evidence: &Evidence<'a>, range: &Reading) -> Option<&'a Arc<str>> {
    let Target::Landmark(key) = range.target else { return None };
    let is_unknown =
        evidence.graph.dimension() == Dimension::Planar && evidence.provenance(range).rise.is_none();
    is_unknown.then(|| evidence.landmark_id(key))
}

/// The difference in height between the ends of a range that the map leaves out.
pub fn rise(evidence: &Evidence, calibration: &Calibration, range: &Reading) -> f64 {
    let known = || evidence.provenance(range).rise.map_or(0.0, f64::from);
    beacon_of_unknown_height(evidence, range).map_or_else(known, |id| calibration.height_of(id))
}
