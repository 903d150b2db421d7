//! Whether the data bears the map out. A certificate cannot say: it proves a map best, not right.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::online::faults::{Cause, Evidence, Hypothesis, Reading, Score, sensor_name};
use crate::online::model::{SensorKind, Stamp};

/// Residuals of more than so many stated standard deviations are too large. Those of a sound sensor are
/// below 1, since the map follows some of its noise.
const TOO_LARGE: f64 = 1.5;
/// Fewer readings than this, used or rejected, say nothing about a sensor.
const TELLING: usize = 8;
/// A sensor is judged by all its readings, and by so many of the latest.
const LATEST: usize = 60;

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
    /// `odometry`, `sightings`, `ranges`, `loop closures`, `GNSS` or `IMU`; in a fleet, `a/ranges`.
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
            sigmas: (score.cost / score.freedom).sqrt(),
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

#[derive(Clone, Copy, Default)]
struct Tally {
    used: usize,
    /// With no cause.
    unexplained: usize,
    cost: f64,
    freedom: f64,
}

impl Tally {
    fn of(scores: &[&Score]) -> Self {
        let mut tally = Self::default();
        for score in scores.iter().filter(|score| score.cause.is_none()) {
            if score.is_kept {
                tally.used += 1;
                tally.cost += score.cost;
                tally.freedom += score.freedom;
            } else {
                tally.unexplained += 1;
            }
        }
        tally
    }

    fn residual(&self) -> f64 {
        (self.cost / self.freedom.max(1.0)).sqrt()
    }

    /// What is wrong, if anything is. `which` says of what readings.
    fn complaint(&self, kind: SensorKind, which: &str) -> Option<String> {
        let (Self { used, unexplained, .. }, residual) = (*self, self.residual());
        let count = used + unexplained;
        if unexplained > used && unexplained >= TELLING {
            Some(format!("{unexplained} of {which}{count} are rejected. {}", kind.profile().advice))
        } else if residual > TOO_LARGE && used >= TELLING {
            Some(format!(
                "the residuals of {which}{used} are {residual:.1} times the stated noise. {}",
                kind.profile().advice
            ))
        } else {
            None
        }
    }
}

/// The fit, and a warning for each poor sensor under its name.
pub fn judge(evidence: &Evidence, hypothesis: &Hypothesis) -> (Fit, Vec<(String, String)>) {
    let mut by_sensor = BTreeMap::<_, Vec<_>>::new();
    for reading in &evidence.readings {
        by_sensor.entry((reading.robot, reading.kind)).or_default().push(hypothesis.score(reading));
    }
    let (mut sensors, mut warnings) = (Vec::new(), Vec::new());
    for (&(robot, kind), scores) in &by_sensor {
        let (name, all) = (sensor_name(evidence.parameters, robot, kind), Tally::of(scores));
        let latest =
            || Tally::of(&scores[scores.len().saturating_sub(LATEST)..]).complaint(kind, "the last ");
        let complaint = all.complaint(kind, "").or_else(latest);
        warnings.extend(complaint.iter().map(|why| (name.clone(), format!("poor fit of {name}: {why}"))));
        let (used, residual, poor) = (all.used, all.residual(), complaint.is_some());
        sensors.push(SensorFit { name, used, rejected: scores.len() - used, residual, poor });
    }
    let verdict = match () {
        () if !warnings.is_empty() => FitVerdict::Poor,
        () if is_checked(evidence, hypothesis) => FitVerdict::Good,
        () => FitVerdict::Unchecked,
    };
    (Fit { verdict, sensors }, warnings)
}

/// Whether the factors that count measure more than the map has unknowns.
fn is_checked(evidence: &Evidence, hypothesis: &Hypothesis) -> bool {
    let graph = evidence.graph;
    let axes = graph.dimension().axes();
    let counts = |score: &&Score| score.is_kept && matches!(score.cause, None | Some(Cause::GaveWay));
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
