//! How the residual of each reading changes with each term.
//!
//! Every term does to a reading what some motion of its keyframe would. That motion is taken at the fitted
//! measurement, not at the measured one. That holds the noise which is in the residual too, and the product of the
//! two would make every sensor seem to read too much.

use nalgebra::{DVector, Vector3, Vector6};

use super::linear::Linear;
use crate::graph::{Ends, Measurement, PoseKey, Site};
use crate::online::faults::cell::{Cell, Term};
use crate::online::faults::corrector::Corrector;
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::faults::motion::Path;
use crate::online::model::{SensorKind, Stamp, unpacked};

/// Within this many metres of the point below a beacon, a range says little about the distance to it.
const UNDER_BEACON: f64 = 0.5;
/// The velocity is that over so many seconds before and after a reading.
const MOMENT: f64 = 0.1;

type Visit<'a> = dyn FnMut(Term, usize, PoseKey, Vector6<f64>) + 'a;

/// For each row of a [`Linear`], its slope in each number of each term.
pub struct Slopes(Vec<[f32; 15]>);

/// The place of a term's first number.
fn slot(term: Term) -> usize {
    match term.whole() {
        Term::Position => 0,
        Term::Rotation => 3,
        Term::Shift => 6,
        Term::Scale => 9,
        Term::TurnScale => 10,
        Term::Veer => 11,
        Term::Offset => 12,
        Term::Height => 13,
        _ => 14,
    }
}

impl Slopes {
    pub fn new(evidence: &Evidence, hypothesis: &Hypothesis, linear: &Linear) -> Self {
        let corrector = Corrector::new(evidence, &hypothesis.corrections, &hypothesis.values);
        let mut slopes = vec![[0.0; 15]; linear.residual.len()];
        for reading in &evidence.readings {
            let rows = linear.rows[reading.factor].clone();
            if rows.is_empty() || hypothesis.score(reading).gap.is_some() {
                continue;
            }
            let visit = &mut |term, axis, keyframe, motion: Vector6<f64>| {
                for row in rows.clone() {
                    slopes[row][slot(term) + axis] += linear.gradient(row, keyframe).dot(&motion) as f32;
                }
            };
            match reading.kind {
                SensorKind::Odometry => of_step(evidence, (hypothesis, &corrector), reading, visit),
                _ => of_observation(evidence, (hypothesis, &corrector), reading, visit),
            }
        }
        Self(slopes)
    }

    pub fn at(&self, row: usize, term: Term, axis: usize) -> f64 {
        f64::from(self.0[row][slot(term) + axis])
    }

    /// The change of all residuals with one number of a cell.
    pub fn column(&self, evidence: &Evidence, linear: &Linear, cell: &Cell, axis: usize) -> DVector<f64> {
        let mut column = DVector::zeros(self.0.len());
        for row in evidence.readings_of(cell).flat_map(|reading| linear.rows[reading.factor].clone()) {
            column[row] = self.at(row, cell.term, axis);
        }
        // What is settled is older than any reading, and knows of nothing but where its landmark is.
        let landmark = cell.scope.target.as_ref().and_then(|id| evidence.graph.find_landmark(id));
        if let Some(key) = landmark.filter(|_| cell.term == Term::Shift && cell.lasts_at(Stamp::MIN)) {
            let is_own = |ends: Ends| ends.to == key.into();
            for (factor, entry) in evidence.graph.factors().iter().enumerate() {
                if evidence.snapshot.sources.is_settled(factor)
                    && entry.measurement.ends().is_some_and(is_own)
                {
                    let place = PoseKey((evidence.graph.pose_count() + key.index()) as u32);
                    linear.rows[factor]
                        .clone()
                        .for_each(|row| column[row] = linear.gradient(row, place)[axis]);
                }
            }
        }
        column
    }
}

/// A shift, and a turn about a point at `lever` from the keyframe.
fn motion(shift: Vector3<f64>, turn: Vector3<f64>, lever: Vector3<f64>) -> Vector6<f64> {
    Vector6::from_iterator((shift - turn.cross(&lever)).iter().chain(&turn).copied())
}

