//! `robot_frame`: restates odometry of a sensor, such as a tilted lidar, as that of the robot.

use std::collections::VecDeque;

use super::frames::NoTransform;
use super::mounts::Mounts;
use crate::graph::Pose;
use crate::online::model::{BadInput, Drift, HUGE_VARIANCE, Odometry, Seconds, tilt};
use crate::online::parameters::Parameters;

/// So many messages may wait for their mount: five seconds at 50 Hz.
const WAITING: usize = 256;
/// The radians of tilt that a metre of height counts as, when two frames compete for being the floor.
const HEIGHT: f64 = 0.01;

/// One robot's odometry on its way to `robot_frame`.
#[derive(Debug, Default)]
pub struct Rebasing {
    waiting: VecDeque<Odometry>,
    /// The child frame, and the way from the frame that the restated odometry is in to that which it was sent in.
    level: Option<(String, Pose)>,
}

impl Rebasing {
    /// Takes a message. It gives what is wrong, if an older one has had to make room.
    pub fn push(&mut self, parameters: &Parameters, message: Odometry) -> Option<BadInput> {
        self.waiting.push_back(message);
        (self.waiting.len() > WAITING).then(|| self.give_up(parameters))?
    }

    /// Drops the oldest message that waits.
    pub fn give_up(&mut self, parameters: &Parameters) -> Option<BadInput> {
        let Odometry { stamp, child_frame, .. } = self.waiting.pop_front()?;
        let detail = format!(
            "no transform from `robot_frame` {:?} to {child_frame:?} at {}: publish that mount on /tf_static",
            parameters.robot_frame,
            Seconds(stamp)
        );
        Some(BadInput::new("missing transform", detail))
    }

    /// The next message whose mount is known, as odometry of the robot.
    pub fn release(
        &mut self,
        parameters: &Parameters,
        mounts: &Mounts,
        robot: usize,
    ) -> Option<Result<Odometry, BadInput>> {
        let oldest = self.waiting.front()?;
        let child = match oldest.child_frame.trim_start_matches('/') {
            "" => "base_link",
            child => child,
        };
        let (plain, name) = (&parameters.robot_frame, &parameters.robots[robot]);
        let mount =
            |base: String| mounts.frames.lookup(&base, child, oldest.stamp).map(|mount| (base, mount));
        let (base, base_from_child) = match mount(format!("{name}/{plain}")).or_else(|_| mount(plain.clone()))
        {
            Ok(found) => found,
            Err(NoTransform::TooOld) => return self.give_up(parameters).map(Err),
            Err(_) => return None,
        };
        let (child, mut message) = (child.to_owned(), self.waiting.pop_front()?);
        message.child_frame = base;
        let Ok(odom_from_child) = Pose::spatial(message.pose.position, message.pose.orientation) else {
            return Some(Ok(message));
        };
        let odom_from_base = odom_from_child * base_from_child.inverse();
        // A lidar's odometry starts at the lidar, with its tilt, unless it knows of gravity.
        let misfit = |level: &Pose| {
            let pose = *level * odom_from_base;
            tilt(&pose) + HEIGHT * pose.position()[2].abs()
        };
        self.level.take_if(|(known, _)| *known != child);
        let (_, level_from_odom) = self.level.get_or_insert_with(|| {
            let is_better = misfit(&base_from_child) + 1e-6 < misfit(&Pose::identity());
            (child, if is_better { base_from_child } else { Pose::identity() })
        });
        message.pose = (*level_from_odom * odom_from_base).into();
        let twist = Drift(message.twist_covariance.into());
        if twist.0.trace() < HUGE_VARIANCE {
            message.twist_covariance = twist.turned(&base_from_child).0.into();
        }
        Some(Ok(message))
    }

    /// From the frame of the restated odometry to that which it was sent in.
    pub fn level_from_odom(&self) -> Option<Pose> {
        self.level.as_ref().map(|(_, pose)| *pose)
    }
}
