//! Drives the node's state machine from a bag, on the bag's clock.

mod live_path;
mod report;

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use live_path::LivePath;

use super::routing::Routing;
use super::{Bag, BagError, Topic};
use crate::io::file::{Map, WriteError, saved_map, write_atomically};
use crate::io::messages::decode;
use crate::online::{Estimator, Fold, MapEstimate, Mapper, Message, Parameters, Snapshot, Statistics};
use crate::solver::{Budget, Certificate, SolveError};

/// The climbing that each cycle earns, in steps times factors. A budget of time would make the result depend
/// on the machine.
const WORK_PER_CYCLE: usize = 4000;
/// A climb of fewer steps seldom proves anything, so a large graph saves up for one over several cycles.
const CLIMB_STEPS: RangeInclusive<usize> = 25..=100;
/// How often the state machine is told the time, as in the node.
const TICK: Duration = Duration::from_millis(100);

/// A bag, matched to the inputs of the state machine. The same bag and parameters always give the same map.
pub struct Replay<'a> {
    bag: &'a mut Bag,
    mapper: Mapper,
    /// The inputs that each of the bag's topics feeds.
    routes: HashMap<String, Vec<usize>>,
    messages: u64,
    listing: String,
    warnings: Vec<String>,
    live_path: Option<LivePath>,
}

/// How far a replay is.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The messages read so far, of [`Replay::message_count`].
    pub messages: u64,
    /// The cycle that has just ended, if one has.
    pub cycle: Option<Cycle>,
}

/// One periodic solve. A period in which nothing changed has none.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cycle {
    /// The bag's time, from the first message that was read.
    pub time: Duration,
    /// The number of poses.
    pub poses: usize,
    /// The number of landmarks.
    pub landmarks: usize,
    /// The number of factors, with the rejected ones.
    pub measurements: usize,
    /// The number of rejected factors.
    pub rejected: usize,
    /// What was proven by the end of the cycle.
    pub certificate: Certificate,
    /// The wall time until the estimate was out.
    pub estimate_time: Duration,
    /// The wall time of the whole cycle, with its climb.
    pub solve_time: Duration,
}

/// The result of a replay.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The final map, climbed to the end. Its warnings have not been logged.
    pub map: Arc<MapEstimate>,
    /// Every cycle. The last is that of the final map.
    pub cycles: Vec<Cycle>,
    /// The bag's time from the first message that was read to the last.
    pub duration: Duration,
    /// What was received and dropped.
    pub statistics: Statistics,
    live_path: Option<LivePath>,
}

impl Outcome {
    /// The poses that the node would have published at the time, as a map
    /// with no factors. `None` without [`Replay::with_live_path`].
    pub fn live_path(&self) -> Option<Map<'_>> {
        self.live_path.as_ref().map(LivePath::map)
    }

    /// Writes a `.csv` with a row for each message of odometry: the pose, its state and its radius, and in a fleet the
    /// robot. A pose that was not published is NaN. It writes nothing without [`Replay::with_live_path`].
    ///
    /// # Errors
    /// The file cannot be written.
    pub fn write_live_table(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        self.live_path.as_ref().map_or(Ok(()), |live| write_atomically(path, |out| live.write_table(out)))
    }
}

impl<'a> Replay<'a> {
    /// Matches the bag's topics to the inputs that `parameters` ask for. Each remapping is the name of an
    /// input, such as `odom`, and that of the bag's topic, in either order.
    ///
    /// # Errors
    /// A robot's odometry, or a remapped topic that the map needs, is missing or has another type; or `map_file`
    /// cannot be used.
    pub fn new(
        bag: &'a mut Bag,
        parameters: Parameters,
        remaps: &[(String, String)],
    ) -> Result<Self, BagError> {
        let inputs = parameters.inputs();
        let refuse = |explanation| BagError::Topics { path: bag.path().to_owned(), explanation };
        let routing = Routing::new(&inputs, bag.topics(), remaps).map_err(refuse)?;
        let warnings = routing.check().map_err(refuse)?;
        let saved =
            saved_map(&parameters).map_err(|error| BagError::unreadable(Path::new("map_file"), error))?;
        let (mut mapper, mut routes, mut messages) =
            (Mapper::new_on(parameters, saved), HashMap::new(), 0u64);
        for (input, name) in routing.sources.iter().enumerate() {
            mapper.rename_topic(input, name);
            let fed: &mut Vec<_> = routes.entry(name.clone()).or_default();
            if let Some(topic) = routing.source(input).filter(|_| fed.is_empty()) {
                messages = messages.saturating_add(topic.count);
            }
            fed.push(input);
        }
        let listing = routing.listing();
        Ok(Self { bag, mapper, routes, messages, listing, warnings, live_path: None })
    }

    /// Has it record [`Outcome::live_path`].
    #[must_use]
    pub fn with_live_path(self) -> Self {
        Self { live_path: Some(LivePath::new(self.mapper.parameters())), ..self }
    }

    /// The number of messages that will be read.
    pub fn message_count(&self) -> u64 {
        self.messages
    }

