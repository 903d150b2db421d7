//! The solver thread. It takes the newest snapshot, publishes the estimate, and climbs until the next comes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::bounds::CALL_PATIENCE;
use super::outputs::MapOutputs;
use super::services::Call;
use super::{lock, save};
use crate::online::{Estimator, Fold, MapEstimate, Parameters, Snapshot};
use crate::solver::{Budget, SolveError};

/// How the solver is doing.
#[derive(Clone, Default)]
pub(super) struct Progress {
    pub estimate: Option<Arc<MapEstimate>>,
    /// From taking the last changed snapshot to publishing its estimate.
    pub last_cycle: Duration,
    /// When the estimate that is being worked on was begun.
    pub estimating_since: Option<Instant>,
    pub climbing: bool,
    pub error: Option<String>,
}

/// The spinning thread's end.
pub(super) struct Worker {
    shared: Arc<Shared>,
    /// The epoch and revision of the last snapshot that was handed over.
    submitted: Option<(u64, u64)>,
}

#[derive(Default)]
struct Shared {
    /// At most one job waits: a newer snapshot takes the place of an older one.
    job: Mutex<Option<Job>>,
    job_posted: Condvar,
    /// Set while a job waits, to end the climb.
    interrupt: Arc<AtomicBool>,
    /// Set while a job of a new epoch waits, to end the estimate too.
    abandon: Arc<AtomicBool>,
    epoch: AtomicU64,
    progress: Mutex<Progress>,
    /// The fold that the last estimate called for, until the spinning thread takes it.
    fold: Mutex<Option<Fold>>,
    /// Each waiting call holds a clone, which is how they are counted.
    tickets: Arc<()>,
}

struct Job {
    snapshot: Snapshot,

    calls: Vec<WaitingCall>,
}

struct WaitingCall {
    call: Call,
    warnings: Vec<String>,
    epoch: u64,
    deadline: Instant,
    _ticket: Arc<()>,
}

impl Worker {
    /// The thread is never joined: a solve under way must not hold up the end of the process.
    pub fn spawn(parameters: &Parameters, outputs: Arc<Mutex<MapOutputs>>) -> std::io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let solving = Solving {
            shared: shared.clone(),
            estimator: Estimator::new(parameters),
            outputs,
            calls: Vec::new(),
        };
        std::thread::Builder::new().name("solver".into()).spawn(move || solving.run())?;
        Ok(Self { shared, submitted: None })
    }

    /// Has `snapshot` solved next, and a call answered from that solution. With the call come the mapper's
    /// warnings, for the report of a save.
    pub fn submit(&mut self, snapshot: Snapshot, call: Option<(Call, Vec<String>)>) {
        let (epoch, deadline) = (snapshot.epoch(), Instant::now() + CALL_PATIENCE);
        let waiting = |(call, warnings)| WaitingCall {
            call,
            warnings,
            epoch,
            deadline,
            _ticket: self.shared.tickets.clone(),
        };
        let mut calls: Vec<_> = call.into_iter().map(waiting).collect();
        let version = Some((epoch, snapshot.revision()));
        if std::mem::replace(&mut self.submitted, version) == version && calls.is_empty() {
            return;
        }
        let mut job = lock(&self.shared.job);
        if self.shared.epoch.swap(epoch, Ordering::SeqCst) != epoch {
            self.shared.abandon.store(true, Ordering::SeqCst);
        }
        calls.splice(..0, job.take().into_iter().flat_map(|older| older.calls));
        *job = Some(Job { snapshot, calls });
        self.shared.interrupt.store(true, Ordering::SeqCst);
        self.shared.job_posted.notify_one();
    }

    pub fn progress(&self) -> Progress {
        lock(&self.shared.progress).clone()
    }

    pub fn estimate(&self) -> Option<Arc<MapEstimate>> {
        lock(&self.shared.progress).estimate.clone()
    }

    pub fn take_fold(&self) -> Option<Fold> {
        lock(&self.shared.fold).take()
    }

    pub fn waiting_calls(&self) -> usize {
        Arc::strong_count(&self.shared.tickets) - 1
    }
}

/// The solver thread's end.
struct Solving {
    shared: Arc<Shared>,
    estimator: Estimator,
    outputs: Arc<Mutex<MapOutputs>>,
    calls: Vec<WaitingCall>,
}

impl Solving {
    fn run(mut self) {
        loop {
            let outcome = catch_unwind(AssertUnwindSafe(|| self.step()));
            match outcome {
                Ok(Ok(())) => self.answer_calls(),
                Ok(Err(error)) => self.fail(error.to_string()),
                Err(_) => self.fail("an internal error, shown on standard error".to_owned()),
            }
        }
    }

