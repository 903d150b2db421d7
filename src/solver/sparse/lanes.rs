//! Four numbers at a time, in the vector instructions that the processor turns out to have.

use pulp::{Simd, WithSimd};

use super::deep::deep_products;
use crate::solver::threads::Threads;

/// The rows and the columns of a tile.
pub(super) const SIDE: usize = 4;

/// A column of a tile.
pub(super) type Lanes = [f64; SIDE];
/// By columns.
pub(super) type Tile = [Lanes; SIDE];
pub(super) type StoredTile = [[f32; SIDE]; SIDE];

pub(super) const ZEROS: Lanes = [0.0; SIDE];

/// Runs the `parts` of a job in these instructions, on all the `threads` if its `cycles` keep them busy.
#[inline(always)]
pub(super) fn run_parts<S: Simd, P: WithSimd<Output = ()>>(
    simd: S,
    threads: Threads,
    cycles: f64,
    parts: impl Iterator<Item = P> + Send,
) {
    match threads.kept_busy_by(cycles) {
        Some(threads) => threads.share(parts, |part| simd.vectorize(part)),
        None => {
            for part in parts {
                part.with_simd(simd);
            }
        }
    }
}

/// `sum - a b`, lane by lane.
#[inline(always)]
pub(super) fn less_product<S: Simd, const L: usize>(
    simd: S,
    mut sum: [f64; L],
    a: [f64; L],
    b: [f64; L],
) -> [f64; L] {
    let (vectors, rest) = S::as_mut_simd_f64s(&mut sum);
    let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(&a), S::as_simd_f64s(&b));
    for at in 0..vectors.len() {
        vectors[at] = simd.negate_mul_add_e_f64s(a[at], b[at], vectors[at]);
    }
    for at in 0..rest.len() {
        rest[at] -= a_rest[at] * b_rest[at];
    }
    sum
}

#[inline(always)]
pub(super) fn add(a: Lanes, b: Lanes) -> Lanes {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]]
}

#[inline(always)]
pub(super) fn multiply(a: Lanes, b: Lanes) -> Lanes {
    [a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]]
}

#[inline(always)]
pub(super) fn scale(a: Lanes, factor: f64) -> Lanes {
    [a[0] * factor, a[1] * factor, a[2] * factor, a[3] * factor]
}

#[inline(always)]
pub(super) fn widen(a: [f32; SIDE]) -> Lanes {
    [a[0].into(), a[1].into(), a[2].into(), a[3].into()]
}

#[inline(always)]
pub(super) fn narrow(a: Lanes) -> [f32; SIDE] {
    [a[0] as f32, a[1] as f32, a[2] as f32, a[3] as f32]
}

/// The four numbers from `at` on.
#[inline(always)]
pub(super) fn load(numbers: &[f64], at: usize) -> Lanes {
    let mut lanes = ZEROS;
    lanes.copy_from_slice(&numbers[at..at + SIDE]);
    lanes
}

/// `tiles[r] -= left[r] right^T`, for `R` strips of four rows that are stored by columns.
#[inline(always)]
pub(super) fn subtract_products<S: Simd, const R: usize>(
    simd: S,
    tiles: &mut [Tile; R],
    mut left: [&[Lanes]; R],
    right: &[Lanes],
) {
    if let Some(products) = deep_products(simd, left, right) {
        for (tile, product) in tiles.iter_mut().zip(&products) {
            *tile = std::array::from_fn(|column| add(tile[column], product[column]));
        }
        return;
    }
    for strip in &mut left {
        *strip = &strip[..right.len()];
    }
    for k in 0..right.len() {
        for column in 0..SIDE {
            for r in 0..R {
                tiles[r][column] = less_product(simd, tiles[r][column], left[r][k], [right[k][column]; SIDE]);
            }
        }
    }
}

/// Asks for the memory so many tiles from `tile`. The processor's own guess comes too late for columns this short.
#[inline(always)]
pub(super) fn prefetch(tile: &StoredTile, distance: isize) {
    let address = std::ptr::from_ref(tile).wrapping_offset(distance);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it faults on no address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
