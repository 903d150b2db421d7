//! Notices when most readings disagree with others of the same target.
//!
//! The solver cannot: such readings are outvoted before they reach the graph.

use crate::online::model::{BadInput, Seconds, Stamp};
use crate::online::store::stored_as;

/// So many readings are judged together.
const ROUND: usize = 64;
/// How many of them the warning names.
const WORST: usize = 3;

#[derive(Debug, Default)]
pub struct Disagreement {
    compared: usize,
    /// The squared error in standard deviations, the target and the stamp of each reading that disagreed.
    disagreed: Vec<(f64, String, Stamp)>,
}

stored_as!(Disagreement => Disagreement { compared, disagreed });

impl Disagreement {
    /// Counts a reading with its squared error against the best supported average. A round in which most
    /// were beyond their `gate` ends with a warning.
    pub fn count(&mut self, error: f64, gate: f64, target: &str, stamp: Stamp) -> Option<BadInput> {
        self.compared += 1;
        if error > gate {
            self.disagreed.push((error, target.to_owned(), stamp));
        }
        if self.compared < ROUND {
            return None;
        }
        let mut disagreed = std::mem::take(self).disagreed;
        disagreed.sort_by(|one, other| other.0.total_cmp(&one.0));
        let name = |(error, target, stamp): &(f64, String, Stamp)| {
            format!("{target:?} at {} ({:.0} sigma)", Seconds(*stamp), error.sqrt())
        };
        (2 * disagreed.len() > ROUND).then(|| {
            let worst = disagreed.iter().take(WORST).map(name).collect::<Vec<_>>().join("; ");
            let detail = format!(
                "{} of {ROUND} readings disagree with others from the same keyframe. The worst: {worst}",
                disagreed.len()
            );
            BadInput::new("the noise settings look too tight", detail)
        })
    }
}
