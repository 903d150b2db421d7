//! A camera that sees tags, and an antenna that ranges to beacons.

use nalgebra::{Isometry3, Matrix6};

use super::Drive;
use super::tag_poses::Facing;
use crate::graph::{Point, Pose};
use crate::io::messages::diagonal;
use crate::online::{
    LandmarkObservation, LandmarkPose, LandmarkPoses, Landmarks, RangeObservation, Ranges, Stamp, Transform,
};
use crate::sim::TagOutput;
use crate::sim::faults::FREE;
use crate::sim::sampler::distance;
use crate::sim::world::World;

/// Standard deviations at a noise of 1, in metres.
const SIGHTING_SIGMA: f64 = 0.05;
const RANGE_SIGMA: f64 = 0.1;
/// What starts the frame of a tag on tf.
pub(super) const TAG_FAMILY: &str = "tag36h11:";

impl Drive {
    /// The camera sees what is near and in front.
    pub(super) fn publish_tags(&mut self, robot: usize, stamp: Stamp) {
        let map_from_base = self.pose(robot, stamp);
        let mut stated = [self.scenario.stated(SIGHTING_SIGMA).powi(2); 3];
        if self.scenario.faults.no_depth {
            stated[2] = FREE;
        }
        let (mut landmarks, mut facings) = (Vec::new(), Vec::new());
        for seen in self.world.landmarks.near(map_from_base.position()) {
            // What is in view goes by the first place of a tag, so that moving it changes no other reading.
            let [ahead, aside, _] = map_from_base.inverse().transform(self.world.landmarks.points[seen]);
            if ahead > aside.abs() / 2.0 {
                let in_base = map_from_base.inverse().transform(self.world.tag(seen, stamp));
                let in_base = self.noise.noisy_point(in_base, SIGHTING_SIGMA);
                let named = self.outliers.wrong_id(self.scenario.wrong_ids, seen, self.scenario.landmarks);
                let position = self.detected(self.world.base_from_camera.inverse().transform(in_base));
                if let Some(map_from_tag) = self.world.tag_pose(seen, stamp) {
                    let camera_from_tag =
                        (map_from_base * self.world.base_from_camera).inverse() * map_from_tag;
                    let Some(facing) = self.detect_facing(camera_from_tag) else { continue };
                    facings.push(facing);
                }
                let id = self.world.tag_id(named.unwrap_or(seen));
                landmarks.push(LandmarkObservation { id, position, covariance: diagonal(stated) });
            }
        }
        if landmarks.is_empty() || self.is_blind(robot, stamp) {
            return;
        }
        let seen = Landmarks { stamp, frame: self.name(robot, "camera"), landmarks };
        match self.scenario.tag_output {
            TagOutput::Topic if self.scenario.oriented_tags => {
                self.publish(robot, "landmark_poses", stamp, as_poses(seen, &facings));
            }
            TagOutput::Topic => self.publish(robot, "landmarks", stamp, seen),
            output => self.broadcast("/tf", stamp, as_frames(&seen, &facings, output)),
        }
    }

    /// A point in the camera's frame, after the faults of the detector.
    fn detected(&mut self, position: Point) -> Point {
        let mut position = position.map(|coordinate| coordinate * self.scenario.faults.tag_scale);
        if self.scenario.faults.no_depth {
            position[2] *= 1.0 + self.faults.within(0.3);
        }
        position
    }

    /// The antenna polls the beacons in turn.
    pub(super) fn publish_range(&mut self, robot: usize, stamp: Stamp) {
        let Some(polled) = (self.readings as usize).checked_rem(self.world.beacons.len()) else { return };
        let antenna = (self.pose(robot, stamp) * self.world.base_from_antenna).position();
        let faults = &self.scenario.faults;
        let biased = distance(antenna, self.world.beacons[polled]) * faults.range_scale + faults.range_offset;
        let mut range = self.noise.noisy_range(biased.max(0.0), RANGE_SIGMA)
            + self.outliers.detour(self.scenario.long_ranges).unwrap_or(0.0);
        if polled < faults.blocked_beacons && antenna[0] < 0.0 {
            range += 0.9 + self.faults.within(0.3);
        }
        if faults.missed_ranges > 0.0 && self.faults.chance(faults.missed_ranges) {
            range = f64::INFINITY.copysign(self.faults.within(1.0));
        }
        if self.is_blind(robot, stamp) {
            return;
        }
        let variance = self.scenario.stated(RANGE_SIGMA).powi(2);
        let ranges = vec![RangeObservation { target: World::beacon_id(polled), range, variance }];
        self.publish(robot, "ranges", stamp, Ranges { stamp, frame: self.name(robot, "antenna"), ranges });
    }
}

fn as_poses(Landmarks { stamp, frame, landmarks }: Landmarks, facings: &[Facing]) -> LandmarkPoses {
    let posed = |(LandmarkObservation { id, position, covariance }, facing): (_, &Facing)| {
        let mut whole = Matrix6::zeros();
        whole.fixed_view_mut::<3, 3>(0, 0).copy_from(&covariance.into());
        whole.fixed_view_mut::<3, 3>(3, 3).copy_from(&facing.covariance);
        let pose = Pose(Isometry3::from_parts(position.into(), facing.rotation)).into();
        LandmarkPose { id, pose, covariance: whole.into() }
    };
    LandmarkPoses { stamp, frame, landmarks: landmarks.into_iter().zip(facings).map(posed).collect() }
}

/// There is a facing for each tag, or for none.
fn as_frames(seen: &Landmarks, facings: &[Facing], output: TagOutput) -> Vec<Transform> {
    let frame = |(index, LandmarkObservation { id, position, .. }): (usize, &LandmarkObservation)| {
        let rotation = facings.get(index).map(|facing| facing.rotation).unwrap_or_default();
        let tag = if output == TagOutput::NamedFrames { id.clone() } else { format!("{TAG_FAMILY}{id}") };
        let (camera, camera_from_tag) =
            (seen.frame.clone(), Pose(Isometry3::from_parts((*position).into(), rotation)));
        let (parent, child, pose) = match output {
            TagOutput::ParentFrames => (tag, camera, camera_from_tag.inverse()),
            _ => (camera, tag, camera_from_tag),
        };
        Transform { stamp: seen.stamp, parent, child, pose: pose.into() }
    };
    seen.landmarks.iter().enumerate().map(frame).collect()
}
