//! A hypothesis to first order: whitened residuals `r + J x + C c`, for a motion `x` of the map and a change `c` of
//! some cells.
//!
//! The best `x` leaves `|r + V c|^2` plus a constant, where `V = C - J (J' J)^-1 J' C` is what the map cannot absorb:
//! one sparse solve for each column.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, Vector6};

use super::selection::Selection;
use crate::graph::{LandmarkKey, Linearised, PoseKey, Rows, Variable};
use crate::online::faults::hypothesis::Hypothesis;
use crate::solver::Marginals;

/// A direction in which a factor has less than this share of its greatest information is free.
const FREE: f64 = 1e-9;

pub struct Linear {
    /// The rows of each factor. One with no weight has none.
    pub rows: Vec<Range<usize>>,
    pub residual: DVector<f64>,
    /// The entries of `J`, row after row: the variable's place, and the gradient in its motion.
    entries: Vec<(usize, Vector6<f64>)>,
    starts: Vec<usize>,
    variables: Vec<Variable>,
    marginals: Marginals,
}

impl Linear {
    /// At the map of `hypothesis`, with each factor's information times its weight.
    pub fn at(selection: &Selection, hypothesis: &Hypothesis, weights: &[f64]) -> Option<Self> {
        let (graph, values) = (&hypothesis.corrected.graph, &hypothesis.values);
        let marginals = selection.solver(graph, 2).marginals(values, weights).ok()?;
        let poses = (0..graph.pose_count() as u32).map(|key| Variable::Pose(PoseKey(key)));
        let landmarks = (0..graph.landmark_count() as u32).map(|key| Variable::Landmark(LandmarkKey(key)));
        let mut variables: Vec<_> = poses.chain(landmarks).collect();
        let (mut scratch, mut readings) =
            (Rows::new(graph.dimension()), selection.evidence.readings.iter().peekable());
        let (mut rows, mut residual, mut entries, mut starts) = (Vec::new(), Vec::new(), Vec::new(), vec![0]);
        for (factor, entry) in graph.factors().iter().enumerate() {
            let (reading, first) = (readings.next_if(|reading| reading.factor == factor), residual.len());
            if weights[factor] > 0.0 {
                scratch.load(entry);
                let (linear, root) = (scratch.linearise(values)?, weights[factor].sqrt());
                let basis =
                    basis(&linear, reading.map(|reading| reading.keyframe), scratch.degrees_of_freedom());
                for unit in basis.column_iter() {
                    residual.push(root * unit.dot(&linear.residual));
                    for (variable, jacobian) in &linear.jacobians {
                        let place = match *variable {
                            Variable::Pose(key) => key.index(),
                            Variable::Landmark(key) => graph.pose_count() + key.index(),
                            Variable::Bearing(_) => (variables.len(), variables.push(*variable)).0,
                        };
                        entries.push((
                            place,
                            Vector6::from_fn(|axis, _| root * unit.dot(&jacobian.column(axis))),
                        ));
                    }
                    starts.push(entries.len());
                }
            }
            rows.push(first..residual.len());
        }
        let mut linear = Self { rows, residual: residual.into(), entries, starts, variables, marginals };
        linear.residual = linear.unabsorbed(linear.residual.clone());
        Some(linear)
    }

    /// How a row changes with the motion of a keyframe.
    pub fn gradient(&self, row: usize, keyframe: PoseKey) -> Vector6<f64> {
        let own = self.row(row).iter().find(|(place, _)| *place == keyframe.index());
        own.map_or_else(Vector6::zeros, |(_, gradient)| *gradient)
    }

    /// What is left of a change of the residuals when the map has followed it.
    pub fn unabsorbed(&self, mut column: DVector<f64>) -> DVector<f64> {
        let mut forces: Vec<_> =
            self.variables.iter().map(|&variable| (variable, Vector6::zeros())).collect();
        for (row, &value) in column.iter().enumerate().filter(|(_, value)| **value != 0.0) {
            self.row(row).iter().for_each(|(place, gradient)| forces[*place].1 += gradient * value);
        }
        forces.retain(|(_, force)| *force != Vector6::zeros());
        let motions: Vec<_> = self.variables.iter().copied().map(self.marginals.solve(&forces)).collect();
        for (row, value) in column.iter_mut().enumerate() {
            *value -=
                self.row(row).iter().map(|(place, gradient)| gradient.dot(&motions[*place])).sum::<f64>();
        }
        column
    }

    fn row(&self, row: usize) -> &[(usize, Vector6<f64>)] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }
}

/// Orthonormal columns that span what a reading's keyframe can do to its rows, in the order of the map's axes. So a
/// reading has as many rows as it has degrees of freedom, and they mean the same from one reading to the next.
fn basis(linear: &Linearised, keyframe: Option<PoseKey>, freedom: usize) -> DMatrix<f64> {
    let height = linear.residual.len();
    let own = linear.jacobians.iter().find(|(variable, _)| Some(*variable) == keyframe.map(Variable::Pose));
    let Some((_, jacobian)) = own.filter(|_| height > 1) else { return DMatrix::identity(height, height) };
    let (mut basis, least, mut rank) = (jacobian.clone(), FREE * jacobian.norm_squared(), 0);
    for column in 0..basis.ncols() {
        basis.swap_columns(rank, column);
        for earlier in 0..rank {
            let (unit, mut rest) = basis.columns_range_pair_mut(earlier, rank);
            let along = unit.dot(&rest);
            rest.axpy(-along, &unit, 1.0);
        }
        if rank < freedom && basis.column(rank).norm_squared() > least {
            basis.column_mut(rank).normalize_mut();
            rank += 1;
        }
    }
    basis.resize_horizontally(rank, 0.0)
}
