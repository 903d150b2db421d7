//! From odometry to keyframes, and the factors between them.

use super::Builder;
use super::noise::NoiseModel;
use super::record::OdometryRecord;
use super::track::Cut;
use crate::graph::{Between, Dimension, GraphError, Pose, PoseInformation, PoseKey};
use crate::online::model::{BadInput, Ledger, Seconds, Stamp, tilt};
use crate::online::parameters::Parameters;

/// A robot has left the plane when it has climbed so many metres, or leans by so many radians.
const OFF_PLANE: [f64; 2] = [0.3, 0.17];

impl Builder {
    /// Extends a robot's track, and attaches what was waiting for that.
    pub(super) fn add_odometry(
        &mut self,
        parameters: &Parameters,
        record: &OdometryRecord,
        ledger: &mut Ledger,
    ) {
        let Some(robot) = parameters.find_robot(&record.robot) else { return };
        if self.reached(robot) >= Some(record.stamp) {
            return;
        }
        if let Err(error) = self.extend_track(parameters, robot, record, ledger) {
            ledger.dropped(Parameters::odometry_topic(robot), error.into());
        }
        if let Some(warning) = self.tracks[robot].warning.take() {
            ledger.warn(Parameters::odometry_topic(robot), warning);
        }
        let reached = self.reached(robot);
        while let Some((_, ticket)) = self.waiting.front(&robot).filter(|(stamp, _)| Some(*stamp) <= reached)
        {
            if let Some((.., (topic, observation))) = self.waiting.take(ticket) {
                self.attach(parameters, topic, observation, ticket, ledger);
            }
        }
    }

    /// Takes odometry that has no pose.
    pub(super) fn lose_track(
        &mut self,
        parameters: &Parameters,
        robot: &str,
        stamp: Stamp,
        ledger: &mut Ledger,
    ) {
        let Some(robot) = parameters.find_robot(robot) else { return };
        let topic = Parameters::odometry_topic(robot);
        if !parameters.covariances_as_given {
            self.tracks[robot].lose(stamp);
        }
        if let Some(warning) = self.tracks[robot].warning.take() {
            ledger.warn(topic, warning);
        }
        ledger.dropped(
            topic,
            BadInput::new("null pose", format!("odometry at {} has lost track", Seconds(stamp))),
        );
    }

    fn extend_track(
        &mut self,
        parameters: &Parameters,
        robot: usize,
        record: &OdometryRecord,
        ledger: &mut Ledger,
    ) -> Result<(), GraphError> {
        let (topic, height) = (Parameters::odometry_topic(robot), record.odom_from_base.position()[2]);
        let next_key = PoseKey(self.map.graph.pose_count() as u32);
        let last_key = self.tracks[robot].head().map(|(_, last)| last.key);
        match self.tracks[robot].advance(parameters, record, (next_key, self.map.folds.serial(next_key))) {
            Cut::Nothing => {}
            Cut::Lost => return Ok(()),
            Cut::Segment { odom_from_base, jumped_from } => {
                if let Some(before) = jumped_from {
                    ledger.warn(topic, jump(record.stamp, &before, &odom_from_base));
                }
                self.floors[robot] = height;
                self.gnss.restart(robot);
                self.map.constraints += 1;
                self.add_pose(robot, record, odom_from_base)?;
            }
            Cut::Keyframe { odom_from_base, from } => {
                self.add_pose(robot, record, odom_from_base)?;
                let (model, measured) = (NoiseModel(parameters), from.keyframe_from_base);
                if parameters.full_noise() {
                    let information = PoseInformation::from_matrix(model.pose_information(from.drift))?;
                    self.map.add_odometry(
                        Between::full(from.keyframe, next_key, measured, information),
                        record.stamp,
                    )?;
                } else {
                    let noise = model.pose_noise(from.drift);
                    self.map
                        .add_odometry(Between::new(from.keyframe, next_key, measured, noise), record.stamp)?;
                }
            }
        }
        if let Some(last_key) = last_key.filter(|_| self.map.graph.pose_count() > next_key.index()) {
            self.observations.hand_over(
                parameters,
                &mut self.map,
                &self.tracks[robot],
                [last_key, next_key],
            )?;
        }
        let (climb, lean) = (height - self.floors[robot], tilt(&record.odom_from_base));
        if parameters.dimension() == Dimension::Planar && (climb.abs() > OFF_PLANE[0] || lean > OFF_PLANE[1])
        {
            ledger.warn(topic, off_plane(record.stamp, climb, lean));
        }
        Ok(())
    }

    fn add_pose(
        &mut self,
        robot: usize,
        record: &OdometryRecord,
        odom_from_base: Pose,
    ) -> Result<(), GraphError> {
        let (name, number) = (record.robot.as_str(), self.tracks[robot].keyframe_count() - 1);
        self.map.cover(record.stamp);
        let graph = self.map.graph_mut();
        let key = graph.pose(if name.is_empty() { number.to_string() } else { format!("{name}/{number}") });
        let info = &mut graph.poses[key.index()];
        (info.stamp, info.robot) = (Some(record.stamp), (!name.is_empty()).then(|| name.into()));
        graph.set_initial_pose(key, odom_from_base)
    }
}

fn jump(stamp: Stamp, before: &Pose, after: &Pose) -> BadInput {
    let (stamp, before, after) = (Seconds(stamp), before.position(), after.position());
    let detail = format!(
        "from {before:.2?} to {after:.2?} at {stamp}: a new segment starts, which later measurements may join \
         to the map (see `detect_odometry_resets`)"
    );
    BadInput::new("odometry jumped", detail)
}

fn off_plane(stamp: Stamp, climb: f64, lean: f64) -> BadInput {
    let (stamp, degrees) = (Seconds(stamp), lean.to_degrees());
    let detail = format!(
        "at {stamp} it has climbed {climb:.2} m and leans {degrees:.0} degrees, which the map leaves out while \
         `dimension` is 2: set `dimension` to 3"
    );
    BadInput::new("the robot left the plane", detail)
}
