//! Takes turns at the cells and the map: from a map that is nearly right, and from one that may be far off.

use super::choice::Choice;
use super::linear::Linear;
use super::selection::{MARGIN, Selection};
use super::voids::{find_voids, may_be_void};
use crate::online::faults::hypothesis::{Hypothesis, Score};
use crate::online::model::{SensorKind, Stamp, median};

/// The most rounds of polishing.
const ROUNDS: usize = 3;
/// The most weighted solves of a fresh start.
const NARROWINGS: i32 = 6;
/// By what factor their loss narrows from one to the next.
pub const NARROWING: f64 = 5.0;
/// The scale at which that ends: a cost of this much halves a factor's weight.
pub const NARROW: f64 = 8.0;

/// So many times wider is the scale of a short range, where walls are looked for.
const SHORT: f64 = 100.0;

/// The observations of a keyframe disagree when they cost this much for each degree of freedom.
const DISAGREEMENT: f64 = 2.0;
/// The weight that they keep while odometry carries the robot past them.
const FAINT: f64 = 1e-3;

pub fn kept_weights(hypothesis: &Hypothesis) -> Vec<f64> {
    hypothesis.scores.iter().map(|score| f64::from(score.is_kept)).collect()
}

/// From what `start` uses. `linear` is its linearisation, if that is at hand. `None` if nothing changes.
pub fn polish(selection: &Selection, start: &Hypothesis, mut linear: Option<&Linear>) -> Option<Hypothesis> {
    let (evidence, mut polished) = (selection.evidence, None);
    for _ in 0..ROUNDS {
        let current: &Hypothesis = polished.as_ref().unwrap_or(start);
        let mut corrections = find_voids(evidence, current);
        let own = linear.is_none().then(|| Linear::at(selection, current, &kept_weights(current))).flatten();
        let Some(linear) = linear.take().or(own.as_ref()) else { break };
        let better = Choice::new(evidence, current, linear, 1.0).best();
        let gain = better.as_ref().map_or(0.0, |(_, gain)| *gain);
        // Voids wait for the terms: what a wrong term makes misfit is not void.
        match better.filter(|_| gain > MARGIN) {
            Some((found, _)) if gain > NARROW || corrections == current.corrections => {
                corrections.found = found
            }
            _ if corrections == current.corrections => break,
            _ => {}
        }
        let is_last = gain < NARROW;
        let Some(next) = selection.settle(current.with(evidence, corrections), true) else { break };
        polished = Some(next);
        if is_last {
            break;
        }
    }
    polished
}

/// The scale of a Cauchy loss under which most observations that do not fit have a say.
pub fn wide_scale(selection: &Selection, hypothesis: &Hypothesis) -> f64 {
    let observations =
        selection.evidence.readings.iter().filter(|reading| reading.kind != SensorKind::Odometry);
    let misfits =
        observations.map(|one| hypothesis.score(one)).filter(|score| score.gap.is_none() && !score.fits());
    median(misfits.map(|score| score.cost)).map_or(NARROW, |median| 2.0 * median)
}

/// The weights of a Cauchy loss on the observations. A range that is too long has less of a say than a short one.
pub fn cauchy_weights(selection: &Selection, hypothesis: &Hypothesis, scale: f64) -> Vec<f64> {
    let weight = |score: &Score, scale: f64| {
        let weight = 1.0 / (1.0 + score.cost / scale);
        // What is far out would only fill the sparse factor.
        if score.gap.is_some() {
            f64::from(score.is_kept)
        } else if weight < 0.01 && !score.is_kept {
            0.0
        } else {
            weight
        }
    };
    let of_settled = |score: &Score| if score.is_trusted { 1.0 } else { weight(score, scale) };
    let mut weights: Vec<_> = hypothesis.scores.iter().map(of_settled).collect();
    let doubts_imu = may_be_void(selection.evidence, SensorKind::Imu);
    for reading in &selection.evidence.readings {
        let score = hypothesis.score(reading);
        match reading.kind {
            SensorKind::Imu if doubts_imu => weights[reading.factor] = weight(score, scale),
            SensorKind::Ranges if score.is_short => {
                weights[reading.factor] = weight(score, NARROWING * scale)
            }
            _ => {}
        }
    }
    weights
}

