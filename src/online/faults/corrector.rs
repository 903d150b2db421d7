//! Takes the errors of a table out of one factor.

use nalgebra::{Matrix6, Vector3, Vector6};

use super::cell::{Cell, Errors, Term};
use super::corrections::{Corrections, Variances};
use super::evidence::{Evidence, Reading, Target};
use super::motion::{Path, true_motion};
use super::observation::{Setting, in_frame};
use crate::graph::{
    Between, Dimension, Entry, LandmarkKey, Measurement, Point, Pose, PoseKey, PoseNoise, Values,
};
use crate::online::model::{
    Packed, SensorKind, Stamp, Viewpoint, angle, apart, distance, interpolate, median, packed, unpacked,
};

/// What is set aside keeps this share of its information.
const ASIDE: f64 = 1e-7;
/// The least standard deviations that a step of odometry gains when it gives way, in metres and radians.
const SLACK: [f64; 2] = [0.1, 0.05];
/// The share of its error by which the motion within a void step may differ from an even one.
const UNEVEN: f64 = 0.3;

type Spells<'a> = Vec<(&'a Cell, &'a Vector3<f64>)>;

pub struct Corrector<'a> {
    evidence: &'a Evidence<'a>,
    corrections: &'a Corrections,
    values: &'a Values,
    /// For each series, the sum of the cells that always hold, and the others.
    series: Vec<(Errors, Spells<'a>)>,
    /// The landmarks that were moved, each with its shift before that and the place that it has now.
    moves: Vec<(LandmarkKey, Vector3<f64>, Point)>,
}

impl<'a> Corrector<'a> {
    pub fn new(evidence: &'a Evidence<'a>, corrections: &'a Corrections, values: &'a Values) -> Self {
        let of_series = |series: &super::evidence::Series| {
            let (mut always, mut spells) = (Errors::default(), Vec::new());
            let cells =
                corrections.cells().filter(|(cell, _)| cell.bears_on(evidence.parameters, &series.scope));
            for (cell, value) in cells.filter(|(cell, _)| !cell.is_survey()) {
                if cell.spell.is_some() { spells.push((cell, value)) } else { always.add(cell, value) }
            }
            (always, spells)
        };
        let moved = |(cell, shift): (&Cell, &Vector3<f64>)| {
            let [_, last] = cell.spell.filter(|spell| cell.term == Term::Shift && spell[0] == Stamp::MIN)?;
            let key = evidence.graph.find_landmark(cell.scope.target.as_ref()?)?;
            let is_later = |seen: &&Reading| seen.target == Target::Landmark(key) && seen.stamp > last;
            let later = evidence.readings.iter().filter(is_later);
            let later = later.filter_map(|seen| seen_at(&evidence.graph.factors()[seen.factor], values));
            Some((key, *shift, middle(&later.collect::<Vec<_>>()).or(values.landmark(key))?))
        };
        let has_settled = evidence.readings.len() < evidence.graph.factor_count();
        let moves = corrections.cells().filter(|_| has_settled).filter_map(moved).collect();
        Self { evidence, corrections, values, series: evidence.series.iter().map(of_series).collect(), moves }
    }

    pub fn errors(&self, reading: &Reading) -> Errors {
        let (mut errors, spells) = (self.series[reading.series].0, &self.series[reading.series].1);
        spells
            .iter()
            .filter(|(cell, _)| cell.lasts_at(reading.stamp))
            .for_each(|(cell, by)| errors.add(cell, by));
        errors
    }

    /// The true places of the landmarks whose survey is overruled.
    pub fn surveys(&self) -> Vec<(LandmarkKey, Point)> {
        let place = |(cell, _): (&Cell, _)| {
            let key = self.evidence.graph.find_landmark(cell.scope.target.as_ref()?)?;
            let own = self.corrections.cells().filter(|(other, _)| other.is_survey());
            let own = own.filter(|(other, _)| other.scope.target == cell.scope.target);
            let surveyed = Vector3::from(self.evidence.graph.landmarks[key.index()].held()?);
            Some((key, own.fold(surveyed, |place, (_, shift)| place + shift).into()))
        };
        self.corrections.cells().filter(|(cell, _)| cell.is_survey()).filter_map(place).collect()
    }

