//! The limits of what a message may hold, and the median.

/// The largest coordinate or range, in metres: a hundred times what UTM needs.
pub const MAX_COORDINATE: f64 = 1e9;
/// The longest id, frame or robot name.
pub const MAX_NAME_BYTES: usize = 256;
/// Drivers write a variance of this much or more for an axis that they know nothing about.
pub const HUGE_VARIANCE: f64 = 9999.0;

/// The middle one of some numbers, or the upper of the two.
pub fn median(numbers: impl Iterator<Item = f64>) -> Option<f64> {
    let mut numbers: Vec<f64> = numbers.collect();
    let middle = numbers.len() / 2;
    (!numbers.is_empty()).then(|| *numbers.select_nth_unstable_by(middle, f64::total_cmp).1)
}
