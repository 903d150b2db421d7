//! Notices sightings whose errors have heavier tails than a Gaussian's, as those of real cameras do.
//!
//! A false sighting is far off. One that misses its gate narrowly is more likely true, and if there are many,
//! they come together, where the map is furthest off: rejecting them throws away what would put it right.

use std::collections::{BTreeMap, BTreeSet};

use crate::online::faults::corrections::WIDE_GATE;
use crate::online::faults::evidence::Evidence;
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::SensorKind;

/// The share of near misses from which tails count as heavy. The stated noise gives 0.1%.
const HEAVY_FROM: f64 = 0.015;
/// The share below which they no longer do.
const HEAVY_UNTIL: f64 = 0.005;
/// Fewer near misses than this say nothing.
const TELLING: f64 = 4.0;

/// The robots whose sightings have heavy tails.
pub fn heavy_tails(evidence: &Evidence, hypothesis: &Hypothesis) -> BTreeSet<usize> {
    let (before, mut counts) = (&hypothesis.corrections.heavy_tails, BTreeMap::<usize, [f64; 2]>::new());
    for seen in evidence.of_kind(SensorKind::Sightings) {
        let (score, [near, all]) = (hypothesis.score(seen), counts.entry(seen.robot).or_default());
        let gate = score.gate / if before.contains(&seen.robot) { WIDE_GATE } else { 1.0 };
        *near += f64::from(score.cause.is_none() && (gate..WIDE_GATE * gate).contains(&score.cost));
        *all += 1.0;
    }
    let is_heavy = |(robot, [near, all]): &(usize, [f64; 2])| {
        if before.contains(robot) {
            *near >= HEAVY_UNTIL * all
        } else {
            *near >= TELLING.max(HEAVY_FROM * all)
        }
    };
    counts.into_iter().filter(is_heavy).map(|(robot, _)| robot).collect()
}
