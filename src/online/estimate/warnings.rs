//! Tells the user what was corrected, and why a map should not be trusted.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use crate::graph::LandmarkKey;
use crate::online::faults::{
    Calibration, Cause, Evidence, Hypothesis, Move, Quantity, Slip, Target, sensor_name,
};
use crate::online::model::{Finding, FindingKind, Seconds, SensorKind, Stamp, seconds_between};
use crate::solver::{self, WarningKind};

/// What may pass by itself is logged when it has held for so many seconds.
const PATIENCE: f64 = 30.0;
/// So many slips, moves and beacons are named, the latest ones.
const NAMED: usize = 10;
/// So many subjects are remembered as logged. Later ones go unlogged, but are still in each estimate.
const SUBJECTS: usize = 10_000;
/// Fewer rejected sightings in a row than this do not say that a landmark was moved.
const IN_A_ROW: usize = 4;
/// Fewer ranges through walls than this are not worth a warning.
const TELLING: usize = 8;

pub struct Warning {
    /// Stays the same while the figures in the text change.
    pub subject: String,
    pub text: String,
    /// It is usual for a young map, or for a moment.
    pub may_pass: bool,
}

impl Warning {
    pub fn lasting(subject: impl Into<String>, text: String) -> Self {
        Self { subject: subject.into(), text, may_pass: false }
    }

    pub fn passing(subject: impl Into<String>, text: String) -> Self {
        Self { subject: subject.into(), text, may_pass: true }
    }
}

/// Logs each warning once.
#[derive(Default)]
pub struct Log {
    /// Since when each subject has held; `None` once it is logged.
    subjects: BTreeMap<String, Option<Stamp>>,
}

impl Log {
    pub fn note(&mut self, warnings: &[Warning], now: Stamp) {
        self.subjects
            .retain(|subject, since| since.is_none() || warnings.iter().any(|one| one.subject == *subject));
        for warning in warnings {
            if self.subjects.len() >= SUBJECTS && !self.subjects.contains_key(&warning.subject) {
                continue;
            }
            let since = self.subjects.entry(warning.subject.clone()).or_insert(Some(now));
            if since.take_if(|since| !warning.may_pass || seconds_between(*since, now) >= PATIENCE).is_some()
            {
                tracing::warn!("{}", warning.text);
            }
        }
    }
}

/// The solver's warnings. An estimate is not called unverified while the climb can go on.
pub fn of_solver(warnings: &[solver::Warning], can_climb: bool) -> Vec<Warning> {
    let of_beacons = warnings.iter().filter(|warning| warning.landmark().is_some());
    let others = warnings.iter().filter(|warning| warning.landmark().is_none());
    let convert = |warning: &solver::Warning| match warning.kind() {
        WarningKind::Unverified if can_climb => None,
        WarningKind::UncheckedOdometry => Some(Warning::lasting("unchecked", warning.to_string())),
        kind => Some(Warning::passing(format!("{kind:?} {:?}", warning.landmark()), warning.to_string())),
    };
    others.chain(of_beacons.rev().take(NAMED)).filter_map(convert).collect()
}

