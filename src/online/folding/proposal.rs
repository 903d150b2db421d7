//! The estimator's side of folding.

use std::io;

use super::plan::{Basis, plan};
use super::{Doubts, Fold, FoldedKeyframe, Limits, WINDOW};
use crate::online::building::Source;
use crate::online::{MapEstimate, Parameters, Snapshot};

/// Works out a fold if one is due, and posts it to the mapper that `snapshot` came from.
pub(in crate::online) fn propose(parameters: &Parameters, snapshot: &Snapshot, estimate: &MapEstimate) {
    let keyframes = match parameters.max_keyframes as usize {
        0 if parameters.localize_only => WINDOW,
        limit if parameters.localize_only => limit.min(WINDOW),
        limit if limit == 0 || parameters.covariances_as_given => return,
        limit => limit,
    };
    let landmarks = estimate.graph.landmarks().zip(&estimate.landmarks);
    let basis = Basis {
        graph: &estimate.graph,
        solution: &estimate.solution,
        folds: &snapshot.folds,
        is_settled: &|factor| snapshot.origins[factor].kind == Source::Settled,
        doubts: Doubts {
            since: estimate.doubts.since,
            calibration: estimate.doubts.calibration,
            ambiguous: landmarks
                .filter(|(_, landmark)| landmark.poorly_determined)
                .map(|((key, _), _)| key)
                .collect(),
        },
    };
    snapshot.folds.post(|| {
        let fold =
            plan(&basis, Limits::new(keyframes, parameters.keyframe_distance, parameters.localize_only))?;
        Some(Fold { calibration: estimate.calibration.memory(), ..fold })
    });
}

impl MapEstimate {
    /// The keyframes that have been folded away, where this map puts them, the oldest first. With the paths of
    /// [`MapEstimate::robots`] they make up the whole trajectories.
    ///
    /// # Errors
    /// They are kept on disk, which cannot be read.
    pub fn folded_keyframes(&self) -> io::Result<Vec<FoldedKeyframe>> {
        self.folds.trajectory(self.solution.values())
    }
}
