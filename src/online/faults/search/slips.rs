//! Spells in which odometry says nothing: the robot was carried, its wheels spun, or its scan matcher slid.
//!
//! No gradient leads there, since the map has rejected all that contradicts its odometry. So the observations get
//! their say back and odometry is made weak, the more so the longer a step took. Under a Cauchy loss on the steps,
//! the error then gathers in a few of them.

use std::collections::BTreeSet;

use nalgebra::Vector3;

use super::refining::{NARROW, NARROWING, cauchy_weights, wide_scale};
use super::selection::Selection;
use super::voids::{find_voids, is_void_observer};
use crate::graph::{Pose, PoseKey};
use crate::online::faults::cell::{Cell, Scope, Term};
use crate::online::faults::corrector::{Corrector, blur};
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::faults::prices::PRICES;
use crate::online::model::{SensorKind, Stamp, angle, distance, median};

/// The weight of a step of the usual duration, at first.
const WEAK: f64 = 1e-2;
/// A step is half as likely to have slipped if it is so many steps before the trouble.
const NEAR: f64 = 10.0;
/// How many weighted solves the error gets to gather.
const ROUNDS: usize = 7;
/// The share of its neighbours' doubt that a step has at first, since slips last.
const SHARED: f64 = 0.1;
/// Losses that differ by less than this are as good as each other.
const TIE: f64 = 2.0;
/// How many places are tried for a stall.
const PLACES: usize = 7;

/// `start` with the slips of a robot's odometry since a stamp that explain it best. `None` if there is none.
pub fn give_way(
    selection: &Selection,
    start: Hypothesis,
    (robot, near): (usize, PoseKey),
    since: Stamp,
) -> Option<Hypothesis> {
    let evidence = selection.evidence;
    let steps: Vec<_> =
        evidence.steps(robot).filter(|step| step.stamp >= since && start.score(step).gap.is_none()).collect();
    let relaxed = relax(selection, start, &steps, near)?;
    let (scope, mut corrections) =
        (Scope::of_robot(SensorKind::Odometry, robot), relaxed.corrections.clone());
    let runs = runs(&relaxed, &steps);
    let slip = |term, run: &[&Reading]| scope.during(term, [run[0].stamp, run[run.len() - 1].stamp]);
    for run in runs.iter().map(|run| &steps[run.clone()]) {
        corrections.found.insert(slip(Term::Void, run), size(evidence, &relaxed, run));
    }
    let worst = |run: &&std::ops::Range<usize>| {
        steps[(*run).clone()].iter().map(|step| relaxed.score(step).cost).sum::<f64>()
    };
    let worst = runs.iter().max_by(|a, b| worst(a).total_cmp(&worst(b)))?.clone();
    let slipped = relaxed.with(evidence, corrections);
    let slipped = selection.settle(slipped.with(evidence, find_voids(evidence, &slipped)), false)?;

    let void = slip(Term::Void, &steps[worst.clone()]);
    let instead = |term, run: std::ops::Range<usize>, readmits: bool| {
        let keyframes = steps[run.start].keyframe..=steps[run.end - 1].keyframe;
        let during = [evidence.provenance(steps[run.start]).from_stamp, steps[run.end - 1].stamp];
        let is_within = |cell: &Cell| {
            is_void_observer(cell)
                && cell.spell.is_some_and(|[first, last]| first <= during[1] && during[0] <= last)
        };
        let mut corrections =
            slipped.corrections.without(|cell| *cell == void || (readmits && is_within(cell)));
        corrections.found.insert(slip(term, &steps[run]), slipped.corrections.found[&void]);
        let mut start = slipped.with(evidence, corrections);
        for reading in evidence.readings.iter().filter(|one| readmits && keyframes.contains(&one.keyframe)) {
            start.scores[reading.factor].is_kept = true;
        }
        let mut other = selection.settle(start, true)?;
        if readmits {
            other = selection.settle(other.anew(evidence, other.corrections.clone()), true)?;
        }
        Some((other.loss(evidence), other))
    };
    // Odometry pauses while its robot is carried, so the longest step alone may do.
    let longest = worst
        .clone()
        .max_by(|&a, &b| evidence.seconds_of(steps[a]).total_cmp(&evidence.seconds_of(steps[b])));
    let single = longest.filter(|_| worst.len() > 1).and_then(|at| instead(Term::Void, at..at + 1, false));
    // The map may have rejected what a few more steps would explain.
    let refused: BTreeSet<_> = evidence
        .readings
        .iter()
        .filter(|one| one.kind != SensorKind::Odometry && !slipped.score(one).is_used())
        .map(|one| one.keyframe)
        .collect();
    let is_refused = |step: &Reading| refused.contains(&step.keyframe);
    let before = steps[..worst.start].iter().rev().take_while(|step| is_refused(step)).count();
    let after = steps[worst.end - 1..].iter().take_while(|step| is_refused(step)).count();
    let wider = worst.start.saturating_sub(before + 1)..(worst.end + after + 1).min(steps.len());
    let wider = instead(Term::Void, wider.clone(), true).and_then(|(_, loose)| {
        let needed = || wider.clone().filter(|&at| loose.score(steps[at]).cost > PRICES.slip_step);
        instead(Term::Void, needed().next()?..needed().next_back()? + 1, true)
    });
    let mut stalls: Vec<_> = stalls(evidence, &slipped, &steps, worst.clone())
        .into_iter()
        .filter_map(|run| instead(Term::Stall, run, false))
        .collect();
    let other = single.into_iter().chain(wider).min_by(|a, b| a.0.total_cmp(&b.0));
    let slipped =
        other.filter(|(loss, _)| *loss < slipped.loss(evidence)).map_or(slipped, |(_, other)| other);
    // Of places that the data cannot tell apart, the middle one is wrong by the least.
    let least = stalls.iter().map(|(loss, _)| *loss).fold(slipped.loss(evidence), f64::min);
    stalls.retain(|(loss, _)| *loss <= least + TIE);
    let middle = stalls.len() / 2;
    Some(stalls.into_iter().nth(middle).map_or(slipped, |(_, stalled)| stalled))
}