/// A warning for each correction that a user should know of.
pub fn of_corrections(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Warning> {
    let corrections = &hypothesis.corrections;
    let slips = corrections.slips.iter().rev().take(NAMED).rev().map(|slip| of_slip(evidence, slip));
    let mut moves: Vec<_> = corrections.moves.iter().collect();
    moves.sort_by_key(|(_, moved)| moved.between[1]);
    let moves = moves.into_iter().rev().take(NAMED).rev().map(|(id, moved)| of_move(id, moved));
    let calibration = of_calibration(evidence, &hypothesis.corrected.calibration);
    slips
        .chain(moves)
        .chain(of_held_landmarks(evidence, hypothesis))
        .chain(of_walls(evidence, hypothesis))
        .chain(calibration)
        .collect()
}

fn of_slip(evidence: &Evidence, slip: &Slip) -> Warning {
    let (sensor, [from, to]) =
        (sensor_name(evidence.parameters, slip.robot, SensorKind::Odometry), slip.during.map(Seconds));
    let (metres, degrees) = (slip.error[0], slip.error[1].to_degrees());
    let cause = if slip.stood {
        "the wheels spun while the robot stood"
    } else {
        "the robot was carried, or slipped"
    };
    let text = format!(
        "{sensor} gave way from {from} to {to}, by {metres:.1} m and {degrees:.0} degrees: it seems that {cause}. \
         The map follows the other sensors there; `doubt_odometry: false` forbids that"
    );
    Warning::lasting(format!("{sensor} {from}"), text)
}

pub fn slip_finding(evidence: &Evidence, hypothesis: &Hypothesis, slip: &Slip) -> Finding {
    let (text, [start, end]) = (of_slip(evidence, slip).text, slip.during.map(Some));
    let (cause, remedy) = text.rsplit_once(". ").unwrap_or_default();
    let sensor = (evidence.parameters.robots[slip.robot].as_str(), SensorKind::Odometry);
    let step = evidence
        .of_kind(SensorKind::Odometry)
        .find(|step| (step.robot, Some(step.stamp)) == (slip.robot, end));
    let position = step.map(|step| hypothesis.values.poses[step.keyframe.index()].position());
    Finding {
        start,
        end,
        position,
        value: Some(slip.error[0]),
        ..Finding::new(sensor, FindingKind::Void, cause, remedy)
    }
}

fn of_move(id: &str, Move { between, distance }: &Move) -> Warning {
    let [from, to] = between.map(Seconds);
    let text = format!(
        "landmark {id:?} was moved by {distance:.2} m between {from} and {to}: the map has its later place. If it \
         was not, two tags share that id"
    );
    Warning::lasting(format!("{id} {to}"), text)
}

/// Landmarks that are no longer seen at the place where folded sightings, or a saved map, hold them.
fn of_held_landmarks(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Warning> {
    let mut rejected = vec![0; evidence.graph.landmark_count()];
    for seen in evidence.of_kind(SensorKind::Sightings) {
        if let Target::Landmark(key) = seen.target {
            rejected[key.index()] =
                if hypothesis.score(seen).is_kept { 0 } else { rejected[key.index()] + 1 };
        }
    }
    let missed = evidence.graph.landmarks().filter(|(key, _)| rejected[key.index()] >= IN_A_ROW);
    let warning = |(key, id): (LandmarkKey, &str)| {
        let text = format!(
            "landmark {id:?} is not where the map has it: its last {} sightings were rejected. If it was moved, the \
             map keeps its earlier place, which is folded or saved. Move it back, or give it another id",
            rejected[key.index()]
        );
        Warning::lasting(format!("{id} held"), text)
    };
    let is_settled = LazyCell::new(|| evidence.settled_landmarks());
    missed.filter(|(key, _)| is_settled[key.index()]).take(NAMED).map(warning).collect()
}

fn of_walls(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Warning> {
    let mut blocked = BTreeMap::<_, (Vec<Stamp>, BTreeMap<_, usize>)>::new();
    for (&factor, _) in
        hypothesis.corrected.downweighted.iter().filter(|(_, (why, _))| *why == Cause::ThroughWall)
    {
        let range = evidence.readings[evidence.readings.partition_point(|reading| reading.factor < factor)];
        if let Target::Landmark(key) = range.target {
            let (stamps, beacons) = blocked.entry(range.robot).or_default();
            stamps.push(range.stamp);
            *beacons.entry(evidence.landmark_id(key)).or_default() += 1;
        }
    }
    let warning = |(robot, (stamps, beacons)): (usize, (Vec<Stamp>, BTreeMap<_, usize>))| {
        let sensor = sensor_name(evidence.parameters, robot, SensorKind::Ranges);
        let (first, last) = (Seconds(*stamps.iter().min()?), Seconds(*stamps.iter().max()?));
        let beacons: Vec<_> =
            beacons.iter().take(NAMED).map(|(id, count)| format!("{count} to {id:?}")).collect();
        let text = format!(
            "{sensor}: {} are too long in runs, from {first} to {last}, and are set aside. They seem to come through \
             a wall: give those beacons a clear view",
            beacons.join(", ")
        );
        (stamps.len() >= TELLING).then(|| Warning::passing(format!("{sensor} walls"), text))
    };
    blocked.into_iter().filter_map(warning).collect()
}

/// Of the errors that are too large to be the ordinary imperfection of a sensor.
fn of_calibration(evidence: &Evidence, found: &Calibration) -> Vec<Warning> {
    let (parameters, given) = (evidence.parameters, Calibration::given(evidence.parameters));
    let warning = |quantity: Quantity| {
        let value = found.get(&quantity);
        let percent = format!(
            "{:.1}% too {}",
            100.0 * (value - 1.0).abs(),
            if value > 1.0 { "large" } else { "small" }
        );
        let (large, finding) = match quantity {
            Quantity::RangeScale => {
                (0.03, format!("they read {percent}, as from a radio's clock or a wrong survey"))
            }
            Quantity::RangeOffset => (0.2, format!("they are {value:+.2} m off, as from an antenna's delay")),
            Quantity::Height | Quantity::HeightOf(_) => {
                (1.0, format!("the beacons are {value:.1} m above the antenna"))
            }
            Quantity::DistanceScale(_) => (
                0.04,
                format!("its distances are {percent}: the wheel radius is wrong, or else the tag size is"),
            ),
            Quantity::TurnScale(_) => {
                (0.05, format!("its turns are {percent}: the wheel separation is wrong"))
            }
            Quantity::Veer(_) => {
                (0.02, format!("it veers by {value:+.3} rad a metre: the wheels differ in size"))
            }
        };
        let of_robot = |robot| sensor_name(parameters, robot, SensorKind::Odometry);
        let (sensor, name) = (quantity.robot().map_or("ranges".to_owned(), of_robot), quantity.parameter());
        let text = format!(
            "{sensor}: {finding}. The map corrects for it; `{name}: {value:.3}` does so from the start"
        );
        ((value - given.get(&quantity)).abs() > large)
            .then(|| Warning::passing(format!("{sensor} {name}"), text))
    };
    Quantity::common(parameters.robots.len()).filter_map(warning).collect()
}
