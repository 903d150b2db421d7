//! Solves with the tiles, in one pass through memory each way.
//!
//! A front's last tile may cover rows of other fronts. It is the identity there, so they pass through unchanged.
//!
//! A thread that takes a subtree has the rows of that to itself. What it would add to others, or read from them, goes
//! through a list in the order of one thread alone, so no digit changes.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::TiledFactor;
use super::below::Below;
use super::fronts::Span;
use super::images::{NO_TERMS, add_terms, less_adjoint_terms, less_image};
use crate::solver::sparse::lanes::{Lanes, SIDE, ZEROS, add, multiply};
use crate::solver::threads::Threads;

/// The rows outside a subtree that it meets, in turn, each with a number.
type Outside = Vec<(u32, f64)>;

impl TiledFactor {
    /// `x = (L D L^T)^-1 x`, with the subtrees among the `spans` side by side.
    pub(super) fn substitute(&self, spans: &[Span], x: &mut [f64], threads: Threads) {
        let mut lists = vec![Outside::new(); spans.len()];
        self.on_subtrees(spans, x, &mut lists, true, threads);
        threads.enter(|| {
            for (span, list) in spans.iter().zip(&mut lists) {
                match span.subtree {
                    Some(_) => list.iter().for_each(|&(row, update)| x[row as usize] += update),
                    None => self.pass(span, true, Rows { own: x, first: 0, outside: list }, threads),
                }
            }
            for (span, list) in spans.iter().zip(&mut lists).rev() {
                match span.subtree {
                    Some(_) => list.iter_mut().for_each(|(row, value)| *value = x[*row as usize]),
                    None => self.pass(span, false, Rows { own: x, first: 0, outside: list }, threads),
                }
            }
        });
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
            threads.share(parts.into_iter(), |(span, rows)| self.pass(span, is_forward, rows, Threads::ONE));
        }
    }

    fn pass(&self, span: &Span, is_forward: bool, x: Rows<'_>, threads: Threads) {
        self.arch.dispatch(Pass { factor: self, span, is_forward, x, threads });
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
    /// Those that share the large fronts.
    threads: Threads,
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let dense = &mut vec![ZEROS; self.factor.fronts.tallest];
        // One thread gets code of its own, which never asks whether a front is shared.
        match (self.is_forward, self.threads == Threads::ONE) {
            (true, true) => forward(simd, Self { threads: Threads::ONE, ..self }, dense),
            (true, false) => forward(simd, self, dense),
            (false, true) => backward(simd, Self { threads: Threads::ONE, ..self }, dense),
            (false, false) => backward(simd, self, dense),
        }
    }
}

/// `x = D^-1 L^-1 x`.
#[inline(always)]
fn forward<S: Simd>(simd: S, Pass { factor, span, mut x, threads, .. }: Pass<'_>, dense: &mut [Lanes]) {
    let (mut tiles, mut rows) =
        (&factor.tiles[span.tiles.clone()], &factor.fronts.later_rows[span.later_rows.clone()]);
    let mut inverse_pivots = &factor.inverse_pivots[span.groups.clone()];
    for front in &factor.fronts.list[span.fronts.clone()] {
        let ((own, below), first) = (front.shape.in_tiles(), factor.fronts.first_row(front));
        let (dense, shared) = (&mut dense[..own + below], Below::shared(front.shape, tiles, threads));
        let reach = if shared.is_some() { own } else { own + below };
        for group in 0..own {
            let (column, at);
            ((column, tiles), at) = (tiles.split_at(own + below - group), first + SIDE * group);
            let given = add(x.load(at), std::mem::take(&mut dense[group]));
            let solved = less_image(simd, given, &column[0], given);
            x.store(at, multiply(solved, inverse_pivots[group]));
            for (sum, tile) in dense[group + 1..reach].iter_mut().zip(&column[1..]) {
                *sum = less_image(simd, *sum, tile, solved);
            }
            if shared.is_some() {
                dense[group] = solved;
            }
        }
        if let Some(shared) = shared {
            let (solved, sums) = dense.split_at_mut(own);
            shared.subtract_image(simd, solved, sums);
            solved.fill(ZEROS);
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
fn backward<S: Simd>(simd: S, Pass { factor, span, mut x, threads, .. }: Pass<'_>, dense: &mut [Lanes]) {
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
        let shared = Below::shared(front.shape, &tiles[tiles.len() - front.shape.tile_count()..], threads);
        let begun = shared.map(|shared| shared.adjoint_terms(simd, &dense[own..]));
        for group in (0..own).rev() {
            let (column, at);
            ((tiles, column), at) =
                (tiles.split_at(tiles.len() - (own + below - group)), first + SIDE * group);
            let (terms, reach) = match &begun {
                Some(begun) => (begun[group], own),
                None => (NO_TERMS, own + below),
            };
            let terms = less_adjoint_terms(simd, terms, &column[1..], &dense[group + 1..reach]);
            let given = add_terms(x.load(at), terms);
            dense[group] = add_terms(given, less_adjoint_terms(simd, NO_TERMS, &column[..1], &[given]));
            x.store(at, dense[group]);
        }
    }
}