fn relax(
    selection: &Selection,
    mut hypothesis: Hypothesis,
    steps: &[&Reading],
    near: PoseKey,
) -> Option<Hypothesis> {
    let evidence = selection.evidence;
    let pace = median(steps.iter().map(|step| evidence.seconds_of(step)))?;
    let first = steps.partition_point(|step| step.keyframe < near);
    let weight = |(at, step): (usize, &&Reading)| {
        let remoteness = 1.0 + (first.saturating_sub(at) as f64 / NEAR).powi(2);
        (WEAK * remoteness * (pace / evidence.seconds_of(step)).min(1.0).powi(2)).min(1.0)
    };
    let mut own: Vec<_> = steps.iter().enumerate().map(weight).collect();
    let mut scale = wide_scale(selection, &hypothesis);
    let kept = hypothesis.kept();
    for round in 0..ROUNDS {
        let mut weights = cauchy_weights(selection, &hypothesis, scale);
        // What was an outlier before the trouble still is.
        evidence
            .readings
            .iter()
            .filter(|one| one.keyframe < near && !kept[one.factor])
            .for_each(|one| weights[one.factor] = 0.0);
        steps.iter().zip(&own).for_each(|(step, weight)| weights[step.factor] = *weight);
        for reading in evidence.readings.iter().filter(|reading| reading.kind != SensorKind::Odometry) {
            let Some((step, share)) = evidence.carrier(reading.keyframe, reading.stamp) else { continue };
            let factors = hypothesis.corrected.graph.factors();
            let Some(noise) = factors[step.factor].measurement.noise().filter(|_| weights[step.factor] < 1.0)
            else {
                continue;
            };
            let slack = [noise.translation_weight(), 2.0 * noise.rotation_weight()]
                .map(|own| (1.0 / weights[step.factor] - 1.0) / own);
            weights[reading.factor] /=
                blur(&factors[reading.factor], slack.map(|variance| share * variance.sqrt()));
        }
        hypothesis = selection.weigh(hypothesis, &weights)?;
        let cost = |at: usize| steps.get(at).map_or(0.0, |step| hypothesis.score(step).cost);
        let shared = if round + 2 < ROUNDS { SHARED } else { 0.0 };
        let doubt = |at: usize| cost(at) + shared * (cost(at.wrapping_sub(1)) + cost(at + 1));
        own = (0..steps.len()).map(|at| 1.0 / (1.0 + doubt(at) / NARROW)).collect();
        if (0..steps.len()).all(|at| cost(at) < NARROW) && round > 0 {
            return None;
        }
        scale = (scale / NARROWING).min(NARROWING * wide_scale(selection, &hypothesis)).max(NARROW);
    }
    Some(hypothesis)
}

