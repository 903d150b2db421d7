//! The part of a solve that lies below a large front's own rows, shared among threads: by rows on the way down, and by
//! columns on the way back, so that each sum keeps its order.

use pulp::{Simd, WithSimd};

use super::fronts::Shape;
use super::images::{NO_TERMS, Terms, less_adjoint_terms, less_image};
use crate::solver::sparse::lanes::{Lanes, StoredTile};
use crate::solver::threads::Threads;

/// About how many cycles a tile takes to come from memory.
const CYCLES: f64 = 40.0;
/// The groups of columns that a thread takes at a time.
const GROUPS: usize = 4;

/// The tiles `B` below a front's own rows.
#[derive(Clone, Copy)]
pub(super) struct Below<'a> {
    shape: Shape,
    /// From the front's first on.
    tiles: &'a [StoredTile],
    threads: Threads,
}

impl<'a> Below<'a> {
    /// `None` if there are too few to share.
    #[inline(always)]
    pub fn shared(shape: Shape, tiles: &'a [StoredTile], threads: Threads) -> Option<Self> {
        let (own, below) = shape.in_tiles();
        Some(Self { shape, tiles, threads: threads.kept_busy_by(CYCLES * (own * below) as f64)? })
    }

    /// `sums -= B x`.
    pub fn subtract_image<S: Simd>(self, simd: S, x: &[Lanes], sums: &mut [Lanes]) {
        let height = sums.len().div_ceil(self.threads.count());
        self.threads.share(sums.chunks_mut(height).enumerate(), |(part, sums)| {
            simd.vectorize(Image { below: self, first: part * height, x, sums });
        });
    }

    /// `-B^T x`.
    pub fn adjoint_terms<S: Simd>(self, simd: S, x: &[Lanes]) -> Vec<Terms> {
        let mut terms = vec![NO_TERMS; self.shape.in_tiles().0];
        self.threads.share(terms.chunks_mut(GROUPS).enumerate().rev(), |(part, terms)| {
            simd.vectorize(AdjointImage { below: self, first: part * GROUPS, x, terms });
        });
        terms
    }

    #[inline(always)]
    fn column(self, group: usize) -> &'a [StoredTile] {
        let (own, below) = self.shape.in_tiles();
        let end = (group + 1) * (own + below) - group * (group + 1) / 2;
        &self.tiles[end - below..end]
    }
}

/// The rows of [`Below::subtract_image`] from `first` on.
struct Image<'a> {
    below: Below<'a>,
    first: usize,
    x: &'a [Lanes],
    sums: &'a mut [Lanes],
}

impl WithSimd for Image<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (group, &x) in self.x.iter().enumerate() {
            for (sum, tile) in self.sums.iter_mut().zip(&self.below.column(group)[self.first..]) {
                *sum = less_image(simd, *sum, tile, x);
            }
        }
    }
}

/// The groups of [`Below::adjoint_terms`] from `first` on.
struct AdjointImage<'a> {
    below: Below<'a>,
    first: usize,
    x: &'a [Lanes],
    terms: &'a mut [Terms],
}

impl WithSimd for AdjointImage<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (at, terms) in self.terms.iter_mut().enumerate().rev() {
            *terms = less_adjoint_terms(simd, *terms, self.below.column(self.first + at), self.x);
        }
    }
}
