//! The running account of one call of the solver.

use std::time::{Duration, Instant};

use super::threads::Threads;
use super::{Budget, Cause, Effort, Options, SolveError};

/// What a call may still spend, and what it has spent.
#[derive(Debug)]
pub(super) struct Work {
    pub budget: Budget,
    pub effort: Effort,
    pub threads: Threads,
    started: Instant,
    time_limit: Option<Duration>,
}

impl Work {
    pub fn new(options: &Options, budget: Budget) -> Self {
        let started = Instant::now();
        Self {
            budget: budget.within(options),
            effort: Effort::default(),
            threads: Threads(options.threads),
            started,
            time_limit: options.time_limit,
        }
    }

    /// An account of its own, for work that is done out of reach of this one.
    pub fn branch(&self) -> Self {
        Self {
            budget: Budget::default(),
            effort: Effort::default(),
            threads: self.threads,
            started: self.started,
            time_limit: self.time_limit,
        }
    }

    /// Takes over the factorisations of a [`Work::branch`].
    pub fn absorb(&mut self, branch: &mut Self) {
        let effort = std::mem::take(&mut branch.effort);
        self.effort.factorisations += effort.factorisations;
        self.effort.factorisation_time += effort.factorisation_time;
    }

    /// [`Threads::join`] for two jobs that take no local step.
    pub fn join<A: Send, B: Send>(
        &mut self,
        cycles: f64,
        first: impl FnOnce(&mut Self) -> A + Send,
        second: impl FnOnce(&mut Self) -> B + Send,
    ) -> (A, B) {
        let (threads, mut branch) = (self.threads, self.branch());
        let results = threads.join(cycles, || first(self), || second(&mut branch));
        self.absorb(&mut branch);
        results
    }

    /// Refuses work of so many processor `cycles` that cannot be cut short, if it would far outlast the time limit.
    pub fn admit(&self, cycles: f64) -> Result<(), SolveError> {
        /// That of a fast processor, so that no work is refused that could have been done.
        const CYCLES_A_SECOND: f64 = 5e9;
        let seconds = cycles / (CYCLES_A_SECOND * self.threads.count() as f64);
        let is_late = self.time_limit.is_some_and(|limit| seconds > 2.0 * limit.as_secs_f64() + 1.0);
        if is_late { Err(SolveError::TooDense { seconds }) } else { Ok(()) }
    }

    /// Counts one local step.
    pub fn take_step(&mut self) {
        self.budget.take_step();
        self.effort.iterations += 1;
    }

    /// Counts a factorisation that has just ended.
    pub fn count_factorisation(&mut self, size: usize, is_definite: bool, started: Instant) {
        self.effort.factorisations += 1;
        self.effort.factorisation_time += started.elapsed();
        tracing::trace!(size, is_definite, time = ?started.elapsed(), "factorised");
    }

    /// Runs `piece` to its end whatever the budget says, and charges its steps afterwards.
    pub fn as_one_piece<R>(&mut self, piece: impl FnOnce(&mut Self) -> R) -> R {
        let (budget, before) = (std::mem::take(&mut self.budget), self.effort.iterations);
        let result = piece(self);
        self.budget = budget;
        (before..self.effort.iterations.max(before + 1)).for_each(|_| self.budget.take_step());
        result
    }

    /// Which limit of `options` this call has met, if any.
    pub fn limit(&self, options: &Options) -> Cause {
        match () {
            () if options.max_iterations.is_some_and(|limit| self.effort.iterations >= limit) => {
                Cause::IterationLimit
            }
            () if options.time_limit.is_some_and(|limit| self.started.elapsed() >= limit) => Cause::TimeLimit,
            () => Cause::Unfinished,
        }
    }

    pub fn finish(self) -> Effort {
        Effort { time: self.started.elapsed(), ..self.effort }
    }
}
