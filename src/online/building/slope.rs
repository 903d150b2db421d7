//! The slope under a robot in a planar map, which leans its mast and shortens its steps.

use nalgebra::{UnitQuaternion, Vector3};

use crate::graph::Pose;
use crate::online::model::{Stamp, seconds_between};

/// An attitude holds for so many seconds.
const LIFETIME: f64 = 2.5;

/// Which way was last up, in the odometry's frame. On an even slope that stays the same while the robot turns.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slope(Option<(Stamp, Vector3<f64>)>);

impl Slope {
    /// Of a robot at `odom_from_base`, whose rotation in a level frame is `attitude`.
    pub fn under(stamp: Stamp, odom_from_base: &Pose, attitude: &UnitQuaternion<f64>) -> Self {
        Self(Some((stamp, odom_from_base.0.rotation * (attitude.inverse() * Vector3::z()))))
    }

    pub fn is_known(&self) -> bool {
        self.0.is_some()
    }

    /// From the base frame at `odom_from_base` to the level one with its heading, unless the robot is level.
    pub fn level_from_base(&self, stamp: Stamp, odom_from_base: &Pose) -> Option<Pose> {
        let (_, up) = self.0.filter(|(then, _)| seconds_between(*then, stamp).abs() <= LIFETIME)?;
        let mut level = Pose::identity();
        level.0.rotation =
            UnitQuaternion::rotation_between(&(odom_from_base.0.rotation.inverse() * up), &Vector3::z())?;
        Some(level)
    }
}
