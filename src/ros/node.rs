//! Starting the node, and the loop of its spinning thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures::stream::LocalBoxStream;
use r2r::QosProfile;
use r2r::diagnostic_msgs::msg::DiagnosticArray;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use super::arguments::Arguments;
use super::bounds::{BACKLOG_PATIENCE, MAX_WAITING_CALLS};
use super::diagnostics::Health;
use super::drawing::{Notices, ORIGIN_FRAME, Painter};
use super::inputs::Input;
use super::outputs::{MapOutputs, Output};
use super::poses::Poses;
use super::services::{self, Call};
use super::tf::{self, Broadcaster, Conflicts, Relay, RosClock};
use super::timer::Every;
use super::worker::Worker;
use super::{StartError, lock, logging, messages, next_ready, parameters, process};
use crate::io::file::saved_map;
use crate::io::messages::decode;
use crate::online::{InitialPose, Mapper, Message, Topic, TopicKind};

pub(super) const NAME: &str = "cfgo";

/// The longest that one spin waits for a message.
const SPIN_TIMEOUT: Duration = Duration::from_millis(10);
const TICK_PERIOD: Duration = Duration::from_millis(50);
const JOURNAL_SYNC_PERIOD: Duration = Duration::from_millis(400);
const DIAGNOSTICS_PERIOD: Duration = Duration::from_secs(1);

pub(super) fn run() -> Result<(), StartError> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let stop = process::watch_signals(&runtime)?;
    let mut backend = Backend::start(r2r::Node::create(process::ros_context()?, NAME, "")?, &runtime)?;
    backend.spin_until(&stop);
    backend.stop();
    runtime.shutdown_timeout(Duration::from_secs(1));
    Ok(())
}

struct Backend {
    node: r2r::Node,
    name: String,
    runtime: tokio::runtime::Handle,
    started: Instant,
    clock: RosClock,
    mapper: Mapper,
    worker: Worker,
    outputs: Arc<Mutex<MapOutputs>>,
    inputs: Vec<Input>,
    relays: Vec<Relay>,
    conflicts: Conflicts,
    incoming_calls: LocalBoxStream<'static, Call>,
    /// Calls that wait for the messages before them, with their times of arrival.
    calls: Vec<(Duration, Call)>,
    poses: Poses,
    diagnostics: Output<DiagnosticArray>,
    notices: Notices,
    journal_sync: Option<JoinHandle<()>>,
}

impl Backend {
    fn start(mut node: r2r::Node, runtime: &Runtime) -> Result<Self, StartError> {
        let arguments = Arguments::parse(std::env::args().skip(1), &node.namespace()?, &node.name()?)?;
        let rosout = arguments.rosout(node.logger());
        logging::forward_to(&mut node, rosout)?;
        let parameters = arguments.parameters()?;
        let mut mapper = Mapper::open_on(parameters.clone(), saved_map(&parameters)?)?;
        let (poses, notices) = (Poses::new(&mut node, &mapper)?, Notices::default());
        let conflicts = Conflicts::new(poses.places());
        let outputs = Arc::new(Mutex::new(MapOutputs::new(&mut node, &parameters)?));
        Painter::spawn(&mut node, &parameters, outputs.clone(), poses.places(), notices.clone())?;
        runtime.spawn(parameters::serve(&mut node, &parameters)?);
        if parameters.publish_tf() {
            runtime.spawn(Broadcaster::new(&mut node, &parameters, poses.places(), conflicts.sent())?.run());
        }
        let tf_topics =
            mapper.topics().iter().filter(|topic| matches!(topic.kind, TopicKind::Tf | TopicKind::TfStatic));
        let relay = |topic: &Topic| Relay::new(&mut node, &arguments, &parameters, topic, poses.places());
        let relays = tf_topics.map(relay).collect::<Result<_, _>>()?;
        Ok(Self {
            name: arguments.full_name(),
            runtime: runtime.handle().clone(),
            started: Instant::now(),
            clock: RosClock::of(&node),
            worker: Worker::spawn(&parameters, outputs.clone())?,
            diagnostics: Output::new(&mut node, "/diagnostics", QosProfile::default())?,
            incoming_calls: services::advertise(&mut node)?,
            inputs: subscribe(&mut node, &mut mapper, &arguments)?,
            calls: Vec::new(),
            journal_sync: None,
            outputs,
            relays,
            conflicts,
            poses,
            notices,
            mapper,
            node,
        })
    }

    /// All timers run on the steady clock, so that the last solve still comes after `/clock` has stopped.
    fn spin_until(&mut self, stop: &AtomicBool) {
        let mut tick = Every::new(TICK_PERIOD);
        let mut solve = Every::new(self.mapper.parameters().solve_period());
        let mut sync = Every::new(JOURNAL_SYNC_PERIOD);
        let mut report = Every::new(DIAGNOSTICS_PERIOD);
        while !stop.load(Ordering::Relaxed) {
            let epoch = self.mapper.epoch();
            let busy = self.spin(if self.calls.is_empty() { SPIN_TIMEOUT } else { Duration::ZERO });
            let now = self.started.elapsed();
            if let Some(fold) = self.worker.take_fold() {
                self.mapper.apply_fold(fold);
            }
            self.serve_calls(busy, now);
            if tick.is_due(now) {
                self.tick(now);
            }
            if solve.is_due(now) || self.mapper.epoch() != epoch {
                self.worker.submit(self.mapper.detached_snapshot(), None);
            }
            if sync.is_due(now) {
                self.sync_journal();
            }
            if report.is_due(now) {
                self.publish_diagnostics(now);
            }
        }
    }

