//! A snapshot's factors as the readings of sensors: who measured what, and when.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::graph::{Ends, Graph, LandmarkKey, Measurement, PoseKey, Site};
use crate::online::building::Snapshot;
use crate::online::model::{Provenance, SensorKind, Stamp, median, seconds_between};
use crate::online::parameters::Parameters;

/// What a reading ties its keyframe to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    World,
    Landmark(LandmarkKey),
    Keyframe(PoseKey),
}

/// A factor that a robot's sensor gave.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub factor: usize,
    pub robot: usize,
    pub kind: SensorKind,
    /// Where it was taken: of a relative pose, the later keyframe.
    pub keyframe: PoseKey,
    pub target: Target,
    pub stamp: Stamp,
}

/// The graph as it was measured, with nothing corrected.
pub struct Evidence<'a> {
    pub parameters: &'a Parameters,
    pub snapshot: &'a Snapshot,
    /// The snapshot's, or a prefix of it.
    pub graph: &'a Arc<Graph>,
    /// In the order of their factors. What was folded, or came from a saved map, is no reading.
    pub readings: Vec<Reading>,
    robot_of_pose: Vec<Option<usize>>,
}

/// Keyframes that odometry joins one to the next.
pub struct Chain {
    pub robot: usize,
    pub keyframes: Vec<PoseKey>,
    /// The factor from each keyframe to the next.
    pub steps: Vec<usize>,
    /// The median time that a step takes, in seconds.
    pub pace: f64,
}

impl Chain {
    pub fn position(&self, keyframe: PoseKey) -> Option<usize> {
        self.keyframes.binary_search(&keyframe).ok()
    }
}

impl<'a> Evidence<'a> {
    pub fn new(parameters: &'a Parameters, snapshot: &'a Snapshot) -> Self {
        Self::of_prefix(parameters, snapshot, &snapshot.graph)
    }

    /// Of a [prefix](Graph::prefix) of the snapshot's graph.
    pub fn of_prefix(parameters: &'a Parameters, snapshot: &'a Snapshot, graph: &'a Arc<Graph>) -> Self {
        let robot_of_pose = graph.poses().map(|(key, _)| snapshot.robot_of(parameters, key)).collect();
        let mut evidence = Self { parameters, snapshot, graph, readings: Vec::new(), robot_of_pose };
        evidence.readings = (0..graph.factor_count()).filter_map(|factor| evidence.read(factor)).collect();
        evidence
    }

    pub fn provenance(&self, reading: &Reading) -> &'a Provenance {
        self.snapshot.sources.factors[reading.factor].as_ref().expect("a settled factor is no reading")
    }

    pub fn robot_of(&self, keyframe: PoseKey) -> Option<usize> {
        *self.robot_of_pose.get(keyframe.index())?
    }

    pub fn stamp_of(&self, keyframe: PoseKey) -> Stamp {
        self.graph.poses[keyframe.index()].stamp.unwrap_or_default()
    }

    pub fn landmark_id(&self, key: LandmarkKey) -> &'a Arc<str> {
        self.graph.landmarks.get_index(key.index()).expect("a factor's landmark is in its graph").0
    }

    pub fn is_fixed(&self, key: LandmarkKey) -> bool {
        self.graph.landmarks[key.index()].fixed
    }

    /// For each landmark, whether something that was folded, or is from a saved map, measures it.
    pub fn settled_landmarks(&self) -> Vec<bool> {
        let mut is_settled = vec![false; self.graph.landmark_count()];
        let factors = self.graph.factors().iter().zip(&self.snapshot.sources.factors);
        let settled = factors.filter(|(_, provenance)| provenance.is_none());
        for site in settled.filter_map(|(entry, _)| entry.measurement.ends()).flat_map(Ends::sites) {
            if let Site::Landmark(key) = site {
                is_settled[key.index()] = true;
            }
        }
        is_settled
    }

    pub fn sightings_of(&self, landmark: LandmarkKey) -> impl Iterator<Item = &Reading> {
        self.of_kind(SensorKind::Sightings).filter(move |seen| seen.target == Target::Landmark(landmark))
    }

    pub fn of_kind(&self, kind: SensorKind) -> impl DoubleEndedIterator<Item = &Reading> {
        self.readings.iter().filter(move |reading| reading.kind == kind)
    }

    /// The readings of one kind for each group that `group` names, in the order of their keyframes.
    pub fn series<Group: Ord>(
        &self,
        kind: SensorKind,
        group: impl Fn(&Reading, LandmarkKey) -> Group,
    ) -> BTreeMap<Group, Vec<Reading>> {
        let mut series = BTreeMap::<_, Vec<_>>::new();
        for reading in self.of_kind(kind) {
            if let Target::Landmark(key) = reading.target {
                series.entry(group(reading, key)).or_default().push(*reading);
            }
        }
        series.values_mut().for_each(|readings| readings.sort_by_key(|reading| reading.stamp));
        series
    }

    /// The chain that a keyframe is in, if it has a step of odometry.
    pub fn chain_through(&self, keyframe: PoseKey) -> Option<Chain> {
        let mut chain =
            Chain { robot: self.robot_of(keyframe)?, keyframes: Vec::new(), steps: Vec::new(), pace: 0.0 };
        let robot = chain.robot;
        for step in self.of_kind(SensorKind::Odometry).filter(|step| step.robot == robot) {
            let Target::Keyframe(from) = step.target else { continue };
            if chain.keyframes.last() != Some(&from) {
                if chain.position(keyframe).is_some() {
                    break;
                }
                (chain.keyframes, chain.steps) = (vec![from], Vec::new());
            }
            chain.keyframes.push(step.keyframe);
            chain.steps.push(step.factor);
        }
        chain.position(keyframe)?;
        let seconds = |ends: &[PoseKey]| seconds_between(self.stamp_of(ends[0]), self.stamp_of(ends[1]));
        chain.pace = median(chain.keyframes.windows(2).map(seconds))?;
        Some(chain)
    }

    fn read(&self, factor: usize) -> Option<Reading> {
        let sources = &self.snapshot.sources;
        let Provenance { sensor, stamp, .. } = sources.factors[factor]?;
        let measurement = &self.graph.factors()[factor].measurement;
        let (keyframe, target) = match measurement.ends()? {
            Ends { from: None, to } => (to.pose()?, Target::World),
            Ends { from: Some(from), to: Site::Landmark(key) } => (from.pose()?, Target::Landmark(key)),
            Ends { from: Some(from), to: Site::Pose(to, _) } => match (measurement, from.pose()?) {
                (Measurement::Between(_), from) => (from.max(to), Target::Keyframe(from.min(to))),
                (_, from) => (from, Target::Keyframe(to)),
            },
        };
        let kind = sources.sensor(sensor).kind;
        Some(Reading { factor, robot: self.robot_of(keyframe)?, kind, keyframe, target, stamp })
    }
}

/// A sensor as the user knows it: `ranges`, or `a/ranges` in a fleet.
pub fn sensor_name(parameters: &Parameters, robot: usize, kind: SensorKind) -> String {
    let sensor = kind.profile().name;
    match parameters.robots[robot].as_str() {
        "" => sensor.to_owned(),
        robot => format!("{robot}/{sensor}"),
    }
}
