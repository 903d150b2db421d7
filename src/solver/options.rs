//! What a caller may choose about a solve.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Where a solve with no earlier solution starts. The optimum does not depend on it; the time does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Init {
    /// Chordal rotations, then positions by one linear solve, then beacons by multilateration.
    #[default]
    Auto,
    /// [`Graph::odometry_values`](crate::Graph::odometry_values).
    Odometry,
    /// [`Graph::initial_values`](crate::Graph::initial_values): the values in the file.
    File,
    /// Random rotations and bearings, from the seed.
    Random,
}

/// The settings of a solve. None of them changes what a certificate proves.
///
/// ```
/// let mut options = cfgo::Options::default();
/// options.reject_outliers = true;
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Where to start.
    pub init: Init,
    /// Seeds the random start and the random roundings. The same seed gives the same result.
    pub seed: u64,
    /// How many threads the solve of a large graph may use. The default is 1; 0 means one for each core.
    pub threads: usize,
    /// A limit on the local steps of one call, over all levels.
    pub max_iterations: Option<usize>,
    /// A limit on the time of one call. It is looked at between steps, and a bound is still proven after it. A graph
    /// whose first step would far outlast it is [refused](super::SolveError::TooDense).
    pub time_limit: Option<Duration>,
    /// How many steps the staircase may climb above `p = d`. The default is 10.
    pub max_level: usize,
    /// Whether factors that are not trusted may be rejected as outliers.
    pub reject_outliers: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            init: Init::Auto,
            seed: 0,
            threads: 1,
            max_iterations: None,
            time_limit: None,
            max_level: 10,
            reject_outliers: false,
        }
    }
}

/// How much work one call of [`Solver::climb`](super::Solver::climb) may do. The default is no limit.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    steps: Option<usize>,
    deadline: Option<Instant>,
    interrupt: Option<Arc<AtomicBool>>,
}

impl Budget {
    /// At most this many local steps. Unlike a time, it gives the same result on every run.
    #[must_use]
    pub fn steps(mut self, steps: usize) -> Self {
        self.steps = Some(self.steps.map_or(steps, |limit| limit.min(steps)));
        self
    }

    /// At most about this long, from now.
    #[must_use]
    pub fn time(mut self, time: Duration) -> Self {
        self.deadline = self.deadline.into_iter().chain(Instant::now().checked_add(time)).min();
        self
    }

    /// Until another thread sets this flag.
    #[must_use]
    pub fn interrupt(mut self, flag: Arc<AtomicBool>) -> Self {
        self.interrupt = Some(flag);
        self
    }

    /// This budget, cut to the limits of `options`.
    pub(super) fn within(mut self, options: &Options) -> Self {
        if let Some(steps) = options.max_iterations {
            self = self.steps(steps);
        }
        match options.time_limit {
            Some(time) => self.time(time),
            None => self,
        }
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.steps == Some(0)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    pub(super) fn take_step(&mut self) {
        self.steps = self.steps.map(|steps| steps.saturating_sub(1));
    }
}
