//! Arithmetic on the blocks of `U`.

use pulp::Simd;

use crate::solver::sparse::deep::deep_products;
use crate::solver::sparse::lanes::{Lanes, SIDE, less_product};

/// `N` rows of `R` real numbers. Where `R` is twice `N`, they are the two parts of complex ones.
pub(super) type Tile<const N: usize, const R: usize> = [[f64; R]; N];

/// The real numbers in one entry.
const fn parts<const N: usize, const R: usize>() -> usize {
    if R == 2 * N { 2 } else { 1 }
}

/// `-i` times a row.
#[inline(always)]
fn turned<const R: usize>(row: [f64; R]) -> [f64; R] {
    let mut turned = row;
    for at in 0..R / 2 {
        (turned[2 * at], turned[2 * at + 1]) = (row[2 * at + 1], -row[2 * at]);
    }
    turned
}

/// The rows of these blocks, if they have four numbers each.
#[inline(always)]
fn lanes<const N: usize, const R: usize>(blocks: &[Tile<N, R>]) -> &[Lanes] {
    blocks.as_flattened().as_flattened().as_chunks().0
}

/// `-sum_k left[k]^H right[m][k]` for each `m`, by the real numbers of the rows of `left`.
pub(super) struct Products<const N: usize, const R: usize, const M: usize>([[[f64; R]; R]; M]);

impl<const N: usize, const R: usize, const M: usize> Products<N, R, M> {
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, left: &[Tile<N, R>], mut right: [&[Tile<N, R>]; M]) -> Self {
        for strip in &mut right {
            *strip = &strip[..left.len()];
        }
        let mut sums = [[[0.0; R]; R]; M];
        if const { R == SIDE }
            && let Some(products) = deep_products(simd, right.map(lanes), lanes(left))
        {
            let flat = sums.as_flattened_mut().as_flattened_mut();
            flat.copy_from_slice(products.as_flattened().as_flattened());
            return Self(sums);
        }
        for k in 0..left.len() {
            for row in 0..N {
                for part in 0..N * parts::<N, R>() {
                    for m in 0..M {
                        sums[m][part] =
                            less_product(simd, sums[m][part], right[m][k][row], [left[k][row][part]; R]);
                    }
                }
            }
        }
        Self(sums)
    }

    #[inline(always)]
    fn row(&self, m: usize, row: usize) -> [f64; R] {
        let mut sum = self.0[m][row * parts::<N, R>()];
        if parts::<N, R>() == 2 {
            let other = turned(self.0[m][2 * row + 1]);
            (0..R).for_each(|at| sum[at] += other[at]);
        }
        sum
    }

    #[inline(always)]
    pub fn add_to(&self, m: usize, target: &mut Tile<N, R>) {
        for (row, target) in target.iter_mut().enumerate() {
            let term = self.row(m, row);
            *target = std::array::from_fn(|at| target[at] + term[at]);
        }
    }

    /// The same, and adds what that rounds away to `errors` (Knuth's two-sum).
    #[inline(always)]
    pub fn add_exactly(&self, m: usize, target: &mut Tile<N, R>, errors: &mut Tile<N, R>) {
        for row in 0..N {
            let (before, term, error) = (target[row], self.row(m, row), errors[row]);
            let sum: [f64; R] = std::array::from_fn(|at| before[at] + term[at]);
            target[row] = sum;
            errors[row] = std::array::from_fn(|at| {
                let taken = sum[at] - before[at];
                error[at] + ((before[at] - (sum[at] - taken)) + (term[at] - taken))
            });
        }
    }
}

/// Row `row` of `tile`, less what the rows before it take under the diagonal block `pivots`.
#[inline(always)]
fn reduced<S: Simd, const N: usize, const R: usize>(
    simd: S,
    pivots: &Tile<N, R>,
    tile: &Tile<N, R>,
    row: usize,
) -> [f64; R] {
    let mut sum = tile[row];
    for earlier in 0..row {
        let entry = &pivots[earlier][row * parts::<N, R>()..];
        sum = less_product(simd, sum, tile[earlier], [entry[0]; R]);
        if parts::<N, R>() == 2 {
            sum = less_product(simd, sum, turned(tile[earlier]), [entry[1]; R]);
        }
    }
    sum
}

/// Replaces a diagonal block by its factor, with each pivot inverted and nothing of use below them. False if
/// one is not positive: a NaN or an overflow anywhere in a column ends up in its pivot.
#[inline(always)]
fn factorise<S: Simd, const N: usize, const R: usize>(simd: S, target: &mut Tile<N, R>) -> bool {
    let (mut tile, mut is_definite) = (*target, true);
    for row in 0..N {
        let sum = reduced(simd, &tile, &tile, row);
        let square = sum[row * parts::<N, R>()];
        is_definite &= square > 0.0 && square < f64::INFINITY;
        let inverse = 1.0 / square.sqrt();
        tile[row] =
            std::array::from_fn(|at| if at == row * parts::<N, R>() { inverse } else { sum[at] * inverse });
    }
    *target = tile;
    is_definite
}

/// `target = pivots^-H target`, by substitution.
#[inline(always)]
fn divide<S: Simd, const N: usize, const R: usize>(simd: S, pivots: &Tile<N, R>, target: &mut Tile<N, R>) {
    let mut tile = *target;
    for row in 0..N {
        let (sum, inverse) = (reduced(simd, pivots, &tile, row), pivots[row][row * parts::<N, R>()]);
        tile[row] = std::array::from_fn(|at| sum[at] * inverse);
    }
    *target = tile;
}

/// Factorises the square of `width` blocks that a supernode's own nodes make.
#[inline(always)]
pub(super) fn factorise_square<S: Simd, const N: usize, const R: usize>(
    simd: S,
    square: &mut [Tile<N, R>],
    width: usize,
) -> bool {
    for row in 0..width {
        let (earlier, own) = square.split_at_mut(row * width);
        if row > 0 {
            divide_strips::<S, N, R, 1>(simd, earlier, own, width, row);
            Products::new(simd, &own[..row], [own]).add_to(0, &mut own[row]);
        }
        if !factorise(simd, &mut own[row]) {
            return false;
        }
    }
    true
}

/// Finishes the `rows` below a factorised `square`, `M` at a time.
#[inline(always)]
pub(super) fn divide_rows<S: Simd, const N: usize, const R: usize, const M: usize>(
    simd: S,
    square: &[Tile<N, R>],
    mut rows: &mut [Tile<N, R>],
    width: usize,
) {
    while rows.len() >= M * width && width > 1 {
        divide_strips::<S, N, R, M>(simd, square, rows, width, width);
        rows = &mut rows[M * width..];
    }
    while !rows.is_empty() {
        divide_strips::<S, N, R, 1>(simd, square, rows, width, width);
        rows = &mut rows[width..];
    }
}

/// The same for the first `count` blocks of `M` rows.
#[inline(always)]
fn divide_strips<S: Simd, const N: usize, const R: usize, const M: usize>(
    simd: S,
    square: &[Tile<N, R>],
    rows: &mut [Tile<N, R>],
    width: usize,
    count: usize,
) {
    for m in 0..M {
        divide(simd, &square[0], &mut rows[m * width]);
    }
    for column in 1..count {
        let (own, mut strips) = (&square[column * width..][..=column], [&*rows; M]);
        for (m, strip) in strips.iter_mut().enumerate() {
            *strip = &strip[m * width..];
        }
        let products = Products::new(simd, &own[..column], strips);
        for m in 0..M {
            products.add_to(m, &mut rows[m * width + column]);
            divide(simd, &own[column], &mut rows[m * width + column]);
        }
    }
}
