//! The factor of one front's columns.

use pulp::{Simd, WithSimd};

use super::fronts::Front;
use crate::solver::sparse::lanes::{
    Lanes, SIDE, StoredTile, Tile, ZEROS, add, less_product, narrow, run_parts, scale, subtract_products,
};
use crate::solver::threads::Threads;

/// The strips that a thread takes at a time.
const SHARE: usize = 16;

/// The columns of the present front.
pub(super) struct Panel<'a> {
    /// As they were gathered, each a whole number of tiles high.
    pub columns: &'a mut [Lanes],
    /// Their factor, in strips of four rows.
    pub strips: &'a mut [Lanes],
    pub pivots: Vec<Pivots>,
}

/// The part of a factor that is yet to be written.
pub(super) struct Output<'a> {
    pub tiles: &'a mut [StoredTile],
    pub inverse_pivots: &'a mut [Lanes],
}

impl<'a> Output<'a> {
    /// Splits off the part of the next `fronts`.
    #[inline(always)]
    pub fn take(&mut self, fronts: &[Front]) -> Output<'a> {
        let tiles = fronts.iter().map(|front| front.shape.tile_count()).sum();
        let groups = fronts.iter().map(|front| front.shape.in_tiles().0).sum();
        let (own_tiles, own_pivots);
        (own_tiles, self.tiles) = std::mem::take(&mut self.tiles).split_at_mut(tiles);
        (own_pivots, self.inverse_pivots) = std::mem::take(&mut self.inverse_pivots).split_at_mut(groups);
        Output { tiles: own_tiles, inverse_pivots: own_pivots }
    }
}

/// A diagonal tile as `L D L^T`.
pub(super) struct Pivots {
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
    pub fn factorise<S: Simd>(
        &mut self,
        simd: S,
        front: &Front,
        output: &mut Output<'_>,
        threads: Threads,
    ) -> bool {
        let (own, below) = front.shape.in_tiles();
        let (height, stride) = (own + below, SIDE * own);
        self.pivots.clear();
        for row in 0..own {
            let (square, strips) = self.strips.split_at_mut(row * stride);
            let rows = Rows { columns: self.columns, height, stride, square, pivots: &self.pivots };
            rows.finish::<S, 1>(simd, row, strips);
            let [diagonal] = rows.reduced(simd, row, row, strips, strips);
            let Some(pivots) = Pivots::new(diagonal) else { return false };
            self.pivots.push(pivots);
        }
        if own == 0 {
            return true;
        }
        let (square, strips) = self.strips[..height * stride].split_at_mut(own * stride);
        let rows = &Rows { columns: self.columns, height, stride, square, pivots: &self.pivots };
        match threads.kept_busy_by((below * stride * (stride + 16)) as f64 / 3.0) {
            Some(threads) => {
                threads.share(strips.chunks_mut(SHARE * stride).enumerate(), |(part, strips)| {
                    simd.vectorize(Part { rows, first: own + part * SHARE, strips });
                })
            }
            None => Part { rows, first: own, strips }.with_simd(simd),
        }
        let Output { mut tiles, inverse_pivots } = output.take(std::slice::from_ref(front));
        let strips = &*self.strips;
        let columns =
            self.pivots.iter().zip(inverse_pivots).enumerate().map(|(group, (pivots, inverses))| {
                let column;
                (column, tiles) = std::mem::take(&mut tiles).split_at_mut(height - group);
                *inverses = pivots.inverses;
                Column { strips: &strips[group * (stride + SIDE)..], stride, pivots, tiles: column }
            });
        run_parts(simd, threads, 30.0 * front.shape.tile_count() as f64, columns);
        true
    }
}

/// A finished group of columns, on its way into the factor.
struct Column<'a> {
    /// From its diagonal tile on.
    strips: &'a [Lanes],
    stride: usize,
    pivots: &'a Pivots,
    tiles: &'a mut [StoredTile],
}

impl WithSimd for Column<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        self.tiles[0] = self.pivots.stored();
        for (row, stored) in self.tiles.iter_mut().enumerate().skip(1) {
            let tile = &self.strips[row * self.stride..][..SIDE];
            for at in 0..SIDE {
                stored[at] = narrow(scale(tile[at], self.pivots.inverse_roots[at]));
            }
        }
    }
}

/// What the rows below the finished diagonal tiles are made from.
struct Rows<'a> {
    columns: &'a [Lanes],
    /// In tiles.
    height: usize,
    /// The length of a strip.
    stride: usize,
    /// The strips of those tiles.
    square: &'a [Lanes],
    pivots: &'a [Pivots],
}

impl Rows<'_> {
    /// `R` tiles of a group of columns from `row` down, less what the groups before it take: the products of their
    /// `strips` and the group's `own`.
    #[inline(always)]
    fn reduced<S: Simd, const R: usize>(
        &self,
        simd: S,
        group: usize,
        row: usize,
        strips: &[Lanes],
        own: &[Lanes],
    ) -> [Tile; R] {
        let (mut tiles, mut left) = ([[ZEROS; SIDE]; R], [strips; R]);
        for r in 0..R {
            left[r] = &strips[r * self.stride..];
            for (column, lanes) in tiles[r].iter_mut().enumerate() {
                *lanes = self.columns[(SIDE * group + column) * self.height + row + r];
            }
        }
        subtract_products(simd, &mut tiles, left, &own[..SIDE * group]);
        tiles
    }

    /// Writes `R` strips, of the tiles from `row` down.
    #[inline(always)]
    fn finish<S: Simd, const R: usize>(&self, simd: S, row: usize, strips: &mut [Lanes]) {
        for (group, pivots) in self.pivots.iter().enumerate() {
            let mut tiles =
                self.reduced::<S, R>(simd, group, row, strips, &self.square[group * self.stride..]);
            for (r, tile) in tiles.iter_mut().enumerate() {
                let strip = &mut strips[r * self.stride + SIDE * group..][..SIDE];
                for column in 0..SIDE {
                    for earlier in 0..column {
                        let share = [pivots.lower[earlier][column]; SIDE];
                        tile[column] = less_product(simd, tile[column], tile[earlier], share);
                    }
                    strip[column] = scale(tile[column], pivots.inverse_roots[column]);
                }
            }
        }
    }
}

/// Some strips, from that of the row of tiles `first` on.
struct Part<'a> {
    rows: &'a Rows<'a>,
    first: usize,
    strips: &'a mut [Lanes],
}

impl WithSimd for Part<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { rows, mut first, mut strips } = self;
        while strips.len() > rows.stride {
            rows.finish::<S, 2>(simd, first, strips);
            (first, strips) = (first + 2, &mut strips[2 * rows.stride..]);
        }
        if !strips.is_empty() {
            rows.finish::<S, 1>(simd, first, strips);
        }
    }
}
