//! Keeps where each robot last was under `localize_only`, which has no journal to tell.

use std::time::Duration;

use super::Mapper;
use crate::graph::Pose;
use crate::online::model::{BadInput, Drift, from_triangle, motion_between, triangle};
use crate::online::store::{Stored, format, read_poses, write_poses};

/// The time from one write to the next, while a robot moves.
const PERIOD: Duration = Duration::from_secs(1);
/// A pose is written again once it has moved by so many metres or radians.
const MOVED: f64 = 0.05;

/// What was last written, and when.
#[derive(Debug, Default)]
pub struct LastPoses {
    poses: Vec<Option<Pose>>,
    time: Duration,
}

impl Mapper {
    /// Writes the poses, if they have changed and it is time, or `at_once`.
    pub(super) fn keep_poses(&mut self, at_once: bool) {
        let is_due = self.is_stateful
            && self.parameters.localize_only
            && (at_once || self.ledger.now >= self.last_poses.time + PERIOD);
        let Some((folder, saved)) = self.parameters.state_dir().zip(self.saved.as_ref()).filter(|_| is_due)
        else {
            return;
        };
        let pose = |robot| {
            let (follower, scene) = self.follower(robot);
            follower.pose(&scene)
        };
        let now: Vec<_> = (0..self.robots.len()).map(pose).collect();
        let has_moved =
            |(robot, now): (usize, &Option<(Pose, Drift)>)| match (now, self.last_poses.poses.get(robot)) {
                (Some((now, _)), Some(Some(then))) => at_once || motion_between(then, now).amax() > MOVED,
                (now, _) => now.is_some(),
            };
        if !now.iter().enumerate().any(has_moved) {
            return;
        }
        let named = self.parameters.robots.iter().zip(&now);
        let robots = named.filter_map(|(name, now)| {
            now.map(|(pose, drift)| (name.clone(), (pose.stored(), triangle(&drift.0))))
        });
        let poses =
            format::Poses { version: format::POSES_VERSION, map: saved.checksum, robots: robots.collect() };
        if let Err(error) = write_poses(folder, &poses) {
            let detail = format!(
                "{}: {error}; after a restart the robot will have to find its place",
                folder.display()
            );
            self.ledger.warn(0, BadInput::new("cannot keep the last pose", detail));
        }
        self.last_poses =
            LastPoses { poses: now.iter().map(|now| Some(now.as_ref()?.0)).collect(), time: self.ledger.now };
    }

    /// Starts each robot where it last was in this map.
    pub(super) fn recall_poses(&mut self) {
        let folder = self.parameters.state_dir().filter(|_| self.parameters.localize_only);
        let Some((folder, saved)) = folder.zip(self.saved.as_ref()) else { return };
        let poses = read_poses(folder)
            .inspect_err(|why| tracing::warn!("the last poses in {} are unused: {why}", folder.display()));
        for (name, ((position, quaternion), covariance)) in poses
            .into_iter()
            .flatten()
            .filter(|poses| poses.map == saved.checksum)
            .flat_map(|poses| poses.robots)
        {
            if let Some((robot, pose)) =
                self.parameters.find_robot(&name).zip(Pose::spatial(position, quaternion).ok())
            {
                let (mut follower, scene) = self.follower(robot);
                follower.recall(&scene, pose, Drift(from_triangle(covariance)));
            }
        }
    }
}
