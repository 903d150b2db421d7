//! The proof with a slack, which holds at any point of any level.
//!
//! Take any block-diagonal multipliers `L` on the `m` orthonormal rows, and let `D` be the identity on
//! those rows. Every feasible `Y` has `trace(Y^H L Y) = trace(L)` and `trace(Y^H D Y) = m`, so
//!
//! ```text
//! F(Y) = trace(Y^H (Q - L + eta D) Y) + trace(L) - eta m.
//! ```
//!
//! If `Q - L + eta D` is positive semidefinite, then `F* >= trace(L) - eta m`. Nothing here depends on `L`
//! coming from a converged point; a better point only gives a higher bound.
//!
//! `eta` may differ from row to row, and then their sum stands for `eta m`.
//!
//! Under full noise a tangent plane takes the place of the cost, which lies above it: `Q + B` stands for `Q`, and
//! the bound is lower by the plane's constant.
//!
//! Rounding is allowed for twice, both times against the bound. Each diagonal entry is lowered, before the
//! factorisation, by a margin for the rounding in its row, so that success says something about the exact
//! matrix whatever the size of the true optimum's coordinates. And the bound is lowered by what rounding can
//! do to `A` and to the trace. The margins take the errors in the rest of a row to add up to no more than its
//! pivot's can, times the width of the residuals that it is in: they are an allowance, not interval arithmetic.

use std::sync::Arc;

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::LowerBound;
use super::ranges::Leashes;
use super::tangent_plane::TangentPlane;
use crate::solver::SolveError;
use crate::solver::algebra::dense::eigenpairs;
use crate::solver::algebra::scalar::{Scalar, Tall, norm_squared};
use crate::solver::local::points::{best_points, pin};
use crate::solver::problem::layout::Kind;
use crate::solver::problem::{Gram, Iterate, Problem};
use crate::solver::sparse::{Block, Cholesky};
use crate::solver::work::Work;

/// The margin of a row that nothing is subtracted from: for the product and the sum in an entry of `Q`, and for the
/// root, its reciprocal and the product with that.
const ENTRY_EPSILONS: usize = 5;

/// The certificate matrix `S = Q - L` of one problem.
pub(in crate::solver) struct Certifier<T> {
    cholesky: Cholesky<T>,
    /// For each row of `Y`, its [size](sizes), and how much of that rounding may have added to its diagonal entry.
    sizes: Vec<f64>,
    margins: Vec<f64>,
    /// Those of the highest bound so far, where they may be of use.
    pub leashes: Option<Arc<Leashes>>,
}

/// The multipliers of one point, loaded into a [`Certifier`] and ready to be tried with any `eta`.
pub(in crate::solver) struct Dual<'a, T> {
    problem: &'a Problem<T>,
    cholesky: &'a mut Cholesky<T>,
    leashes: &'a mut Option<Arc<Leashes>>,
    /// `Q + B`, where that is not `Q`.
    gram: Option<Gram<T>>,
    multipliers: Vec<f64>,
    /// The diagonal of `S`, less its margins.
    diagonal: Vec<f64>,
    row_count: usize,
    /// `trace(L)`, less what rounding can do to it.
    trace: f64,
    allowance: f64,
    /// No eigenvalue of `L` is above this.
    largest: f64,
    /// By how much the tangent plane passes below the point.
    shortfall: f64,
}

impl<T: Scalar> Certifier<T> {
    pub fn new(problem: &Problem<T>) -> Self {
        let analyse =
            || Cholesky::for_proof(&problem.structure, |node| problem.nodes()[node].kind.rows::<T>());
        let ((cholesky, roundings), sizes) =
            problem.threads.join(problem.pass_cycles(), analyse, || sizes(problem));
        // A rounding moves a pivot by half an epsilon, and the rest of its row by as much. Equal terms all round the
        // same way, so the errors are added up and not averaged.
        let least = ENTRY_EPSILONS + usize::from(!problem.couplings.is_empty());
        let mut margins = vec![0.0; problem.layout.row_count()];
        for (node, roundings) in problem.nodes().iter().zip(roundings) {
            margins[node.row()..][..node.kind.rows::<T>()].fill(f64::EPSILON * (least + roundings) as f64);
        }
        Self { cholesky, sizes, margins, leashes: None }
    }

