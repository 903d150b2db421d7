//! The Cholesky factor behind the start and the local solver's preconditioner: multifrontal, in 4 x 4 tiles, and stored in `f32`.
//!
//! A solve makes dozens of these factors and hundreds of substitutions, on supernodes of a few columns. There
//! faer's general kernels spend their time on set-up, and the substitutions wait for memory. No proof rests on
//! this factor: a fault in it can only slow the descent.
//!
//! The elimination runs in `f64`. Rounding its result to `f32` changes `|L^T v|^2` by the square of that
//! rounding wherever `L^T v` cancels, which is about what the elimination itself has lost.

mod elimination;
mod fronts;
mod lanes;
mod panel;
mod schedule;
mod substitution;
#[cfg(test)]
mod tests;

use std::time::Instant;

use elimination::Elimination;
use fronts::Fronts;
use lanes::{Lanes, SIDE, StoredTile};
use pulp::Arch;

use super::{Block, MAX_BYTES, Pattern};
use crate::solver::SolveError;
use crate::solver::work::Work;

/// No pivot is less than this share of the largest diagonal entry, which keeps `L` within the range of `f32`.
const FLOOR: f64 = 1e-60;

/// Puts a block of the matrix into a buffer of zeros, by rows that lie so many entries apart.
pub(in crate::solver) type Fill<'a> = &'a mut dyn FnMut(Block, &mut [f64], usize);

/// `L D L^T` with a unit `L`, for a matrix with a [`Pattern`]. The matrix itself is never stored.
pub(in crate::solver) struct TiledFactor {
    fronts: Fronts,
    /// The vector instructions that this processor has.
    arch: Arch,
    /// What is added to the diagonal.
    floor: f64,
    /// Each front's columns, four at a time: the inverse of their diagonal tile, then the tiles below it.
    tiles: Vec<StoredTile>,
    /// `D^-1`.
    inverse_pivots: Vec<f64>,
}

impl TiledFactor {
    /// Analyses a matrix in which each node has `size(node)` rows, at least one, and whose diagonal
    /// entries are about as `large` at most.
    pub fn new(pattern: &Pattern, size: impl Fn(usize) -> usize, large: f64) -> Self {
        Self {
            fronts: Fronts::new(pattern, size),
            arch: Arch::new(),
            floor: FLOOR * large,
            tiles: Vec::new(),
            inverse_pivots: Vec::new(),
        }
    }

    pub fn size(&self) -> usize {
        self.fronts.size()
    }

    #[inline]
    pub fn first_row(&self, node: usize) -> usize {
        self.fronts.offsets[node] as usize
    }

    /// About how many processor cycles a factorisation takes, and how many a solve.
    pub fn costs(&self) -> (f64, f64) {
        self.fronts.costs()
    }

    fn peak_bytes(&self) -> usize {
        self.fronts.tile_count() * size_of::<StoredTile>()
            + self.fronts.scratch.iter().sum::<usize>() * size_of::<Lanes>()
    }

    /// Factorises the matrix whose blocks `fill` gives. False if a pivot is not positive.
    pub fn factorise(
        &mut self,
        pattern: &Pattern,
        fill: Fill<'_>,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        let started = Instant::now();
        if self.peak_bytes() as f64 > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
        self.tiles.clear();
        self.tiles.try_reserve_exact(self.fronts.tile_count()).map_err(|_| SolveError::OutOfMemory)?;
        self.inverse_pivots.resize(self.size(), 0.0);
        let is_definite = { self.arch }.dispatch(Elimination::new(self, pattern, fill, work.threads)?);
        work.count_factorisation(self.size(), is_definite, started);
        Ok(is_definite)
    }

    /// Solves `L D L^T x = b`, after a factorisation that succeeded.
    pub fn solve(&self, b: &[f64], x: &mut Vec<f64>) {
        x.clear();
        x.reserve_exact(self.size() + SIDE);
        x.extend_from_slice(b);
        // The last front's last tile may reach past the end.
        x.resize(self.size() + SIDE, 0.0);
        self.arch.dispatch(substitution::Solve { factor: self, x });
        x.truncate(self.size());
    }

    /// Frees the numbers and keeps the analysis.
    pub fn release(&mut self) {
        (self.tiles, self.inverse_pivots) = Default::default();
    }
}
