//! The library's graphs and solver, through the public API alone.

mod beacons;
mod bearing_range;
mod cases;
#[path = "../common/mod.rs"]
mod common;
mod custom_factors;
mod full_noise;
mod marginals;
mod margins;
mod modelling;
mod outliers;
mod radii;
mod reference;
mod reported;
mod scales;
mod soundness;
mod statuses;
mod warm_starts;

use cfgo::Options;

/// The default options, with a change.
fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f64>().sqrt()
}

#[track_caller]
fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!((actual - expected).abs() <= relative * expected.abs() + 1e-12, "{actual} is not {expected}");
}
