//! A snapshot's factors as the readings of sensors: who measured what, and when.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cell::{Cell, Scope};
use super::given::given_noise;
use crate::graph::{Dimension, Ends, Graph, LandmarkKey, Measurement, Pose, PoseKey, Site, Values};
use crate::online::building::Snapshot;
use crate::online::model::{Provenance, SensorId, SensorKind, Stamp, distance, seconds_between};
use crate::online::parameters::Parameters;

/// Metres a second.
const WALK: f64 = 1.0;
/// A sighting with less than about this share of its information along one axis is free along it.
const BEARING: f64 = 1e-4;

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
    pub sensor: SensorId,
    /// Its place in [`Evidence::series`].
    pub series: usize,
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
    pub series: Vec<Series>,
    robot_of_pose: Vec<Option<usize>>,
    /// For each pose, the places among the readings of the steps to it and from it.
    steps: Vec<[Option<usize>; 2]>,
    /// For each robot, the series of its odometry.
    odometry: Vec<Option<usize>>,
}

/// What one sensor has read of one landmark, or else all that it has read.
pub struct Series {
    pub scope: Scope,
    pub sensor: SensorId,
    pub landmark: Option<LandmarkKey>,
    /// What the parameters multiply its standard deviations by.
    pub noise: f64,
    /// Places in [`Evidence::readings`], in the order of their stamps.
    pub readings: Vec<usize>,
}

impl Reading {
    /// The other keyframe of a reading between two: of a step, the one that it starts from.
    pub fn far_keyframe(&self) -> Option<PoseKey> {
        if let Target::Keyframe(key) = self.target { Some(key) } else { None }
    }
}

impl<'a> Evidence<'a> {
    pub fn new(parameters: &'a Parameters, snapshot: &'a Snapshot) -> Self {
        Self::of_prefix(parameters, snapshot, &snapshot.graph)
    }