    /// Loads `S` with the multipliers of `iterate`, which may be any point at any level.
    pub fn dual<'a>(&'a mut self, problem: &'a Problem<T>, iterate: &Iterate<T>) -> Dual<'a, T> {
        let plane = TangentPlane::at(problem, iterate);
        let gram = plane.as_ref().map_or(&problem.gram, |plane| &plane.gram);
        let product = plane.as_ref().and_then(|plane| plane.product.as_ref()).unwrap_or(&iterate.qy);
        let (nodes, multipliers) = (problem.nodes(), multipliers(problem, &iterate.y, product));
        let mut diagonal = Vec::with_capacity(self.margins.len());
        for (index, node) in nodes.iter().enumerate() {
            for a in 0..node.kind.rows::<T>() {
                let (stiffness, is_point) =
                    (problem.gram.diagonal(index, a), a >= node.kind.stiefel_rows::<T>());
                // A row that no residual uses is no part of the problem.
                let unused = stiffness == 0.0 && (is_point || !problem.is_oriented(index));
                let margin = self.margins[node.row() + a] * self.sizes[node.row() + a];
                let entry = if unused { 1.0 } else { gram.diagonal(index, a) - margin };
                diagonal.push(if is_point {
                    entry
                } else {
                    entry - multipliers[(index * T::BASE + a) * T::BASE + a]
                });
            }
        }

        // The optimum can be shifted to put any one point of each set at zero, where a spring on that
        // point adds nothing. The most central one keeps the coordinates, and so the margins' price, small.
        let mut centred = iterate.y.clone();
        problem.centre_points(&mut centred);
        for node in best_points(problem, problem.held_sets(), |_, _, row| -norm_squared(centred.row(row))) {
            pin(&mut diagonal[nodes[node].row() + nodes[node].kind.stiefel_rows::<T>()]);
        }

        let own = |(node, a, _): (usize, usize, usize)| multipliers[(node * T::BASE + a) * T::BASE + a];
        let (trace, size) =
            problem.stiefel_rows().map(own).fold((0.0, 0.0), |sums, l| (sums.0 + l, sums.1 + l.abs()));
        let row_count = problem.stiefel_rows().count();
        let weighted =
            |(.., row): (usize, usize, usize)| (row, self.sizes[row] * norm_squared(centred.row(row)));
        let rows = || problem.points().chain(problem.stiefel_rows()).map(weighted);
        let rounding = f64::EPSILON * (rows().map(|row| row.1).sum::<f64>() + (row_count + 4) as f64 * size);
        let cancelled = 2.0 * problem.cancelled * trace.max(0.0).sqrt();
        let allowance = cancelled
            + rows().map(|(row, size)| self.margins[row] * size).sum::<f64>()
            + plane.as_ref().map_or(0.0, |plane| plane.rounding);
        let (constant, shortfall) =
            plane.as_ref().map_or((0.0, 0.0), |plane| (plane.constant + plane.rounding, plane.shortfall));
        let largest = T::BASE as f64 * multipliers.iter().fold(0.0, |largest, l| l.abs().max(largest));
        Dual {
            problem,
            cholesky: &mut self.cholesky,
            leashes: &mut self.leashes,
            gram: plane.map(|plane| plane.gram),
            multipliers,
            diagonal,
            row_count,
            trace: trace - rounding - cancelled - constant,
            allowance,
            largest,
            shortfall,
        }
    }
}

/// The diagonal of `Q`, in which a residual that joins `n` variables counts `n / 2` times.
///
/// Such a residual fills `n` entries in the row of each, all as large as the pivot, and equal ones round the same way.
/// A factor's own direction does not count: a residual has one at most.
fn sizes<T: Scalar>(problem: &Problem<T>) -> Vec<f64> {
    let mut sizes = Vec::with_capacity(problem.layout.row_count());
    for (index, node) in problem.nodes().iter().enumerate() {
        sizes.extend((0..node.kind.rows::<T>()).map(|local| problem.gram.diagonal(index, local)));
    }
    let mut last_met = vec![u32::MAX; problem.nodes().len()];
    for (residual, (columns, coefficients)) in (0..).zip(problem.residuals.rows()) {
        let nodes = columns.iter().map(|&column| problem.layout.locate(column as usize).0);
        let width = nodes
            .filter(|&node| std::mem::replace(&mut last_met[node], residual) != residual)
            .filter(|&node| problem.nodes()[node].kind != Kind::Direction)
            .count();
        if width > 2 {
            for (&column, coefficient) in columns.iter().zip(coefficients) {
                sizes[column as usize] += (width as f64 / 2.0 - 1.0) * coefficient.modulus_squared();
            }
        }
    }
    sizes
}

