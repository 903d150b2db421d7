//! A matrix on the rows of `Y`, restricted to the tangent space.

use super::Frames;
use super::coordinates::{dimension, for_each_entry, with_kind};
use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, dot};
use crate::solver::problem::layout::Kind;
use crate::solver::problem::{Gram, Problem};
use crate::solver::sparse::Block;

impl<T: Scalar> Frames<T> {
    /// Adds one block of the matrix, in these coordinates, of the form `V -> M V`, given that block of `M`.
    /// The rows of the target lie `stride` entries apart.
    #[inline(always)]
    pub fn restrict(
        &self,
        problem: &Problem<T>,
        columns: usize,
        block: Block,
        matrix: &[T],
        (target, stride): (&mut [f64], usize),
    ) {
        let [left, right] =
            [block.row, block.column].map(|node| &self.data[node * columns * columns..][..columns * columns]);
        let matrix = &matrix[..Gram::<T>::SIDE * Gram::<T>::SIDE];
        if block.row == block.column {
            // A frame is exactly unitary to itself, which keeps the zeros of a diagonal block.
            return with_kind!(problem.nodes()[block.row].kind, kind, {
                add_restricted(
                    [kind, kind],
                    columns,
                    matrix,
                    |k, l| (k == l).then_some(T::ONE),
                    (target, stride),
                );
            });
        }
        // Clearing room for the highest level would take longer than all else at the first ones.
        let (mut few, mut many);
        let overlaps: &mut [T] = if columns <= T::BASE + 2 {
            few = [T::ZERO; 25];
            &mut few[..columns * columns]
        } else {
            many = [T::ZERO; MAX_COLUMNS * MAX_COLUMNS];
            &mut many
        };
        for k in 0..columns {
            for l in 0..columns {
                overlaps[k * columns + l] =
                    dot(&left[k * columns..][..columns], &right[l * columns..][..columns]);
            }
        }
        with_kind!(problem.nodes()[block.row].kind, row_kind, {
            with_kind!(problem.nodes()[block.column].kind, column_kind, {
                let overlap = |k: usize, l: usize| Some(overlaps[k * columns + l]);
                add_restricted([row_kind, column_kind], columns, matrix, overlap, (target, stride));
            });
        });
    }
}

/// [`Frames::restrict`] between nodes of these `kinds`, given the `overlap` of each two axes of their frames.
#[inline(always)]
fn add_restricted<T: Scalar>(
    kinds: [Kind; 2],
    columns: usize,
    matrix: &[T],
    overlap: impl Fn(usize, usize) -> Option<T>,
    (target, stride): (&mut [f64], usize),
) {
    let width = dimension::<T>(kinds[1], columns);
    for_each_entry::<T>(
        kinds[0],
        columns,
        #[inline(always)]
        |alpha, a, k, left_unit| {
            let (target, matrix) =
                (&mut target[alpha * stride..][..width], &matrix[a * Gram::<T>::SIDE..][..Gram::<T>::SIDE]);
            for_each_entry::<T>(
                kinds[1],
                columns,
                #[inline(always)]
                |beta, b, l, right_unit| {
                    if let Some(overlap) = overlap(k, l) {
                        target[beta] += left_unit.share(right_unit.times(matrix[b] * overlap));
                    }
                },
            );
        },
    );
}
