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
use super::loading::Loading;
use super::nav2::{self, Responder};
use super::outputs::{MapOutputs, Output};
use super::parameters::ParameterServices;
use super::poses::Poses;
use super::services::{self, Call};
use super::tf::{self, Broadcaster, Conflicts, Relay, RosClock};
use super::timer::Every;
use super::worker::Worker;
use super::{StartError, lock, logging, messages, next_ready, process};
use crate::io::file::saved_map;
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
    arguments: Arguments,
    runtime: tokio::runtime::Handle,
    started: Instant,
    clock: RosClock,
    mapper: Mapper,
    worker: Worker,
    outputs: Arc<Mutex<MapOutputs>>,
    settings: ParameterServices,
    inputs: Vec<Input>,
    /// It starts when `publish_tf` is first set, so that until then the node is no publisher of `/tf`.
    has_broadcaster: bool,
    relays: Vec<Relay>,
    conflicts: Conflicts,
    incoming_calls: LocalBoxStream<'static, Call>,
    /// Calls that wait for the messages before them, with their times of arrival.
    calls: Vec<(Duration, Call)>,
    loading: Option<(Call, Loading)>,
    nav2: Vec<Box<dyn Responder>>,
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
        let mapper = Mapper::open_on(parameters.clone(), saved_map(&parameters)?)?;
        let (poses, notices) = (Poses::new(&mut node, parameters.robots())?, Notices::default());
        let conflicts = Conflicts::new(poses.places(), &parameters);
        let outputs = Arc::new(Mutex::new(MapOutputs::new(&mut node, &parameters)?));
        Painter::spawn(&mut node, &parameters, outputs.clone(), poses.places(), notices.clone())?;
        let settings = ParameterServices::spawn(&mut node, &parameters, runtime)?;
        let tf_topics =
            mapper.topics().iter().filter(|topic| matches!(topic.kind, TopicKind::Tf | TopicKind::TfStatic));
        let relay = |topic: &Topic| Relay::new(&mut node, &arguments, topic, poses.places());
        let relays = tf_topics.map(relay).collect::<Result<_, _>>()?;
        let mut backend = Self {
            runtime: runtime.handle().clone(),
            started: Instant::now(),
            clock: RosClock::of(&node),
            worker: Worker::spawn(&parameters, outputs.clone())?,
            diagnostics: Output::new(&mut node, "/diagnostics", QosProfile::default())?,
            incoming_calls: services::advertise(&mut node)?,
            nav2: nav2::advertise(&mut node, &mapper)?,
            inputs: Vec::new(),
            has_broadcaster: false,
            loading: None,
            calls: Vec::new(),
            journal_sync: None,
            arguments,
            settings,
            outputs,
            relays,
            conflicts,
            poses,
            notices,
            mapper,
            node,
        };
        backend.connect()?;
        Ok(backend)
    }

    /// Starts the broadcaster and the subscriptions that the parameters call for, unless they run already.
    fn connect(&mut self) -> Result<(), StartError> {
        let parameters = self.mapper.parameters();
        if parameters.publish_tf() && !self.has_broadcaster {
            let (places, sent) = (self.poses.places(), self.conflicts.sent());
            self.runtime.spawn(Broadcaster::new(&mut self.node, parameters, places, sent)?.run());
            self.has_broadcaster = true;
        }
        let mut names = Vec::new();
        while let Some(topic) = self.mapper.topics().get(self.inputs.len()).cloned() {
            let name = self.arguments.resolve(&topic.name);
            self.mapper.rename_topic(self.inputs.len(), &name);
            self.inputs.push(Input::subscribe(&mut self.node, topic, name.clone())?);
            names.push(name);
        }
        if !names.is_empty() {
            tracing::info!("listening to {}", names.join(", "));
        }
        Ok(())
    }

    /// Brings the node in line with parameters that have been set, or have come with a map.
    fn follow_parameters(&mut self) {
        self.settings.synchronise(&mut self.mapper);
        if let Err(error) = self.connect() {
            tracing::error!("{error}");
        }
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
            self.finish_loading();
            if tick.is_due(now) {
                self.tick(now);
            }
            if solve.is_due(now) || self.mapper.epoch() != epoch {
                self.worker.submit(self.mapper.detached_snapshot(), None);
                // It copies the graph now, so that the next message need not.
                self.mapper.tick(now);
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
        // A change holds for every message that was sent after its answer.
        if self.settings.has_changes() {
            self.follow_parameters();
        }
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
        self.update_places();
        for relay in &mut self.relays {
            busy |= relay.drain(&mut self.node, self.mapper.parameters(), now);
        }
        busy || self.inputs.iter().any(|input| input.is_busy(now))
    }

    fn receive(&mut self, topic: usize, bytes: &[u8], now: Duration) {
        let kind = self.inputs[topic].kind();
        let mut message = match self.inputs[topic].decode(bytes) {
            Ok(message) => message,
            Err(error) => return self.mapper.count_lost(topic, 1, &error.to_string()),
        };
        match &mut message {
            Message::Transforms(links) => {
                self.conflicts.hear(links, kind == TopicKind::TfStatic, now);
                links.retain(|link| !tf::is_landmark_frame(link, self.mapper.parameters()));
            }
            Message::Odometry(odometry) if kind == TopicKind::Odometry => {
                self.conflicts.hear_odometry(odometry)
            }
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
    }

    fn update_places(&self) {
        self.poses.update_places(&self.mapper, self.worker.estimate().as_deref());
    }

    /// A call covers what was published before it, so it waits until the inputs have been drained.
    fn serve_calls(&mut self, busy: bool, now: Duration) {
        for responder in &mut self.nav2 {
            responder.answer_calls(&self.mapper, &self.poses.places());
        }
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
        match &call {
            Call::Reset(_) => {
                self.mapper.reset();
                self.leave_old_map();
                call.answer(Ok("started a new map".to_owned()));
            }
            Call::Load(_) if self.loading.is_some() => {
                call.answer(Err("another map is being loaded".to_owned()))
            }
            Call::Load(load) => {
                let loading = Loading::begin(load.message.clone(), self.mapper.parameters(), &self.runtime);
                self.loading = Some((call, loading));
            }
            Call::Solve(_) | Call::Save(_) => {
                self.mapper.flush();
                let statistics = self.mapper.statistics();
                let problems = statistics.problems.iter().map(ToString::to_string);
                self.worker.submit(
                    self.mapper.detached_snapshot(),
                    Some((call, problems.chain(statistics.notices).collect())),
                );
            }
        }
    }

    fn finish_loading(&mut self) {
        let outcome = self.loading.as_mut().and_then(|(_, loading)| loading.poll(&mut self.mapper));
        let Some(outcome) = outcome else { return };
        match &outcome {
            Ok(done) => {
                tracing::info!("{done}");
                self.follow_parameters();

                self.leave_old_map();
            }
            Err(cause) => tracing::warn!("no map was loaded: {cause}"),
        }
        if let Some((call, _)) = self.loading.take() {
            call.answer(outcome);
        }
    }

    /// Neither the solver nor the broadcaster goes on with the map of an earlier epoch.
    fn leave_old_map(&mut self) {
        self.worker.submit(self.mapper.detached_snapshot(), None);
        self.update_places();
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
        let places = lock(&self.poses.places()).clone();
        let health = Health {
            node: &self.arguments.full_name(),
            parameters: self.mapper.parameters(),
            inputs: &self.inputs,
            places,
            datum: self.mapper.datum(),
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
