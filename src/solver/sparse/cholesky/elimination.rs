//! The numbers of the factor, supernode by supernode (Ng and Peyton's left-looking method).
//!
//! Each takes its blocks of the matrix, subtracts what its finished descendants contribute, and is factorised. It
//! writes to nothing else, so the digits do not depend on how the work is shared among threads.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use pulp::{Arch, Simd, WithSimd};

use super::blocks::Tile;
use super::target::Target;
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
