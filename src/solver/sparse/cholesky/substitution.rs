//! Solves with the factor, node by node.

use pulp::{Simd, WithSimd};

use crate::solver::algebra::scalar::Scalar;
use crate::solver::sparse::Structure;
use crate::solver::sparse::structure::{Supernode, WIDEST};

/// From so many nodes on, the rows below a supernode's own are taken row by row.
const WIDE: u32 = 4;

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

impl<'a, T: Scalar, const N: usize, const R: usize, const K: usize> Substitution<'a, T, N, R, K> {
    const WIDTH: usize = R / T::PARTS;
    const BLOCK: usize = N * Self::WIDTH;

    /// `FULL` where every node has `N` rows.
    #[inline(always)]
    fn solve<const FULL: bool>(&mut self) {
        let own = &mut [[[T::ZERO; K]; N]; WIDEST as usize];
        for supernode in &self.structure.supernodes {
            self.forward::<FULL>(supernode, own);
        }
        if self.is_whole {
            for supernode in self.structure.supernodes.iter().rev() {
                self.backward::<FULL>(supernode, own);
            }
        }
    }

    /// With `U^H`, for one supernode. `solved` is scratch space.
    #[inline(always)]
    fn forward<const FULL: bool>(&mut self, supernode: &Supernode, solved: &mut [[[T; K]; N]]) {
        let (values, width) = (self.values, supernode.width as usize);
        let block = |index: usize| &values[index * Self::BLOCK..][..Self::BLOCK];
        let ((near, far), mut is_zero) = (self.near_and_far(supernode), true);
        for column in 0..width {
            let mut own = self.load::<FULL>(near[column]);
            if own != [[T::ZERO; K]; N] {
                let mut index = supernode.blocks().start + column * width + column;
                let pivots = block(index);
                for a in 0..N {
                    for b in 0..a {
                        own[a] = less(own[a], pivots[b * Self::WIDTH + a].conjugate(), own[b]);
                    }
                    own[a] = scaled(own[a], pivots[a * Self::WIDTH + a].real());
                }
                self.store::<FULL>(near[column], own);
                for &node in &near[column + 1..] {
                    index += width;
                    self.store::<FULL>(node, Self::less_adjoint(self.load::<FULL>(node), block(index), own));
                }
                is_zero = false;
            }
            solved[column] = own;
        }
        if is_zero {
            return;
        }
        for (row, &node) in (width..).zip(far) {
            let mut other = self.load::<FULL>(node);
            for (block, &own) in self.strip(supernode, row).chunks_exact(Self::BLOCK).zip(&*solved) {
                other = Self::less_adjoint(other, block, own);
            }
            self.store::<FULL>(node, other);
        }
    }

    /// With `U`, from the bottom up, so that what was solved last is needed last. `sums` is scratch space.
    #[inline(always)]
    fn backward<const FULL: bool>(&mut self, supernode: &Supernode, sums: &mut [[[T; K]; N]]) {
        let (values, width) = (self.values, supernode.width as usize);
        let block = |index: usize| &values[index * Self::BLOCK..][..Self::BLOCK];
        let (near, far) = self.near_and_far(supernode);
        if !far.is_empty() {
            for (own, &node) in sums.iter_mut().zip(near) {
                *own = self.load::<FULL>(node);
            }
            for (at, &node) in far.iter().enumerate().rev() {
                let (other, strip) = (self.load::<FULL>(node), self.strip(supernode, width + at));
                for (block, own) in strip.chunks_exact(Self::BLOCK).zip(&mut *sums) {
                    *own = Self::less_image(*own, block, other);
                }
            }
            for (&own, &node) in sums.iter().zip(near) {
                self.store::<FULL>(node, own);
            }
        }
        for column in (0..width).rev() {
            let mut own = self.load::<FULL>(near[column]);
            let mut index = supernode.blocks().start + (near.len() - 1) * width + column;
            for &node in near[column + 1..].iter().rev() {
                own = Self::less_image(own, block(index), self.load::<FULL>(node));
                index -= width;
            }
            let pivots = block(index);
            for a in (0..N).rev() {
                for b in a + 1..N {
                    own[a] = less(own[a], pivots[a * Self::WIDTH + b], own[b]);
                }
                own[a] = scaled(own[a], pivots[a * Self::WIDTH + a].real());
            }
            self.store::<FULL>(near[column], own);
        }
    }

    /// The rows of a supernode that are taken column by column, and those that are taken row by row, as they lie in
    /// memory. Each sum has the same order either way.
    #[inline(always)]
    fn near_and_far(&self, supernode: &Supernode) -> (&'a [u32], &'a [u32]) {
        let near = if supernode.width < WIDE { supernode.height } else { supernode.width };
        self.structure.rows(supernode).split_at(near as usize)
    }

    /// The blocks in one row of a supernode.
    #[inline(always)]
    fn strip(&self, supernode: &Supernode, row: usize) -> &'a [T] {
        let width = supernode.width as usize;
        &self.values[(supernode.blocks().start + row * width) * Self::BLOCK..][..width * Self::BLOCK]
    }

    /// `sum - block^H x`.
    #[inline(always)]
    fn less_adjoint(mut sum: [[T; K]; N], block: &[T], x: [[T; K]; N]) -> [[T; K]; N] {
        for a in 0..N {
            for b in 0..N {
                sum[b] = less(sum[b], block[a * Self::WIDTH + b].conjugate(), x[a]);
            }
        }
        sum
    }

    /// `sum - block x`.
    #[inline(always)]
    fn less_image(mut sum: [[T; K]; N], block: &[T], x: [[T; K]; N]) -> [[T; K]; N] {
        for a in 0..N {
            let mut terms = less([T::ZERO; K], block[a * Self::WIDTH], x[0]);
            for b in 1..N {
                terms = less(terms, block[a * Self::WIDTH + b], x[b]);
            }
            sum[a] = std::array::from_fn(|k| sum[a][k] + terms[k]);
        }
        sum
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
