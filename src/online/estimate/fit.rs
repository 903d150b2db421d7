//! Whether the data bears the map out. A certificate cannot say: it proves a map best, not right.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::online::faults::{
    Evidence, Hypothesis, Objection, Reading, STRETCH, Score, Tally, Target, by_sensor, objections,
    sensor_name,
};
use crate::online::model::{SensorKind, Stamp};

/// How well a map and its measurements agree.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The verdict on all sensors together.
    pub verdict: FitVerdict,
    /// Each kind of sensor on each robot.
    pub sensors: Vec<SensorFit>,
}

/// Whether a map can be trusted, as far as its own data can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FitVerdict {
    /// The sensors agree with each other, within their stated noise.
    Good,
    /// Nothing that was kept checks the odometry.
    Unchecked,
    /// The data contradicts the map: some sensor is [poor](SensorFit::poor).
    Poor,
}

/// How one sensor fares. It counts factors: an average of merged readings is one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SensorFit {
    /// `odometry`, `sightings`, `ranges`, `loop closures`, `GNSS`, `IMU`, `poses` or `more odometry`;
    /// in a fleet, `a/ranges`.
    pub name: String,
    /// How many shape the map.
    pub used: usize,
    /// How many were rejected or set aside. For odometry, the steps that gave way.
    pub rejected: usize,
    /// The root mean square residual of the used ones, in stated standard deviations.
    pub residual: f64,
    /// Its residuals are too large, or most of it is rejected with no known cause: overall, or of late.
    pub poor: bool,
}

/// How far one reading is from the map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Residual {
    /// Its place in [`Parameters::robots`](crate::online::Parameters::robots).
    pub robot: usize,
    pub sensor: SensorKind,
    pub stamp: Stamp,
    /// The root mean square over its axes, in stated standard deviations.
    pub sigmas: f64,
    /// It was neither rejected nor set aside.
    pub is_used: bool,
}

pub fn residuals(evidence: &Evidence, hypothesis: &Hypothesis) -> Arc<[Residual]> {
    let residual = |reading: &Reading| {
        let (Reading { robot, kind: sensor, stamp, .. }, score) = (*reading, hypothesis.score(reading));
        Residual {
            robot,
            sensor,
            stamp,
            sigmas: (hypothesis.stated_cost(reading) / score.freedom).sqrt(),
            is_used: score.is_used(),
        }
    };
    evidence.readings.iter().map(residual).collect()
}

impl fmt::Display for FitVerdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Good => "good",
            Self::Unchecked => "unchecked",
            Self::Poor => "poor",
        })
    }
}

impl fmt::Display for SensorFit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} used, {} rejected, residuals {:.2} sigma", self.used, self.rejected, self.residual)
    }
}

/// What speaks against each kind of sensor on each robot, and whether that is of its latest readings alone.
pub type Complaints = BTreeMap<(usize, SensorKind), (Objection, bool)>;

pub fn judge(evidence: &Evidence, hypothesis: &Hypothesis) -> (Fit, Complaints) {
    let overall = objections(evidence, hypothesis).into_iter();
    let mut complaints: Complaints =
        overall.map(|(sensor, objection)| (sensor, (objection, false))).collect();
    let mut sensors = Vec::new();
    for ((robot, kind), readings) in by_sensor(evidence) {
        let all = Tally::of(hypothesis, readings.iter().copied());
        // A void that has lasted until now leaves the robot as lost as rejections do, unless it is of one landmark.
        let is_telling = |one: &&Reading| hypothesis.score(one).gap.is_none() || one.target == Target::World;
        let latest = Tally::of(
            hypothesis,
            readings[readings.len().saturating_sub(STRETCH)..].iter().copied().filter(is_telling),
        );
        if let Some(objection) = latest.objection(kind, 1.0) {
            complaints.entry((robot, kind)).or_insert((objection, true));
        }
        let (name, poor) =
            (sensor_name(evidence.parameters, robot, kind), complaints.contains_key(&(robot, kind)));
        sensors.push(SensorFit {
            name,
            used: all.used,
            rejected: all.void + all.rejected,
            residual: all.residual(),
            poor,
        });
    }
    let verdict = match () {
        () if !complaints.is_empty() => FitVerdict::Poor,
        () if is_checked(evidence, hypothesis) => FitVerdict::Good,
        () => FitVerdict::Unchecked,
    };
    (Fit { verdict, sensors }, complaints)
}

/// Whether the factors that count measure more than the map has unknowns.
fn is_checked(evidence: &Evidence, hypothesis: &Hypothesis) -> bool {
    let graph = evidence.graph;
    let axes = graph.dimension().axes();
    let counts = |score: &&Score| score.is_used() || score.is_trusted;
    let mut measured: f64 = hypothesis.scores.iter().filter(counts).map(|score| score.freedom).sum();
    // Gravity says nothing of where a robot went.
    measured -=
        evidence.of_kind(SensorKind::Imu).map(|reading| hypothesis.score(reading).freedom).sum::<f64>();
    let moving = graph.poses.values().filter(|info| !info.fixed).count();
    let first_poses = evidence
        .of_kind(SensorKind::Odometry)
        .map(|step| step.robot)
        .collect::<std::collections::BTreeSet<_>>();
    let landmarks = graph.landmarks.values().filter(|info| !info.fixed).count();
    measured
        > (moving.saturating_sub(first_poses.len().max(1)) * axes * (axes + 1) / 2 + landmarks * axes) as f64
}