/// The runs of steps that cost more than giving way would.
fn runs(relaxed: &Hypothesis, steps: &[&Reading]) -> Vec<std::ops::Range<usize>> {
    let (mut runs, mut open) = (Vec::new(), None);
    // As for a largest sum: a run goes on until it has lost the price of a new one.
    let (mut sum, mut peak) = (0.0, 0.0);
    for (at, step) in steps.iter().enumerate() {
        sum += relaxed.score(step).cost - PRICES.slip_step;
        if sum > peak {
            (peak, open) = (sum, Some(open.map_or(at, |run: std::ops::Range<usize>| run.start)..at + 1));
        }
        let is_last = steps.get(at + 1).is_none_or(|next| next.far_keyframe() != Some(step.keyframe));
        if sum <= (peak - PRICES.slip).max(0.0) || is_last {
            runs.extend(open.take().filter(|_| peak > PRICES.slip));
            (sum, peak) = (0.0, 0.0);
        }
    }
    runs
}

/// By how many metres and radians the map differs from odometry over some steps.
fn size(evidence: &Evidence, hypothesis: &Hypothesis, run: &[&Reading]) -> Vector3<f64> {
    let corrector = Corrector::new(evidence, &hypothesis.corrections, &hypothesis.values);
    let along = |motion: &dyn Fn(&Reading) -> Pose| {
        run.iter().fold(Pose::identity(), |pose, step| pose * motion(step))
    };
    let error = along(&|step| corrector.motion(step)).inverse()
        * along(&|step| evidence.motion_in(step, &hypothesis.values));
    Vector3::new(distance(&error), angle(&error), 0.0)
}

/// The runs of steps near a void one over which the robot may have stood: without them, odometry goes where the map does.
fn stalls(
    evidence: &Evidence,
    slipped: &Hypothesis,
    steps: &[&Reading],
    void: std::ops::Range<usize>,
) -> Vec<std::ops::Range<usize>> {
    let corrector = Corrector::new(evidence, &slipped.corrections, &slipped.values);
    let (error, stride) =
        (size(evidence, slipped, &steps[void.clone()]).x, evidence.parameters.keyframe_distance);
    let reach = ((error / stride.max(1e-3)).ceil() as usize).min(steps.len()) + PLACES;
    let window = void.start.saturating_sub(reach)..(void.end + reach).min(steps.len());
    // Odometry forwards from before the window, and backwards from after it.
    let pose = |key: PoseKey| slipped.values.poses[key.index()];
    let (mut heads, mut tails) = (Vec::new(), vec![pose(steps[window.end - 1].keyframe)]);
    heads.extend(steps[window.start].far_keyframe().map(pose));
    for (at, (forwards, backwards)) in
        steps[window.clone()].iter().zip(steps[window.clone()].iter().rev()).enumerate()
    {
        heads.push(heads[at] * corrector.motion(forwards));
        tails.push(tails[at] * corrector.motion(backwards).inverse());
    }
    tails.reverse();
    let run = |first: usize| {
        let mismatch = |last: usize| {
            let left = heads[first].inverse() * tails[last];
            distance(&left) + angle(&left)
        };
        let last = (first + 1..tails.len()).min_by(|&a, &b| mismatch(a).total_cmp(&mismatch(b)))?;
        (mismatch(last) < stride.min(error / 2.0)).then_some(window.start + first..window.start + last)
    };
    let runs: Vec<_> = (0..heads.len())
        .filter_map(run)
        .filter(|run| run.start <= void.end && void.start <= run.end)
        .collect();
    runs.iter().step_by(runs.len().div_ceil(PLACES).max(1)).cloned().collect()
}

/// Whether a cell is a spell that began or ended since a stamp, or is still under way.
pub fn is_recent(cell: &Cell, since: Stamp) -> bool {
    cell.spell.is_some_and(|[_, last]| last >= since)
}
