//! Applies a fold, and finds the poses of stamps whose keyframes are gone.

use std::sync::Arc;

use super::Builder;
use super::folded::{Fold, Folds};
use super::history::Miss;
use super::snapshot::{Origin, Source};
use super::track::Placement;
use crate::graph::{FactorKey, Pose};
use crate::online::model::{BadInput, Drift, Ledger, Seconds, Stamp};
use crate::online::parameters::Parameters;

impl Builder {
    /// A fold of another graph changes nothing. A journal has such ones if it is resumed with other settings.
    pub(super) fn fold(&mut self, parameters: &Parameters, fold: &Fold, ledger: &mut Ledger) {
        let Some((graph, renumbering)) = self.map.folds.apply(&self.map.graph, fold) else { return };
        let settled = Origin { kind: Source::Settled, ..Origin::default() };
        let stays = |(_, at): &(_, u32)| renumbering.factor(FactorKey(*at)).is_some();
        let older = self.map.origins.iter().zip(0..).filter(stays).map(|(origin, _)| *origin);
        self.map.origins =
            Arc::new(std::iter::repeat_n(settled, renumbering.recovered).chain(older).collect());
        self.map.replace_graph(graph);
        self.tracks.iter_mut().for_each(|track| track.follow(parameters, &self.map.folds));
        self.observations.renumber(&renumbering);
        self.gnss.renumber(&renumbering);

        let (topic, limit) = (Parameters::odometry_topic(0), parameters.max_keyframes);
        if let Some(distance) = fold.bare {
            let detail = format!(
                "{limit} keyframes no longer cover it, and a folded one is {distance:.1} m from any that stays. \
                 Mapping goes on with a coarser graph. Raise `max_keyframes`, and `solve_period` with it"
            );
            ledger.warn(topic, BadInput::new("the site outgrows `max_keyframes`", detail));
        }
        if fold.overrides_doubt {
            let detail = "the graph had grown far beyond `max_keyframes` while a calibration, a landmark or a \
                          stretch of odometry stayed uncertain, so it was folded as it stood";
            ledger.warn(topic, BadInput::new("folded while in doubt", detail));
        }
    }
}

impl Placement {
    /// From the keyframe with this serial number, or from the one that carries it if it has been folded.
    pub fn on(folds: &Folds, serial: u64, keyframe_from_base: Pose, drift: Drift) -> Result<Self, Miss> {
        if let Some(keyframe) = folds.key(serial) {
            return Ok(Self { keyframe, keyframe_from_base, drift, is_carried: false });
        }
        let (keyframe, carried) = folds.carrier(serial).ok_or(Miss::Forgotten)?;
        let drift = Drift(carried.covariance).carried(&keyframe_from_base) + drift;
        let keyframe_from_base = carried.attachment.carrier_from_keyframe * keyframe_from_base;
        Ok(Self { keyframe, keyframe_from_base, drift, is_carried: true })
    }
}

pub fn forgotten(stamp: Stamp) -> BadInput {
    let detail = format!(
        "the keyframe of {} has left the window of `localize_only`, or the history in `state_dir` is damaged",
        Seconds(stamp)
    );
    BadInput::new("no keyframe for its stamp", detail)
}