    /// What has arrived still goes into the journal.
    fn stop(mut self) {
        let deadline = Instant::now() + BACKLOG_PATIENCE;
        while self.spin(Duration::ZERO) && Instant::now() < deadline {}
        self.inputs.iter_mut().for_each(Input::clear_held);
        self.spin(Duration::ZERO);
        self.mapper.finish();
        tracing::info!("stopped");
    }

    /// Spins once and drains every input. Returns whether more may be waiting.
    fn spin(&mut self, timeout: Duration) -> bool {
        self.node.spin_once(timeout);
        let (now, mut busy) = (self.started.elapsed(), false);
        for topic in 0..self.inputs.len() {
            while let Some(arrival) = self.inputs[topic].next(&self.node, now) {
                match arrival {
                    Ok(bytes) => self.receive(topic, &bytes, now),
                    Err(cause) => self.mapper.count_lost(topic, 1, &cause.to_string()),
                }
                busy = true;
            }
        }
        for relay in &mut self.relays {
            busy |= relay.drain(&mut self.node, now);
        }
        busy || self.inputs.iter().any(|input| input.is_busy(now))
    }

    fn receive(&mut self, topic: usize, bytes: &[u8], now: Duration) {
        let kind = self.inputs[topic].kind();
        let mut message = match decode(kind, bytes) {
            Ok(message) => message,
            Err(error) => return self.mapper.count_lost(topic, 1, &error.to_string()),
        };
        match &mut message {
            Message::Transforms(links) => self.conflicts.hear(links, kind == TopicKind::TfStatic, now),
            Message::InitialPose(hint) => self.move_into_map(hint),
            _ => {}
        }
        if let Some(robot) = self.mapper.push(topic, message, now) {
            // One message on `/tf` may hold the odometry of several robots.
            let moved = if kind == TopicKind::Tf {
                0..self.mapper.parameters().robots().len()
            } else {
                robot..robot + 1
            };
            let estimate = self.worker.estimate();
            moved.for_each(|robot| self.poses.publish(robot, &self.mapper, estimate.as_deref()));
        }
    }

    /// RViz gives a pose in its fixed frame.
    fn move_into_map(&self, hint: &mut InitialPose) {
        if tf::bare(&hint.frame) == ORIGIN_FRAME {
            let origin = lock(&self.outputs).origin();
            hint.pose.position = std::array::from_fn(|axis| hint.pose.position[axis] + origin[axis]);
            hint.frame = self.mapper.parameters().map_frame().to_owned();
        }
    }

    fn tick(&mut self, now: Duration) {
        self.mapper.tick(now);
        for input in &mut self.inputs {
            input.follow_publishers(&mut self.node, now);
        }
        for relay in &mut self.relays {
            relay.follow_publishers(&mut self.node, now);
        }
        self.poses.update_places(&self.mapper, self.worker.estimate().as_deref());
    }

    /// A call covers what was published before it, so it waits until the inputs have been drained.
    fn serve_calls(&mut self, busy: bool, now: Duration) {
        while let Some(call) = next_ready(&mut self.incoming_calls) {
            if self.calls.len() + self.worker.waiting_calls() < MAX_WAITING_CALLS {
                self.calls.push((now, call));
            } else {
                call.answer(Err(format!("{MAX_WAITING_CALLS} calls are waiting already")));
            }
        }
        if self.calls.first().is_some_and(|&(arrival, _)| !busy || now - arrival > BACKLOG_PATIENCE) {
            std::mem::take(&mut self.calls).into_iter().for_each(|(_, call)| self.serve(call));
        }
    }

    fn serve(&mut self, call: Call) {
        if matches!(call, Call::Reset(_)) {
            self.mapper.reset();
            self.worker.submit(self.mapper.detached_snapshot(), None);
            call.answer(Ok("started a new map".to_owned()));
        } else {
            self.mapper.flush();
            let statistics = self.mapper.statistics();
            let problems = statistics.problems.iter().map(ToString::to_string);
            self.worker.submit(
                self.mapper.detached_snapshot(),
                Some((call, problems.chain(statistics.notices).collect())),
            );
        }
    }

    /// A disk may block for seconds, so this runs on a thread of its own, one at a time.
    fn sync_journal(&mut self) {
        if self.journal_sync.as_ref().is_none_or(JoinHandle::is_finished) {
            self.journal_sync =
                self.mapper.journal_sync().map(|sync| self.runtime.spawn_blocking(move || sync.run()));
        }
    }

    fn publish_diagnostics(&mut self, now: Duration) {
        let stamp = self.clock.now();
        let health = Health {
            node: &self.name,
            parameters: self.mapper.parameters(),
            inputs: &self.inputs,
            statistics: self.mapper.statistics(),
            progress: self.worker.progress(),
            has_clock: stamp.is_some(),
            tf_conflict: self.conflicts.warning(now),
            now,
        };
        let (status, warnings) = health.statuses_and_warnings();
        let header = messages::header(stamp.unwrap_or_default(), "");
        self.diagnostics.publish(&DiagnosticArray { header, status });
        *lock(&self.notices) = warnings;
    }
}

fn subscribe(
    node: &mut r2r::Node,
    mapper: &mut Mapper,
    arguments: &Arguments,
) -> Result<Vec<Input>, StartError> {
    let (mut inputs, mut names) = (Vec::new(), Vec::new());
    for (index, topic) in mapper.topics().to_vec().into_iter().enumerate() {
        let name = arguments.resolve(&topic.name);
        mapper.rename_topic(index, &name);
        inputs.push(Input::subscribe(node, topic, name.clone())?);
        names.push(name);
    }
    tracing::info!("listening to {}", names.join(", "));
    Ok(inputs)
}
