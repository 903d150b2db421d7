//! Keeps the graph within `max_keyframes`, by folding keyframes into factors among the variables that stay.
//!
//! The estimator works a [`Fold`] out from a solved snapshot, and posts it. The mapper collects it, writes it to
//! the journal and applies it, so the graph remains a function of the journal.
//!
//! 1. `choice` picks the most redundant keyframes that are not in doubt.
//! 2. `reduction` marginalises each run of them, which leaves a dense Gaussian on what the run touched.
//! 3. `topology` offers built-in factors among those variables, and `recovery` gives them as much information as
//!    the Gaussian has in every direction.
//! 4. `merging` and `pruning` keep the number of factors in step with that of the variables.
//! 5. Each folded keyframe goes into the history of [`Folds`], carried by poses that stay.

mod carried;
mod choice;
mod fold;
mod folds;
mod link;
mod merging;
mod plan;
mod proposal;
mod pruning;
mod recovery;
mod reduction;
mod shelf;
pub(super) mod stored;
mod system;
#[cfg(test)]
mod tests;
mod topology;

pub(super) use fold::{Fold, Renumbering};
pub use folds::FoldedKeyframe;
pub(super) use folds::Folds;
pub(super) use link::turned_by;
pub(super) use proposal::propose;
pub(super) use shelf::Shelf;
pub(super) use topology::looseness;

use super::Stamp;
use crate::graph::LandmarkKey;

/// The most keyframes that a robot keeps on a map that it only localises in.
const WINDOW: usize = 100;
/// No limit is taken to be lower.
const FEWEST: usize = 8;

/// How large the graph may be, in keyframes.
#[derive(Clone, Copy, Debug)]
struct Limits {
    keyframes: usize,
    /// The newest, which stay as they are.
    recent: usize,
    /// How many more than the excess go in one fold.
    batch: usize,
    /// Within so many metres, keyframes are at the same place.
    reach: f64,
    /// The map is fixed, and the keyframes are a window on the latest part of the track.
    is_window: bool,
}

impl Limits {
    fn new(keyframes: usize, keyframe_distance: f64, is_window: bool) -> Self {
        let keyframes = keyframes.max(FEWEST);
        let (recent, batch) = ((keyframes / 6).clamp(2, 200), (keyframes / 6).min(100));
        Self { keyframes, recent, batch, reach: (4.0 * keyframe_distance).max(1.0), is_window }
    }
}

/// What may still turn out otherwise.
#[derive(Debug, Default, PartialEq)]
struct Doubts {
    /// Everything from this stamp on.
    since: Option<Stamp>,
    calibration: bool,
    /// Landmarks that may be somewhere else.
    ambiguous: Vec<LandmarkKey>,
}
