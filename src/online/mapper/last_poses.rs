//! Keeps where each robot last was under `localize_only`, which has no journal to tell.

use std::io;
use std::time::Duration;

use nalgebra::Matrix6;

use super::Mapper;
use crate::graph::Pose;
use crate::online::building::SMALLEST;
use crate::online::model::{BadInput, Drift, MAX_COORDINATE, from_triangle, motion_between, triangle};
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
        let known = |(name, stored): (String, _)| Ok((self.parameters.find_robot(&name), sound(stored)?));
        let poses = read_poses(folder).map(|poses| poses.filter(|poses| poses.map == saved.checksum));
        match poses.and_then(|poses| {
            poses.into_iter().flat_map(|poses| poses.robots).map(known).collect::<io::Result<Vec<_>>>()
        }) {
            Ok(poses) => {
                for (robot, (pose, drift)) in
                    poses.into_iter().filter_map(|(robot, pose)| Some((robot?, pose)))
                {
                    let (mut follower, scene) = self.follower(robot);
                    follower.recall(&scene, pose, drift);
                }
            }
            Err(why) => tracing::warn!("the last poses in {} are unused: {why}", folder.display()),
        }
    }
}

fn sound(
    ((position, quaternion), covariance): (format::Pose, format::Triangle),
) -> io::Result<(Pose, Drift)> {
    let is_within = |number: &f64| number.abs() <= MAX_COORDINATE;
    let covariance = Some(from_triangle(covariance)).filter(|matrix| {
        matrix.iter().all(is_within) && (matrix + Matrix6::identity() * SMALLEST).cholesky().is_some()
    });
    let pose = Pose::spatial(position, quaternion).ok().filter(|_| position.iter().all(is_within));
    pose.zip(covariance.map(Drift)).ok_or_else(|| io::Error::other("one is no pose with a covariance"))
}
