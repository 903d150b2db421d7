//! How large the errors of a receiver's fixes are, and how much of them repeats, with no need of a map.
//!
//! Take three fixes `z` and the antenna's three places `p` in the odometry frame, as complex numbers. The weights
//! `a = (p2 - p3, p3 - p1, p1 - p2)` have `sum a = 0` and `sum a p = 0`, so `sum a z` is free of the robot's place,
//! of its heading and of the size of its wheels. What is left is the error of the fixes. Three in a row show the
//! part of it that is new in each, and three that are a correlation time apart show the part that repeats.

use std::collections::VecDeque;
use std::f64::consts::LN_2;

use nalgebra::{Complex, Vector3};

use crate::online::model::{Stamp, median, seconds_between};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// The seconds from one triple to the next, at least.
const SPACING: f64 = 0.5;
/// The medians are over so many triples, so that a burst of multipath does not move them.
const TRIPLES: usize = 192;
/// Fewer triples say nothing.
const FEWEST: usize = 6;
/// The share of a Gauss-Markov error's variance that shows in a triple one correlation time apart.
const VISIBLE: f64 = 0.555;
/// Odometry may have this many times its stated variance before the fixes take the blame.
const ODOMETRY_DOUBT: f64 = 4.0;
/// The share of each turn that odometry may be wrong by, as it is with a wrong distance between the wheels.
const TURN_DOUBT: f64 = 0.15;
/// Fixes are taken to have at most this many times the variance that they state.
const MAX_INFLATION: f64 = 100.0;

/// A fix, with what odometry says of the same instant.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub stamp: Stamp,
    pub in_map: Complex<f64>,
    pub in_odom: Complex<f64>,
    pub odom_yaw: f64,
    /// As stated, along each level axis.
    pub variance: f64,
}

/// The variance of a fix's error, in units of the stated one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Errors {
    /// New in each fix.
    pub white: f64,
    /// Repeats for the correlation time.
    pub slow: f64,
}

impl Errors {
    pub const AS_STATED: Self = Self { white: 1.0, slow: 0.0 };

    pub fn total(self) -> f64 {
        self.white + self.slow
    }

    /// How many independent fixes `count` are worth, if their slow errors are worth `independent`.
    pub fn effective_count(self, count: f64, independent: f64) -> f64 {
        self.total() / (self.white / count + self.slow / independent)
    }
}

impl Default for Errors {
    /// Until the fixes show otherwise, all of their error repeats.
    fn default() -> Self {
        Self { white: 0.0, slow: 1.0 }
    }
}

#[derive(Debug, Default)]
pub struct Scatter {
    /// The last two fixes.
    newest: VecDeque<Sample>,
    /// Those of the last two correlation times, at [`SPACING`].
    spaced: VecDeque<Sample>,
    short: VecDeque<f64>,
    long: VecDeque<f64>,
}

stored_as!(Scatter => Scatter { newest, spaced, short, long });
stored_as!(Sample => FixSample { stamp, in_map, in_odom, odom_yaw, variance });
stored_as!(Errors => FixErrors { white, slow });

impl Scatter {
    /// Forgets the fixes, whose odometry frame is gone, and keeps what they showed.
    pub fn restart(&mut self) {
        (self.newest, self.spaced) = Default::default();
    }

    /// Takes a fix that is newer than the last. It gives the errors whenever it has learnt more of them.
    pub fn add(&mut self, parameters: &Parameters, sample: Sample) -> Option<Errors> {
        let before = (self.newest.len() == 2).then(|| [self.newest[0], self.newest[1], sample]);
        push(&mut self.newest, sample, 2);
        let (age, lag) =
            (|old: &Sample| seconds_between(old.stamp, sample.stamp), parameters.gnss_correlation_time);
        if self.spaced.back().is_some_and(|last| age(last) < 0.9 * SPACING) {
            return None;
        }
        push(&mut self.spaced, sample, 4 * TRIPLES);
        while self.spaced.get(1).is_some_and(|second| age(second) >= 2.0 * lag) {
            self.spaced.pop_front();
        }
        push(&mut self.short, misfit(before?, 0.0), TRIPLES);
        let middle = self.spaced.iter().rposition(|old| age(old) >= lag).filter(|&middle| middle > 0);
        if let Some(middle) = middle.filter(|_| (2.0 * lag..3.0 * lag).contains(&age(&self.spaced[0]))) {
            let triple = [self.spaced[0], self.spaced[middle], sample];
            let allowance = self.odometry_variance(parameters);
            push(&mut self.long, misfit(triple, allowance), TRIPLES);
        }
        self.errors()
    }

    fn errors(&self) -> Option<Errors> {
        let white = typical(&self.short)?.min(MAX_INFLATION);
        // The white part is known to about this factor, and what it may explain is not put down to a slow one.
        let at_most = white * (1.0 + 3.0 / (self.short.len() as f64).sqrt());
        let seen = typical(&self.long).map_or(0.0, |long| (long - 2.0 * at_most) / VISIBLE);
        let slow = seen.max(1.0 - at_most).clamp(0.0, MAX_INFLATION - white);
        Some(Errors { white: white.max(1.0 - slow), slow })
    }

    /// What the drift of odometry over all the spaced fixes may add to the variance of a triple of them.
    fn odometry_variance(&self, parameters: &Parameters) -> f64 {
        let steps = self.spaced.iter().zip(self.spaced.iter().skip(1));
        let (driven, turned) = steps.fold((0.0, 0.0), |(driven, turned), (from, to)| {
            let turn = to.odom_yaw - from.odom_yaw;
            (driven + modulus(to.in_odom - from.in_odom), turned + turn.sin().atan2(turn.cos()).abs())
        });
        let heading = parameters.odometry_heading_sigma.powi(2) * driven / 3.0
            + parameters.odometry_rotation_sigma.powi(2) * turned
            + (TURN_DOUBT * turned).powi(2);
        let along = parameters.odometry_translation_sigma.powi(2) * driven;
        ODOMETRY_DOUBT * (heading * driven * driven / 8.0 + along) / 6.0
    }
}

pub fn modulus(vector: Complex<f64>) -> f64 {
    vector.norm_sqr().sqrt()
}

/// A figure whose median is the variance of the fixes' errors beyond `allowance`, over the stated one.
fn misfit(triple: [Sample; 3], allowance: f64) -> f64 {
    let [first, second, third] = triple.map(|sample| sample.in_odom);
    let weights = Vector3::new(second - third, third - first, first - second);
    let at_rest = || Vector3::new(1.0, -2.0, 1.0).map(Complex::from).normalize();
    let weights = weights.try_normalize(1e-6).unwrap_or_else(at_rest);
    let weighted = || triple.iter().zip(&weights);
    let error: Complex<f64> =
        weighted().map(|(sample, weight)| weight * (sample.in_map - triple[0].in_map)).sum();
    let stated: f64 = weighted().map(|(sample, weight)| weight.norm_sqr() * sample.variance).sum();
    // The median of a chi-square of two degrees of freedom is 2 ln 2.
    (error.norm_sqr() / (2.0 * LN_2) - allowance) / stated
}

/// `None` while there are too few to say anything.
fn typical(figures: &VecDeque<f64>) -> Option<f64> {
    median(figures.iter().copied()).filter(|_| figures.len() >= FEWEST)
}

fn push<T>(newest: &mut VecDeque<T>, item: T, limit: usize) {
    if newest.len() == limit {
        newest.pop_front();
    }
    newest.push_back(item);
}
