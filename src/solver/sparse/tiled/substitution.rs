//! Solves with the tiles, in one pass through memory each way.
//!
//! A front's last tile may cover rows of other fronts. It is the identity there, so they pass through unchanged.

use pulp::{Simd, WithSimd};

use super::TiledFactor;
use crate::solver::sparse::lanes::{
    Lanes, SIDE, StoredTile, ZEROS, add, less_product, load, multiply, prefetch, widen,
};

/// How many tiles ahead the memory is asked for.
const AHEAD: isize = 32;

pub(super) struct Solve<'a> {
    pub factor: &'a TiledFactor,
    pub x: &'a mut [f64],
}

impl WithSimd for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { factor, x } = self;
        let mut dense = vec![ZEROS; factor.fronts.tallest];
        forward(simd, factor, x, &mut dense);
        backward(simd, factor, x, &mut dense);
    }
}

/// `sum - tile x`.
#[inline(always)]
fn less_image<S: Simd>(simd: S, mut sum: Lanes, tile: &StoredTile, x: Lanes) -> Lanes {
    prefetch(tile, AHEAD);
    for column in 0..SIDE {
        sum = less_product(simd, sum, widen(tile[column]), [x[column]; SIDE]);
    }
    sum
}

/// `sum - tiles^T x`, for a column of tiles. From the bottom up, so that what was solved last is needed last.
#[inline(always)]
fn less_adjoint_image<S: Simd>(simd: S, sum: Lanes, tiles: &[StoredTile], x: &[Lanes]) -> Lanes {
    let mut sums = [ZEROS; SIDE];
    for (tile, &x) in tiles.iter().zip(x).rev() {
        prefetch(tile, -AHEAD);
        for column in 0..SIDE {
            sums[column] = less_product(simd, sums[column], widen(tile[column]), x);
        }
    }
    let total = |lanes: Lanes| (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
    add(sum, [total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3])])
}

/// `x = D^-1 L^-1 x`.
#[inline(always)]
fn forward<S: Simd>(simd: S, factor: &TiledFactor, x: &mut [f64], dense: &mut [Lanes]) {
    let (mut tiles, mut rows) = (&factor.tiles[..], &factor.fronts.later_rows[..]);
    let mut inverse_pivots = &factor.inverse_pivots[..];
    for front in &factor.fronts.list {
        let ((own, below), first) = (front.shape.in_tiles(), factor.fronts.first_row(front));
        let dense = &mut dense[..own + below];
        for group in 0..own {
            let (column, at);
            ((column, tiles), at) = (tiles.split_at(own + below - group), first + SIDE * group);
            let given = add(load(x, at), std::mem::take(&mut dense[group]));
            let solved = less_image(simd, given, &column[0], given);
            x[at..at + SIDE].copy_from_slice(&multiply(solved, inverse_pivots[group]));
            for (sum, tile) in dense[group + 1..].iter_mut().zip(&column[1..]) {
                *sum = less_image(simd, *sum, tile, solved);
            }
        }
        for (rows, sum) in rows.iter().zip(&mut dense[own..]) {
            for (&row, update) in rows.iter().zip(std::mem::take(sum)) {
                x[row as usize] += update;
            }
        }
        (rows, inverse_pivots) = (&rows[below..], &inverse_pivots[own..]);
    }
}

/// `x = L^-T x`.
#[inline(always)]
fn backward<S: Simd>(simd: S, factor: &TiledFactor, x: &mut [f64], dense: &mut [Lanes]) {
    let (mut tiles, mut rows) = (&factor.tiles[..], &factor.fronts.later_rows[..]);
    for front in factor.fronts.list.iter().rev() {
        let ((own, below), first) = (front.shape.in_tiles(), factor.fronts.first_row(front));
        let later;
        (rows, later) = rows.split_at(rows.len() - below);
        let dense = &mut dense[..own + below];
        for (lanes, &[a, b, c, d]) in dense[own..].iter_mut().zip(later) {
            *lanes = [x[a as usize], x[b as usize], x[c as usize], x[d as usize]];
        }
        for group in (0..own).rev() {
            let (column, at);
            ((tiles, column), at) =
                (tiles.split_at(tiles.len() - (own + below - group)), first + SIDE * group);
            let given = less_adjoint_image(simd, load(x, at), &column[1..], &dense[group + 1..]);
            dense[group] = less_adjoint_image(simd, given, &column[..1], &[given]);
            x[at..at + SIDE].copy_from_slice(&dense[group]);
        }
    }
}
