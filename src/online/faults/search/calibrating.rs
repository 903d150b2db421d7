//! Proposes other values for the errors of the sensors.

use std::collections::BTreeMap;

use super::selection::Selection;
use super::sensitivity::Sensitivity;
use super::walls::find_walls;
use crate::online::faults::corrections::{Corrections, Slip};
use crate::online::faults::hypothesis::{Hypothesis, Score};
use crate::online::model::{SensorKind, median};

/// The most rounds of polishing.
const ROUNDS: usize = 4;
/// A new calibration must promise to lower the loss by this much.
const WORTHWHILE: f64 = 4.0;
/// A sensor may be hiding an error among its outliers when more than this share of it is not used.
const UNUSED: f64 = 0.08;
/// The most weighted solves of a fresh calibration.
const NARROWINGS: i32 = 6;
/// By what factor their loss narrows from one to the next.
const NARROWING_FACTOR: f64 = 5.0;
/// The scale at which that ends: a cost of this much halves a factor's weight.
const NARROW: f64 = 8.0;

/// Takes turns at the walls, the calibration and the map, from what `start` uses. `None` if nothing changes.
pub fn polish(selection: &Selection, start: &Hypothesis) -> Option<Hypothesis> {
    let mut polished: Option<Hypothesis> = None;
    for _ in 0..ROUNDS {
        let current = polished.as_ref().unwrap_or(start);
        let mut corrections =
            Corrections { walls: find_walls(selection.evidence, current), ..current.corrections.clone() };
        if corrections.walls == current.corrections.walls {
            let weights: Vec<f64> = current.scores.iter().map(|score| f64::from(score.is_kept)).collect();
            let better = Sensitivity::at(selection, current, &weights)
                .and_then(|sensitivity| sensitivity.significant());
            let Some((departures, _)) = better.filter(|(_, gain)| *gain > WORTHWHILE) else { break };
            corrections.departures = departures;
        }
        let next = current.with(selection.evidence, corrections);
        let Some(next) =
            selection.settle_among(next, |factor, ratio| current.scores[factor].is_kept || ratio <= 2.0)
        else {
            break;
        };
        polished = Some(next);
    }
    polished
}

/// Whether much of some sensor is not used, which an error of calibration would explain as well.
pub fn may_hide_errors(selection: &Selection) -> bool {
    let mut counts = BTreeMap::<_, [f64; 2]>::new();
    for reading in &selection.evidence.readings {
        let [unused, all] = counts.entry((reading.robot, reading.kind)).or_default();
        *unused += f64::from(!selection.incumbent.score(reading).is_used());
        *all += 1.0;
    }
    counts.values().any(|&[unused, all]| unused >= 3.0 && unused > UNUSED * all)
}

/// An uncalibrated sensor looks like outliers, walls and slips. So this gives all readings a say again.
pub fn propose_afresh(selection: &mut Selection) {
    let mut corrections = selection.incumbent.corrections.clone();
    corrections.walls.clear();
    // A slip whose steps have been folded can no longer be taken back.
    let is_folded = |slip: &&Slip| {
        let mut steps = selection.evidence.of_kind(SensorKind::Odometry);
        !steps.any(|step| step.robot == slip.robot && step.stamp == slip.during[1])
    };
    let slips: Vec<_> = corrections.slips.iter().filter(is_folded).cloned().collect();
    if slips.len() < corrections.slips.len() {
        selection.offer(afresh(selection, Corrections { slips, ..corrections.clone() }), 0.0);
    }
    selection.offer(afresh(selection, corrections), 0.0);
}

/// Gauss-Newton on the map and the calibration together, under a Cauchy loss that narrows.
fn afresh(selection: &Selection, corrections: Corrections) -> Option<Hypothesis> {
    let evidence = selection.evidence;
    let mut hypothesis = selection.incumbent.with(evidence, corrections);
    let misfits = evidence
        .readings
        .iter()
        .filter(|reading| reading.kind != SensorKind::Odometry)
        .map(|one| hypothesis.score(one));
    let costs = misfits.filter(|score| score.cause.is_none() && !score.fits()).map(|score| score.cost);
    let narrow = NARROW * selection.variance_factor;
    let widest = narrow * NARROWING_FACTOR.powi(NARROWINGS - 1);
    let mut scale = median(costs).map_or(narrow, |median| 2.0 * median).min(widest);
    loop {
        let weight = |score: &Score| {
            let weight = if score.is_trusted || score.cause.is_some() {
                1.0
            } else {
                1.0 / (1.0 + score.cost / scale)
            };
            // What is far out would only fill the sparse factor.
            if weight < 0.01 && !score.is_kept { 0.0 } else { weight }
        };
        let weights: Vec<f64> = hypothesis.scores.iter().map(weight).collect();
        let is_last = scale <= narrow;
        let mut corrections = hypothesis.corrections.clone();
        if let Some(sensitivity) = Sensitivity::at(selection, &hypothesis, &weights) {
            corrections.departures = match sensitivity.likeliest().filter(|_| !is_last) {
                Some(likeliest) => likeliest,
                None => sensitivity.significant()?.0,
            };
        }
        let corrected = corrections.apply(evidence);
        let values = selection.solver(&corrected.graph, 1).weighted(&hypothesis.values, &weights).ok()?;
        hypothesis = Hypothesis::new(corrections, corrected, values, &hypothesis.kept());
        if is_last {
            let settled = selection.settle_among(hypothesis, |_, ratio| ratio <= 2.0)?;
            return polish(selection, &settled).or(Some(settled));
        }
        scale /= NARROWING_FACTOR;
    }
}
