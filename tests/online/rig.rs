//! A driver for the tests, and messages to feed it.

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use cfgo::graph::Point;
use cfgo::online::{
    Estimator, LandmarkEstimate, LandmarkObservation, Landmarks, LoopClosure, MapEstimate, Mapper, Message,
    Odometry, Parameters, Problem, RangeObservation, Ranges, Stamp, Transform,
};
use cfgo::sim::Drive;
use cfgo::solver::Budget;
use cfgo::{Graph, Pose};

pub struct Rig {
    pub mapper: Mapper,
    pub estimator: Estimator,
    pub now: Duration,
}

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A parameter file with these settings, such as `dimension: 3, robots: [a, b]`.
pub fn yaml(settings: &str) -> String {
    format!("/**: {{ros__parameters: {{{settings}}}}}")
}

pub fn parameters(settings: &str) -> Parameters {
    Parameters::from_yaml(&yaml(settings)).unwrap()
}

impl Rig {
    pub fn new(settings: &str) -> Self {
        Self::with(parameters(settings))
    }

    /// With `config/benchmark.yaml` under the settings.
    pub fn exact(settings: &str) -> Self {
        let file = Parameters::pairs_from_file(&repository("config/benchmark.yaml")).unwrap();
        let more = Parameters::pairs_from_yaml(&yaml(settings)).unwrap();
        Self::with(Parameters::from_pairs(file.into_iter().chain(more)).unwrap())
    }

    /// With the parameters of a simulation, and `NAME:=VALUE` on top.
    pub fn of(drive: &Drive, arguments: &[&str]) -> Self {
        let own = drive.parameters();
        let arguments = own.iter().map(String::as_str).chain(arguments.iter().copied());
        let pairs = arguments.map(|argument| Parameters::pair_from_argument(argument).unwrap());
        Self::with(Parameters::from_pairs(pairs).unwrap())
    }

    fn with(parameters: Parameters) -> Self {
        tracing_subscriber::fmt().with_writer(|| Log).try_init().ok();
        let estimator = Estimator::new(&parameters);
        let saved = cfgo::io::file::saved_map(&parameters).unwrap();
        Self { mapper: Mapper::open_on(parameters, saved).unwrap(), estimator, now: Duration::ZERO }
    }

    pub fn send(&mut self, topic: &str, message: impl Into<Message>) -> Option<usize> {
        self.mapper.push(self.mapper.find_topic(topic).unwrap(), message, self.now)
    }

    /// Sends odometry at 50 Hz from one second to another, both included.
    pub fn drive(&mut self, topic: &str, from: f64, to: f64, route: impl Fn(f64) -> Pose) {
        for time in times(from, to, 50.0) {
            self.send(topic, odometry(time, route(time)));
        }
    }

    /// Plays a simulation on its own clock, with a solve every `period` seconds.
    pub fn play(&mut self, drive: &mut Drive, period: u64) {
        let mut start = None;
        for event in drive {
            let now = Duration::from_nanos((event.time - *start.get_or_insert(event.time)) as u64);
            if now.as_secs() > self.now.as_secs() {
                self.mapper.tick(now);
                if now.as_secs().is_multiple_of(period) {
                    self.estimator.estimate(self.mapper.snapshot()).unwrap();
                    self.estimator.climb(Budget::default().steps(4)).unwrap();
                }
            }
            self.now = now;
            if let Some(topic) = self.mapper.find_topic(&event.topic) {
                self.mapper.push(topic, event.message, now);
            }
        }
    }

    pub fn wait(&mut self, seconds: f64) {
        self.now += Duration::from_secs_f64(seconds);
        self.mapper.tick(self.now);
    }

    pub fn graph(&mut self) -> Arc<Graph> {
        self.mapper.flush();
        Arc::clone(self.mapper.snapshot().graph())
    }

    /// The map of everything so far, without a climb.
    pub fn estimate(&mut self) -> Arc<MapEstimate> {
        self.mapper.flush();
        self.estimator.estimate(self.mapper.snapshot()).unwrap();
        Arc::clone(self.estimator.latest().unwrap())
    }

    /// The map of everything so far, with its certificate settled.
    pub fn solve(&mut self) -> Arc<MapEstimate> {
        let estimate = self.estimate();
        self.estimator.climb(Budget::default()).unwrap().unwrap_or(estimate)
    }

    /// The cause and the count of everything that was dropped, in alphabetical order.
    pub fn dropped(&self) -> String {
        let problems = self.mapper.statistics().problems.into_iter().filter(|problem| problem.dropped);
        let mut causes: Vec<_> =
            problems.map(|problem| format!("{} x{}", problem.cause, problem.count)).collect();
        causes.sort();
        causes.join(", ")
    }