    /// Of a [prefix](Graph::prefix) of the snapshot's graph.
    pub fn of_prefix(parameters: &'a Parameters, snapshot: &'a Snapshot, graph: &'a Arc<Graph>) -> Self {
        let robot_of_pose = graph.poses().map(|(key, _)| snapshot.robot_of(parameters, key)).collect();
        let (steps, odometry) = (vec![[None; 2]; graph.pose_count()], vec![None; parameters.robots.len()]);
        let (readings, series) = Default::default();
        let mut evidence =
            Self { parameters, snapshot, graph, readings, series, robot_of_pose, steps, odometry };
        evidence.readings = (0..graph.factor_count()).filter_map(|factor| evidence.read(factor)).collect();
        evidence.index();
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

    pub fn of_kind(&self, kind: SensorKind) -> impl DoubleEndedIterator<Item = &Reading> {
        self.readings.iter().filter(move |reading| reading.kind == kind)
    }

    pub fn of_series<'b>(
        &'b self,
        series: &'b Series,
    ) -> impl DoubleEndedIterator<Item = &'b Reading> + Clone {
        series.readings.iter().map(|&at| &self.readings[at])
    }

    /// The readings that a cell covers.
    pub fn readings_of<'b>(&'b self, cell: &'b Cell) -> impl Iterator<Item = &'b Reading> {
        let series = self.series.iter().filter(|series| cell.bears_on(self.parameters, &series.scope));
        series.flat_map(|series| self.of_series(series)).filter(|reading| cell.lasts_at(reading.stamp))
    }

    /// Whether a scope covers more than one device, which only their frames tell apart.
    pub fn has_several(&self, scope: &Scope) -> bool {
        let sensors = self.snapshot.sources.sensors.iter();
        sensors.filter(|one| scope.covers(&Scope::of_sensor(self.parameters, one))).count() > 1
    }

    /// The place in [`Evidence::series`] of a robot's odometry.
    pub fn odometry_series(&self, robot: usize) -> Option<usize> {
        self.odometry[robot]
    }

    /// The steps of a robot's odometry, in their order.
    pub fn steps(&self, robot: usize) -> impl DoubleEndedIterator<Item = &Reading> + Clone {
        self.odometry[robot].into_iter().flat_map(|series| self.of_series(&self.series[series]))
    }

    /// The step of odometry from a keyframe, or else the one to it.
    pub fn step_at(&self, keyframe: PoseKey, forwards: bool) -> Option<&Reading> {
        Some(&self.readings[self.steps[keyframe.index()][usize::from(forwards)]?])
    }

    /// The step next to a keyframe that a stamp lies in, and the share of its time from that keyframe to the stamp.
    pub fn carrier(&self, keyframe: PoseKey, stamp: Stamp) -> Option<(&Reading, f64)> {
        let seconds = seconds_between(self.stamp_of(keyframe), stamp);
        let step = self.step_at(keyframe, seconds >= 0.0)?;
        Some((step, seconds.abs() / self.seconds_of(step)))
    }

    /// A step as odometry read it.
    pub fn read_motion(&self, step: &Reading) -> Pose {
        match &self.graph.factors()[step.factor].measurement {
            Measurement::Between(step) => step.relative_pose(),
            _ => Pose::identity(),
        }
    }

    /// A step as a map has it.
    pub fn motion_in(&self, step: &Reading, values: &Values) -> Pose {
        let from = step.far_keyframe().unwrap_or(step.keyframe);
        values.poses[from.index()].inverse() * values.poses[step.keyframe.index()]
    }

    /// How long a step took, and a millisecond at least.
    pub fn seconds_of(&self, step: &Reading) -> f64 {
        seconds_between(self.provenance(step).from_stamp, step.stamp).max(1e-3)
    }

    /// The speed that a robot keeps within on nine steps of ten. Any robot can be carried at a walk.
    pub fn top_speed(&self, robot: usize) -> f64 {
        let speed = |step| distance(&self.read_motion(step)) / self.seconds_of(step);
        let mut speeds: Vec<_> = self.steps(robot).map(speed).collect();
        speeds.sort_unstable_by(f64::total_cmp);
        speeds.get(speeds.len() * 9 / 10).map_or(WALK, |speed| speed.max(WALK))
    }

    /// Whether a range is to a beacon whose height above a planar map is a matter of calibration.
    pub fn has_unknown_height(&self, range: &Reading) -> bool {
        matches!((range.kind, range.target), (SensorKind::Ranges, Target::Landmark(_)))
            && self.graph.dimension() == Dimension::Planar
            && self.provenance(range).rise.is_none()
    }

    /// Whether a sighting is free along its ray, and so says nothing of any distance.
    pub fn is_bearing(&self, seen: &Reading) -> bool {
        let entry = &self.graph.factors()[seen.factor];
        let information = entry.information_matrix(self.graph.dimension());
        let axes = self.graph.dimension().axes();
        let own = information.view((0, 0), (axes, axes));
        own.determinant() < BEARING * (own.trace() / axes as f64).powi(axes as i32)
    }

    /// Sorts the readings into series, and notes each keyframe's steps.
    fn index(&mut self) {
        let mut places = BTreeMap::new();
        for at in 0..self.readings.len() {
            let Reading { sensor, target, kind, robot, keyframe, .. } = self.readings[at];
            let landmark = if let Target::Landmark(key) = target { Some(key) } else { None };
            let series = *places.entry((sensor, landmark)).or_insert_with(|| {
                let mut scope = Scope::of_sensor(self.parameters, self.snapshot.sources.sensor(sensor));
                scope.target = landmark.map(|key| self.landmark_id(key).clone());
                let noise = given_noise(self.parameters, &scope);
                self.series.push(Series { scope, sensor, landmark, noise, readings: Vec::new() });
                self.series.len() - 1
            });
            self.readings[at].series = series;
            self.series[series].readings.push(at);
            if let (SensorKind::Odometry, Target::Keyframe(from)) = (kind, target) {
                (self.steps[keyframe.index()][0], self.steps[from.index()][1]) = (Some(at), Some(at));
                self.odometry[robot] = Some(series);
            }
        }
        self.series.iter_mut().for_each(|series| series.readings.sort_by_key(|&at| self.readings[at].stamp));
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
        Some(Reading {
            factor,
            robot: self.robot_of(keyframe)?,
            kind,
            sensor,
            series: 0,
            keyframe,
            target,
            stamp,
        })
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
