//! What a solve has made of each robot, for its live pose.

use std::sync::Arc;

use super::MapEstimate;
use super::chart::{Footing, Marginal, Standing};
use super::fit::Complaints;
use super::ties::{is_at_home, tied};
use crate::graph::{LandmarkKey, PoseKey, Site};
use crate::online::faults::{Evidence, Hypothesis, Reading, Target};
use crate::online::model::{Anchors, SensorKind, Stamp, apart};
use crate::online::parameters::Parameters;
use crate::solver::{Marginals, Solution};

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
    let is_tied = tied(parameters, (graph, &snapshot.sources), solution.rejected(), &anchors);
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
        let key = ends.filter(|key| is_tied[key.index()]).filter(is_in_frame).find(is_determined)?;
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

/// As in a [`Standing`]. Until then the robot may as well have been carried off as the landmark.
fn overruled(evidence: &Evidence, hypothesis: &Hypothesis, robot: usize) -> Option<f64> {
    let surveys = || hypothesis.corrections.found.iter().filter(|(cell, _)| cell.is_survey());
    surveys().next()?;
    let is_firm = |one: &&Reading| match one.target {
        Target::World => one.kind.places(),
        Target::Landmark(key) => {
            let id = Some(evidence.landmark_id(key));
            evidence.is_fixed(key) && surveys().all(|(cell, _)| cell.scope.target.as_ref() != id)
        }
        Target::Keyframe(_) => false,
    };
    let used = evidence.readings.iter().filter(|one| one.robot == robot && hypothesis.score(one).is_used());
    let checked: Option<Stamp> = used.filter(is_firm).map(|one| one.stamp).max();
    let unchecked = surveys().filter(|(cell, _)| {
        let first = evidence.readings_of(cell).min_by_key(|one| one.stamp);
        first.is_some_and(|first| first.robot == robot && Some(first.stamp) > checked)
    });
    unchecked.map(|(_, shift)| shift.xy().norm()).reduce(f64::max)
}

/// All but the footings.
pub fn standings(
    evidence: &Evidence,
    hypothesis: &Hypothesis,
    solution: &Solution,
    complaints: &Complaints,
    is_spoilt: bool,
) -> Vec<Standing> {
    let mut robots =
        vec![Standing { is_poor: is_spoilt, ..Standing::default() }; evidence.parameters.robots.len()];
    complaints.keys().for_each(|&(robot, _)| robots[robot].is_poor = true);
    for (cell, shift) in hypothesis.corrections.cells().filter(|(cell, _)| cell.is_lasting_jump()) {
        cell.scope.robot.into_iter().for_each(|robot| robots[robot].elsewhere += shift.xy().norm());
    }
    let (graph, snapshot) = (&hypothesis.corrected.graph, evidence.snapshot);
    let (anchors, has_world) =
        (Anchors::of(graph, solution.rejected()), snapshot.has_world(evidence.parameters));
    let is_tied = tied(evidence.parameters, (graph, &snapshot.sources), solution.rejected(), &anchors);
    let mut firsts = vec![None; robots.len()];
    for (key, robot) in graph.poses().filter_map(|(key, _)| Some((key, evidence.robot_of(key)?))) {
        let (standing, first) = (&mut robots[robot], *firsts[robot].get_or_insert(key));
        standing.last = Some((snapshot.folds.serial(key), evidence.stamp_of(key)));
        if is_tied[key.index()] && is_at_home(&anchors, has_world, [key, first]) {
            standing.tied = standing.last;
        }
    }
    for (standing, first) in robots.iter_mut().zip(&firsts) {
        let both = first.zip(firsts.iter().find_map(|first| *first));
        standing.is_joined = both
            .is_some_and(|(own, home)| is_tied[own.index()] && anchors.anchor(own) == anchors.anchor(home));
    }
    for (robot, standing) in robots.iter_mut().enumerate() {
        standing.overruled = overruled(evidence, hypothesis, robot);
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