/// An uncalibrated sensor looks like outliers and voids. So this gives all readings of `start` a say again:
/// Gauss-Newton on the map and the cells together, under a Cauchy loss that narrows.
pub fn afresh(selection: &Selection, start: Hypothesis) -> Option<Hypothesis> {
    let evidence = selection.evidence;
    let mut scale = wide_scale(selection, &start).min(NARROW * NARROWING.powi(NARROWINGS - 1));
    let mut hypothesis = start;
    loop {
        let weights = cauchy_weights(selection, &hypothesis, scale);
        let linear = Linear::at(selection, &hypothesis, &weights)?;
        let variance = (linear.residual.norm_squared() / linear.residual.len() as f64).max(1.0);
        let mut corrections = hypothesis.corrections.clone();
        corrections.found = Choice::new(evidence, &hypothesis, &linear, variance).best()?.0;
        hypothesis = selection.weigh(hypothesis.with(evidence, corrections), &weights)?;
        if scale <= NARROW {
            return finish(selection, hypothesis);
        }
        scale = (scale / NARROWING).max(NARROW).min(wide_scale(selection, &hypothesis));
    }
}

/// The same with no term to help: what does not fit is void. Ranges that are too long from one side look much like
/// others that are too long from the other, so the short ones win. `None` if nothing is void.
pub fn by_voids(selection: &Selection, mut hypothesis: Hypothesis, since: Stamp) -> Option<Hypothesis> {
    let evidence = selection.evidence;
    // At first odometry carries the robot past the keyframes whose observations disagree, and from `since` on.
    let weights = cauchy_weights(selection, &hypothesis, SHORT * NARROW);
    hypothesis = selection.weigh(hypothesis, &weights)?;
    let (mut excesses, mut weights) =
        (vec![0.0; evidence.graph.pose_count()], cauchy_weights(selection, &hypothesis, NARROW));
    let observations = || {
        evidence
            .readings
            .iter()
            .filter(|one| !hypothesis.score(one).is_trusted && hypothesis.score(one).gap.is_none())
    };
    for (reading, score) in observations().map(|reading| (reading, hypothesis.score(reading))) {
        excesses[reading.keyframe.index()] += score.cost - DISAGREEMENT * score.freedom;
    }
    observations()
        .filter(|one| excesses[one.keyframe.index()] > 0.0 || one.stamp >= since)
        .for_each(|one| weights[one.factor] *= FAINT * FAINT.max(f64::from(one.stamp < since)));
    hypothesis = selection.weigh(hypothesis, &weights)?;
    for wider in [NARROWING * NARROWING, NARROWING, 1.0] {
        let (scale, mut weights) =
            (NARROW / NARROWING, cauchy_weights(selection, &hypothesis, wider * NARROW));
        for range in
            evidence.of_kind(SensorKind::Ranges).filter(|range| hypothesis.score(range).gap.is_none())
        {
            let score = hypothesis.score(range);
            weights[range.factor] =
                (1.0 + score.cost / if score.is_short { SHORT * scale } else { scale }).powi(-2);
        }
        hypothesis = selection.weigh(hypothesis, &weights)?;
    }
    (find_voids(evidence, &hypothesis) != hypothesis.corrections).then(|| finish(selection, hypothesis))?
}

/// Makes a proposal of a weighted map: sets aside what is void, rejects outliers, and polishes.
pub fn finish(selection: &Selection, rough: Hypothesis) -> Option<Hypothesis> {
    let settled =
        selection.settle(rough.with(selection.evidence, find_voids(selection.evidence, &rough)), false)?;
    polish(selection, &settled, None).or(Some(settled))
}
