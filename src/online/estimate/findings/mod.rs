//! Tells the user what is wrong with each robot: the cause first, and once.

mod spells;
mod terms;

use super::fit::Complaints;
use super::warnings::Warning;
use crate::online::faults::{
    Cell, Evidence, Hypothesis, Objection, Scope, Symptom, Term, diagnoses, sensor_name, symptom,
    understated_sensors,
};
use crate::online::model::{Finding, FindingKind, Notice, SensorKind};

/// A finding, with how many times larger it is than what would go untold.
struct Weighed(Finding, f64);

/// The findings, the gravest first, and whether one of them leaves the map in doubt however well the rest fits.
pub fn list(evidence: &Evidence, hypothesis: &Hypothesis, complaints: &Complaints) -> (Vec<Finding>, bool) {
    let mut all: Vec<_> =
        complaints.iter().map(|(&sensor, complaint)| of_complaint(evidence, sensor, *complaint)).collect();
    if !diagnoses(evidence.parameters) {
        return (all.into_iter().map(|Weighed(finding, _)| finding).collect(), false);
    }
    all.extend(terms::list(evidence, hypothesis));
    all.extend(
        understated_sensors(evidence, hypothesis)
            .into_iter()
            .map(|(scope, times)| of_noise(evidence, &scope, times)),
    );
    all.extend(spells::list(evidence, hypothesis));
    all.sort_by(|one, other| one.0.kind.cmp(&other.0.kind).then(other.1.total_cmp(&one.1)));
    let mut findings: Vec<_> = all.into_iter().map(|Weighed(finding, _)| finding).collect();
    let mut cells = hypothesis.corrections.held.iter().chain(&hypothesis.corrections.found);
    let mut is_spoilt = cells.any(|(cell, _)| cell.is_lasting_jump());
    for (robot, name) in evidence.parameters.robots.iter().enumerate() {
        let is_own = |finding: &Finding| finding.robot.as_deref().is_none_or(|own| own == name);
        let is_troubled = findings.iter().any(is_own);
        // Where the data does not support the map, what the search made of it would be an invented cause.
        if complaints.iter().any(|(sensor, (_, of_late))| sensor.0 == robot && !of_late) {
            let is_sure = |finding: &Finding| {
                finding.kind <= FindingKind::Unexplained
                    || (finding.kind == FindingKind::Shift && finding.start.or(finding.end).is_none())
            };
            findings.retain(|finding| !is_own(finding) || is_sure(finding));
        }
        let notices = evidence.snapshot.notices.iter().filter(|notice| is_own(&notice.finding)).cloned();
        let notices =
            notices.chain(symptom(evidence, robot).map(|symptom| of_symptom(evidence, robot, symptom)));
        let (roots, others): (Vec<_>, Vec<_>) = notices
            .filter(|notice| is_troubled || !notice.needs_trouble)
            .partition(|notice| notice.spoils_the_map);
        // All that a robot measures goes through its odometry and its clock, so whatever else is found follows from those.
        let is_miswired = |one: &&Finding| {
            is_own(one) && (one.sensor, one.kind) == (SensorKind::Odometry, FindingKind::Wiring)
        };
        if let Some(root) =
            roots.first().map(|notice| &notice.finding).or(findings.iter().find(is_miswired)).cloned()
        {
            findings.retain(|finding| !is_own(finding));
            findings.insert(0, root);
            is_spoilt = true;
        }
        findings.extend(others.into_iter().map(|notice| notice.finding));
    }
    findings.sort_by_key(|finding| finding.kind != FindingKind::Wiring);
    (findings, is_spoilt)
}

/// A finding as the log has it. What has a start is told at once.
pub fn warning(finding: &Finding) -> Warning {
    let Finding { sensor, kind, robot, frame, target, .. } = finding;
    let is_event =
        finding.start.is_some() && (*sensor == SensorKind::Odometry || *kind == FindingKind::Shift);
    let about = if is_event {
        format!("{:?}", finding.start)
    } else {
        finding.remedy.chars().take_while(|letter| !letter.is_ascii_digit()).collect()
    };
    let subject = format!("{robot:?} {sensor:?} {kind:?} {frame:?} {target:?} {about}");
    Warning { subject, text: finding.to_string(), may_pass: !is_event }
}

