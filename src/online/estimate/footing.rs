//! What a solve has made of each robot, for its live pose.

use std::sync::Arc;

use super::MapEstimate;
use super::chart::{Footing, Marginal, Standing};
use super::fit::Complaints;
use crate::graph::{LandmarkKey, PoseKey, Site};
use crate::online::faults::{Evidence, Hypothesis};
use crate::online::model::{Anchors, SensorKind, apart};
use crate::online::parameters::Parameters;
use crate::solver::Marginals;

/// So many landmarks go with a keyframe's covariance: first those that were last measured, then the nearest.
const NEIGHBOURS: usize = 12;
/// Those that were last measured are looked for among so many factors.
const LATEST: usize = 64;
/// So many of a robot's segments are tried, from the newest back.
const SEGMENTS: usize = 16;

/// Each robot's newest keyframe that the measurements determine in the map's frame.
pub fn find(parameters: &Parameters, map: &MapEstimate, marginals: &Marginals) -> Vec<Footing> {
    let MapEstimate { graph, solution, snapshot, .. } = map;
    let anchors = Anchors::of(graph, solution.rejected());
    let has_world = snapshot.has_world(parameters);
    // A saved map has its heading, whatever gave it.
    let anchor_may_turn = parameters.map_file().is_some() || snapshot.has_one_point(parameters);
    let mut has_next = vec![false; graph.pose_count()];
    for (entry, factor) in graph.factors().iter().zip(0..) {
        let step =
            entry.measurement.ends().filter(|_| snapshot.sources.kind(factor) == Some(SensorKind::Odometry));
        step.and_then(|ends| ends.from?.pose()).into_iter().for_each(|from| has_next[from.index()] = true);
    }
    let of_robot = |robot: usize| {
        let keys = || (0..graph.pose_count() as u32).map(PoseKey);
        let own = || keys().filter(|&key| snapshot.robot_of(parameters, key) == Some(robot));
        let home = solution.pose_component(own().next()?);
        let is_in_frame = |&key: &PoseKey| match marginals.hold(key) {
            [is_located, is_turned] if has_world => is_located && (is_turned || anchor_may_turn),
            _ => solution.pose_component(key) == home,
        };
        let is_determined = |&key: &PoseKey| marginals.pose(key).is_some() || anchors.is_lone_origin(key);
        let ends = own().rev().filter(|key| !has_next[key.index()]).take(SEGMENTS);
        let key = ends.filter(is_in_frame).find(is_determined)?;
        let (landmarks, is_origin) = (neighbours(map, key), anchors.is_lone_origin(key));
        let mut covariance = marginals.together(key, &landmarks);
        if is_origin {
            covariance.rows_mut(0, 6).fill(0.0);
            covariance.columns_mut(0, 6).fill(0.0);
        }
        Some(Footing::Firm(Arc::new(Marginal {
            serial: snapshot.folds.serial(key),
            stamp: graph.poses[key.index()].stamp?,
            landmarks,
            covariance,
            anchor: (!has_world).then(|| snapshot.folds.serial(anchors.anchor(key))),
        })))
    };
    (0..parameters.robots.len()).map(|robot| of_robot(robot).unwrap_or(Footing::Loose)).collect()
}

/// The landmarks in a keyframe's part of the map that have a covariance.
fn neighbours(map: &MapEstimate, keyframe: PoseKey) -> Vec<LandmarkKey> {
    let MapEstimate { graph, solution, landmarks, .. } = map;
    let last_measured =
        graph.factors().iter().rev().take(LATEST).filter_map(|entry| match entry.measurement.ends()?.to {
            Site::Landmark(key) => Some(key),
            Site::Pose(..) => None,
        });
    let (here, last_measured) =
        (solution.values().poses[keyframe.index()].position(), Vec::from_iter(last_measured));
    let is_near = |key: &LandmarkKey| {
        landmarks[key.index()].covariance.is_some()
            && solution.landmark_component(*key) == solution.pose_component(keyframe)
    };
    let mut keys: Vec<_> = graph.landmarks().map(|(key, _)| key).filter(is_near).collect();
    keys.sort_by_cached_key(|key| {
        (!last_measured.contains(key), apart(landmarks[key.index()].position, here).to_bits())
    });
    keys.truncate(NEIGHBOURS);
    keys
}

/// All but the footings.
pub fn standings(
    evidence: &Evidence,
    hypothesis: &Hypothesis,
    complaints: &Complaints,
    is_spoilt: bool,
) -> Vec<Standing> {
    let mut robots =
        vec![Standing { is_poor: is_spoilt, ..Standing::default() }; evidence.parameters.robots.len()];
    complaints.keys().for_each(|&(robot, _)| robots[robot].is_poor = true);
    for (cell, shift) in hypothesis.corrections.cells().filter(|(cell, _)| cell.is_lasting_jump()) {
        cell.scope.robot.into_iter().for_each(|robot| robots[robot].elsewhere += shift.xy().norm());
    }
    for (key, _) in evidence.graph.poses() {
        if let Some(robot) = evidence.robot_of(key) {
            robots[robot].last = Some((evidence.snapshot.folds.serial(key), evidence.stamp_of(key)));
        }
    }
    for reading in evidence.readings.iter().filter(|one| one.kind.places() && hypothesis.score(one).is_used())
    {
        let ends =
            [Some(reading.keyframe), reading.far_keyframe().filter(|_| reading.kind == SensorKind::Ranges)];
        for robot in ends.into_iter().filter_map(|end| evidence.robot_of(end?)) {
            robots[robot].measured = robots[robot].measured.max(Some(reading.stamp));
        }
    }
    robots
}
