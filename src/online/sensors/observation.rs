//! An accepted measurement: checked, and with its mounts looked up.

use super::Reading;
use crate::graph::Pose;
use crate::online::model::Stamp;
use crate::online::store::{Stored, format};

#[derive(Clone, Debug, PartialEq)]
pub struct Observation {
    pub header: Header,
    pub reading: Reading,
}

/// Who made a reading, when, and from where on the robot.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    pub robot: String,
    pub stamp: Stamp,
    /// The sensor's frame. Empty for the base frame.
    pub frame: String,
    /// The identity until it has been looked up.
    pub base_from_sensor: Pose,
    /// The mount of the antenna at the far end, on its own robot.
    pub far_mount: Pose,
}

impl Stored<format::Observation> for Observation {
    fn stored(&self) -> format::Observation {
        let Header { robot, stamp, frame, base_from_sensor, far_mount } = self.header.clone();
        let mut mounts = vec![base_from_sensor.stored(), far_mount.stored()];
        while mounts.pop_if(|mount| *mount == format::IDENTITY).is_some() {}
        format::Observation { robot, stamp, frame, mounts, reading: self.reading.stored() }
    }

    fn restored(format::Observation { robot, stamp, frame, mounts, reading }: format::Observation) -> Self {
        let [base_from_sensor, far_mount] =
            [0, 1].map(|end| mounts.get(end).copied().map(Pose::restored).unwrap_or_default());
        Self {
            header: Header { robot, stamp, frame, base_from_sensor, far_mount },
            reading: Reading::restored(reading),
        }
    }
}
