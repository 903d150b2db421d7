//! What a solve hands back.

use std::fmt;
use std::time::Duration;

use crate::graph::{FactorKey, LandmarkKey, PoseKey, Values};

/// What a certificate says about an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// A limit on time, iterations or level came first. The lower bound is still valid.
    Unverified,
    /// The lower bound is within 1e-5 of the objective or, where rounding cannot resolve that, within a few
    /// rounding allowances of it.
    Optimal,
    /// Not proven optimal, and more climbing could raise the bound by at most 5% of the gap.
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

/// A proof of how far an estimate can be from the best possible one. Only the solver can make one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Certificate {
    pub(super) status: Status,
    pub(super) objective: f64,
    pub(super) lower_bound: f64,
    pub(super) level: usize,
}

impl Certificate {
    /// Optimal, bounded or unverified.
    pub fn status(&self) -> Status {
        self.status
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
        let is_rounding = self.status == Status::Optimal && self.lower_bound == 0.0;
        if is_rounding { 0.0 } else { (self.objective - self.lower_bound) / self.objective }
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
    /// The part of `time` that went into them.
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
