//! The two number fields of the engine, and the tall matrix `Y` over them.

use nalgebra::{Matrix3, Quaternion, Rotation3, UnitQuaternion};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::graph::{Point, Pose};
use crate::solver::threads::Threads;

#[allow(non_camel_case_types)]
pub(in crate::solver) type c64 = num_complex::Complex64;

/// `c64` for planar graphs and `f64` for spatial ones.
///
/// A vector of the map is a row of [`Scalar::BASE`] scalars: `x + iy`, or `x, y, z`. A rotation is `BASE`
/// such rows, the images of the axes, so `R v` is the sum of those rows with the coefficients `v`.
pub(in crate::solver) trait Scalar:
    nalgebra::ComplexField<RealField = f64> + bytemuck::Pod
{
    /// The columns of `Y` at `p = d`, and the rows of a rotation.
    const BASE: usize;
    /// The real numbers in one scalar.
    const PARTS: usize;
    const ZERO: Self;
    const ONE: Self;

    /// `real + i imaginary`, where the field has an `i`.
    fn from_parts(real: f64, imaginary: f64) -> Self;
    /// A vector as a row: the first `BASE` entries count.
    fn from_vector(vector: Point) -> [Self; 3];
    fn to_vector(row: &[Self]) -> Point;
    /// Writes the `BASE x BASE` block of a pose's rotation.
    fn write_rotation(pose: &Pose, block: &mut [Self]);
    /// The rotation of a block that is one, as a pose at the origin.
    fn read_rotation(block: &[Self]) -> Pose;
    /// Replaces a `BASE x BASE` block by the nearest proper rotation.
    fn project_rotation(block: &mut [Self]);
    /// Whether a `BASE x BASE` block turns the map inside out.
    fn is_reflection(block: &[Self]) -> bool;

    /// The real (0) or imaginary (1) part.
    #[inline(always)]
    fn part(self, part: usize) -> f64 {
        if Self::PARTS == 1 || part == 0 { self.real() } else { self.imaginary() }
    }

    fn gaussian(random: &mut impl Rng) -> Self {
        Self::from_parts(random.sample(StandardNormal), random.sample(StandardNormal))
    }
}

impl Scalar for c64 {
    const BASE: usize = 1;
    const PARTS: usize = 2;
    const ZERO: Self = c64::new(0.0, 0.0);
    const ONE: Self = c64::new(1.0, 0.0);

    #[inline(always)]
    fn from_parts(real: f64, imaginary: f64) -> Self {
        c64::new(real, imaginary)
    }

    fn from_vector([x, y, _]: Point) -> [Self; 3] {
        [c64::new(x, y), Scalar::ZERO, Scalar::ZERO]
    }

    fn to_vector(row: &[Self]) -> Point {
        [row[0].re, row[0].im, 0.0]
    }

    fn write_rotation(pose: &Pose, block: &mut [Self]) {
        block[0] = Self::from_vector(pose.rotate([1.0, 0.0, 0.0]))[0];
        normalise(block);
    }

    fn read_rotation(block: &[Self]) -> Pose {
        // Half the angle, from whichever of `(1 + cos, sin)` and `(sin, 1 - cos)` does not cancel.
        let c64 { re: cos, im: sin } = block[0];
        let (w, z) = if cos >= 0.0 { (1.0 + cos, sin) } else { (sin.abs(), (1.0 - cos).copysign(sin)) };
        Pose(nalgebra::convert(UnitQuaternion::new_normalize(Quaternion::new(w, 0.0, 0.0, z))))
    }

    fn project_rotation(block: &mut [Self]) {
        normalise(block);
    }

    fn is_reflection(_: &[Self]) -> bool {
        false
    }
}

impl Scalar for f64 {
    const BASE: usize = 3;
    const PARTS: usize = 1;
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;

    #[inline(always)]
    fn from_parts(real: f64, _: f64) -> Self {
        real
    }

    fn from_vector(vector: Point) -> [Self; 3] {
        vector
    }

    fn to_vector(row: &[Self]) -> Point {
        [row[0], row[1], row[2]]
    }

    fn write_rotation(pose: &Pose, block: &mut [Self]) {
        block.copy_from_slice(pose.0.rotation.to_rotation_matrix().matrix().as_slice());
    }

    fn read_rotation(block: &[Self]) -> Pose {
        let rotation = Rotation3::from_matrix_unchecked(Matrix3::from_column_slice(block));
        let mut pose = Pose::identity();
        pose.0.rotation = UnitQuaternion::new_normalize(*UnitQuaternion::from_rotation_matrix(&rotation));
        pose
    }

