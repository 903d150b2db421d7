//! Plays a simulated drive through the on-line loop, and measures the result against its truth.

use std::sync::Arc;
use std::time::Duration;

use cfgo::online::{
    Estimator, Finding, FindingKind, MapEstimate, Mapper, Message, ParameterValue, Parameters, SensorFit,
    SensorKind, Stamp,
};
use cfgo::sim::{Drive, Event, Scenario};
use cfgo::solver::Budget;
use nalgebra::{Matrix3, Vector3};

/// Two laps and a half among so many tags and beacons, with no loop closures.
pub fn scenario(landmarks: usize, beacons: usize) -> Scenario {
    let mut scenario = Scenario::default();
    (scenario.landmarks, scenario.beacons, scenario.closures) = (landmarks, beacons, 0.0);
    (scenario.seconds, scenario.odometry_rate) = (130.0, 10.0);
    scenario.sensor_rate = if beacons > 0 { 8.0 } else { 2.0 };
    scenario
}

/// The parameter that gives the true places of a scenario's beacons in the plane.
pub fn survey(scenario: &Scenario) -> String {
    let (graph, truth) = scenario.drive().unwrap().truth();
    let beacon = |(key, id)| truth.landmark(key).map(|[x, y, _]| format!("{id}: [{x:?}, {y:?}]"));
    let beacons: Vec<_> = graph.landmarks().skip(scenario.landmarks).filter_map(beacon).collect();
    format!("surveyed_landmarks: {{{}}}", beacons.join(", "))
}

pub struct Run {
    pub map: Arc<MapEstimate>,
    pub mapper: Mapper,
    pub drive: Drive,
    start: Stamp,
    /// At each solve, the second and how far the first robot's pose was from the truth.
    live: Vec<(f64, f64)>,
}

impl Run {
    /// With a solve every two seconds.
    pub fn new(scenario: &Scenario, settings: &str) -> Self {
        Self::edited(scenario, settings, 2, |_, message| Some(message))
    }

    /// With a solve every `period` seconds, and each message as `edit` leaves it, which also gets its second.
    pub fn edited(
        scenario: &Scenario,
        settings: &str,
        period: u64,
        mut edit: impl FnMut(f64, Message) -> Option<Message>,
    ) -> Self {
        let parameters = Parameters::from_yaml(&format!("/**: {{ros__parameters: {{{settings}}}}}")).unwrap();
        let (mut estimator, mut mapper) = (Estimator::new(&parameters), Mapper::new(parameters));
        estimator.set_covariances(false);
        let (drive, mut live, mut next) = (scenario.drive().unwrap(), Vec::new(), period);
        let start = scenario.drive().unwrap().next().unwrap().time;
        for Event { topic, time, message, .. } in scenario.drive().unwrap() {
            let now = Duration::from_nanos((time - start) as u64);
            if now.as_secs() >= next {
                next += period;
                mapper.tick(now);
                estimator.estimate(mapper.snapshot()).unwrap();
                estimator.climb(Budget::default().steps(4)).unwrap();
                let found = mapper.localize_or_unplaced(0, estimator.latest().map(Arc::as_ref)).unwrap();
                let [x, y, _] = (drive.pose(0, found.stamp).inverse() * found.map_from_base).position();
                live.push((now.as_secs_f64(), x.hypot(y)));
            }
            if let Some((topic, message)) = mapper.find_topic(&topic).zip(edit(now.as_secs_f64(), message)) {
                mapper.push(topic, message, now);
            }
        }
        mapper.finish();
        estimator.estimate(mapper.snapshot()).unwrap();
        estimator.climb(Budget::default().steps(50)).unwrap();
        Self { map: Arc::clone(estimator.latest().unwrap()), mapper, drive, start, live }
    }

    /// The root mean square distance of the keyframes from the truth, after the rigid motion that fits best.
    pub fn error(&self) -> f64 {
        let paths = self.map.robots.iter().enumerate();
        let pairs = paths.flat_map(|(robot, estimate)| {
            estimate.path.iter().map(move |&(stamp, pose)| [pose, self.drive.pose(robot, stamp)])
        });
        let pairs: Vec<_> = pairs.map(|poses| poses.map(|pose| Vector3::from(pose.position()))).collect();
        let count = pairs.len() as f64;
        let [found, truth] =
            [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<Vector3<f64>>() / count);
        let centred = || pairs.iter().map(|[one, other]| (one - found, other - truth));
        let cross: Matrix3<f64> = centred().map(|(one, other)| one * other.transpose()).sum();
        let squares: f64 = centred().map(|(one, other)| one.norm_squared() + other.norm_squared()).sum();
        ((squares - 2.0 * cross.singular_values().sum()) / count).sqrt()
    }

    /// The largest error of the first robot's live pose from this second on.
    pub fn live_error_from(&self, second: f64) -> f64 {
        self.live
            .iter()
            .filter(|(time, _)| *time >= second)
            .map(|(_, error)| *error)
            .reduce(f64::max)
            .unwrap()
    }

    /// The warnings that hold `text`.
    pub fn warnings(&self, text: &str) -> Vec<&str> {
        self.map.warnings.iter().map(String::as_str).filter(|warning| warning.contains(text)).collect()
    }

    /// A parameter of the calibration: one number, or one for each robot.
    pub fn calibrated(&self, name: &str) -> Vec<f64> {
        let number = |value: &ParameterValue| value.to_string().parse().unwrap();
        match self.map.calibration.pairs().into_iter().find(|(own, _)| own == name) {
            Some((_, ParameterValue::List(values))) => values.iter().map(number).collect(),
            Some((_, value)) => vec![number(&value)],
            None => panic!("no {name} in {}", self.map.calibration),
        }
    }

    /// The one finding that there must be.
    #[track_caller]
    pub fn only_finding(&self, sensor: SensorKind, kind: FindingKind) -> &Finding {
        match &self.map.findings[..] {
            [finding] if (finding.sensor, finding.kind) == (sensor, kind) => finding,
            findings => panic!("not just {sensor:?} {kind:?}: {findings:#?}"),
        }
    }

    /// When a finding began and ended, in seconds of the drive.
    pub fn seconds_of(&self, finding: &Finding) -> [f64; 2] {
        [finding.start, finding.end].map(|stamp| (stamp.unwrap() - self.start) as f64 / 1e9)
    }

    pub fn sensor(&self, name: &str) -> &SensorFit {
        self.map.fit.sensors.iter().find(|sensor| sensor.name == name).unwrap()
    }

    #[track_caller]
    pub fn assert_error_below(&self, limit: f64) {
        let MapEstimate { warnings, calibration, .. } = &*self.map;
        assert!(self.error() < limit, "{} m off, with {warnings:#?} and\n{calibration}", self.error());
    }

    #[track_caller]
    pub fn assert_calibrated(&self, name: &str, expected: &[f64], tolerance: f64) {
        let found = self.calibrated(name);
        let is_near = |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance;
        assert!(
            found.len() == expected.len() && found.iter().zip(expected).all(is_near),
            "{}",
            self.map.calibration
        );
    }
}
