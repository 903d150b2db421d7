//! The elimination of one supernode, on one thread or on several.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::blocks::{Products, Tile, divide_rows, factorise_square};
use super::elimination::Matrix;
use super::rounding::PLAIN_SUM;
use crate::solver::sparse::Structure;
use crate::solver::threads::Threads;

/// The supernode that is being eliminated.
pub(super) struct Target<'a, const N: usize, const R: usize, const M: usize> {
    pub structure: &'a Structure,
    pub is_careful: bool,
    pub index: usize,
    pub width: usize,
    pub places: &'a [u32],
    pub done: &'a [Tile<N, R>],
    pub skipped: usize,
}

impl<const N: usize, const R: usize, const M: usize> Target<'_, N, R, M> {
    /// Turns its blocks of the matrix into those of the factor. False if a pivot is not positive.
    #[inline(always)]
    pub fn eliminate<S: Simd>(
        &self,
        simd: S,
        panel: &mut [Tile<N, R>],
        errors: &mut Vec<Tile<N, R>>,
    ) -> bool {
        self.subtract(simd, 0..self.structure.supernodes[self.index].height as usize, panel, errors);
        let (square, below) = panel.split_at_mut(self.width * self.width);
        if !factorise_square(simd, square, self.width) {
            return false;
        }
        divide_rows::<S, N, R, M>(simd, square, below, self.width);
        true
    }

    /// The same, with its rows shared.
    #[inline(always)]
    pub fn eliminate_on<S: Simd>(&self, simd: S, threads: Threads, panel: &mut [Tile<N, R>]) -> bool {
        let width = self.width;
        threads.share(shrinking(panel, width, M, threads), |(rows, blocks)| {
            simd.vectorize(Rows { target: self, rows, square: None, blocks });
        });
        let (square, below) = panel.split_at_mut(width * width);
        if !factorise_square(simd, square, width) {
            return false;
        }
        let threads = threads.kept_busy_by(Matrix::<N, R, M>::CYCLES * (below.len() * width / 2) as f64);
        let (threads, square) = (threads.unwrap_or(Threads::ONE), Some(&*square));
        threads.share(shrinking(below, width, M, threads), |(rows, blocks)| {
            simd.vectorize(Rows { target: self, rows, square, blocks });
        });
        true
    }

    /// Subtracts what the descendants contribute to some `rows`, whose `blocks` these are. `errors` is scratch space.
    #[inline(always)]
    fn subtract<S: Simd>(
        &self,
        simd: S,
        rows: Range<usize>,
        blocks: &mut [Tile<N, R>],
        errors: &mut Vec<Tile<N, R>>,
    ) {
        let sources = self.structure.sources(self.index);
        let is_compensated = self.is_careful && sources.len() > PLAIN_SUM;
        errors.clear();
        errors.resize(if is_compensated { blocks.len() } else { 0 }, [[0.0; R]; N]);
        let own = self.structure.rows(&self.structure.supernodes[self.index]);
        for source in sources {
            let from = &self.structure.supernodes[source.supernode as usize];
            let (first, depth) = (source.first as usize, from.width as usize);
            let update = Update {
                nodes: &self.structure.rows(from)[first..],
                strips: &self.done[from.blocks().start - self.skipped + first * depth..],
                depth,
                count: source.count as usize,
            };
            let find = |row: usize| match own.get(row) {
                _ if row == 0 => 0,
                Some(limit) => update.nodes.partition_point(|node| node < limit),
                None => update.nodes.len(),
            };
            let (mut at, end) = (find(rows.start), find(rows.end));
            while at + M <= end {
                self.subtract_rows::<S, M>(simd, &update, at, rows.start, (blocks, errors));
                at += M;
            }
            for at in at..end {
                self.subtract_rows::<S, 1>(simd, &update, at, rows.start, (blocks, errors));
            }
        }
        let entries = blocks.as_flattened_mut().as_flattened_mut();
        for (entry, error) in entries.iter_mut().zip(errors.as_flattened().as_flattened()) {
            *entry += error;
        }
    }

    /// The same for `K` rows of one descendant, from `at` on. The `errors` are empty in a plain sum.
    #[inline(always)]
    fn subtract_rows<S: Simd, const K: usize>(
        &self,
        simd: S,
        update: &Update<'_, N, R>,
        at: usize,
        first_row: usize,
        (blocks, errors): (&mut [Tile<N, R>], &mut [Tile<N, R>]),
    ) {
        let (mut right, mut starts) = ([update.strips; K], [0; K]);
        for k in 0..K {
            right[k] = update.strip(at + k);
            starts[k] = (self.places[update.nodes[at + k] as usize] as usize - first_row) * self.width;
        }
        for (column, &node) in update.nodes[..update.count.min(at + K)].iter().enumerate() {
            let (products, place) =
                (Products::new(simd, update.strip(column), right), self.places[node as usize]);
            for (k, start) in starts.into_iter().enumerate() {
                let at = start + place as usize;
                match errors.get_mut(at) {
                    Some(errors) => products.add_exactly(k, &mut blocks[at], errors),
                    None => products.add_to(k, &mut blocks[at]),
                }
            }
        }
    }
}

/// The rows of a descendant from the first that is a node of the target, as the first `count` are.
struct Update<'a, const N: usize, const R: usize> {
    nodes: &'a [u32],
    /// `depth` blocks for each.
    strips: &'a [Tile<N, R>],
    depth: usize,
    count: usize,
}

impl<'a, const N: usize, const R: usize> Update<'a, N, R> {
    #[inline(always)]
    fn strip(&self, row: usize) -> &'a [Tile<N, R>] {
        &self.strips[row * self.depth..][..self.depth]
    }
}

/// Rows of `width` entries, in parts that shrink, so that the `threads` end together. All but the last have a multiple
/// of `unit` rows.
fn shrinking<V>(
    mut entries: &mut [V],
    width: usize,
    unit: usize,
    threads: Threads,
) -> impl Iterator<Item = (Range<usize>, &mut [V])> {
    let (height, count, mut end) = (entries.len() / width, threads.count(), 0);
    std::iter::from_fn(move || {
        let share = ((height - end) / (count + 1)).max(height / (8 * count)).max(1).next_multiple_of(unit);
        let rows = end..height.min(end + share);
        end = rows.end;
        let own = entries.split_off_mut(..rows.len() * width)?;
        (!rows.is_empty()).then_some((rows, own))
    })
}

/// One thread's rows: to be divided by a finished `square`, or before that to have the descendants subtracted.
struct Rows<'a, const N: usize, const R: usize, const M: usize> {
    target: &'a Target<'a, N, R, M>,
    rows: Range<usize>,
    square: Option<&'a [Tile<N, R>]>,
    blocks: &'a mut [Tile<N, R>],
}

impl<const N: usize, const R: usize, const M: usize> WithSimd for Rows<'_, N, R, M> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.square {
            None => self.target.subtract(simd, self.rows, self.blocks, &mut Vec::new()),
            Some(square) => divide_rows::<S, N, R, M>(simd, square, self.blocks, self.target.width),
        }
    }
}