fn of_step(
    evidence: &Evidence,
    (hypothesis, corrector): (&Hypothesis, &Corrector),
    step: &Reading,
    visit: &mut Visit,
) {
    let (errors, fitted) = (corrector.errors(step), evidence.motion_in(step, &hypothesis.values));
    let from = hypothesis.values.poses[step.far_keyframe().unwrap_or(step.keyframe).index()].0.rotation;
    let (way, up) = (from * fitted.0.translation.vector, from * Vector3::z());
    let (scale, forwards) = (errors.scale(Term::Scale), fitted.0.translation.x);
    let turning = |by: f64| {
        let turn = up * (by / errors.scale(Term::TurnScale));
        motion(turn.cross(&way) / 2.0, turn, Vector3::zeros())
    };
    let unveering = turning(-errors[Term::Veer].x * forwards / scale);
    visit(Term::Scale, 0, step.keyframe, motion(way / scale, Vector3::zeros(), Vector3::zeros()) + unveering);
    visit(Term::TurnScale, 0, step.keyframe, turning(fitted.0.rotation.scaled_axis().z));
    visit(Term::Veer, 0, step.keyframe, turning(forwards));
    visit(Term::Offset, 0, step.keyframe, turning(evidence.seconds_of(step)));
}

fn of_observation(
    evidence: &Evidence,
    (hypothesis, corrector): (&Hypothesis, &Corrector),
    reading: &Reading,
    visit: &mut Visit,
) {
    let (errors, values, none) = (corrector.errors(reading), &hypothesis.values, Vector3::zeros());
    let (provenance, delay) = (evidence.provenance(reading), errors[Term::Delay].x);
    let measurement = &hypothesis.corrected.graph.factors()[reading.factor].measurement;
    let keyframes = match measurement {
        Measurement::Between(closure) => [Some(closure.from), Some(closure.to)],
        _ => [Some(reading.keyframe), reading.far_keyframe()],
    };
    let (ends, mut origin) = (provenance.ends.iter().zip([provenance.from_stamp, provenance.stamp]), None);
    for (keyframe, (end, stamp)) in keyframes.into_iter().zip(ends) {
        let Some(keyframe) = keyframe else { continue };
        let ([offset, read], pose) =
            (corrector.offsets(keyframe, (end, stamp), delay), values.poses[keyframe.index()]);
        let (base, step) = (pose * offset, |step: &Reading| evidence.motion_in(step, values));
        let lever =
            |point: Vector3<f64>| Vector3::from(base.transform(point.into())) - pose.0.translation.vector;
        let path = Path { evidence, step, keyframe, twist: end.twist };
        let time = path.time_of(&read) - delay;
        let back = path.between(time + MOMENT, time - MOMENT).0;
        let [shift, turn] =
            [back.translation.vector, back.rotation.scaled_axis()].map(|by| base.0.rotation * by);
        visit(Term::Delay, 0, keyframe, motion(shift, turn, lever(none)) / (2.0 * MOMENT));
        let mount = lever(unpacked(&end.base_from_sensor).0.translation.vector + errors[Term::Position]);
        if origin.replace(mount).is_none() || matches!(measurement, Measurement::Between(_)) {
            for axis in 0..3 {
                let along = base.0.rotation * Vector3::ith(axis, 1.0);
                visit(Term::Position, axis, keyframe, motion(along, none, none));
                visit(Term::Rotation, axis, keyframe, motion(none, along, mount));
            }
        }
    }

    let mut shifting = |term, axis, shift| visit(term, axis, reading.keyframe, motion(shift, none, none));
    let sign = if reading.kind == SensorKind::Gnss { 1.0 } else { -1.0 };
    (0..3).for_each(|axis| shifting(Term::Shift, axis, Vector3::ith(axis, sign)));
    let (point, scale) =
        (|site: Site| Vector3::from(values.point(site).unwrap_or_default()), errors.scale(Term::Scale));
    match measurement {
        Measurement::Sighting(seen) => {
            let camera = point(seen.from.into()) + origin.unwrap_or_default();
            shifting(Term::Scale, 0, (camera - point(seen.target) - errors[Term::Shift]) / scale);
        }
        Measurement::Range(range) => {
            let (line, rise) = (point(range.from) - point(range.to), corrector.rise(reading, &errors));
            let away = line.try_normalize(0.0).unwrap_or_default();
            let level = line.norm().max(if rise > 0.0 { UNDER_BEACON } else { 1e-9 });
            let slant = level.hypot(rise);
            // A shorter range is to its residual what a robot further away is.
            shifting(Term::Scale, 0, away * (slant * slant / level / scale));
            shifting(Term::Offset, 0, away * (slant / level / scale));
            if evidence.has_unknown_height(reading) {
                shifting(Term::Height, 0, away / (2.0 * level.max(UNDER_BEACON)));
            }
        }
        _ => {}
    }
}
