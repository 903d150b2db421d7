//! The best points under full noise.
//!
//! For given rotations the cost is still quadratic in the points, but its matrix turns with the frames, and it
//! mixes the columns of `Y`. A factor of it serves for as long as the frames stay near those that it was made at.

use super::conjugate_gradient::inner;
use super::hessian::{factorise_semidefinite, stiffen};
use super::points::{pin, pinned_points};
use crate::solver::algebra::scalar::{Scalar, Tall, with_columns};
use crate::solver::problem::{Gram, Iterate, Problem};
use crate::solver::sparse::{Block, TiledFactor};
use crate::solver::work::Work;

/// How far a frame may turn, in radians, before the factor is made anew without a try.
const STALE_TURN: f64 = 0.02;
/// A correction that gains what it should, to this share, has been made with the right matrix.
const FAITHFUL: f64 = 0.02;

/// The share of a point's stiffness that holds it along an axis with no information.
///
/// With less than 1e-10, rounding can move a map far along that axis, where the proof's margins
/// swallow the bound. But where weights are very unequal, so much would outweigh the softest measurement.
pub(super) fn free_axis_share<T: Scalar>(problem: &Problem<T>) -> f64 {
    let stiffnesses = problem.points().map(|(node, local, _)| problem.stiffness().diagonal(node, local));
    if stiffnesses.fold(0.0, f64::max) < 1e6 * problem.softest { 1e-10 } else { 1e-12 }
}

/// The factor of the points' matrix at one level.
pub(in crate::solver) struct CoupledPoints {
    factor: TiledFactor,
    pub columns: usize,
    is_pinned: Vec<bool>,
    /// The orthonormal rows that the factor was made at. Empty if there is no factor.
    rotations: Vec<f64>,
}

impl CoupledPoints {
    pub fn new<T: Scalar>(problem: &Problem<T>, columns: usize) -> Self {
        let size = |node: usize| if problem.nodes()[node].kind.has_point() { columns * T::PARTS } else { 1 };
        Self {
            factor: TiledFactor::new(
                &problem.structure,
                size,
                problem.stiffness().largest(problem.nodes().len()),
            ),
            columns,
            is_pinned: pinned_points(problem, problem.stiffness(), &problem.point_sets),
            rotations: Vec::new(),
        }
    }

    /// Moves the points of `iterate` to their optimum, and brings the rest of it up to date.
    pub fn settle<T: Scalar>(&mut self, problem: &Problem<T>, iterate: &mut Iterate<T>, work: &mut Work) {
        let is_near = |(now, then): (f64, &f64)| (now - then).abs() < STALE_TURN;
        let is_usable =
            !self.rotations.is_empty() && rotations(problem, &iterate.y).zip(&self.rotations).all(is_near);
        if !(is_usable && self.correct(problem, iterate)) && self.factorise(problem, iterate, work) {
            self.correct(problem, iterate);
        }
    }

    /// One Newton step. False if it did not gain what the factor foretold.
    fn correct<T: Scalar>(&self, problem: &Problem<T>, iterate: &mut Iterate<T>) -> bool {
        let (mut gradient, mut step) = (vec![0.0; self.factor.size()], Vec::new());
        for (node, _, row) in problem.points() {
            split(iterate.qy.row(row), &mut gradient[self.factor.first_row(node)..]);
        }
        self.factor.solve(&gradient, &mut step);
        let (before, foretold) = (iterate.cost, inner(&gradient, &step));
        if !foretold.is_finite() {
            return false;
        }
        for (node, _, row) in problem.points() {
            let step = step[self.factor.first_row(node)..].chunks_exact(T::PARTS);
            for (entry, step) in iterate.y.row_mut(row).iter_mut().zip(step) {
                *entry -= T::from_parts(step[0], step[T::PARTS - 1]);
            }
        }
        problem.refresh(iterate);
        (before - iterate.cost - foretold).abs() <= FAITHFUL * foretold + 1e-11 * before
    }

    fn factorise<T: Scalar>(&mut self, problem: &Problem<T>, iterate: &Iterate<T>, work: &mut Work) -> bool {
        let (nodes, columns) = (problem.nodes(), self.columns);
        let point = |node: usize| nodes[node].kind.has_point().then(|| nodes[node].kind.stiefel_rows::<T>());
        let coupled = with_columns!(T, columns, {
            let coordinates = |node: usize, gradient: &[T], target: &mut [f64]| {
                point(node)
                    .into_iter()
                    .for_each(|local| split(&gradient[local * columns..][..columns], target));
            };
            let at = (&iterate.y, &iterate.coupled);
            problem.couplings.gauss_newton(&problem.pattern, at, (columns, columns * T::PARTS), coordinates)
        });
        let (width, factor, is_pinned) = (columns * T::PARTS, &mut self.factor, &self.is_pinned);
        let free_axis = free_axis_share(problem);
        let outcome = factorise_semidefinite(|share| {
            let fill = |block: Block, target: &mut [f64], stride: usize| {
                let Some((a, b)) = point(block.row).zip(point(block.column)) else {
                    return target[0] = f64::from(block.row == block.column);
                };
                let isotropic = problem.gram.block(block.index)[a * Gram::<T>::SIDE + b].real();
                for (row, source) in
                    coupled[block.index * width * width..].chunks(width).take(width).enumerate()
                {
                    let target = &mut target[row * stride..][..width];
                    target.copy_from_slice(source);
                    target[row] += isotropic;
                    if block.row == block.column {
                        let stiffness = problem.stiffness().diagonal(block.row, a);
                        target[row] += free_axis * stiffness;
                        stiffen(&mut target[row], share);
                        if is_pinned[block.row] {
                            pin(&mut target[row]);
                        }
                    }
                }
            };
            factor.factorise(&problem.pattern, &fill, work)
        });
        self.rotations.clear();
        self.rotations.extend(rotations(problem, &iterate.y).filter(|_| outcome.is_ok()));
        outcome.is_ok()
    }
}

/// The real numbers of the frames' axes.
fn rotations<T: Scalar>(problem: &Problem<T>, y: &Tall<T>) -> impl Iterator<Item = f64> {
    let poses =
        problem.nodes().iter().filter(|node| node.kind.stiefel_rows::<T>() > 0 && node.kind.has_point());
    let entries = poses.flat_map(|node| y.rows(node.row(), T::BASE));
    entries.flat_map(|&entry| (0..T::PARTS).map(move |part| entry.part(part)))
}

#[inline(always)]
fn split<T: Scalar>(row: &[T], target: &mut [f64]) {
    for (entry, target) in row.iter().zip(target.chunks_exact_mut(T::PARTS)) {
        (0..T::PARTS).for_each(|part| target[part] = entry.part(part));
    }
}
