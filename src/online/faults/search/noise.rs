//! Learns how large each sensor's errors are, and how long they last.
//!
//! A map follows part of the noise, so residuals are smaller than errors, by a share that differs from reading to
//! reading. So random noise of the size in force is put through the same map, and the residuals are held against
//! what is left of that: one by one, and in sums over runs of readings, in which errors that last add up.

use std::collections::BTreeMap;

use nalgebra::{DVector, Vector6};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::linear::Linear;
use crate::online::faults::corrections::Variances;
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::{SensorId, SensorKind};

/// How many sets of random noise are put through the map.
const PROBES: usize = 4;
/// So many readings of a series make a run.
const RUN: usize = 8;
/// No square counts for more than so many times its expected value, so that a local fault is not taken for noise.
const CAP: f64 = 6.0;
/// The stated noise counts as so many degrees of freedom that bear it out.
const PRIOR: f64 = 6.0;
/// Odometry's counts as so many. With fewer, its first steps sway it, and the map of a short drive with it.
const ODOMETRY_PRIOR: f64 = 30.0;
/// Folded keyframes count as one more each, up to so many.
const REMEMBERED: f64 = 100.0;
/// The noise changes when it is off by this factor.
const HYSTERESIS: f64 = 1.5;
/// A sensor that is better than it says keeps so many times the variance that shows: real errors have tails.
const CAUTION: f64 = 3.0;
/// By what factor the gate of a sensor with heavy tails is wider.
const WIDE_GATE: f64 = 3.0;
/// Tails are heavy when this share of the readings misses the gate narrowly. The stated noise gives 0.1%.
const HEAVY: f64 = 0.015;
/// An observer's lasting errors show in odometry's distances too, and the more so the further those give way. So
/// odometry, the reference, takes only this power of the variance that they show.
const ODOMETRY_SHARE: f64 = 0.7;

/// The sums of some squares, and of what they are expected to be.
#[derive(Clone, Copy, Default)]
struct Tally {
    seen: f64,
    expected: f64,
}

impl Tally {
    /// Takes the squares of the residuals, and of each probe. Each is capped by `typical`, their expected mean.
    fn add(&mut self, squares: [f64; 1 + PROBES], typical: f64, times: f64) {
        let mean = squares[1..].iter().sum::<f64>() / PROBES as f64;
        let cap = times * mean.max(typical);
        self.seen += squares[0].min(cap);
        self.expected += squares[1..].iter().map(|square| square.min(cap)).sum::<f64>() / PROBES as f64;
    }

    /// The variance that some squares show, if they were whitened with `before`. Few of them leave it near `prior`.
    fn variance(all: &[[f64; 1 + PROBES]], before: f64, (prior, weight): (f64, f64)) -> f64 {
        let typical =
            all.iter().flat_map(|squares| &squares[1..]).sum::<f64>() / (PROBES * all.len().max(1)) as f64;
        let mut tally = Self::default();
        all.iter().for_each(|&squares| tally.add(squares, typical, CAP / before.min(1.0)));
        (before * tally.seen + weight * prior) / (tally.expected + weight)
    }
}

/// The squares of one sensor's single readings and of its runs. Odometry has those of its turns apart.
#[derive(Default)]
struct Squares {
    single: [Vec<[f64; 1 + PROBES]>; 2],
    runs: [Vec<[f64; 1 + PROBES]>; 2],
    /// How many readings miss the gate narrowly, and how many there are.
    near_misses: [f64; 2],
}

