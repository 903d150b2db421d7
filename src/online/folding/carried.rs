//! A folded keyframe rides on one that stays.

use nalgebra::Matrix6;
use serde::{Deserialize, Serialize};

use super::link::{carried_to, turned_by};
use super::stored;
use crate::graph::Pose;

/// Where a folded keyframe is, seen from its carrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::online) struct Carried {
    /// A key within one fold, and a serial number in the history. `None` for the map frame itself.
    #[serde(with = "stored::fixed_option")]
    pub carrier: Option<u64>,
    #[serde(with = "stored::pose")]
    pub carrier_from_keyframe: Pose,
    /// Of that pose, along the keyframe's own axes.
    #[serde(with = "stored::symmetric")]
    pub covariance: Matrix6<f64>,
}

impl Carried {
    /// The same keyframe, once its carrier is itself carried as `next` says.
    pub fn then(&self, next: &Self) -> Self {
        let way = self.carrier_from_keyframe;
        let onward = turned_by(way).transpose() * carried_to(way.position().into());
        Self {
            carrier: next.carrier,
            carrier_from_keyframe: next.carrier_from_keyframe * way,
            covariance: onward * next.covariance * onward.transpose() + self.covariance,
        }
    }
}
