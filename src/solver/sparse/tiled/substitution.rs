//! Solves with the tiles, in one pass through memory each way.
//!
//! A front's last tile may cover rows of other fronts. It is the identity there, so they pass through unchanged.
//!
//! A thread that takes a subtree has the rows of that to itself. What it would add to others, or read from them, goes
//! through a list in the order of one thread alone, so no digit changes.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::TiledFactor;
use super::fronts::Span;
use crate::solver::sparse::lanes::{
    Lanes, SIDE, StoredTile, ZEROS, add, less_product, multiply, prefetch, widen,
};
use crate::solver::threads::Threads;

/// How many tiles ahead the memory is asked for.
const AHEAD: isize = 32;

/// The rows outside a subtree that it meets, in turn, each with a number.
type Outside = Vec<(u32, f64)>;

impl TiledFactor {
    /// `x = (L D L^T)^-1 x`, with the subtrees among the `spans` side by side.
    pub(super) fn substitute(&self, spans: &[Span], x: &mut [f64], threads: Threads) {
        let mut lists = vec![Outside::new(); spans.len()];
        self.on_subtrees(spans, x, &mut lists, true, threads);
        for (span, list) in spans.iter().zip(&mut lists) {
            match span.subtree {
                Some(_) => list.iter().for_each(|&(row, update)| x[row as usize] += update),
                None => self.pass(span, true, Rows { own: x, first: 0, outside: list }),
            }
        }
        for (span, list) in spans.iter().zip(&mut lists).rev() {
            match span.subtree {
                Some(_) => list.iter_mut().for_each(|(row, value)| *value = x[*row as usize]),
                None => self.pass(span, false, Rows { own: x, first: 0, outside: list }),
            }
        }
        self.on_subtrees(spans, x, &mut lists, false, threads);
    }

    fn on_subtrees(
        &self,
        spans: &[Span],
        mut x: &mut [f64],
        lists: &mut [Outside],
        is_forward: bool,
        threads: Threads,
    ) {
        let subtrees =
            spans.iter().zip(lists).filter_map(|(span, list)| Some((span.subtree.clone()?, span, list)));
        let mut subtrees: Vec<(Range<usize>, _, _)> = subtrees.collect();
        subtrees.sort_by_key(|subtree| std::cmp::Reverse(subtree.0.start));
        let mut parts = Vec::new();
        for (rows, span, outside) in subtrees {
            let own;
            (x, own) = x[..rows.end].split_at_mut(rows.start);
            parts.push((span, Rows { own, first: rows.start, outside }));
        }
        parts.sort_by_key(|part| std::cmp::Reverse(part.0.tiles.len()));
        if !parts.is_empty() {
            threads.share(parts.into_iter(), |(span, rows)| self.pass(span, is_forward, rows));
        }
    }

    fn pass(&self, span: &Span, is_forward: bool, x: Rows<'_>) {
        self.arch.dispatch(Pass { factor: self, span, is_forward, x });
    }
}

/// The vector that is being solved for, of which the rows from `first` on are at hand.
struct Rows<'a> {
    own: &'a mut [f64],
    first: usize,
    outside: &'a mut Outside,
}

impl Rows<'_> {
    /// The four rows from `row` on, as far as there are any.
    #[inline(always)]
    fn load(&self, row: usize) -> Lanes {
        let rest = &self.own[row - self.first..];
        match rest.first_chunk() {
            Some(lanes) => *lanes,
            None => std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0)),
        }
    }

    #[inline(always)]
    fn store(&mut self, row: usize, lanes: Lanes) {
        let rest = &mut self.own[row - self.first..];
        match rest.first_chunk_mut() {
            Some(target) => *target = lanes,
            None => rest.iter_mut().zip(lanes).for_each(|(target, lane)| *target = lane),
        }
    }

    #[inline(always)]
    fn add(&mut self, row: u32, update: f64) {
        match self.own.get_mut((row as usize).wrapping_sub(self.first)) {
            Some(entry) => *entry += update,
            None => self.outside.push((row, update)),
        }
    }

    /// To be asked in the reverse order of [`Rows::add`].
    #[inline(always)]
    fn get(&mut self, row: u32) -> f64 {
        match self.own.get((row as usize).wrapping_sub(self.first)) {
            Some(entry) => *entry,
            None => self.outside.pop().map_or(0.0, |entry| entry.1),
        }
    }
}

struct Pass<'a> {
    factor: &'a TiledFactor,
    span: &'a Span,
    is_forward: bool,
    x: Rows<'a>,
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { factor, span, is_forward, x } = self;
        let dense = &mut vec![ZEROS; factor.fronts.tallest];
        if is_forward {
            forward(simd, factor, span, x, dense)
        } else {
            backward(simd, factor, span, x, dense)
        }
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
fn forward<S: Simd>(simd: S, factor: &TiledFactor, span: &Span, mut x: Rows<'_>, dense: &mut [Lanes]) {
    let (mut tiles, mut rows) =
        (&factor.tiles[span.tiles.clone()], &factor.fronts.later_rows[span.later_rows.clone()]);
    let mut inverse_pivots = &factor.inverse_pivots[span.groups.clone()];
    for front in &factor.fronts.list[span.fronts.clone()] {
        let ((own, below), first) = (front.shape.in_tiles(), factor.fronts.first_row(front));
        let dense = &mut dense[..own + below];
        for group in 0..own {
            let (column, at);
            ((column, tiles), at) = (tiles.split_at(own + below - group), first + SIDE * group);
            let given = add(x.load(at), std::mem::take(&mut dense[group]));
            let solved = less_image(simd, given, &column[0], given);
            x.store(at, multiply(solved, inverse_pivots[group]));
            for (sum, tile) in dense[group + 1..].iter_mut().zip(&column[1..]) {
                *sum = less_image(simd, *sum, tile, solved);
            }
        }
        for (rows, sum) in rows.iter().zip(&mut dense[own..]) {
            for (&row, update) in rows.iter().zip(std::mem::take(sum)) {
                x.add(row, update);
            }
        }
        (rows, inverse_pivots) = (&rows[below..], &inverse_pivots[own..]);
    }
}

/// `x = L^-T x`.
#[inline(always)]
fn backward<S: Simd>(simd: S, factor: &TiledFactor, span: &Span, mut x: Rows<'_>, dense: &mut [Lanes]) {
    let (mut tiles, mut rows) =
        (&factor.tiles[span.tiles.clone()], &factor.fronts.later_rows[span.later_rows.clone()]);
    for front in factor.fronts.list[span.fronts.clone()].iter().rev() {
        let ((own, below), first) = (front.shape.in_tiles(), factor.fronts.first_row(front));
        let later;
        (rows, later) = rows.split_at(rows.len() - below);
        let dense = &mut dense[..own + below];
        for (lanes, &[a, b, c, d]) in dense[own..].iter_mut().zip(later).rev() {
            let [d, c, b, a] = [x.get(d), x.get(c), x.get(b), x.get(a)];
            *lanes = [a, b, c, d];
        }
        for group in (0..own).rev() {
            let (column, at);
            ((tiles, column), at) =
                (tiles.split_at(tiles.len() - (own + below - group)), first + SIDE * group);
            let given = less_adjoint_image(simd, x.load(at), &column[1..], &dense[group + 1..]);
            dense[group] = less_adjoint_image(simd, given, &column[..1], &[given]);
            x.store(at, dense[group]);
        }
    }
}
