//! Products of stored tiles with a vector.

use pulp::Simd;

use crate::solver::sparse::lanes::{
    Lanes, SIDE, StoredTile, Tile, ZEROS, add, less_product, prefetch, widen,
};

/// How many tiles ahead the memory is asked for.
const AHEAD: isize = 32;

/// Four running sums for each of four rows.
pub(super) type Terms = Tile;

pub(super) const NO_TERMS: Terms = [ZEROS; SIDE];

/// `sum - tile x`.
#[inline(always)]
pub(super) fn less_image<S: Simd>(simd: S, mut sum: Lanes, tile: &StoredTile, x: Lanes) -> Lanes {
    prefetch(tile, AHEAD);
    for column in 0..SIDE {
        sum = less_product(simd, sum, widen(tile[column]), [x[column]; SIDE]);
    }
    sum
}

/// `terms - tiles^T x`, for a column of tiles. From the bottom up, so that what was solved last is needed last.
#[inline(always)]
pub(super) fn less_adjoint_terms<S: Simd>(
    simd: S,
    mut terms: Terms,
    tiles: &[StoredTile],
    x: &[Lanes],
) -> Terms {
    for (tile, &x) in tiles.iter().zip(x).rev() {
        prefetch(tile, -AHEAD);
        for column in 0..SIDE {
            terms[column] = less_product(simd, terms[column], widen(tile[column]), x);
        }
    }
    terms
}

#[inline(always)]
pub(super) fn add_terms(sum: Lanes, terms: Terms) -> Lanes {
    let total = |lanes: Lanes| (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
    add(sum, [total(terms[0]), total(terms[1]), total(terms[2]), total(terms[3])])
}
