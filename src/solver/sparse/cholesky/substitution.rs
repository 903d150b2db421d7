//! Solves with the factor, node by node.

use pulp::{Simd, WithSimd};

use crate::solver::algebra::scalar::Scalar;
use crate::solver::sparse::Structure;

/// A solve for `K` right-hand sides, with blocks of `N` rows of `R` real numbers.
pub(super) struct Substitution<'a, T, const N: usize, const R: usize, const K: usize> {
    pub structure: &'a Structure,
    pub offsets: &'a [u32],
    pub values: &'a [T],
    /// By rows that lie `stride` entries apart.
    pub x: &'a mut [T],
    pub stride: usize,
    /// With `U` too, and not with `U^H` alone.
    pub is_whole: bool,
}

impl<T: Scalar, const N: usize, const R: usize, const K: usize> WithSimd for Substitution<'_, T, N, R, K> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, _: S) {
        if self.offsets[self.offsets.len() - 1] as usize == N * self.structure.node_count() {
            self.solve::<true>();
        } else {
            self.solve::<false>();
        }
    }
}

impl<T: Scalar, const N: usize, const R: usize, const K: usize> Substitution<'_, T, N, R, K> {
    const WIDTH: usize = R / T::PARTS;

    /// `FULL` where every node has `N` rows.
    #[inline(always)]
    fn solve<const FULL: bool>(&mut self) {
        let (structure, values) = (self.structure, self.values);
        let block = |index: usize| &values[index * N * Self::WIDTH..][..N * Self::WIDTH];
        for supernode in &structure.supernodes {
            let (rows, width) = (structure.rows(supernode), supernode.width as usize);
            for column in 0..width {
                let mut own = self.load::<FULL>(rows[column]);
                if own == [[T::ZERO; K]; N] {
                    continue;
                }
                let mut index = supernode.blocks().start + column * width + column;
                let pivots = block(index);
                for a in 0..N {
                    for b in 0..a {
                        own[a] = less(own[a], pivots[b * Self::WIDTH + a].conjugate(), own[b]);
                    }
                    own[a] = scaled(own[a], pivots[a * Self::WIDTH + a].real());
                }
                self.store::<FULL>(rows[column], own);
                for &node in &rows[column + 1..] {
                    index += width;
                    let (mut other, block) = (self.load::<FULL>(node), block(index));
                    for a in 0..N {
                        for b in 0..N {
                            other[b] = less(other[b], block[a * Self::WIDTH + b].conjugate(), own[a]);
                        }
                    }
                    self.store::<FULL>(node, other);
                }
            }
        }
        if !self.is_whole {
            return;
        }
        for supernode in structure.supernodes.iter().rev() {
            let (rows, width) = (structure.rows(supernode), supernode.width as usize);
            for column in (0..width).rev() {
                let (mut own, mut index) =
                    (self.load::<FULL>(rows[column]), supernode.blocks().end - width + column);
                // From the bottom up, so that what was solved last is needed last.
                for &node in rows[column + 1..].iter().rev() {
                    let (other, block) = (self.load::<FULL>(node), block(index));
                    for a in 0..N {
                        let mut sum = less([T::ZERO; K], block[a * Self::WIDTH], other[0]);
                        for b in 1..N {
                            sum = less(sum, block[a * Self::WIDTH + b], other[b]);
                        }
                        own[a] = std::array::from_fn(|k| own[a][k] + sum[k]);
                    }
                    index -= width;
                }
                let pivots = block(index);
                for a in (0..N).rev() {
                    for b in a + 1..N {
                        own[a] = less(own[a], pivots[a * Self::WIDTH + b], own[b]);
                    }
                    own[a] = scaled(own[a], pivots[a * Self::WIDTH + a].real());
                }
                self.store::<FULL>(rows[column], own);
            }
        }
    }

    /// The first row of a node, and how many it has.
    #[inline(always)]
    fn span<const FULL: bool>(&self, node: u32) -> (usize, usize) {
        let node = node as usize;
        if FULL {
            (N * node, N)
        } else {
            (self.offsets[node] as usize, (self.offsets[node + 1] - self.offsets[node]) as usize)
        }
    }

    /// A node's rows, and zeros for those that it lacks.
    #[inline(always)]
    fn load<const FULL: bool>(&self, node: u32) -> [[T; K]; N] {
        let ((first, count), mut rows) = (self.span::<FULL>(node), [[T::ZERO; K]; N]);
        for (a, row) in rows.iter_mut().enumerate() {
            if a < count {
                row.copy_from_slice(&self.x[(first + a) * self.stride..][..K]);
            }
        }
        rows
    }

    #[inline(always)]
    fn store<const FULL: bool>(&mut self, node: u32, rows: [[T; K]; N]) {
        let (first, count) = self.span::<FULL>(node);
        for (a, row) in rows.iter().enumerate() {
            if a < count {
                self.x[(first + a) * self.stride..][..K].copy_from_slice(row);
            }
        }
    }
}

/// `sum - factor row`.
#[inline(always)]
fn less<T: Scalar, const K: usize>(mut sum: [T; K], factor: T, row: [T; K]) -> [T; K] {
    for k in 0..K {
        sum[k] -= factor * row[k];
    }
    sum
}

#[inline(always)]
fn scaled<T: Scalar, const K: usize>(mut row: [T; K], factor: f64) -> [T; K] {
    for entry in &mut row {
        *entry = entry.scale(factor);
    }
    row
}
