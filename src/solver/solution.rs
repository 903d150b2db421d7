//! What a solve hands back.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::proof::ranges::Leashes;
use crate::graph::{Entry, FactorKey, Graph, LandmarkKey, PoseKey, Values, Variable};

/// What a certificate says about an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// Neither of the others, for the [`Cause`] that the certificate gives. The lower bound is still valid.
    Unverified,
    /// The lower bound is within 1e-5 of the objective, or the objective is itself rounding.
    Optimal,
    /// Not proven optimal, and more climbing could raise the bound by at most 5% of the gap, or by what rounding
    /// keeps open.
    Bounded,
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Status::Unverified => "unverified",
            Status::Optimal => "optimal",
            Status::Bounded => "bounded",
        })
    }
}

/// Why an estimate is [`Status::Unverified`]. `Display` says it in words, with the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// The climb has not run yet, or its [`Budget`](super::Budget) is spent. It can go on.
    Unfinished,
    /// [`Options::time_limit`](super::Options::time_limit).
    TimeLimit,
    /// [`Options::max_iterations`](super::Options::max_iterations).
    IterationLimit,
    /// [`Options::max_level`](super::Options::max_level).
    LevelLimit,
    /// Some points are held along only some axes, or can move in other ways than all together.
    FreePoints,
    /// The weights differ so widely that the proof fails, and yet no step along its direction of descent gains more than
    /// rounding. Or the estimate has refuted a bound.
    NoDescent,
    /// The relaxation is far from tight, and hundreds of steps on it have neither ended nor improved the estimate.
    SlowClimb,
    /// The map's coordinates are so large that 64-bit numbers cannot hold the estimate.
    FarFromOrigin,
    /// The noise is far looser along some axes than along others, and the proof can use only the loosest.
    UnevenNoise,
    /// The proof fails, no step gains anything, and none of the other causes applies.
    Unknown,
}

impl fmt::Display for Cause {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Cause::Unfinished => "the climb has not finished",
            Cause::TimeLimit => "the time limit came first",
            Cause::IterationLimit => "the limit on iterations came first",
            Cause::LevelLimit => "the limit on the level came first",
            Cause::FreePoints => "some points are held along only some axes, which the proof cannot use. Give the free axes a small weight",
            Cause::NoDescent => "the weights differ by more than 64-bit numbers resolve. Fix a pose, and give it no huge weight",
            Cause::SlowClimb => "the relaxation is loose, and its climb would not end",
            Cause::FarFromOrigin => "the coordinates are too large to hold the estimate. Move the origin nearer",
Cause::UnevenNoise => "the noise is far looser along some axes than along others, and the proof can use only the loosest. Use the estimate as you would a local solver's",
Cause::Unknown => "the proof fails, and the cause is not known. Use the estimate as you would a local solver's",
        })
    }
}

/// A proof of how far an estimate can be from the best possible one. Only the solver can make one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Certificate {
    pub(super) status: Status,
    pub(super) objective: f64,
    pub(super) lower_bound: f64,
    pub(super) level: usize,
    pub(super) cause: Option<Cause>,
    pub(super) is_rounding: bool,
}

impl Certificate {
    /// Optimal, bounded or unverified.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Why the status is unverified, if it is.
    pub fn cause(&self) -> Option<Cause> {
        self.cause
    }

    /// The cost of the estimate, over the factors that were kept.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// No values of the variables cost less than this.
    pub fn lower_bound(&self) -> f64 {
        self.lower_bound
    }

    /// `(objective - lower_bound) / objective`, and zero for an objective that is itself only rounding.
    pub fn relative_gap(&self) -> f64 {
        if self.is_rounding { 0.0 } else { (self.objective - self.lower_bound) / self.objective }
    }

    /// How many steps the staircase climbed above `p = d`.
    pub fn level(&self) -> usize {
        self.level
    }
}

/// The work that a solution took.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Effort {
    /// The time in the solver.
    pub time: Duration,
    /// Local steps, over all levels.
    pub iterations: usize,
    /// Sparse Cholesky factorisations of all kinds.
    pub factorisations: usize,
    /// The part of `time` that went into them. Two that ran side by side both count.
    pub factorisation_time: Duration,
}

/// An estimate of every variable, with its certificate.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(super) values: Values,
    pub(super) certificate: Certificate,
    pub(super) rejected: Vec<FactorKey>,
    pub(super) components: Components,
    pub(super) effort: Effort,
    pub(super) rivals: Vec<Rival>,
    /// What the proof has needed of the climb, and so the radii will.
    pub(super) leashes: Option<Arc<Leashes>>,
}

/// Another place, that fits about as well, for the body of a variable.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rival {
    pub variable: Variable,
    pub distance: f64,
    /// How much more it costs. Infinite where none was found, but the ranges are too few to rule one out.
    pub excess: f64,
}

/// The connected parts of a graph, numbered in the order of their first variables.
#[derive(Clone, Debug, Default)]
pub(super) struct Components {
    pub count: usize,
    pub of_pose: Vec<u32>,
    pub of_landmark: Vec<u32>,
}

impl Solution {
    /// The estimate.
    pub fn values(&self) -> &Values {
        &self.values
    }

    /// What is proven about the estimate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The factors that were rejected as outliers, in ascending order. They stay in the graph.
    pub fn rejected(&self) -> &[FactorKey] {
        &self.rejected
    }

    /// The factors of `graph` that were not rejected.
    pub(crate) fn kept<'a>(&'a self, graph: &'a Graph) -> impl Iterator<Item = &'a Entry> {
        let mut rejected = self.rejected.iter().peekable();
        let factors = graph.factors().iter().enumerate();
        factors
            .filter(move |(index, _)| rejected.next_if(|key| key.index() == *index).is_none())
            .map(|(_, entry)| entry)
    }

    /// The number of connected parts. Everything that is tied to the world frame is one part.
    pub fn components(&self) -> usize {
        self.components.count
    }

    /// The connected part that a pose is in, from 0.
    pub fn pose_component(&self, key: PoseKey) -> Option<usize> {
        self.components.of_pose.get(key.index()).map(|&part| part as usize)
    }

    /// The connected part that a landmark is in, from 0.
    pub fn landmark_component(&self, key: LandmarkKey) -> Option<usize> {
        self.components.of_landmark.get(key.index()).map(|&part| part as usize)
    }

    /// The work of the call that gave this solution.
    pub fn effort(&self) -> &Effort {
        &self.effort
    }
}
