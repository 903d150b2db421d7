//! How the residual of a reading changes with each quantity of the calibration.

use nalgebra::{Vector3, Vector6};

use crate::graph::{Measurement, Pose, PoseKey, Site};
use crate::online::faults::calibration::{Quantity, Wheels};
use crate::online::faults::corrections::{beacon_of_unknown_height, rise};
use crate::online::faults::evidence::{Evidence, Reading, Target};
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::{SensorKind, unpacked};

/// Within this many metres of the point below a beacon, a range says little about the distance to it.
const UNDER_BEACON: f64 = 0.5;

type Visit<'a> = dyn FnMut(Quantity, PoseKey, Vector6<f64>) + 'a;

/// For each quantity, the motion of a keyframe that does to a reading's residual what a unit of it does.
pub fn equivalent_motions(
    evidence: &Evidence,
    hypothesis: &Hypothesis,
    reading: &Reading,
    visit: &mut Visit,
) {
    let (calibration, values) = (&hypothesis.corrected.calibration, &hypothesis.values);
    let in_map = |keyframe: PoseKey, shift: Vector3<f64>, turn: Vector3<f64>| {
        let rotation = values.poses[keyframe.index()].0.rotation;
        Vector6::from_iterator((rotation * shift).iter().chain(&(rotation * turn)).copied())
    };
    let measurement = &hypothesis.corrected.graph.factors()[reading.factor].measurement;
    let ends = match (measurement, reading.target) {
        (Measurement::Between(step), _) if reading.kind == SensorKind::Odometry => {
            let fitted = values.poses[step.from.index()].inverse() * values.poses[step.to.index()];
            for (quantity, shift, turn) in
                derivatives(calibration.wheels[reading.robot], reading.robot, &fitted)
            {
                visit(quantity, step.to, -in_map(step.from, shift, turn));
            }
            return;
        }
        (Measurement::Between(closure), _) => [Some(closure.from), Some(closure.to)],
        (_, Target::Keyframe(other)) => [Some(reading.keyframe), Some(other)],
        _ => [Some(reading.keyframe), None],
    };
    for (keyframe, end) in ends.into_iter().zip(&evidence.provenance(reading).ends) {
        let Some((keyframe, robot)) = keyframe.and_then(|key| Some((key, evidence.robot_of(key)?))) else {
            continue;
        };
        let offset = calibration.wheels[robot].motion(&unpacked(&end.keyframe_from_base));
        for (quantity, shift, turn) in derivatives(calibration.wheels[robot], robot, &offset) {
            visit(
                quantity,
                keyframe,
                in_map(keyframe, shift - turn.cross(&offset.0.translation.vector), turn),
            );
        }
    }

    let Measurement::Range(range) = measurement else { return };
    let point = |site: Site| values.point(site).map(Vector3::from).unwrap_or_default();
    let (line, rise) = (point(range.from) - point(range.to), rise(evidence, calibration, reading));
    let away = line.try_normalize(0.0).unwrap_or_default().fixed_resize::<6, 1>(0.0);
    let level = if rise > 0.0 { line.norm().max(UNDER_BEACON) } else { line.norm().max(1e-9) };
    let slant = level.hypot(rise);
    // A shorter range is to its residual what a robot further away is.
    visit(Quantity::RangeScale, reading.keyframe, away * (slant * slant / level / calibration.range_scale));
    visit(Quantity::RangeOffset, reading.keyframe, away * (slant / level / calibration.range_scale));
    if let Some(id) = beacon_of_unknown_height(evidence, reading) {
        let by_square = away / (2.0 * level.max(UNDER_BEACON));
        visit(Quantity::HeightOf(id.clone()), reading.keyframe, by_square);
        if !hypothesis.corrections.nominal.beacon_heights.contains_key(id) {
            visit(Quantity::Height, reading.keyframe, by_square);
        }
    }
}

/// How the way and the turn of a corrected `motion` change with each error of the wheels.
fn derivatives(wheels: Wheels, robot: usize, motion: &Pose) -> [(Quantity, Vector3<f64>, Vector3<f64>); 3] {
    let way = motion.0.translation.vector;
    let turning = |quantity, by: f64| {
        let turn = Vector3::z() * (-by / wheels.turn_scale);
        (quantity, turn.cross(&way) / 2.0, turn)
    };
    let unveering = Vector3::z() * (wheels.veer * way.x / wheels.turn_scale / wheels.distance_scale);
    [
        (Quantity::DistanceScale(robot), -way / wheels.distance_scale, unveering),
        turning(Quantity::TurnScale(robot), motion.0.rotation.scaled_axis().z),
        turning(Quantity::Veer(robot), way.x),
    ]
}
