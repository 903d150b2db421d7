//! The majority among readings of a tag's orientation, of which some are its mirror image.

/// Two orientations agree within so many radians.
pub const AGREEMENT: f64 = 0.25;
/// The errors of a detector repeat, so no number of readings is worth more than so many.
pub const WORTH: f64 = 4.0;

/// The readings that agree with the one that most agree with, if they lead the rest by `lead`. `apart` gives radians.
pub fn majority<T>(readings: &[T], lead: usize, apart: impl Fn(&T, &T) -> f64) -> Option<Vec<&T>> {
    let support =
        |one: &T| readings.iter().map(|other| (AGREEMENT - apart(one, other)).max(0.0)).sum::<f64>();
    let (_, centre) =
        readings.iter().map(|one| (support(one), one)).max_by(|one, other| one.0.total_cmp(&other.0))?;
    let most: Vec<_> = readings.iter().filter(|other| apart(centre, other) < AGREEMENT).collect();
    (2 * most.len() >= readings.len() + lead).then_some(most)
}