/// The noise of each sensor, as far as the residuals of `hypothesis` bear it out.
pub fn learn(evidence: &Evidence, hypothesis: &Hypothesis, linear: &Linear) -> BTreeMap<SensorId, Variances> {
    let (mut random, count) = (ChaCha8Rng::seed_from_u64(0), linear.residual.len());
    // The sum of three even ones is near enough to a Gaussian, and has its variance.
    let mut draw = || (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f64>();
    let sets: [_; 1 + PROBES] = std::array::from_fn(|set| match set {
        0 => linear.residual.clone(),
        _ => linear.unabsorbed(DVector::from_fn(count, |_, _| draw())),
    });
    let (axes, mut sensors) =
        (evidence.graph.dimension().axes(), BTreeMap::<_, (SensorKind, Squares)>::new());
    for series in &evidence.series {
        let (kind, squares) = sensors.entry(series.sensor).or_insert((series.scope.kind, Squares::default()));
        let noise = hypothesis.corrections.noise_of(series.sensor);
        let (mut vectors, mut shares) = (Vec::new(), Vec::new());
        for reading in evidence.of_series(series).filter(|reading| hypothesis.score(reading).gap.is_none()) {
            let (score, rows) = (hypothesis.score(reading), linear.rows[reading.factor].clone());
            let ratio = score.cost * noise.single / noise.single.max(1.0) / score.gate;
            squares.near_misses[0] += f64::from((1.0..WIDE_GATE).contains(&ratio));
            squares.near_misses[1] += 1.0;
            // A pose has only a share of its information, and its own error is that much larger than its residual.
            let share =
                if *kind == SensorKind::Poses { evidence.graph.factors()[reading.factor].share } else { 1.0 };
            if !rows.is_empty() {
                shares.push(share);
                let vector = |set: &DVector<f64>| {
                    Vector6::from_fn(|at, _| rows.clone().nth(at).map_or(0.0, |row| set[row]))
                };
                vectors.push(sets.each_ref().map(vector));
            } else if ratio < WIDE_GATE * WIDE_GATE {
                squares.single[0].push(whole(rejected(hypothesis, reading), share));
            }
        }
        let parts = if *kind == SensorKind::Odometry {
            vec![0..axes, axes..6]
        } else {
            std::iter::once(0..6).collect()
        };
        for (part, rows) in parts.into_iter().enumerate() {
            let square = |vector: Vector6<f64>| vector.rows_range(rows.clone()).norm_squared();
            squares.single[part]
                .extend(vectors.iter().zip(&shares).map(|(sets, &share)| whole(sets.map(square), share)));
            let of_run = |run: &[[Vector6<f64>; 1 + PROBES]]| {
                std::array::from_fn(|set| square(run.iter().map(|sets| sets[set]).sum()) / run.len() as f64)
            };
            squares.runs[part].extend(vectors.chunks(RUN).map(of_run));
        }
    }
    let has_other_witness =
        sensors.values().any(|(kind, _)| ![SensorKind::Odometry, SensorKind::Closures].contains(kind));
    let mut learnt = hypothesis.corrections.noise.clone();
    for (sensor, (kind, squares)) in sensors {
        let before = hypothesis.corrections.noise_of(sensor);
        let mut after = squares.variances(kind, before, evidence.snapshot.folds.keyframes() as f64);
        // A front end repeats its false closures, so they can neither outvote odometry nor widen their own gate.
        if kind == SensorKind::Odometry && !has_other_witness {
            (after.single, after.effective) =
                (after.single.min(1.0), after.effective.map(|own| own.min(1.0)));
        } else if kind == SensorKind::Closures {
            (after.single, after.gate) = (after.single.min(1.0), 1.0);
        }
        let differs = |one: f64, other: f64| one.max(other) > HYSTERESIS * one.min(other);
        let numbers = |noise: Variances| [noise.single, noise.effective[0], noise.effective[1], noise.gate];
        tracing::debug!(?kind, ?before, ?after, "noise");
        if numbers(before).into_iter().zip(numbers(after)).any(|(one, other)| differs(one, other)) {
            learnt.insert(sensor, after);
        }
    }
    learnt
}

/// The squares that a reading with a `share` of its information would have with all of it.
fn whole(mut squares: [f64; 1 + PROBES], share: f64) -> [f64; 1 + PROBES] {
    squares[0] /= share;
    squares
}

/// The squares of a reading that the map does not follow at all. Without those that miss the gate, a sensor that is
/// far worse than it says would seem sound.
fn rejected(hypothesis: &Hypothesis, reading: &Reading) -> [f64; 1 + PROBES] {
    let score = hypothesis.score(reading);
    std::array::from_fn(|set| if set == 0 { score.cost * score.share } else { score.freedom })
}

impl Squares {
    fn variances(&self, kind: SensorKind, before: Variances, folded: f64) -> Variances {
        // What has been folded bore out the noise in force.
        let prior = |fresh: f64, known: f64| {
            if folded > 0.0 {
                (known, PRIOR + folded.min(REMEMBERED))
            } else {
                (fresh, if kind == SensorKind::Odometry { ODOMETRY_PRIOR } else { PRIOR })
            }
        };
        let bare = |variance: f64| if variance < 1.0 { variance / CAUTION } else { variance };
        let (least, most) = (Variances::LIMIT.recip(), Variances::LIMIT);
        let single = [0, 1].map(|part| {
            Tally::variance(
                &self.single[part],
                before.effective[part],
                prior(
                    1.0,
                    bare(if kind == SensorKind::Odometry { before.effective[part] } else { before.single }),
                ),
            )
            .clamp(least, most)
        });
        let of_runs = |part: usize| {
            Tally::variance(
                &self.runs[part],
                before.effective[part],
                prior(single[part], bare(before.effective[part])),
            )
        };
        let effective = [0, 1].map(|part| of_runs(part).clamp(single[part], most));
        // Digits beyond these would be those of the probes.
        let rounded = |variance: f64| ((4.0 * variance.log2()).round() / 4.0).exp2();
        let cautious = |variance: f64| rounded(variance.max((CAUTION * variance).min(1.0)));
        let (single, effective) = (single.map(cautious), effective.map(cautious));
        if kind == SensorKind::Odometry {
            let effective = [effective[0].min(effective[0].powf(ODOMETRY_SHARE)), effective[1]];
            return Variances { single: (2.0 * effective[0] + effective[1]) / 3.0, effective, gate: 1.0 };
        }
        // A false reading is far off. One that misses its gate narrowly is more likely true, and many such come
        // together, where the map is furthest off: rejecting them throws away what would put it right.
        let (single, [near, all]) = (single[0], self.near_misses);
        let was_wide = before.gate > before.single.max(1.0);
        let is_heavy = kind == SensorKind::Sightings && (was_wide || near > (HEAVY * all).max(3.0));
        let gate = single.max(1.0) * if is_heavy { WIDE_GATE } else { 1.0 };
        Variances { single, effective: [effective[0]; 2], gate }
    }
}
