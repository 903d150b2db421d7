//! Ranges through a wall: too long, by any amount, for as long as the robot is behind it.
//!
//! Each series of ranges from one robot to one beacon is a hidden Markov chain of two states, clear and
//! blocked. A long run then costs less than as many outliers, so the map gains nothing by meeting it halfway.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::calibrating::polish;
use super::selection::Selection;
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::hypothesis::{Hypothesis, WALL_PRICE};
use crate::online::model::{SensorKind, Stamp};

/// Fewer long ranges in a row than this are left to outlier rejection.
const RUN: usize = 3;
/// The ranges of a keyframe disagree when they cost this much each, on average.
const DISAGREEMENT: f64 = 2.0;
/// The weight that such ranges keep while odometry carries the robot past them.
const FAINT: f64 = 1e-3;

type Walls = BTreeMap<(usize, Arc<str>), Vec<RangeInclusive<Stamp>>>;

/// The walls that best explain the ranges in this map.
pub fn find_walls(evidence: &Evidence, hypothesis: &Hypothesis) -> Walls {
    find_among(evidence, hypothesis, |_| evidence.parameters.reject_outliers)
}

/// The same for beacons that have been behind a wall before. Others must win a selection first.
pub fn follow_walls(evidence: &Evidence, hypothesis: &Hypothesis) -> Walls {
    let known = &hypothesis.corrections.walls;
    if known.is_empty() {
        Walls::new()
    } else {
        find_among(evidence, hypothesis, |series| known.contains_key(series))
    }
}

fn find_among(
    evidence: &Evidence,
    hypothesis: &Hypothesis,
    wanted: impl Fn(&(usize, Arc<str>)) -> bool,
) -> Walls {
    let series = evidence.series(SensorKind::Ranges, |range, key| (range.robot, key)).into_iter();
    let named = series.map(|((robot, key), ranges)| ((robot, evidence.landmark_id(key).clone()), ranges));
    let walls =
        named.filter(|(name, _)| wanted(name)).map(|(name, ranges)| (name, blocked(hypothesis, &ranges)));
    walls.filter(|(_, walls)| !walls.is_empty()).collect()
}

/// The Viterbi path through one series.
fn blocked(hypothesis: &Hypothesis, ranges: &[Reading]) -> Vec<RangeInclusive<Stamp>> {
    // The least losses so far that end clear and blocked, and for each range whether those came by a change.
    let (mut losses, mut changed) = ([0.0, f64::INFINITY], Vec::with_capacity(ranges.len()));
    for score in ranges.iter().map(|range| hypothesis.score(range)) {
        let by_change = [losses[1] + WALL_PRICE, losses[0] + WALL_PRICE];
        changed.push([0, 1].map(|state| by_change[state] < losses[state]));
        let own = [score.plain_loss(), score.loss_behind_wall()];
        losses = [0, 1].map(|state| own[state] + losses[state].min(by_change[state]));
    }
    let (mut is_blocked, mut end, mut walls) = (losses[1] < losses[0], ranges.len(), Vec::new());
    for (at, _) in changed.iter().enumerate().rev() {
        if changed[at][usize::from(is_blocked)] {
            if is_blocked && end - at >= RUN {
                // An average's stamp moves on as readings join it, so a wall lasts until the next clear range.
                walls.push(ranges[at].stamp..=ranges.get(end).map_or(Stamp::MAX, |clear| clear.stamp - 1));
            }
            (is_blocked, end) = (!is_blocked, at);
        }
    }
    walls.reverse();
    walls
}

/// Ranges that are too long from one side look much like others that are too long from the other. So this lets
/// odometry carry the robot from where all ranges agree, and then asks which are too long.
pub fn propose_afresh(selection: &mut Selection) {
    let proposal = afresh(selection);
    selection.offer(proposal, 0.0);
}

fn afresh(selection: &Selection) -> Option<Hypothesis> {
    let Selection { evidence, incumbent, variance_factor, .. } = *selection;
    let misfits =
        evidence.of_kind(SensorKind::Ranges).filter(|range| incumbent.score(range).cost > 2.0 * DISAGREEMENT);
    if !evidence.parameters.reject_outliers || misfits.count() < 2 * RUN {
        return None;
    }
    let mut corrections = incumbent.corrections.clone();
    corrections.walls.clear();
    corrections.departures.retain(|quantity, _| quantity.robot().is_some());
    let mut hypothesis = incumbent.with(evidence, corrections);
    let mut solve = |weigh: &dyn Fn(&Hypothesis, &Reading) -> f64| {
        let mut weights: Vec<f64> = hypothesis.scores.iter().map(|score| f64::from(score.is_kept)).collect();
        evidence
            .of_kind(SensorKind::Ranges)
            .for_each(|range| weights[range.factor] = weigh(&hypothesis, range));
        let values =
            selection.solver(&hypothesis.corrected.graph, 1).weighted(&hypothesis.values, &weights).ok()?;
        hypothesis = Hypothesis::new(
            hypothesis.corrections.clone(),
            hypothesis.corrected.clone(),
            values,
            &hypothesis.kept(),
        );
        let mut excesses = vec![0.0; evidence.graph.pose_count()];
        for range in evidence.of_kind(SensorKind::Ranges) {
            excesses[range.keyframe.index()] += hypothesis.score(range).cost - variance_factor * DISAGREEMENT;
        }
        Some(excesses)
    };
    // All ranges have a say at first, but for those that are far out.
    let excesses = solve(&|hypothesis, range| 1.0 / (1.0 + hypothesis.score(range).cost / 1e3))?;
    solve(&|_, range| if excesses[range.keyframe.index()] > 0.0 { FAINT } else { 1.0 })?;
    // The short ones win.
    solve(&|hypothesis, range| {
        let score = hypothesis.score(range);
        1.0 / (1.0 + score.cost / if score.is_short { 100.0 } else { 1.0 }).powi(2)
    })?;
    let walls = find_walls(evidence, &hypothesis);
    if walls.is_empty() {
        return None;
    }
    hypothesis.corrections.walls = walls;
    let settled = selection.settle(hypothesis.corrections, hypothesis.values)?;
    polish(selection, &settled).or(Some(settled))
}