/// The multipliers of `iterate`, with none on the axes of a rotation that no residual uses. They vanish there
/// at an optimum, and what an unfinished solve leaves of them has no stiffness to set against it.
pub(super) fn multipliers<T: Scalar>(problem: &Problem<T>, y: &Tall<T>, qy: &Tall<T>) -> Vec<f64> {
    let mut multipliers = problem.multipliers(y, qy);
    for (node, block) in multipliers.chunks_exact_mut(T::BASE * T::BASE).enumerate() {
        let stiffness = problem.stiffness().loose_stiffness(node, problem.nodes()[node].kind);
        if stiffness > 0.0 {
            let gram = DMatrix::from_fn(3, 3, |a, b| {
                problem.stiffness().block(node)[a * Gram::<T>::SIDE + b].real()
            });
            let axes = eigenpairs(gram).into_iter().filter(|pair| pair.0 > 1e-9 * stiffness);
            let used: Matrix3<f64> =
                axes.map(|pair| Vector3::from_vec(pair.1)).map(|axis| axis * axis.transpose()).sum();
            let kept = used * Matrix3::from_row_slice(block) * used;
            block.copy_from_slice(((kept + kept.transpose()) / 2.0).as_slice());
        }
    }
    multipliers
}

impl<T: Scalar> Dual<'_, T> {
    /// The bound that `eta = 0` would give.
    pub fn ceiling(&self) -> f64 {
        self.trace
    }

    /// About how much of the bound the margins on the diagonal cost.
    pub fn allowance(&self) -> f64 {
        self.allowance
    }

    /// Far past the slack at which `eta D` outweighs `L`. A factorisation that still fails there does so
    /// because of the points: they have a freedom beyond a shift, or weights that rounding cannot tell from none.
    pub fn limit(&self) -> f64 {
        100.0 * (self.largest * self.row_count() as f64 + self.allowance + self.trace.abs())
    }

    /// How far the ceiling lies below the point's cost because some points are held along only some axes.
    pub fn shortfall(&self) -> f64 {
        self.shortfall
    }

    /// `m`.
    pub fn row_count(&self) -> usize {
        self.row_count
    }

    /// Tries to prove the bound that lies `slack = eta m` below the ceiling.
    pub fn prove(&mut self, slack: f64, work: &mut Work) -> Result<Option<LowerBound>, SolveError> {
        self.prove_unevenly(slack, &[], work)
    }

    /// The same, with each row's share of the slack in proportion to its entry of `shares`, if there are any.
    pub fn prove_unevenly(
        &mut self,
        slack: f64,
        shares: &[f64],
        work: &mut Work,
    ) -> Result<Option<LowerBound>, SolveError> {
        let share = |row: usize| shares.get(row).copied().unwrap_or(1.0);
        let unit = slack / (0..self.row_count()).map(share).sum::<f64>();
        let (problem, mut diagonal) = (self.problem, self.diagonal.clone());
        problem.stiefel_rows().enumerate().for_each(|(at, (.., row))| diagonal[row] += unit * share(at));
        let (gram, multipliers) = (self.gram.as_ref().unwrap_or(&problem.gram), &self.multipliers);
        let fill = |block: Block, target: &mut [T], stride: usize| {
            let [node, other] = [block.row, block.column].map(|node| problem.nodes()[node]);
            gram.copy_corner(block.index, [node, other].map(|node| node.kind.rows::<T>()), target, stride);
            if block.row == block.column {
                let (own, stiefel) =
                    (&multipliers[block.row * T::BASE * T::BASE..], node.kind.stiefel_rows::<T>());
                for a in 0..node.kind.rows::<T>() {
                    (a + 1..stiefel)
                        .for_each(|b| target[a * stride + b] -= T::from_real(own[a * T::BASE + b]));
                    target[a * stride + a] = T::from_real(diagonal[node.row() + a]);
                }
            }
        };
        let bound = self.trace - slack * (1.0 + f64::EPSILON * (shares.len() + 2) as f64);
        let proven =
            self.cholesky.factorise(&problem.pattern, &fill, work)? && slack >= 0.0 && bound.is_finite();
        tracing::debug!(bound, slack, allowance = self.allowance, proven, "certificate");
        if proven && problem.may_have_beacons() && self.leashes.as_ref().is_none_or(|old| old.bound() < bound)
        {
            *self.leashes = Some(Arc::new(Leashes::new(problem, bound, &diagonal)));
        }
        Ok(proven.then_some(LowerBound(bound.max(0.0))))
    }

    /// The factor of `S + eta D`, after a [`Dual::prove`] that succeeded.
    pub fn factor(&self) -> &Cholesky<T> {
        self.cholesky
    }
}

impl<T> Drop for Dual<'_, T> {
    fn drop(&mut self) {
        self.cholesky.release();
    }
}