    fn project_rotation(block: &mut [Self]) {
        normalise(block);
        block.copy_from_slice(nearest_rotation(Matrix3::from_column_slice(block)).as_slice());
    }

    fn is_reflection(block: &[Self]) -> bool {
        Matrix3::from_column_slice(block).determinant() < 0.0
    }
}

/// The rotation nearest to a matrix of Frobenius norm 1.
fn nearest_rotation(matrix: Matrix3<f64>) -> Matrix3<f64> {
    // Near a multiple of a rotation, Newton's iteration for the polar factor is many times faster than an SVD.
    let mut polar = matrix * 3f64.sqrt();
    if polar.determinant() > 0.1 {
        while let Some(inverse) = polar.try_inverse() {
            let change = (inverse.transpose() - polar) / 2.0;
            polar += change;
            if change.norm_squared() < 1e-16 {
                return polar;
            }
        }
    }
    let svd = matrix.try_svd(true, true, f64::EPSILON, 200);
    let Some((mut left, right)) = svd.and_then(|svd| svd.u.zip(svd.v_t)) else { return Matrix3::identity() };
    if (left * right).determinant() < 0.0 {
        left.column_mut(2).neg_mut();
    }
    left * right
}

/// `sum conj(a) b`.
#[inline(always)]
pub(in crate::solver) fn dot<T: Scalar>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).fold(T::ZERO, |sum, (&a, &b)| sum + a.conjugate() * b)
}

#[inline(always)]
pub(in crate::solver) fn norm_squared<T: Scalar>(a: &[T]) -> f64 {
    a.iter().map(|&a| a.modulus_squared()).sum()
}

/// `target += factor * source`.
#[inline(always)]
pub(in crate::solver) fn add_scaled<T: Scalar>(target: &mut [T], factor: T, source: &[T]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// Scales to length 1. What has no direction becomes the first axis.
#[inline(always)]
pub(in crate::solver) fn normalise<T: Scalar>(row: &mut [T]) {
    let length = norm_squared(row).sqrt();
    if length > 1e-150 && length.is_finite() {
        let inverse = 1.0 / length;
        row.iter_mut().for_each(|entry| *entry = entry.scale(inverse));
    } else {
        row.fill(T::ZERO);
        row[0] = T::ONE;
    }
}

/// Gram-Schmidt on rows of `columns` entries that are independent already.
#[inline(always)]
pub(in crate::solver) fn orthonormalise<T: Scalar>(rows: &mut [T], columns: usize) {
    for index in 0..rows.len() / columns {
        let (done, rest) = rows.split_at_mut(index * columns);
        let row = &mut rest[..columns];
        for other in done.chunks_exact(columns) {
            let overlap = dot(other, row);
            add_scaled(row, -overlap, other);
        }
        normalise(row);
    }
}

/// Evaluates `$body` with `$columns` known at compile time for the first levels of the staircase, where
/// nearly all time is spent: the loops over a row then unroll.
macro_rules! with_columns {
    ($scalar:ty, $columns:ident, $body:expr) => {
        if $columns == <$scalar>::BASE {
            let $columns = <$scalar>::BASE;
            $body
        } else if $columns == <$scalar>::BASE + 1 {
            let $columns = <$scalar>::BASE + 1;
            $body
        } else if $columns == <$scalar>::BASE + 2 {
            let $columns = <$scalar>::BASE + 2;
            $body
        } else {
            $body
        }
    };
}
pub(in crate::solver) use with_columns;

/// The most columns that `Y` may have. It sizes the small buffers on the stack.
pub(in crate::solver) const MAX_COLUMNS: usize = 16;

/// A tall matrix by rows, with one row for each row of `Y`.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::solver) struct Tall<T> {
    pub columns: usize,
    pub data: Vec<T>,
}

impl<T: Scalar> Tall<T> {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { columns, data: vec![T::ZERO; rows * columns] }
    }

    /// A copy, for which the `threads` get the memory.
    pub fn copy_on(&self, threads: Threads) -> Self {
        Self { columns: self.columns, data: threads.copied(&self.data) }
    }

    /// How many steps above `p = d` it is.
    pub fn level(&self) -> usize {
        self.columns - T::BASE
    }

    #[inline(always)]
    pub fn rows(&self, first: usize, count: usize) -> &[T] {
        &self.data[first * self.columns..][..count * self.columns]
    }

    #[inline(always)]
    pub fn rows_mut(&mut self, first: usize, count: usize) -> &mut [T] {
        &mut self.data[first * self.columns..][..count * self.columns]
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[T] {
        self.rows(row, 1)
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [T] {
        self.rows_mut(row, 1)
    }
}