    /// A reading's factor. If a gap has loosened it, also the gap's term and the factor without that.
    pub fn correct(&self, reading: &Reading) -> (Entry, Option<(Term, Entry)>) {
        let (entry, errors) = (&self.evidence.graph.factors()[reading.factor], self.errors(reading));
        let noise = self.corrections.noise_of(reading.sensor);
        let given = self.evidence.series[reading.series].noise.powi(2);
        if let (SensorKind::Odometry, Measurement::Between(step)) = (reading.kind, &entry.measurement) {
            let entry = self.step(reading, (entry, *step), &errors, noise.effective.map(|own| own * given));
            return match errors.gap {
                Some((term, _)) => (self.slipped(reading, &entry, &errors), Some((term, entry))),
                None => (entry, None),
            };
        }
        let mut entry = self.observation(reading, entry, &errors).unwrap_or_else(|| entry.clone());
        let variance = given * noise.effective[0] * self.blur(reading, &entry);
        if variance != 1.0 || noise != Variances::default() {
            entry = entry.scaled(variance.recip());
            // A gate is in proportion to the share.
            entry.share *= noise.gate / noise.effective[0];
        }
        match errors.gap {
            // Its gate shrinks with it, so it is rejected as well for as long as it does not fit.
            Some((term, _)) => {
                (Entry { share: entry.share * ASIDE, ..entry.scaled(ASIDE) }, Some((term, entry)))
            }
            None => (entry, None),
        }
    }

    /// A settled factor has no stamp. It is from before its landmark was moved if it is nearer to the old place.
    pub fn correct_settled(&self, entry: &Entry) -> Entry {
        let mut entry = entry.clone();
        for &(key, shift, now) in &self.moves {
            let is_before = |at: Point| apart(at, (Vector3::from(now) + shift).into()) < apart(at, now);
            let is_before = seen_at(&entry, self.values).is_some_and(is_before);
            match &mut entry.measurement {
                Measurement::Sighting(seen) if is_before && seen.target == key.into() => {
                    seen.position =
                        (Vector3::from(seen.position) - in_frame(self.values, seen.from, shift)).into();
                }
                Measurement::PointPrior(prior) if is_before && prior.site == key.into() => {
                    prior.position = (Vector3::from(prior.position) - shift).into();
                }
                _ => {}
            }
        }
        entry
    }

    /// The true motion of a step of odometry, if it has not given way.
    pub fn motion(&self, step: &Reading) -> Pose {
        true_motion(&self.errors(step), &self.evidence.read_motion(step), self.evidence.seconds_of(step))
    }

    /// The noise shrinks with the step. If it did not, a smaller world would always fit better.
    fn step(
        &self,
        reading: &Reading,
        (entry, mut step): (&Entry, Between),
        errors: &Errors,
        noise: [f64; 2],
    ) -> Entry {
        if (*errors, noise) == (Errors::default(), [1.0; 2]) {
            return entry.clone();
        }
        let dimension = self.evidence.graph.dimension();
        let (along, tilt) = (errors.scale(Term::Scale) / noise[0].sqrt(), noise[1].sqrt().recip());
        let about = errors.scale(Term::TurnScale) * tilt;
        step.measured = self.motion(reading);
        let mut scales = Vector6::new(along, along, along, tilt, tilt, about);
        if errors.has(Term::Mirror) {
            (scales[1], scales[3], scales[5]) = (-along, -tilt, -about);
        }
        if errors.has(Term::Reversal) {
            scales.fixed_rows_mut::<3>(0).neg_mut();
        }
        if entry.information.is_none() {
            let about = if dimension == Dimension::Planar { about } else { (about * tilt * tilt).cbrt() };
            let [translation, rotation] = [step.noise.translation_weight(), step.noise.rotation_weight()];
            step.noise = PoseNoise::from_weights(translation * along * along, rotation * about * about);
            return Entry { measurement: Measurement::Between(step), ..entry.clone() };
        }
        let scales = Matrix6::from_diagonal(&scales);
        let information = scales * entry.information_matrix(dimension) * scales;
        Entry::full(Measurement::Between(step), entry.trusted, information, dimension)
            .unwrap_or_else(|_| entry.clone())
    }

    /// A step that has given way. A robot stops and starts between keyframes, so the ends of a stall are partly true.
    fn slipped(&self, reading: &Reading, entry: &Entry, errors: &Errors) -> Entry {
        let (Measurement::Between(step), Some((term, spell))) = (&entry.measurement, errors.gap) else {
            return entry.clone();
        };
        let (measured, [shift, turn]) = match term {
            Term::Stall => {
                let doubt = if spell.contains(&reading.stamp) { 0.5 } else { 0.1 };
                (Pose::identity(), [distance(&step.measured), angle(&step.measured)].map(|size| doubt * size))
            }
            _ => (step.measured, [0, 1].map(|at| SLACK[at] + 2.0 * errors[term][at])),
        };
        let noise = PoseNoise::variances(
            1.0 / step.noise.translation_weight() + shift * shift,
            0.5 / step.noise.rotation_weight() + turn * turn,
        );
        Entry::isotropic(Measurement::Between(Between { measured, noise, ..*step }), entry.trusted)
    }

    /// By what factor an observation's variance grows because a void step of odometry carried it to its keyframe.
    fn blur(&self, reading: &Reading, entry: &Entry) -> f64 {
        let Some((step, latest)) = self.evidence.carrier(reading.keyframe, reading.stamp) else { return 1.0 };
        let errors = self.errors(step);
        if errors.gap.is_none_or(|(term, _)| term != Term::Void) {
            return 1.0;
        }
        let size = match self.values.pose(step.keyframe) {
            Some(_) => {
                let error = self.motion(step).inverse() * self.evidence.motion_in(step, self.values);
                [distance(&error), angle(&error)]
            }
            None => errors[Term::Void].xy().into(),
        };
        let share = self.share((step, latest), &self.evidence.provenance(reading).ends[0]);
        blur(entry, size.map(|size| UNEVEN * share * (2.0 - share) * size))
    }

