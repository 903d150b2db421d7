//! The numbers of the factor, supernode by supernode (Ng and Peyton's left-looking method).
//!
//! Each takes its blocks of the matrix, subtracts what its finished descendants contribute, and is factorised. It
//! writes to nothing else, so the digits do not depend on how the work is shared among threads.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use pulp::{Arch, Simd, WithSimd};

use super::blocks::{Products, Tile, divide_rows, factorise_square};
use super::rounding::PLAIN_SUM;
use crate::solver::sparse::structure::Supernode;
use crate::solver::sparse::subtrees::{Piece, cut};
use crate::solver::sparse::{Fill, Pattern, Structure};
use crate::solver::threads::Threads;

/// A matrix in blocks of [`Tile`]s, of which `M` are worked on at a time.
pub(super) struct Matrix<'a, const N: usize, const R: usize, const M: usize> {
    pub structure: &'a Structure,
    pub pattern: &'a Pattern,
    pub fill: Fill<'a, f64>,
    pub arch: Arch,
    /// Whether long sums are compensated.
    pub is_careful: bool,
}

impl<const N: usize, const R: usize, const M: usize> Matrix<'_, N, R, M> {
    /// About how many processor cycles a product of two blocks takes.
    pub const CYCLES: f64 = 1.0 + (N * R * R) as f64 / 8.0;

    /// False if a pivot is not positive.
    pub fn factorise(&self, values: &mut [Tile<N, R>], threads: Option<Threads>) -> bool {
        let supernodes = &self.structure.supernodes;
        let run = |range, places: &mut [u32], values: &mut [Tile<N, R>], skipped, threads| {
            self.arch.dispatch(Run { matrix: self, range, places, values, skipped, threads })
        };
        let new_places = || vec![0; self.structure.node_count()];
        let Some(threads) = threads else {
            return run(0..supernodes.len(), &mut new_places(), values, 0, Threads::ONE);
        };
        let mut members: Vec<(usize, f64)> = Vec::with_capacity(supernodes.len());
        for index in 0..supernodes.len() {
            let firsts =
                self.structure.sources(index).iter().map(|source| members[source.supernode as usize].0);
            members.push((firsts.min().unwrap_or(index), self.cycles(index)));
        }
        let pieces = cut(&members, threads.count());
        let (mut subtrees, mut rest, mut taken) = (Vec::new(), &mut *values, 0);
        for piece in &pieces {
            if let Piece::Subtree(range, work) = piece {
                let blocks = supernodes[range.start].blocks().start..supernodes[range.end - 1].blocks().end;
                let own;
                (own, rest) = rest[blocks.start - taken..].split_at_mut(blocks.len());
                subtrees.push((*work, range.clone(), own, blocks.start));
                taken = blocks.end;
            }
        }
        subtrees.sort_by(|a, b| b.0.total_cmp(&a.0));
        let is_definite = AtomicBool::new(true);
        let mut places =
            threads.share_with(subtrees.into_iter(), new_places, |places, (_, range, own, skipped)| {
                if is_definite.load(Ordering::Relaxed) && !run(range, places, own, skipped, Threads::ONE) {
                    is_definite.store(false, Ordering::Relaxed);
                }
            });
        let mut finish = |piece: Piece| match piece {
            Piece::Rest(range) => run(range, &mut places, values, 0, threads),
            Piece::Subtree(..) => true,
        };
        is_definite.into_inner() && threads.enter(|| pieces.into_iter().all(&mut finish))
    }

    /// About how long a supernode takes.
    fn cycles(&self, index: usize) -> f64 {
        let Supernode { width, height, .. } = self.structure.supernodes[index];
        let updates = self.structure.sources(index).iter().map(|source| {
            let from = &self.structure.supernodes[source.supernode as usize];
            f64::from((from.width + 1) * source.count) * f64::from(from.height - source.first)
        });
        Self::CYCLES * (updates.sum::<f64>() + f64::from(width * (width + 2)) * f64::from(height) / 2.0)
            + 200.0
    }
}

/// The elimination of a range of supernodes.
struct Run<'a, const N: usize, const R: usize, const M: usize> {
    matrix: &'a Matrix<'a, N, R, M>,
    range: Range<usize>,
    /// The row that each node has in the present supernode.
    places: &'a mut [u32],
    /// The factor, but for its first `skipped` blocks.
    values: &'a mut [Tile<N, R>],
    skipped: usize,
    threads: Threads,
}

impl<const N: usize, const R: usize, const M: usize> WithSimd for Run<'_, N, R, M> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Self { matrix, range, places, values, skipped, threads } = self;
        let mut errors = Vec::new();
        for index in range {
            let supernode = &matrix.structure.supernodes[index];
            let (done, panel) = values.split_at_mut(supernode.blocks().start - skipped);
            let (panel, width) = (&mut panel[..supernode.blocks().len()], supernode.width as usize);
            let rows = matrix.structure.rows(supernode);
            (0..).zip(rows).for_each(|(place, &node)| places[node as usize] = place);
            panel.fill([[0.0; R]; N]);
            for (column, node) in supernode.nodes().enumerate() {
                (matrix.fill)(Pattern::diagonal(node), panel[column * width + column].as_flattened_mut(), R);
                for block in matrix.pattern.right_of(node) {
                    (matrix.fill)(
                        block,
                        panel[places[block.column] as usize * width + column].as_flattened_mut(),
                        R,
                    );
                }
            }
            let target = Target::<N, R, M> {
                structure: matrix.structure,
                is_careful: matrix.is_careful,
                index,
                width,
                places,
                done,
                skipped,
            };
            let helpers = Some(threads).filter(|&threads| threads != Threads::ONE);
            let is_definite = match helpers.and_then(|threads| threads.kept_busy_by(matrix.cycles(index))) {
                Some(threads) => target.eliminate_on(simd, threads, panel),
                None => target.eliminate(simd, panel, &mut errors),
            };
            if !is_definite {
                return false;
            }
        }
        true
    }
}

/// The supernode that is being eliminated.
struct Target<'a, const N: usize, const R: usize, const M: usize> {
    structure: &'a Structure,
    is_careful: bool,
    index: usize,
    width: usize,
    places: &'a [u32],
    done: &'a [Tile<N, R>],
    skipped: usize,
}

impl<const N: usize, const R: usize, const M: usize> Target<'_, N, R, M> {
    /// Turns its blocks of the matrix into those of the factor. False if a pivot is not positive.
    #[inline(always)]
    fn eliminate<S: Simd>(&self, simd: S, panel: &mut [Tile<N, R>], errors: &mut Vec<Tile<N, R>>) -> bool {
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
    fn eliminate_on<S: Simd>(&self, simd: S, threads: Threads, panel: &mut [Tile<N, R>]) -> bool {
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
