//! Faults that no gradient leads to, each of which gets a start of its own: swapped axes, and a survey that is far off.

use nalgebra::{DMatrix, DVector, Vector3};

use super::candidates::may_overrule;
use super::refining::{afresh, finish};
use super::selection::Selection;
use super::voids::is_void_observer;
use crate::graph::{Measurement, Point};
use crate::online::faults::cell::{Cell, Scope, Term, scalar};
use crate::online::faults::corrector::{middle, seen_at};
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::given::may_estimate;
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::SensorKind;

/// The swaps of axes that the data could tell.
pub fn wirings(evidence: &Evidence) -> Vec<Cell> {
    let has_frame =
        evidence.readings.iter().any(|one| matches!(one.kind, SensorKind::Gnss | SensorKind::Poses))
            || evidence.graph.landmarks.values().any(|info| info.fixed);
    let mut cells = Vec::new();
    for series in &evidence.series {
        let sensor = Scope { target: None, ..series.scope.clone() };
        match sensor.kind {
            SensorKind::Odometry => {
                // Without a camera, a robot that goes backwards is one that faces the other way.
                let has_camera = evidence.of_kind(SensorKind::Sightings).next().is_some();
                cells.extend(
                    [Some(Term::Mirror), has_camera.then_some(Term::Reversal)]
                        .into_iter()
                        .flatten()
                        .map(|term| sensor.cell(term)),
                );
            }
            SensorKind::Imu if evidence.parameters.use_imu_yaw => cells.push(sensor.cell(Term::Mirror)),
            // In a frame of its own, a mirrored camera is a mirrored odometry.
            SensorKind::Sightings if has_frame => cells.push(sensor.cell(Term::Mirror)),
            _ => {}
        }
    }
    cells.sort();
    cells.dedup();
    cells.retain(|cell| may_estimate(evidence.parameters, cell));
    cells
}

/// With one swap or none, and no other cell, from a map that owes nothing to the last.
pub fn rewire(selection: &Selection, incumbent: &Hypothesis, swap: Option<&Cell>) -> Option<Hypothesis> {
    let (evidence, mut corrections) = (selection.evidence, incumbent.corrections.without(|_| true));
    corrections.found.extend(swap.map(|swap| (swap.clone(), scalar(1.0))));
    let start = incumbent.with(evidence, corrections);
    // A compass may count from anywhere, so the rest must place the map.
    let mut weights = vec![1.0; start.scores.len()];
    let compass = evidence.of_kind(SensorKind::Imu).filter(|_| evidence.parameters.use_imu_yaw);
    compass.for_each(|one| weights[one.factor] = 1e-6);
    let values = selection.solver(&start.corrected.graph, 2).unguided(&weights).ok()?;
    let all = vec![true; weights.len()];
    afresh(selection, start.at(evidence, values, &all))
}

/// The same corrections in a map that owes nothing to the last. What looks like a fault may be a local minimum.
pub fn restart(selection: &Selection, start: Hypothesis) -> Option<Hypothesis> {
    let values = selection.solver(&start.corrected.graph, 4).unguided(&vec![1.0; start.scores.len()]).ok()?;
    let kept = vec![true; start.scores.len()];
    selection.settle(start.at(selection.evidence, values, &kept), true)
}

/// With no cell at all, from the largest set of readings that agree as they are; and then with the surveys that
/// this overrules.
pub fn by_consensus(selection: &Selection, incumbent: &Hypothesis) -> Option<Hypothesis> {
    let evidence = selection.evidence;
    let Hypothesis { corrections, corrected, .. } =
        incumbent.with(evidence, incumbent.corrections.without(|_| true));
    let solution = selection.solver(&corrected.graph, 20).cold().ok()?;
    let bare = Hypothesis::of_solution(evidence, (corrections, corrected), &solution);
    resurvey(selection, &bare).or_else(|| finish(selection, bare))
}

/// With each surveyed landmark that the map mostly does without at the place where its own readings put it.
pub fn resurvey(selection: &Selection, incumbent: &Hypothesis) -> Option<Hypothesis> {
    let (evidence, mut corrections) = (selection.evidence, incumbent.corrections.clone());
    let fixed = evidence.graph.landmarks.values().filter(|info| info.fixed).count();
    for series in &evidence.series {
        let (Some(id), Some(key)) = (&series.scope.target, series.landmark) else { continue };
        let cell = Scope::of_target(series.scope.kind, id).cell(Term::Shift);
        let unused = evidence.of_series(series).filter(|reading| !incumbent.score(reading).is_used()).count();
        if 2 * unused <= series.readings.len()
            || !may_overrule(evidence, id, fixed)
            || !may_estimate(evidence.parameters, &cell)
        {
            continue;
        }
        let Some(place) = place(incumbent, &evidence.of_series(series).collect::<Vec<_>>()) else { continue };
        corrections.found.retain(|other, _| {
            other.scope.target.as_ref() != Some(id) || (other.is_survey() && !is_void_observer(other))
        });
        *corrections.found.entry(cell).or_default() +=
            Vector3::from(place) - Vector3::from(incumbent.values.landmarks[key.index()]);
    }
    (corrections != incumbent.corrections)
        .then(|| finish(selection, incumbent.with(evidence, corrections)))?
}

/// Where some readings put their landmark. For ranges `d` from places `p`, `d^2 - |p|^2 = |l|^2 - 2 p . l` is linear.
fn place(hypothesis: &Hypothesis, readings: &[&Reading]) -> Option<Point> {
    let (entries, values) =
        (readings.iter().map(|one| hypothesis.corrected.calibrated(one.factor)), &hypothesis.values);
    let ranges = entries.clone().filter_map(|entry| match &entry.measurement {
        Measurement::Range(range) => Some((Vector3::from(values.point(range.from)?), range.distance)),
        _ => None,
    });
    let (ranges, axes): (Vec<_>, _) = (ranges.collect(), hypothesis.corrected.graph.dimension().axes());
    let Some(&(origin, _)) = ranges.first() else {
        return middle(&entries.filter_map(|entry| seen_at(entry, values)).collect::<Vec<_>>());
    };
    let from = |row: usize| ranges[row].0 - origin;
    let matrix =
        DMatrix::from_fn(
            ranges.len(),
            axes + 1,
            |row, axis| if axis < axes { -2.0 * from(row)[axis] } else { 1.0 },
        );
    let right = DVector::from_fn(ranges.len(), |row, _| ranges[row].1.powi(2) - from(row).norm_squared());
    let solved = matrix.tr_mul(&matrix).cholesky()?.solve(&matrix.tr_mul(&right));
    Some(std::array::from_fn(|axis| origin[axis] + if axis < axes { solved[axis] } else { 0.0 }))
}
