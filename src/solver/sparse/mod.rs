//! Sparse Cholesky factors of matrices that share one block pattern.

mod backward_error;
mod buffer;
mod cholesky;
mod deep;
mod general;
mod lanes;
mod ordering;
mod pattern;
mod structure;
mod subtrees;
#[cfg(test)]
mod tests;
mod tiled;

pub(super) use backward_error::{ROUNDOFF, backward_errors, gamma};
pub(super) use cholesky::Cholesky;
pub(super) use general::GeneralFactor;
pub(super) use ordering::{complete_order, minimum_degree};
pub(super) use pattern::{Block, Pattern};
pub(super) use structure::Structure;
pub(super) use tiled::TiledFactor;

/// The most bytes that a factor and its scratch space may take. The system would promise more than it has.
const MAX_BYTES: f64 = 8.0 * (1 << 30) as f64;
const NONE: u32 = u32::MAX;

/// Adds a block of a matrix to a buffer of zeros, by rows that lie so many entries apart.
pub(super) type Fill<'a, T> = &'a (dyn Fn(Block, &mut [T], usize) + Sync);

/// A stable sort of values by their keys, which are all below `limit`: where each key begins, and the values.
fn group<V: Copy + Default>(
    limit: usize,
    entries: impl Iterator<Item = (u32, V)> + Clone,
) -> (Vec<u32>, Vec<V>) {
    let mut starts = vec![0u32; limit + 2];
    entries.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
    (1..=limit).for_each(|key| starts[key + 1] += starts[key]);
    let mut values = vec![V::default(); starts[limit + 1] as usize];
    entries.for_each(|(key, value)| {
        values[starts[key as usize + 1] as usize] = value;
        starts[key as usize + 1] += 1;
    });
    starts.pop();
    (starts, values)
}

/// A stable sort of the indices of `keys`, which are all below `limit`: where each key begins, and the order.
pub(super) fn order_by(keys: &[u32], limit: usize) -> (Vec<u32>, Vec<u32>) {
    group(limit, keys.iter().copied().zip(0..))
}
