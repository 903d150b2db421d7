//! The words for what is off in a sensor or a landmark.

use nalgebra::Vector3;

use super::{Weighed, about};
use crate::online::faults::{Cell, Evidence, Hypothesis, Term, matters, proven, sizes, total};
use crate::online::model::{Finding, FindingKind, SensorKind};

/// So many landmarks are named, those that are the furthest off.
const NAMED: usize = 10;

/// The terms of the whole drive that are too large to be the ordinary imperfection of a sensor.
pub fn list(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Weighed> {
    let proven = proven(&hypothesis.corrections);
    let weighed = |(cell, value): (&Cell, &Vector3<f64>)| {
        let total = Vector3::from_fn(|axis, _| {
            total(evidence.parameters, [&hypothesis.corrections.given, &proven], cell, axis)
        });
        let (kind, cause, size) = describe(evidence, cell, &total, value);
        let remedy = match cell.governed_by().filter(|_| cell.is_named()) {
            _ if cell.is_survey() => {
                "The map has it at the second place. Measure it again, and mend `surveyed_landmarks`".into()
            }
            Some(name) => format!("The map corrects for it; `{name}: {size:.3}` does so from the start"),
            None if cell.term.is_wiring() => {
                "Mend the signs in its driver; until then, `corrections` can undo them".into()
            }
            None => format!(
                "The map corrects for it. {}, or have `cfgo replay --write-params` write it down",
                advice(cell)
            ),
        };
        let landmark = cell.scope.target.as_ref().and_then(|id| evidence.graph.find_landmark(id));
        let (position, size) = (
            landmark.and_then(|key| hypothesis.values.landmark(key)),
            Some(size).filter(|_| !cell.term.is_wiring()),
        );
        Weighed(
            Finding { value: size, position, ..about(evidence, cell, kind, &cause, remedy) },
            value.norm() / sizes(cell)[1],
        )
    };
    let is_told = |(cell, value): &(&Cell, &Vector3<f64>)| {
        matters(cell, value) && (!cell.term.is_wiring() || value.x.round() % 2.0 != 0.0)
    };
    let (mut all, mut targets): (Vec<_>, _) = (proven.iter().filter(is_told).map(weighed).collect(), 0);
    all.sort_by(|one, other| other.1.total_cmp(&one.1));
    all.retain(|Weighed(finding, _)| {
        targets += usize::from(finding.target.is_some());
        finding.target.is_none() || finding.kind == FindingKind::Shift || targets <= NAMED
    });
    all
}

/// What follows the sensor's name, with the finding's kind and value. `total` includes what the parameters give.
pub fn describe(
    evidence: &Evidence,
    cell: &Cell,
    total: &Vector3<f64>,
    found: &Vector3<f64>,
) -> (FindingKind, String, f64) {
    let (kind, value, axes) =
        (cell.scope.kind, cell.term.as_parameter(total.x), evidence.graph.dimension().axes());
    let percent =
        format!("{:.1}% too {}", 100.0 * total.x.abs(), if total.x > 0.0 { "large" } else { "small" });
    let (of, vector) = (
        cell.scope.target.as_ref().map_or(String::new(), |id| format!(" of {id:?}")),
        |all: &Vector3<f64>| format!("{:.2?}", &all.as_slice()[..axes]),
    );
    let (finding, cause, value) = match (cell.term, kind) {
        (Term::Mirror, SensorKind::Odometry) => (
            FindingKind::Wiring,
            " turns the wrong way, as with swapped wheels; or else the other sensors are mirrored".into(),
            value,
        ),
        (Term::Mirror, SensorKind::Imu) => {
            (FindingKind::Wiring, ": its yaw counts clockwise, where ROS counts to the left".into(), value)
        }
        (Term::Mirror, _) => (FindingKind::Wiring, " are mirrored: left and right are swapped".into(), value),
        (Term::Reversal, _) => (
            FindingKind::Wiring,
            " goes backwards when the robot goes forwards; or else the other sensors face the other way"
                .into(),
            value,
        ),
        (Term::Delay, _) => {
            let (side, seconds) = (if value > 0.0 { "late" } else { "early" }, value.abs());
            (
                FindingKind::Delay,
                format!(": the stamps are {seconds:.2} s {side} against those of odometry"),
                value,
            )
        }
        (Term::Position, _) => (
            FindingKind::MountPosition,
            format!(": the sensor is {} m along the robot's axes from where tf has it", vector(total)),
            total.norm(),
        ),
        (Term::Rotation, _) if total.xy().norm() < total.z.abs() / 2.0 => {
            let why = if kind == SensorKind::Imu {
                ", as from a declination, or a yaw that counts from north"
            } else {
                ""
            };
            let yaw = total.z.sin().atan2(total.z.cos());
            (
                FindingKind::MountRotation,
                format!(
                    ": the sensor is turned by {:+.1} degrees from where tf has it{why}",
                    yaw.to_degrees()
                ),
                yaw,
            )
        }
        (Term::Rotation, _) => {
            let degrees = total.map(f64::to_degrees);
            (
                FindingKind::MountRotation,
                format!(
                    ": the sensor is turned by {:.1?} degrees about the robot's axes from where tf has it",
                    degrees.as_slice()
                ),
                total.norm(),
            )
        }
        (Term::Scale, SensorKind::Odometry) => (
            FindingKind::Scale,
            format!(": its distances are {percent}: the wheel radius is wrong, or else the tag size is"),
            value,
        ),
        (Term::Scale, SensorKind::Ranges) => (
            FindingKind::Scale,
            format!(": they read {percent}, as from a radio's clock or a wrong survey"),
            value,
        ),
        (Term::Scale, _) => {
            (FindingKind::Scale, format!("{of} read {percent}, as from a wrong tag size"), value)
        }
        (Term::TurnScale, _) => {
            (FindingKind::Scale, format!(": its turns are {percent}: the wheel separation is wrong"), value)
        }
        (Term::Veer, _) => (
            FindingKind::Offset,
            format!(": it veers by {value:+.3} rad a metre: the wheels differ in size"),
            value,
        ),
        (Term::Offset, SensorKind::Odometry) => (
            FindingKind::Offset,
            format!(": it turns by {value:+.4} rad a second of its own accord, as from a gyro's bias"),
            value,
        ),
        (Term::Offset, _) => (
            FindingKind::Offset,
            format!("{of}: they are {value:+.2} m off, as from an antenna's delay"),
            value,
        ),
        (Term::Height, _) if of.is_empty() => {
            (FindingKind::Offset, format!(": the beacons are {value:.1} m above the antenna"), value)
        }
        (Term::Height, _) => {
            (FindingKind::Offset, format!("{of}: that beacon is {value:.1} m above the antenna"), value)
        }
        _ => (
            FindingKind::Shift,
            format!(
                "{of} overrule its survey: it is not at {} but at {}",
                vector(&(total - found)),
                vector(total)
            ),
            found.norm(),
        ),
    };
    (finding, cause, value)
}

fn advice(cell: &Cell) -> &'static str {
    match (cell.term, cell.scope.kind) {
        (Term::Delay, _) => "Have its driver stamp each reading when it is taken",
        (Term::Position | Term::Rotation, _) => "Mend its transform",
        (Term::Scale, _) => "Mend the size in the detector's settings",
        (Term::Height, _) => "Survey its height",
        (_, SensorKind::Odometry) => "Calibrate the gyro",
        _ => "Calibrate that radio",
    }
}
