//! The anchored proof: with the held rows struck from `S`, what is left is positive definite wherever the relaxation
//! is tight, and then
//!
//! ```text
//! F* >= F(Y0) - trace(G^H S^-1 G).
//! ```
//!
//! A margin on the diagonal multiplies the move, not the coordinates. It costs the bound next to nothing, and so can
//! be wide enough for any factorisation.

use super::bowl::Bowl;
use super::expansion::Expansion;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, norm_squared};
use crate::solver::sparse::{Block, Cholesky, backward_errors};
use crate::solver::work::Work;

pub(in crate::solver) struct Anchored<T> {
    pub bowl: Bowl,
    factor: Cholesky<T>,
}

impl<T: Scalar> Anchored<T> {
    /// Tries the proof, for the maps that cost at most `excess` more than the estimate.
    pub fn prove(
        expansion: &Expansion<'_, T>,
        excess: f64,
        work: &mut Work,
    ) -> Result<Option<Self>, SolveError> {
        let problem = expansion.problem;
        let size = |node: usize| problem.nodes()[node].kind.rows::<T>();
        let mut factor = Cholesky::new(&problem.structure, size);
        let (shares, slip) = backward_errors::<T>(&problem.structure, size);
        let fill = |block: Block, target: &mut [T], stride: usize| {
            expansion.write_block(block, target, stride);
            for local in (0..size(block.row)).filter(|_| block.row == block.column) {
                let (entry, row) =
                    (&mut target[local * stride + local], problem.nodes()[block.row].row() + local);
                *entry = T::from_real(
                    entry.real() - (shares[block.row] * entry.real().abs() + expansion.margins[row]),
                );
            }
        };
        let is_definite = factor.factorise(&problem.pattern, &fill, work)?;
        tracing::debug!(is_definite, "anchored");
        if !is_definite {
            return Ok(None);
        }
        let mut fall = 0.0;
        for column in 0..T::BASE {
            let entry = |(row, &is_held)| [if is_held { T::ZERO } else { expansion.slope.row(row)[column] }];
            let mut x: Vec<[T; 1]> = expansion.is_held.iter().enumerate().map(entry).collect();
            factor.forward(&mut x);
            fall += norm_squared(x.as_flattened());
        }
        Ok(Bowl::new(expansion, expansion.rim(excess), 0.0, fall, slip).map(|bowl| Self { bowl, factor }))
    }

    /// The radius of the point in this row of `Y`.
    pub(super) fn radius(&self, row: usize) -> f64 {
        let mut x = vec![[T::ZERO]; self.factor.size()];
        x[row] = [T::ONE];
        self.factor.forward(&mut x);
        self.bowl.radius(norm_squared(x.as_flattened()))
    }
}