    fn step(&mut self) -> Result<(), SolveError> {
        match self.take_job() {
            Some(job) => self.estimate(job),
            None => self.climb(),
        }
    }

    /// Waits for a job, unless there is climbing to do.
    fn take_job(&self) -> Option<Job> {
        let climbing = self.estimator.can_climb();
        lock(&self.shared.progress).climbing = climbing;
        let posted =
            self.shared.job_posted.wait_while(lock(&self.shared.job), |job| job.is_none() && !climbing);
        let mut job = posted.unwrap_or_else(PoisonError::into_inner);
        self.shared.interrupt.store(false, Ordering::SeqCst);
        self.shared.abandon.store(false, Ordering::SeqCst);
        job.take()
    }

    fn estimate(&mut self, job: Job) -> Result<(), SolveError> {
        let is_to_be_saved = job.calls.iter().any(|waiting| matches!(waiting.call, Call::Save(_)));
        self.calls.extend(job.calls);
        let start = Instant::now();
        lock(&self.shared.progress).estimating_since = Some(start);
        let budget = Budget::default().interrupt(self.shared.abandon.clone());
        let solve = if is_to_be_saved { Estimator::conclude } else { Estimator::estimate_within };
        if let Some(estimate) = solve(&mut self.estimator, job.snapshot, budget)? {
            self.publish(Arc::clone(&estimate));
            lock(&self.shared.progress).last_cycle = start.elapsed();
            let fold = estimate.fold(self.estimator.parameters());
            *lock(&self.shared.fold) = fold;
        }
        lock(&self.shared.progress).estimating_since = None;
        Ok(())
    }

    fn climb(&mut self) -> Result<(), SolveError> {
        let mut budget = Budget::default().interrupt(self.shared.interrupt.clone());
        if let Some(first) = self.calls.first() {
            budget = budget.time(first.deadline.saturating_duration_since(Instant::now()));
        }
        if let Some(estimate) = self.estimator.climb(budget)? {
            self.publish(estimate);
        }
        Ok(())
    }

    /// An estimate from before a reset is discarded.
    fn publish(&mut self, estimate: Arc<MapEstimate>) {
        if estimate.epoch != self.shared.epoch.load(Ordering::SeqCst) {
            return;
        }
        // The pose and the transform follow at once, and the older map is freed outside the lock.
        let mut progress = lock(&self.shared.progress);
        let older = progress.estimate.replace(estimate.clone());
        progress.error = None;
        drop((progress, older));
        lock(&self.outputs).publish(&estimate, self.estimator.can_climb());
    }

    fn answer_calls(&mut self) {
        let (settled, now) = (!self.estimator.can_climb(), Instant::now());
        let due: Vec<_> = self.calls.extract_if(.., |waiting| settled || waiting.deadline <= now).collect();
        for WaitingCall { call, warnings, epoch, .. } in due {
            let outcome = self.serve(&call, &warnings, epoch);
            call.answer(outcome);
        }
    }

    fn serve(&self, call: &Call, warnings: &[String], epoch: u64) -> Result<String, String> {
        if epoch != self.shared.epoch.load(Ordering::SeqCst) {
            return Err("the map was reset meanwhile".to_owned());
        }
        let Some(estimate) = self.estimator.latest().filter(|estimate| estimate.graph.pose_count() > 0)
        else {
            return Err("the map is empty: no odometry has arrived".to_owned());
        };
        match call {
            Call::Save(call) => {
                save::save(estimate, warnings, self.estimator.parameters().output_dir(), &call.message.name)
                    .inspect(|saved| tracing::info!("{saved}"))
                    .map_err(|error| error.to_string())
            }
            _ if self.estimator.can_climb() => Ok(format!("{}; still climbing", summary(estimate))),
            _ => Ok(summary(estimate)),
        }
    }

    /// Mapping goes on, and the next snapshot is solved from nothing.
    fn fail(&mut self, cause: String) {
        let message = format!("the solve failed: {cause}");
        self.estimator = Estimator::new(self.estimator.parameters());
        self.calls.drain(..).for_each(|waiting| waiting.call.answer(Err(message.clone())));
        let mut progress = lock(&self.shared.progress);
        progress.estimating_since = None;
        if progress.error.replace(message.clone()).is_none() {
            tracing::error!("{message}");
        }
    }
}

/// A certificate on one line.
pub(super) fn summary(estimate: &MapEstimate) -> String {
    let proof = estimate.solution.certificate();
    let (status, objective, bound) = (proof.status(), proof.objective(), proof.lower_bound());
    let (poses, rejected) = (estimate.graph.pose_count(), estimate.rejected.len());
    format!("{status}: objective {objective:.6}, lower bound {bound:.6}, {poses} poses, {rejected} rejected")
}
