//! Turns a frame by the exponential of a skew matrix.

use nalgebra::Vector3;

use super::scalar::{Scalar, add_scaled, norm_squared, normalise, orthonormalise};

/// More than half a turn is never a useful step, and would need a long series.
const LONGEST_TURN: f64 = 4.0;

/// Makes the skew matrix `[[O, K'], [-K'^H, 0]]` of one whose first rows are `[O, K]`, with `K' = K - O K / 2`.
/// With `K` itself, its exponential would accelerate along the manifold by `O K`, which the Hessian knows nothing of.
#[inline(always)]
pub(in crate::solver) fn complete_generator<T: Scalar>(skew: &mut [T], stiefel: usize, columns: usize) {
    for column in stiefel..columns {
        for row in 0..stiefel {
            let turned = (0..stiefel)
                .fold(T::ZERO, |sum, k| sum + skew[row * columns + k] * skew[k * columns + column]);
            skew[column * columns + row] = (turned.scale(0.5) - skew[row * columns + column]).conjugate();
        }
        (0..stiefel).for_each(|row| skew[row * columns + column] = -skew[column * columns + row].conjugate());
    }
}

/// `frame = exp(skew) frame`, by its series, and made exactly unitary again.
#[inline(always)]
pub(in crate::solver) fn turn<T: Scalar>(
    frame: &mut [T],
    skew: &[T],
    term: &mut [T],
    next: &mut [T],
    columns: usize,
) {
    let angle = norm_squared(skew).sqrt();
    let shrink = (LONGEST_TURN / angle).min(1.0);
    term.copy_from_slice(frame);
    let (mut order, mut size) = (1.0, 1.0);
    while order < 3.0 || size * angle * shrink > 1e-6 {
        next.fill(T::ZERO);
        let factor = shrink / order;
        for a in 0..columns {
            for b in 0..columns {
                let entry = skew[a * columns + b].scale(factor);
                add_scaled(&mut next[a * columns..][..columns], entry, &term[b * columns..][..columns]);
            }
        }
        term.copy_from_slice(next);
        frame.iter_mut().zip(&*term).for_each(|(entry, &term)| *entry += term);
        size *= angle * factor;
        order += 1.0;
    }
    orthonormalise(frame, columns);
}

/// [`turn`] for a real frame of three columns, by Rodrigues' formula.
#[inline(always)]
pub(in crate::solver) fn turn_in_space<T: Scalar>(frame: &mut [T], skew: &[T]) {
    let axis = Vector3::new(skew[7].real(), skew[2].real(), skew[3].real());
    let square = axis.norm_squared();
    let shrink =
        if 2.0 * square > LONGEST_TURN * LONGEST_TURN { LONGEST_TURN / (2.0 * square).sqrt() } else { 1.0 };
    let (axis, (cos, sinc)) = (axis * shrink, cos_and_sinc(square * shrink * shrink / 4.0));
    for column in 0..3 {
        let old = Vector3::from_fn(|row, _| frame[3 * row + column].real());
        let across = axis.cross(&old) * sinc;
        let new = old + across * cos + axis.cross(&across) * (sinc / 2.0);
        (0..3).for_each(|row| frame[3 * row + column] = T::from_real(new[row]));
    }
    orthonormalise(frame, 3);
}

/// [`complete_generator`] and [`turn`] for a single orthonormal row `y`, whose generator's first row is `[i t, k]`.
/// Only `y` and `n = k U` move, by the exponential of a 2 x 2 matrix, which has a closed form.
#[inline(always)]
pub(in crate::solver) fn turn_one_row<T: Scalar>(frame: &mut [T], first: &mut [T], normal: &mut [T]) {
    let (columns, (spin, across)) = (first.len(), first.split_at_mut(1));
    let bend = T::ONE - spin[0].scale(0.5);
    let size = spin[0].modulus_squared() + 2.0 * norm_squared(across) * bend.modulus_squared();
    let shrink = if size > LONGEST_TURN * LONGEST_TURN { LONGEST_TURN / size.sqrt() } else { 1.0 };
    across.iter_mut().for_each(|entry| *entry *= bend.scale(shrink));
    let (half, reach) = (spin[0].imaginary() * shrink / 2.0, norm_squared(across));
    let ((cos, sinc), (phase_cos, phase_sinc)) =
        (cos_and_sinc(half * half + reach), cos_and_sinc(half * half));
    let phase = T::from_parts(phase_cos, half * phase_sinc);
    let (kept, traded) = (phase * T::from_parts(cos, half * sinc), phase.scale(sinc));
    let fading = (phase * T::from_parts(cos, -half * sinc) - T::ONE).scale(1.0 / reach.max(1e-30));

    let (row, others) = frame.split_at_mut(columns);
    normal.fill(T::ZERO);
    for (other, &entry) in others.chunks_exact(columns).zip(&*across) {
        add_scaled(normal, entry, other);
    }
    for at in 0..columns {
        let change = fading * normal[at] - traded * row[at];
        row[at] = kept * row[at] + traded * normal[at];
        for (other, entry) in others.chunks_exact_mut(columns).zip(&*across) {
            other[at] += entry.conjugate() * change;
        }
    }
    normalise(row);
}

/// `cos x` and `sin x / x`, given `x^2`.
#[inline(always)]
fn cos_and_sinc(square: f64) -> (f64, f64) {
    if square > 0.01 {
        let angle = square.sqrt();
        return (angle.cos(), angle.sin() / angle);
    }
    let series = |steps: [f64; 4]| steps.iter().rev().fold(1.0, |sum, step| 1.0 - square * step * sum);
    (
        series([1.0 / 2.0, 1.0 / 12.0, 1.0 / 30.0, 1.0 / 56.0]),
        series([1.0 / 6.0, 1.0 / 20.0, 1.0 / 42.0, 1.0 / 72.0]),
    )
}