    /// The share of a step that gave way from its keyframe to a reading, whose stamp is at the share `latest`. An average
    /// has its last reading's stamp but their mean offset, so at an even pace the offset tells.
    fn share(&self, (step, latest): (&Reading, f64), end: &Viewpoint) -> f64 {
        let length = |numbers: Packed| f64::from(Vector6::from(numbers).norm());
        let way = length(packed(&self.evidence.read_motion(step)));
        let pace = length(end.twist) * self.evidence.seconds_of(step) / way;
        let is_even = (UNEVEN..UNEVEN.recip()).contains(&pace);
        if is_even { latest.min(length(end.keyframe_from_base) / way) } else { latest }
    }

    /// The true way from a keyframe to its robot at a reading, and the way that was read.
    pub fn offsets(&self, keyframe: PoseKey, (end, stamp): (&Viewpoint, Stamp), delay: f64) -> [Pose; 2] {
        let read = unpacked(&end.keyframe_from_base);
        let carrier = self.evidence.carrier(keyframe, stamp);
        let wheels = carrier.map(|(step, _)| self.errors(step)).or_else(|| {
            let series = self.evidence.odometry_series(self.evidence.robot_of(keyframe)?)?;
            Some(self.series[series].0)
        });
        let wheels = wheels.unwrap_or_default();
        if wheels.gap.is_some_and(|(term, _)| term == Term::Stall) {
            return [Pose::identity(), read];
        }
        if let Some((step, latest)) =
            carrier.filter(|(step, _)| wheels.gap.is_some() && self.values.pose(step.keyframe).is_some())
        {
            let motion = self.evidence.motion_in(step, self.values);
            return [
                interpolate(
                    &Pose::identity(),
                    &if step.keyframe == keyframe { motion.inverse() } else { motion },
                    self.share((step, latest), end),
                ),
                read,
            ];
        }
        let path = |step| Path { evidence: self.evidence, step, keyframe, twist: end.twist };
        let (as_read, corrected) =
            (|step: &Reading| self.evidence.read_motion(step), |step: &Reading| self.motion(step));
        let needs_time = delay != 0.0 || wheels[Term::Offset].x != 0.0;
        let time = if needs_time { path(&as_read as &dyn Fn(&Reading) -> Pose).time_of(&read) } else { 0.0 };
        let mut offset = if wheels == Errors::default() { read } else { true_motion(&wheels, &read, time) };
        if delay != 0.0 {
            offset = offset * path(&corrected).between(time, time - delay);
        }
        [offset, read]
    }

    /// `None` if it stays as it is.
    fn observation(&self, reading: &Reading, entry: &Entry, errors: &Errors) -> Option<Entry> {
        let setting = Setting {
            provenance: self.evidence.provenance(reading),
            values: self.values,
            dimension: self.evidence.graph.dimension(),
            rise: self.rise(reading, errors),
        };
        setting.put_right(entry, errors, |keyframe, end, errors| {
            self.offsets(keyframe, end, errors[Term::Delay].x)
        })
    }

    /// The difference in height between the ends of a range that the map leaves out.
    pub fn rise(&self, range: &Reading, errors: &Errors) -> f64 {
        match self.evidence.has_unknown_height(range) {
            true => errors[Term::Height].x.max(0.0).sqrt(),
            false => self.evidence.provenance(range).rise.map_or(0.0, f64::from),
        }
    }
}

/// By what factor an observation's variance grows if the way from its keyframe is off by so many metres and radians.
pub fn blur(entry: &Entry, [metres, radians]: [f64; 2]) -> f64 {
    let Some(noise) = entry.measurement.noise() else { return 1.0 };
    let reach = match &entry.measurement {
        Measurement::Sighting(seen) => Vector3::from(seen.position).norm(),
        _ => 0.0,
    };
    1.0 + noise.translation_weight() * (metres.powi(2) + (radians * reach).powi(2))
        + noise.rotation_weight() * radians.powi(2)
}

/// Where a sighting or a prior puts its target.
pub fn seen_at(entry: &Entry, values: &Values) -> Option<Point> {
    match &entry.measurement {
        Measurement::Sighting(seen) => Some(values.pose(seen.from)?.transform(seen.position)),
        Measurement::PointPrior(prior) => Some(prior.position),
        _ => None,
    }
}

/// The median along each axis.
pub fn middle(points: &[Point]) -> Option<Point> {
    let along = |axis: usize| median(points.iter().map(|point| point[axis]));
    Some([along(0)?, along(1)?, along(2)?])
}