/// A finding about the readings of a cell. `cause` follows the sensor's name.
fn about(
    evidence: &Evidence,
    cell: &Cell,
    kind: FindingKind,
    cause: &str,
    remedy: impl Into<String>,
) -> Finding {
    let (parameters, scope) = (evidence.parameters, &cell.scope);
    let robot = scope.robot.map_or("", |robot| parameters.robots[robot].as_str());
    let name = scope
        .robot
        .map_or(scope.kind.profile().name.into(), |robot| sensor_name(parameters, robot, scope.kind));
    let frame = scope.frame.as_deref().filter(|frame| !frame.is_empty()).map(String::from);
    let place = scope.target.as_deref().map(String::from);
    let of_robot = Scope { frame: None, target: None, ..scope.clone() };
    let name = match &frame {
        Some(frame) if evidence.has_several(&of_robot) => format!("{name} in {frame:?}"),
        _ => name,
    };
    Finding {
        frame,
        target: place,
        ..Finding::new((robot, scope.kind), kind, format!("{name}{cause}"), remedy)
    }
}

fn of_complaint(
    evidence: &Evidence,
    (robot, kind): (usize, SensorKind),
    (objection, of_late): (Objection, bool),
) -> Weighed {
    let (name, which) =
        (sensor_name(evidence.parameters, robot, kind), if of_late { "the last " } else { "" });
    let (why, value, gravity) = match objection {
        Objection::Unused(unused, all) => {
            (format!("{unused} of {which}{all} are rejected"), None, 100.0 * unused as f64 / all as f64)
        }
        Objection::Residuals(used, times) => (
            format!("the residuals of {which}{used} are {times:.1} times the stated noise"),
            Some(times),
            times,
        ),
        Objection::Pile(count) => (
            format!("it would take {count} corrections to explain the drive, which is too unlikely"),
            None,
            1.0,
        ),
    };
    let mut remedy = kind.profile().advice.to_owned();
    if evidence.parameters.map_file().is_some() && kind != SensorKind::Odometry {
        remedy.insert_str(0, "This may be another site's map: check `map_file`. ");
    }
    let sensor = (evidence.parameters.robots[robot].as_str(), kind);
    let cause = format!("poor fit of {name}: {why}, and the cause is not known");
    Weighed(Finding { value, ..Finding::new(sensor, FindingKind::Unexplained, cause, remedy) }, gravity)
}

fn of_noise(evidence: &Evidence, sensor: &Scope, times: f64) -> Weighed {
    let cause = format!(": the errors are {times:.1} times the stated noise");
    let remedy = "The map weighs them by that. Raise their covariances, or have `cfgo replay --write-params` write it down";
    Weighed(
        Finding {
            value: Some(times),
            ..about(evidence, &sensor.cell(Term::Void), FindingKind::Noise, &cause, remedy)
        },
        times,
    )
}

fn of_symptom(evidence: &Evidence, robot: usize, symptom: Symptom) -> Notice {
    let (cause, remedy) = match symptom {
        Symptom::NoPosition => (
            " turns but never moves, while the other sensors do",
            "Have its publisher fill in `pose.pose.position`: the twist is not integrated",
        ),
        Symptom::NoHeading => (
            " moves in all directions but never turns, and the other sensors disagree",
            "Have its publisher fill in all four numbers of `pose.pose.orientation`, `w` too",
        ),
        Symptom::TwoPublishers => (
            " jumps to and fro between two tracks, as when two nodes publish it",
            "List the publishers with `ros2 topic info --verbose`, and leave one",
        ),
    };
    let cell = Scope::of_robot(SensorKind::Odometry, robot).cell(Term::Void);
    let finding = about(evidence, &cell, FindingKind::Wiring, cause, remedy);
    Notice { subject: "symptom", finding, needs_trouble: symptom.may_be_true(), spoils_the_map: true }
}
