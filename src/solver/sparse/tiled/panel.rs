//! The dense work on one front: the factor of its columns, and the update of the rows below them.

use std::sync::Mutex;

use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::fronts::Front;
use super::lanes::{
    Lanes, SIDE, StoredTile, Tile, ZEROS, add, less_product, narrow, scale, subtract_products,
};
use crate::solver::work::Threads;

/// The tile columns of an update that are made in one pass over the strips.
const BAND: usize = 8;
/// The multiplications of one update above which it is shared among threads.
const PARALLEL_WORK: usize = 4_000_000;

/// The columns of the present front.
pub(super) struct Panel<'a> {
    /// As they were gathered, each a whole number of tiles high.
    pub columns: Vec<Lanes>,
    /// Their factor, in strips of four rows.
    pub strips: Vec<Lanes>,
    pub tiles: &'a mut Vec<StoredTile>,
    pub inverse_pivots: &'a mut [f64],
}

/// A diagonal tile as `L D L^T`.
struct Pivots {
    lower: Tile,
    inverses: Lanes,
    inverse_roots: Lanes,
}

impl Pivots {
    /// `None` if one is not positive. A NaN or an overflow anywhere in a row ends up in its pivot.
    #[inline(always)]
    fn new(mut tile: Tile) -> Option<Self> {
        let (mut lower, mut inverses) = ([ZEROS; SIDE], ZEROS);
        for column in 0..SIDE {
            let own = tile[column];
            inverses[column] = 1.0 / own[column];
            for later in column + 1..SIDE {
                lower[column][later] = own[later] * inverses[column];
                tile[later] = add(tile[later], scale(own, -lower[column][later]));
            }
        }
        let is_definite = inverses.iter().all(|&inverse| inverse > 0.0 && inverse < f64::INFINITY);
        is_definite.then_some(Self { lower, inverses, inverse_roots: inverses.map(f64::sqrt) })
    }

    /// `I - L^-1`.
    #[inline(always)]
    fn stored(&self) -> StoredTile {
        let [[_, a, b, d], [_, _, c, e], [_, _, _, f], _] = self.lower;
        let (first, second) = ([0.0, a, b - a * c, d - a * e - (b - a * c) * f], [0.0, 0.0, c, e - c * f]);
        [narrow(first), narrow(second), narrow([0.0, 0.0, 0.0, f]), narrow(ZEROS)]
    }
}

impl Panel<'_> {
    /// Factorises the columns four at a time, and stores them.
    #[inline(always)]
    pub fn factorise<S: Simd>(&mut self, simd: S, front: &Front, first_row: usize) -> bool {
        let (own, below) = front.shape.in_tiles();
        let (end, height) = (first_row + front.shape.own as usize, own + below);
        for group in 0..own {
            let [diagonal] = self.reduced(simd, (own, height), group, group);
            let Some(pivots) = Pivots::new(diagonal) else { return false };
            self.tiles.push(pivots.stored());
            for (target, inverse) in
                self.inverse_pivots[first_row + SIDE * group..end].iter_mut().zip(pivots.inverses)
            {
                *target = inverse;
            }
            let mut row = group + 1;
            while row + 2 <= height {
                self.finish::<S, 2>(simd, (own, height), group, row, &pivots);
                row += 2;
            }
            if row < height {
                self.finish::<S, 1>(simd, (own, height), group, row, &pivots);
            }
        }
        true
    }

    /// `R` tiles of a group of columns from `row` down, less what the groups before it take.
    #[inline(always)]
    fn reduced<S: Simd, const R: usize>(
        &self,
        simd: S,
        (own, height): (usize, usize),
        group: usize,
        row: usize,
    ) -> [Tile; R] {
        let (mut tiles, mut left) = ([[ZEROS; SIDE]; R], [&self.strips[..]; R]);
        for r in 0..R {
            left[r] = &self.strips[(row + r) * SIDE * own..];
            for (column, lanes) in tiles[r].iter_mut().enumerate() {
                *lanes = self.columns[(SIDE * group + column) * height + row + r];
            }
        }
        subtract_products(simd, &mut tiles, left, &self.strips[group * SIDE * own..][..SIDE * group]);
        tiles
    }

    #[inline(always)]
    fn finish<S: Simd, const R: usize>(
        &mut self,
        simd: S,
        (own, height): (usize, usize),
        group: usize,
        row: usize,
        pivots: &Pivots,
    ) {
        let mut tiles = self.reduced::<S, R>(simd, (own, height), group, row);
        for (r, tile) in tiles.iter_mut().enumerate() {
            let strip = &mut self.strips[((row + r) * own + group) * SIDE..][..SIDE];
            let mut stored = StoredTile::default();
            for column in 0..SIDE {
                for earlier in 0..column {
                    let share = [pivots.lower[earlier][column]; SIDE];
                    tile[column] = less_product(simd, tile[column], tile[earlier], share);
                }
                strip[column] = scale(tile[column], pivots.inverse_roots[column]);
                stored[column] = narrow(scale(tile[column], pivots.inverses[column]));
            }
            self.tiles.push(stored);
        }
    }

    /// Writes the lower triangle of `-L L^T`, for the rows below the front.
    #[inline(always)]
    pub fn write_update<S: Simd>(&self, simd: S, front: &Front, update: &mut [Lanes], threads: Threads) {
        let ((own, below), width) = (front.shape.in_tiles(), front.shape.own as usize);
        let strips = &self.strips[own * own * SIDE..];
        let band = |(index, columns)| Band { strips, width, below, first: index * BAND, columns };
        let length = (BAND * SIDE * below).max(1);
        let threads = if update.len() * SIDE * width / 2 > PARALLEL_WORK { threads.count() } else { 1 };
        if threads > 1 {
            let queue = Mutex::new(update.chunks_mut(length).enumerate());
            let parts = || std::iter::from_fn(|| queue.lock().ok()?.next());
            (0..threads).into_par_iter().for_each(|_| parts().for_each(|part| simd.vectorize(band(part))));
        } else {
            for part in update.chunks_mut(length).enumerate() {
                band(part).with_simd(simd);
            }
        }
    }
}

/// Some tile columns of an update, from `first` on.
struct Band<'a> {
    strips: &'a [Lanes],
    width: usize,
    below: usize,
    first: usize,
    columns: &'a mut [Lanes],
}

impl Band<'_> {
    #[inline(always)]
    fn write<S: Simd, const R: usize>(&mut self, simd: S, row: usize) {
        let (stride, mut left) = (self.width.next_multiple_of(SIDE), [self.strips; R]);
        for (r, strip) in left.iter_mut().enumerate() {
            *strip = &self.strips[(row + r) * stride..];
        }
        for group in self.first..(row + R).min(self.first + BAND) {
            let mut tiles = [[ZEROS; SIDE]; R];
            subtract_products(simd, &mut tiles, left, &self.strips[group * stride..][..self.width]);
            for column in 0..SIDE {
                let target =
                    &mut self.columns[((group - self.first) * SIDE + column) * self.below + row..][..R];
                for (target, tile) in target.iter_mut().zip(&tiles) {
                    *target = tile[column];
                }
            }
        }
    }
}

impl WithSimd for Band<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let odd = (self.below - self.first) % 2;
        if odd == 1 {
            self.write::<S, 1>(simd, self.first);
        }
        for row in (self.first + odd..self.below).step_by(2) {
            self.write::<S, 2>(simd, row);
        }
    }
}
