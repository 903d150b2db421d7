//! Shares work among the threads that the options allow. No result depends on how many there are.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Mutex;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The processor cycles of work that repay waking another thread, whose caches and pages are all cold.
const WAKING: f64 = 3e7;
/// The same for a factorisation, whose numbers the next steps must then fetch from the other core.
const FACTORISING: f64 = 2e8;
/// The same for a thread that has just been at work.
const SHARING: f64 = 2e5;
/// What the system takes for each byte of memory that is touched for the first time.
const FRESH_BYTE: f64 = 3.0;

thread_local! {
    /// What this thread last took where it could not use all of rayon's.
    static SMALLER_POOL: RefCell<Option<Rc<ThreadPool>>> = const { RefCell::new(None) };
}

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

    /// Runs a job in a pool of just so many threads. Whatever it shares, at any depth, stays among them, and one that
    /// waits takes up the parts of another. One thread needs no pool; more must be those that [`Threads::repaid_by`] gave.
    pub fn enter<R: Send>(self, job: impl FnOnce() -> R + Send) -> R {
        if self == Self::ONE {
            return job();
        }
        match self.smaller_pool() {
            Some(pool) => pool.install(job),
            None => rayon::scope(|_| job()),
        }
    }

    /// `None` where the present pool has the right size, or the system refuses another.
    fn smaller_pool(self) -> Option<Rc<ThreadPool>> {
        let count = Some(self.count()).filter(|&count| count < rayon::current_num_threads())?;
        let fitting = |pool: &RefCell<Option<Rc<ThreadPool>>>| {
            let mut pool = pool.borrow_mut();
            if pool.as_ref().is_none_or(|pool| pool.current_num_threads() != count) {
                *pool = ThreadPoolBuilder::new().num_threads(count).build().ok().map(Rc::new);
            }
            pool.clone()
        };
        SMALLER_POOL.try_with(fitting).ok()?
    }

    /// Does two jobs, side by side if the shorter one's `cycles` repay that.
    pub fn join<A: Send, B: Send>(
        self,
        cycles: f64,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match self.repaid_by(cycles) {
            Some(threads) => threads.enter(|| rayon::join(first, second)),
            None => (first(), second()),
        }
    }

    /// The results of the `parts` in order, which are shared if the `cycles` of all repay that.
    pub fn map<P: Send, R: Send>(
        self,
        cycles: f64,
        parts: impl Iterator<Item = P>,
        job: impl Fn(P) -> R + Sync,
    ) -> Vec<R> {
        let Some(threads) = self.repaid_by(cycles) else { return parts.map(job).collect() };
        let parts: Vec<P> = parts.collect();
        threads.enter(|| parts.into_par_iter().map(&job).collect())
    }

    /// `vec![value; length]`. Fresh memory takes longer to get than to fill, and each thread gets its own part.
    pub fn filled<V: Copy + Send>(self, value: V, length: usize) -> Vec<V> {
        match self.repaid_by(FRESH_BYTE * (length * size_of::<V>()) as f64) {
            Some(threads) => threads.enter(move || rayon::iter::repeat_n(value, length).collect()),
            None => vec![value; length],
        }
    }

    /// The same for `values.to_vec()`.
    pub fn copied<V: Copy + Send + Sync>(self, values: &[V]) -> Vec<V> {
        match self.repaid_by(FRESH_BYTE * size_of_val(values) as f64) {
            Some(threads) => threads.enter(|| values.par_iter().copied().collect()),
            None => values.to_vec(),
        }
    }

    /// Hands out the `parts` in order, each to the first thread that is free.
    pub fn share<P>(self, parts: impl Iterator<Item = P> + Send, job: impl Fn(P) + Sync) {
        self.share_with(parts, || (), |(), part| job(part));
    }

    /// The same, with some `scratch` space for each thread. Returns that of one.
    pub fn share_with<P, S: Send>(
        self,
        parts: impl Iterator<Item = P> + Send,
        scratch: impl Fn() -> S + Sync,
        job: impl Fn(&mut S, P) + Sync,
    ) -> S {
        let queue = Mutex::new(parts);
        let drain = || {
            let mut scratch = scratch();
            std::iter::from_fn(|| queue.lock().ok()?.next()).for_each(|part| job(&mut scratch, part));
            scratch
        };
        if self == Self::ONE {
            return drain();
        }
        self.enter(|| {
            rayon::in_place_scope(|scope| {
                (1..self.count()).for_each(|_| scope.spawn(|_| drop(drain())));
                drain()
            })
        })
    }
}

/// The first entries, in parts of these `lengths`, to be handed out.
pub(super) fn split<V>(
    mut entries: &mut [V],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [V]> {
    lengths.map_while(move |length| entries.split_off_mut(..length))
}

/// Runs `job` as on a machine with so many cores.
#[cfg(test)]
pub(super) fn with_cores<R: Send>(cores: usize, job: impl FnOnce() -> R + Send) -> R {
    ThreadPoolBuilder::new().num_threads(cores).build().unwrap().install(job)
}