    pub fn notices(&self) -> String {
        self.mapper.statistics().notices.join("; ")
    }

    pub fn problem(&self, cause: &str) -> Option<Problem> {
        self.mapper.statistics().problems.into_iter().find(|problem| problem.cause.starts_with(cause))
    }
}

thread_local!(static LOG: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });

struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How many lines that this thread has logged hold `text`.
pub fn logged(text: &str) -> usize {
    LOG.with_borrow(|log| String::from_utf8_lossy(log).lines().filter(|line| line.contains(text)).count())
}

/// The stamp so many seconds into a test.
pub fn at(seconds: f64) -> Stamp {
    1_700_000_000_000_000_000 + (seconds * 1e9).round() as Stamp
}

pub fn seconds(stamp: Stamp) -> f64 {
    (stamp - at(0.0)) as f64 / 1e9
}

pub fn times(from: f64, to: f64, rate: f64) -> impl Iterator<Item = f64> {
    (0..=((to - from) * rate).round() as u32).map(move |tick| from + f64::from(tick) / rate)
}

/// A metre a second along x.
pub fn line(time: f64) -> Pose {
    Pose::planar(time, 0.0, 0.0)
}

/// Half a metre a second, round a circle of 5 m radius about (0, 5).
pub fn circle(time: f64) -> Pose {
    let turn = 0.1 * time;
    Pose::planar(5.0 * turn.sin(), 5.0 - 5.0 * turn.cos(), turn)
}

pub fn odometry(time: f64, pose: Pose) -> Odometry {
    let (frame, child_frame) = ("odom".into(), "base_link".into());
    Odometry { stamp: at(time), frame, child_frame, pose: pose.into(), ..Default::default() }
}

/// What a sensor at `map_from_sensor` sees of a landmark.
pub fn sighting(time: f64, map_from_sensor: Pose, id: &str, landmark: Point) -> Landmarks {
    let position = map_from_sensor.inverse().transform(landmark);
    let seen = LandmarkObservation { id: id.into(), position, ..Default::default() };
    Landmarks { stamp: at(time), frame: String::new(), landmarks: vec![seen] }
}

pub fn range(time: f64, target: &str, range: f64) -> Ranges {
    let measured = RangeObservation { target: target.into(), range, variance: 0.0 };
    Ranges { stamp: at(time), frame: String::new(), ranges: vec![measured] }
}

pub fn closure(from: f64, to: f64, pose: Pose) -> LoopClosure {
    LoopClosure { stamp: at(to), from_stamp: at(from), pose: pose.into(), ..Default::default() }
}

pub fn transform(time: f64, parent: &str, child: &str, pose: Pose) -> Vec<Transform> {
    vec![Transform { stamp: at(time), parent: parent.into(), child: child.into(), pose: pose.into() }]
}

pub fn diagonal<const N: usize>(variances: [f64; N]) -> [[f64; N]; N] {
    std::array::from_fn(|row| std::array::from_fn(|column| if row == column { variances[row] } else { 0.0 }))
}

pub fn distance(one: Point, other: Point) -> f64 {
    one.iter().zip(other).map(|(one, other)| (one - other).powi(2)).sum::<f64>().sqrt()
}

#[track_caller]
pub fn assert_near(found: Point, expected: Point, tolerance: f64) {
    assert!(distance(found, expected) <= tolerance, "{found:?} is not within {tolerance} of {expected:?}");
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-5 * expected.abs(), "{found} is not {expected}");
}

pub fn landmark<'a>(map: &'a MapEstimate, id: &str) -> &'a LandmarkEstimate {
    map.landmarks.iter().find(|landmark| landmark.id == id).unwrap()
}

/// The greatest distance of a robot's keyframes from its route.
pub fn path_error(map: &MapEstimate, robot: usize, route: impl Fn(f64) -> Pose) -> f64 {
    let errors = map.robots[robot]
        .path
        .iter()
        .map(|(stamp, pose)| distance(pose.position(), route(seconds(*stamp)).position()));
    errors.max_by(f64::total_cmp).unwrap()
}

/// The root mean square distance of a robot's keyframes from the truth of a simulation.
pub fn rms_error(map: &MapEstimate, drive: &Drive, robot: usize) -> f64 {
    let path = &map.robots[robot].path;
    let squares = path
        .iter()
        .map(|&(stamp, pose)| distance(pose.position(), drive.pose(robot, stamp).position()).powi(2));
    (squares.sum::<f64>() / path.len() as f64).sqrt()
}
