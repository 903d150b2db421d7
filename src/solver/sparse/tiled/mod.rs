//! The Cholesky factor behind the local solver's preconditioner: multifrontal, in 4 x 4 tiles, and stored in `f32`.
//!
//! Its nodes have any number of rows, and it serves hundreds of substitutions, which wait for memory. No proof rests
//! on this factor: a fault in it can only slow the descent.
//!
//! The elimination runs in `f64`. Rounding its result to `f32` changes `|L^T v|^2` by the square of that
//! rounding wherever `L^T v` cancels, which is about what the elimination itself has lost.

mod below;
mod elimination;
mod fronts;
mod images;
mod panel;
mod schedule;
mod substitution;
mod update;

use std::time::Instant;

use elimination::Matrix;
use fronts::{Fronts, Span};
use panel::Output;
use pulp::Arch;

use super::buffer::Buffer;
use super::lanes::{Lanes, StoredTile};
use super::{Fill, MAX_BYTES, Pattern, Structure};
use crate::solver::SolveError;
use crate::solver::threads::Threads;
use crate::solver::work::Work;

/// No pivot is less than this share of the largest diagonal entry, which keeps `L` within the range of `f32`.
const FLOOR: f64 = 1e-60;

/// `L D L^T` with a unit `L`, for a matrix with a [`Pattern`]. The matrix itself is never stored.
pub(in crate::solver) struct TiledFactor {
    fronts: Fronts,
    whole: Span,
    solve_cycles: f64,
    /// The threads of the last factorisation and their spans, if it had several.
    shared: Option<(Threads, Vec<Span>)>,
    /// The vector instructions that this processor has.
    pub(super) arch: Arch,
    /// What is added to the diagonal.
    floor: f64,
    /// Each front's columns, four at a time: the inverse of their diagonal tile, then the tiles below it.
    tiles: Buffer<StoredTile>,
    /// `D^-1`, in the same order.
    inverse_pivots: Buffer<Lanes>,
}

impl TiledFactor {
    /// Analyses a matrix in which each node has `size(node)` rows, at least one, and whose diagonal
    /// entries are about as `large` at most.
    pub fn new(structure: &Structure, size: impl Fn(usize) -> usize, large: f64) -> Self {
        let fronts = Fronts::new(structure, size);
        Self {
            whole: fronts.whole(),
            solve_cycles: fronts.solve_cycles(),
            shared: None,
            fronts,
            arch: Arch::new(),
            floor: FLOOR * large,
            tiles: Buffer::default(),
            inverse_pivots: Buffer::default(),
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
        (self.whole.cycles, self.solve_cycles)
    }

    fn peak_bytes(&self) -> usize {
        self.whole.tiles.len() * size_of::<StoredTile>()
            + self.fronts.scratch.iter().sum::<usize>() * size_of::<Lanes>()
    }

    /// Factorises the matrix whose blocks `fill` gives. False if a pivot is not positive.
    pub fn factorise(
        &mut self,
        pattern: &Pattern,
        fill: Fill<'_, f64>,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        let started = Instant::now();
        if self.peak_bytes() as f64 > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
        let threads = work.threads.repaid_by_factor(self.whole.cycles);
        if threads != self.shared.as_ref().map(|shared| shared.0) {
            self.shared = threads.map(|threads| (threads, self.fronts.spans(threads.count())));
        }
        if self.tiles.is_empty() || self.inverse_pivots.is_empty() {
            self.inverse_pivots = Buffer::zeros(self.whole.groups.len())?;
            self.tiles = Buffer::zeros(self.whole.tiles.len())?.touched(threads);
        }
        let matrix = Matrix { fronts: &self.fronts, pattern, fill, floor: self.floor, arch: self.arch };
        let output = Output { tiles: &mut self.tiles, inverse_pivots: &mut self.inverse_pivots };
        let is_definite = match &self.shared {
            Some((threads, spans)) => matrix.factorise_on(*threads, spans, output)?,
            None => matrix.factorise(output)?,
        };
        work.count_factorisation(self.size(), is_definite, started);
        Ok(is_definite)
    }

    /// Solves `L D L^T x = b`, after a factorisation that succeeded.
    pub fn solve(&self, b: &[f64], x: &mut Vec<f64>) {
        x.clear();
        x.extend_from_slice(b);
        match self.shared.as_ref().filter(|shared| shared.0.repaid_by(self.solve_cycles).is_some()) {
            Some((threads, spans)) => self.substitute(spans, x, *threads),
            None => self.substitute(std::slice::from_ref(&self.whole), x, Threads::ONE),
        }
    }

    /// Gives up the numbers and keeps the analysis.
    pub fn release(&mut self) {
        self.tiles.release();
        self.inverse_pivots.release();
    }
}

#[cfg(test)]
impl TiledFactor {
    /// Has every solve use the threads of the factorisation, however short it is.
    pub(super) fn share_solves(&mut self) {
        self.solve_cycles = f64::INFINITY;
    }

    /// How many fronts only add up updates.
    pub(super) fn adding_fronts(&self) -> usize {
        self.fronts.list.iter().filter(|front| front.nodes.is_empty()).count()
    }

    /// The most memory that it takes, over that of the factor alone.
    pub(super) fn overhead(&self) -> f64 {
        self.peak_bytes() as f64 / (self.whole.tiles.len() * size_of::<StoredTile>()) as f64
    }
}
