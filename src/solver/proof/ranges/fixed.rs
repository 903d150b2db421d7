//! The ranges to fixed beacons among the rows of a problem, and how long each can be in a map that costs little.

use nalgebra::Vector3;

use super::SPARE;
use crate::solver::algebra::scalar::{Scalar, add_scaled};
use crate::solver::problem::Problem;
use crate::solver::problem::layout::Kind;
use crate::solver::proof::expansion::Expansion;

/// A row `sqrt(w) (d - r b)` whose direction `b` is in no other, and in which the world and one more node have points.
pub(super) struct FixedRange<T> {
    /// The nodes of that point, and of the direction.
    pub host: usize,
    pub direction: usize,
    /// The move `p` of the antenna: the rows of `Y` that are not held, with their coefficients.
    pub terms: Vec<(usize, T)>,
    /// `d0`.
    pub towards: Vector3<f64>,
    /// Where the beacon is in `Y0`.
    pub beacon: Vector3<f64>,
    /// Where the antenna is on its pose.
    pub lever: Vector3<f64>,
    pub weight: f64,
    /// `c = w r / rho`.
    pub curvature: f64,
    /// The most that `|d| + rho` is in a map below the rim.
    pub reach: f64,
    /// What it costs that the value and the slope were taken with `b`, and not with the very direction of `d0`.
    pub price: f64,
}

/// What a proof with a slack says about the length of each range of the same graph.
///
/// It has shown that `F(Y) - bound` is at least the form of a semidefinite matrix. In that matrix the row of a direction
/// has the pivot `P`, and gives `P b - w r d`, whose square is at most `P` times the form.
#[derive(Debug)]
pub(in crate::solver) struct Leashes {
    bound: f64,
    /// At least `P`, for each direction in the order of the factors.
    pivots: Vec<f64>,
    /// The `w r^2` of each, by which the graph is known again.
    weights: Vec<f64>,
}

impl Leashes {
    /// From the `diagonal` of the matrix that has proven `bound`.
    pub(in crate::solver::proof) fn new<T: Scalar>(
        problem: &Problem<T>,
        bound: f64,
        diagonal: &[f64],
    ) -> Self {
        let pivot = |node: usize| {
            let entry = diagonal[problem.nodes()[node].row()];
            entry + SPARE * (entry + problem.gram.diagonal(node, 0))
        };
        Self { bound, pivots: directions(problem).map(pivot).collect(), weights: weights(problem).collect() }
    }

    /// Whether a problem has the same ranges, in the same order.
    pub fn fit<T: Scalar>(&self, problem: &Problem<T>) -> bool {
        weights(problem).eq(self.weights.iter().copied())
    }

    pub fn bound(&self) -> f64 {
        self.bound
    }
}

/// The nodes of the directions, in the order of their factors.
fn directions<T: Scalar>(problem: &Problem<T>) -> impl Iterator<Item = usize> {
    (problem.layout.numbering.world + 1..problem.nodes().len()).map(|variable| problem.layout.place(variable))
}

fn weights<T: Scalar>(problem: &Problem<T>) -> impl Iterator<Item = f64> {
    directions(problem).map(|node| problem.gram.diagonal(node, 0))
}

impl<T: Scalar> FixedRange<T> {
    pub fn all(expansion: &Expansion<'_, T>, rim: f64, leashes: Option<&Leashes>) -> Vec<Self> {
        let problem = expansion.problem;
        // The most that `w r |d|` can be.
        let mut pulls = vec![f64::INFINITY; problem.nodes().len()];
        if let Some(Leashes { bound, pivots, .. }) = leashes.filter(|leashes| leashes.bound <= rim) {
            for (node, pivot) in directions(problem).zip(pivots) {
                pulls[node] = pivot + (pivot * (rim - bound + SPARE * rim)).sqrt();
            }
        }
        problem.residuals.rows().filter_map(|row| Self::of(expansion, row, rim, &pulls)).collect()
    }

    fn of(
        expansion: &Expansion<'_, T>,
        (columns, coefficients): (&[u32], &[T]),
        rim: f64,
        pulls: &[f64],
    ) -> Option<Self> {
        let (layout, y) = (&expansion.problem.layout, &expansion.y);
        let (world, node) = (layout.place(layout.numbering.world), |row: usize| layout.locate(row).0);
        let entries = || columns.iter().map(|&column| column as usize).zip(coefficients.iter().copied());
        let (direction, length) =
            entries().find(|entry| layout.nodes[node(entry.0)].kind == Kind::Direction)?;
        let points = || entries().filter(|entry| layout.is_point(entry.0 as u32));
        let (host, root) = points().find(|entry| node(entry.0) != world)?;
        if expansion.uses[direction] != 1
            || points().count() != 2
            || points().all(|entry| node(entry.0) != world)
        {
            return None;
        }
        let sum = |is_in: &dyn Fn(usize) -> bool| {
            let mut sum = [T::ZERO; 3];
            entries()
                .filter(|entry| is_in(entry.0))
                .for_each(|(row, entry)| add_scaled(&mut sum, entry, y.row(row)));
            Vector3::from(T::to_vector(&sum)) / root.real()
        };
        let (weight, length) = (root.modulus_squared(), (length.real() / root.real()).abs());
        let (towards, blur) = (
            sum(&|row| row != direction),
            (expansion.squared_blur(columns, coefficients).sqrt() + expansion.problem.cancelled)
                / weight.sqrt(),
        );
        let distance = towards.norm();
        let longest = (length + (rim / weight).sqrt()).min(pulls[node(direction)] / (weight * length));
        let reach = (longest + distance + 2.0 * blur) * (1.0 + SPARE);
        let misaim = (sum(&|_| true) - towards * (1.0 - length / distance)).norm() + 4.0 * blur;
        let mut lever = [T::ZERO; 3];
        for (row, entry) in entries().filter(|entry| node(entry.0) == node(host) && entry.0 != host) {
            lever[layout.locate(row).1] = entry.unscale(root.real());
        }
        let terms = entries().filter(|entry| entry.0 != direction && !expansion.is_held[entry.0]);
        Some(Self {
            host: node(host),
            direction: node(direction),
            terms: terms.map(|(row, entry)| (row, entry.unscale(root.real()))).collect(),
            towards,
            beacon: -sum(&|row| node(row) == world),
            lever: T::to_vector(&lever).into(),
            weight,
            curvature: weight * length / distance,
            reach,
            price: 2.0 * weight * misaim * (reach + (distance - length).abs() + misaim),
        })
    }
}
