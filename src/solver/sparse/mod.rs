//! Sparse Cholesky factors of matrices that share one block pattern.

mod cholesky;
mod pattern;
mod symbolic;
mod tiled;
mod tree;
mod triangular;

pub(super) use cholesky::Cholesky;
pub(super) use pattern::{Block, Pattern};
pub(super) use tiled::TiledFactor;

/// The most bytes that a factor and its scratch space may take. The system would promise more than it has.
const MAX_BYTES: f64 = 8.0 * (1 << 30) as f64;

/// A stable sort of the indices of `keys`, which are all below `limit`: where each key begins, and the order.
pub(super) fn order_by(keys: &[u32], limit: usize) -> (Vec<u32>, Vec<u32>) {
    let (mut starts, mut order) = (vec![0u32; limit + 2], vec![0; keys.len()]);
    keys.iter().for_each(|&key| starts[key as usize + 2] += 1);
    (1..=limit).for_each(|key| starts[key + 1] += starts[key]);
    for (index, &key) in (0..).zip(keys) {
        order[starts[key as usize + 1] as usize] = index;
        starts[key as usize + 1] += 1;
    }
    starts.pop();
    (starts, order)
}
