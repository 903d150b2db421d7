//! Where a robot was at some stamp, seen from a keyframe.

use super::folded::Folds;
use super::history::Miss;
use crate::graph::{Pose, PoseKey};
use crate::online::model::{Drift, Packed, Viewpoint, packed};

#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub keyframe: PoseKey,
    pub keyframe_from_base: Pose,
    /// The uncertainty of `keyframe_from_base`.
    pub drift: Drift,
    /// As in a [`Viewpoint`].
    pub twist: Packed,
    /// The keyframe carries a folded one, so the way from it is not one that odometry measured.
    pub is_carried: bool,
}

impl Placement {
    /// At rest, exactly at a keyframe.
    pub fn at(keyframe: PoseKey) -> Self {
        let (keyframe_from_base, drift, twist) = Default::default();
        Self { keyframe, keyframe_from_base, drift, twist, is_carried: false }
    }

    /// From the keyframe with this serial number, or from the one that carries it if it has been folded.
    pub fn on(folds: &Folds, serial: u64, keyframe_from_base: Pose, drift: Drift) -> Result<Self, Miss> {
        if let Some(keyframe) = folds.key(serial) {
            return Ok(Self { keyframe_from_base, drift, ..Self::at(keyframe) });
        }
        let (keyframe, carried) = folds.carrier(serial).ok_or(Miss::Forgotten)?;
        let drift = Drift(carried.covariance).carried(&keyframe_from_base) + drift;
        let keyframe_from_base = carried.attachment.carrier_from_keyframe * keyframe_from_base;
        Ok(Self { keyframe_from_base, drift, is_carried: true, ..Self::at(keyframe) })
    }

    /// What a factor keeps of it, for a sensor with this mount.
    pub fn viewpoint(&self, base_from_sensor: &Pose) -> Viewpoint {
        let keyframe_from_base =
            if self.is_carried { Packed::default() } else { packed(&self.keyframe_from_base) };
        Viewpoint { keyframe_from_base, base_from_sensor: packed(base_from_sensor), twist: self.twist }
    }
}