    /// Inputs that no topic feeds although one seems meant to, each with the remapping that would work.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Plays the whole bag as fast as it can, with a solve in every period of its time. `observe` is called
    /// after each message and each cycle.
    ///
    /// # Errors
    /// The bag cannot be read, it holds no usable odometry, or a solve failed.
    pub fn run(self, observe: impl FnMut(Progress)) -> Result<Outcome, BagError> {
        let kinds: Vec<_> = self.mapper.topics().iter().map(|input| input.kind).collect();
        let fed_by = |topic: &Topic| {
            let inputs = self.routes.get(&topic.name).into_iter().flatten().copied();
            inputs.filter(|&input| topic.suits(kinds[input])).collect::<Vec<_>>()
        };
        let mut driver = Driver::new(self.mapper, self.live_path, observe);
        self.bag.read(
            |topic| !fed_by(topic).is_empty(),
            |topic, time, bytes| {
                driver.advance_to(time)?;
                for input in fed_by(topic) {
                    match decode(kinds[input], &topic.type_name, bytes) {
                        Ok(message) => driver.push(input, message),
                        Err(cause) => driver.mapper.count_lost(input, 1, &cause.to_string()),
                    }
                }
                driver.messages += 1;
                (driver.observe)(Progress { messages: driver.messages, cycle: None });
                Ok(())
            },
        )?;
        driver.finish()?.ok_or_else(|| BagError::Topics {
            path: self.bag.path().to_owned(),
            explanation: format!("the bag has no usable odometry message\n{}", self.listing),
        })
    }
}

type Climbed = Result<Option<Arc<MapEstimate>>, SolveError>;

/// Does on the bag's clock what the node does on its timers.
struct Driver<Observer> {
    mapper: Mapper,
    estimator: Estimator,
    live_path: Option<LivePath>,
    observe: Observer,
    first_time: Option<i64>,
    now: Duration,
    last_tick: Duration,
    messages: u64,
    cycles: Vec<Cycle>,
    /// The work that has been earned and not spent.
    savings: usize,
}

impl<Observer: FnMut(Progress)> Driver<Observer> {
    fn new(mapper: Mapper, live_path: Option<LivePath>, observe: Observer) -> Self {
        let mut estimator = Estimator::new(mapper.parameters());
        estimator.set_covariances(live_path.is_some());
        estimator.stop_logging();
        let (first_time, now, last_tick, messages, cycles, savings) = Default::default();
        Self { mapper, estimator, live_path, observe, first_time, now, last_tick, messages, cycles, savings }
    }

    fn push(&mut self, input: usize, message: Message) {
        if let Some(robot) = self.mapper.push(input, message, self.now)
            && let Some(path) = &mut self.live_path
        {
            path.add(&self.mapper, robot, self.estimator.latest().map(Arc::as_ref));
        }
    }

    /// Runs the cycle that falls before a message recorded at `time`. A gap of many periods costs only one.
    fn advance_to(&mut self, time: i64) -> Result<(), BagError> {
        let first = *self.first_time.get_or_insert(time);
        self.mapper.set_clock_origin(first);
        let elapsed = time.saturating_sub(first);
        let now = Duration::from_nanos(elapsed.max(0) as u64).max(self.now);
        let period = self.mapper.parameters().solve_period().as_nanos().max(1);
        let next_cycle = (self.now.as_nanos() / period + 1) * period;
        if now.as_nanos() >= next_cycle {
            self.now = Duration::from_nanos(next_cycle as u64);
            self.mapper.tick(self.now);
            if let Some(fold) = self.cycle(Estimator::estimate, Self::climb_on_savings)? {
                self.mapper.apply_fold(fold);
            }
        }
        self.now = now;
        if now - self.last_tick >= TICK {
            self.mapper.tick(now);
            self.last_tick = now;
        }
        Ok(())
    }

    fn climb_on_savings(&mut self) -> Climbed {
        let size = self.estimator.latest().map_or(0, |map| map.graph.factor_count()).max(1);
        self.savings = (self.savings + WORK_PER_CYCLE).min(size * CLIMB_STEPS.end());
        if self.savings / size < *CLIMB_STEPS.start() {
            return Ok(None);
        }
        let climbed = self.estimator.climb(Budget::default().steps(self.savings / size))?;
        let steps = climbed.as_ref().map_or(0, |map| map.solution.effort().iterations.max(1));
        self.savings = self.savings.saturating_sub(steps * size);
        Ok(climbed)
    }

    /// It gives the fold that is due.
    fn cycle(
        &mut self,
        estimate: fn(&mut Estimator, Snapshot) -> Climbed,
        climb: impl FnOnce(&mut Self) -> Climbed,
    ) -> Result<Option<Fold>, BagError> {
        let start = Instant::now();
        let estimate = estimate(&mut self.estimator, self.mapper.detached_snapshot())?;
        let estimate_time = start.elapsed();
        let fold = estimate.as_ref().and_then(|map| map.fold(self.mapper.parameters()));
        if let Some(map) = climb(self)?.or(estimate) {
            let cycle = Cycle {
                time: self.now,
                poses: map.graph.pose_count(),
                landmarks: map.graph.landmark_count(),
                measurements: map.graph.factor_count(),
                rejected: map.solution.rejected().len(),
                certificate: *map.solution.certificate(),
                estimate_time,
                solve_time: start.elapsed(),
            };
            self.cycles.push(cycle);
            (self.observe)(Progress { messages: self.messages, cycle: Some(cycle) });
        }
        Ok(fold)
    }

    /// `None` if there is no pose.
    fn finish(mut self) -> Result<Option<Outcome>, BagError> {
        self.mapper.finish();
        self.estimator.set_covariances(true);
        let conclude = |estimator: &mut Estimator, snapshot| estimator.conclude(snapshot, Budget::default());
        self.cycle(conclude, |driver| driver.estimator.climb(Budget::default()))?;
        let map = self.estimator.latest().filter(|map| map.graph.pose_count() > 0).cloned();
        Ok(map.map(|map| Outcome {
            map,
            cycles: self.cycles,
            duration: self.now,
            statistics: self.mapper.statistics(),
            live_path: self.live_path,
        }))
    }
}
