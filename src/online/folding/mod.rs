//! Keeps the graph within `max_keyframes`, by folding keyframes into factors among the variables that stay.
//!
//! Folding is a function: [`fold`] takes a solved graph, and gives a [`Fold`]. The driver hands that to the mapper, which
//! writes it to the journal and applies it, so the graph remains a function of the journal.
//!
//! 1. `choice` picks the most redundant keyframes that are not in doubt.
//! 2. `reduction` marginalises each run of them, which leaves a dense Gaussian on what the run touched.
//! 3. `topology` offers built-in factors among those variables, and `recovery` gives them as much information as
//!    the Gaussian has in every direction.
//! 4. `merging` and `pruning` keep the number of factors in step with that of the variables.
//! 5. Each folded keyframe goes into the history of [`Folds`], carried by poses that stay.

mod choice;
mod link;
mod merging;
mod plan;
mod pruning;
mod recovery;
mod reduction;
mod system;
#[cfg(test)]
mod tests;
mod topology;

pub use plan::SolvedGraph;

use crate::graph::LandmarkKey;
use crate::online::building::Fold;
use crate::online::model::Stamp;
use crate::online::parameters::Parameters;

/// The most keyframes that a robot keeps on a map that it only localises in.
const WINDOW: usize = 100;
/// No limit is taken to be lower.
const FEWEST: usize = 8;

/// The fold that is due, if one is and the graph has no factors of a user's own.
pub fn fold(parameters: &Parameters, solved: &SolvedGraph<'_>) -> Option<Fold> {
    let keyframes = match parameters.max_keyframes as usize {
        0 if parameters.localize_only => WINDOW,
        limit if parameters.localize_only => limit.min(WINDOW),
        limit if limit == 0 || parameters.covariances_as_given => return None,
        limit => limit,
    };
    plan::plan(solved, Limits::new(keyframes, parameters.keyframe_distance, parameters.localize_only))
}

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

/// What may yet be explained in another way, so that its measurements must stay as they are.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Doubts {
    /// The start of a disagreement that has lasted until the newest keyframes.
    pub since: Option<Stamp>,
    /// The last test of the calibration changed it, or none has been made.
    pub calibration: bool,
    /// Landmarks that may be somewhere else.
    pub ambiguous: Vec<LandmarkKey>,
}
