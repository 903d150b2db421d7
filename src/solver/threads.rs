//! Shares work among the threads that the options allow. No result depends on how many there are.

use std::sync::Mutex;

/// The processor cycles of work that repay waking another thread, whose caches and pages are all cold.
const WAKING: f64 = 3e7;
/// The same for a factorisation, whose numbers the next steps must then fetch from the other core.
const FACTORISING: f64 = 2e8;
/// The same for a thread that has just been at work.
const SHARING: f64 = 2e5;

/// How many threads may work; 0 for one on each core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Threads(pub usize);

impl Threads {
    pub const ONE: Self = Self(1);

    /// Ask only where there is work to share: for any answer but one, this starts the pool.
    pub fn count(self) -> usize {
        match self.0 {
            0 => rayon::current_num_threads(),
            1 => 1,
            threads => threads.min(rayon::current_num_threads()),
        }
    }

    /// These threads, if there are several and a job of so many `cycles` is worth waking them.
    pub fn repaid_by(self, cycles: f64) -> Option<Self> {
        (cycles > WAKING && self.count() > 1).then(|| Self(self.count()))
    }

    /// The same for a factorisation.
    pub fn repaid_by_factor(self, cycles: f64) -> Option<Self> {
        if cycles > FACTORISING { self.repaid_by(cycles) } else { None }
    }

    /// The same for a part of such a job.
    #[inline(always)]
    pub fn kept_busy_by(self, cycles: f64) -> Option<Self> {
        (self != Self::ONE && cycles > SHARING).then_some(self)
    }

    /// Runs a job that shares many short parts. Within the pool, waiting for one does not put a thread to sleep.
    pub fn enter<R: Send>(self, job: impl FnOnce() -> R + Send) -> R {
        rayon::scope(|_| job())
    }

    /// Does two jobs, side by side if the shorter one's `cycles` repay that.
    pub fn join<A: Send, B: Send>(
        self,
        cycles: f64,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.repaid_by(cycles).is_some() { rayon::join(first, second) } else { (first(), second()) }
    }

    /// Hands out the `parts` in order, each to the first thread that is free.
    pub fn share<P>(self, parts: impl Iterator<Item = P> + Send, job: impl Fn(P) + Sync) {
        self.share_with(parts, || (), |(), part| job(part));
    }

    /// The same, with some `scratch` space for each thread.
    pub fn share_with<P, S>(
        self,
        parts: impl Iterator<Item = P> + Send,
        scratch: impl Fn() -> S + Sync,
        job: impl Fn(&mut S, P) + Sync,
    ) {
        let queue = Mutex::new(parts);
        self.on_each(&|| {
            let mut scratch = scratch();
            std::iter::from_fn(|| queue.lock().ok()?.next()).for_each(|part| job(&mut scratch, part));
        });
    }

    fn on_each(self, job: &(dyn Fn() + Sync)) {
        rayon::in_place_scope(|scope| {
            (1..self.count()).for_each(|_| scope.spawn(|_| job()));
            job();
        });
    }
}
