//! Products of long strips in AVX-512, for the dense parts of a factor.
//!
//! A register holds two columns of a strip, so its halves sum the even and the odd terms.

use pulp::Simd;

use super::lanes::{Lanes, Tile};

/// `-left[r] right^T`, for `R` strips of four rows that are stored by columns. `None` if the processor lacks the
/// instructions, if `simd` is to do without any, or if the strips are too short to repay the call.
#[inline(always)]
pub(super) fn deep_products<S: Simd, const R: usize>(
    _simd: S,
    left: [&[Lanes]; R],
    right: &[Lanes],
) -> Option<[Tile; R]> {
    #[cfg(target_arch = "x86_64")]
    if S::F64_LANES > 1 && right.len() >= x86::LEAST_DEPTH && is_x86_feature_detected!("avx512f") {
        // SAFETY: the processor has just been asked for the one feature that the function needs.
        return Some(unsafe { x86::products(left, right) });
    }
    let _ = (left, right);
    None
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m512d, _mm512_fnmadd_pd, _mm512_permutex_pd, _mm512_setzero_pd};

    use bytemuck::cast;

    use crate::solver::sparse::lanes::{Lanes, SIDE, Tile, ZEROS, add};

    pub const LEAST_DEPTH: usize = 20;

    #[target_feature(enable = "avx512f")]
    pub fn products<const R: usize>(left: [&[Lanes]; R], right: &[Lanes]) -> [Tile; R] {
        let (pairs, odd) = right.as_chunks::<2>();
        let mut strips = [pairs; R];
        for r in 0..R {
            strips[r] = &left[r].as_chunks().0[..pairs.len()];
        }
        let mut sums = [[_mm512_setzero_pd(); SIDE]; R];
        for k in 0..pairs.len() {
            let shares = spread(pairs[k]);
            for r in 0..R {
                subtract(&mut sums[r], strips[r][k], shares);
            }
        }
        if let [last] = *odd {
            for r in 0..R {
                subtract(&mut sums[r], [left[r][right.len() - 1], ZEROS], spread([last, ZEROS]));
            }
        }
        let mut tiles = [[ZEROS; SIDE]; R];
        for (lanes, &sum) in tiles.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
            let [even, odd]: [Lanes; 2] = cast(sum);
            *lanes = add(even, odd);
        }
        tiles
    }

    /// For each row of two columns, its entry of the first in one half and that of the second in the other.
    #[inline]
    #[target_feature(enable = "avx512f")]
    fn spread(pair: [Lanes; 2]) -> [__m512d; SIDE] {
        let pair = cast(pair);
        [
            _mm512_permutex_pd::<0x00>(pair),
            _mm512_permutex_pd::<0x55>(pair),
            _mm512_permutex_pd::<0xaa>(pair),
            _mm512_permutex_pd::<0xff>(pair),
        ]
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn subtract(sums: &mut [__m512d; SIDE], pair: [Lanes; 2], shares: [__m512d; SIDE]) {
        for column in 0..SIDE {
            sums[column] = _mm512_fnmadd_pd(cast(pair), shares[column], sums[column]);
        }
    }
}
