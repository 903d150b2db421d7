//! The ways in which drivers of IMUs break the conventions of ROS.

use crate::online::model::{Finding, FindingKind, Notice, SensorKind};
use crate::online::sensors::observation::Header;

#[derive(Clone, Copy, Debug)]
pub enum Oddity {
    /// Its accelerations are in units of gravity.
    InG,
    /// It states so many radians of doubt on its tilt, which no filter has.
    Placeholder(f64),
    /// Its orientation has the robot on its back.
    UpsideDown,
}

impl Oddity {
    pub fn notice(self, header: &Header) -> Notice {
        let (subject, kind, cause, remedy) = match self {
            Self::InG => (
                "IMU in g",
                FindingKind::Wiring,
                "its accelerations are in g, where ROS has m/s^2".to_owned(),
                "They are used as that. Have its driver multiply them by 9.81",
            ),
            Self::Placeholder(sigma) => (
                "IMU placeholder",
                FindingKind::Noise,
                format!("it states a standard deviation of {sigma:.1} rad for its tilt, which is a driver's placeholder"),
                "`gravity_sigma` and `imu_yaw_sigma` stand in for it. Set the true one in its driver",
            ),
            Self::UpsideDown => (
                "IMU upside down",
                FindingKind::Wiring,
                "its orientation has the robot on its back, as a north-east-down one does, and no acceleration bears that out"
                    .to_owned(),
                "It is not used. Have its driver publish east-north-up, with gravity left in (REP 145)",
            ),
        };
        let robot = if header.robot.is_empty() { String::new() } else { format!("{}/", header.robot) };
        let finding =
            Finding::new((&header.robot, SensorKind::Imu), kind, format!("{robot}IMU: {cause}"), remedy);
        Notice::sure(
            subject,
            Finding { frame: Some(header.frame.clone()).filter(|frame| !frame.is_empty()), ..finding },
        )
    }
}
