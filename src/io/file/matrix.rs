//! The noise of a record as a file states it: an information or a covariance matrix, which may be unsound.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, Matrix6};

use crate::graph::{Dimension, Pose};

/// An eigenvalue this small, next to the largest entry, is a zero that was printed with six digits.
pub(super) const PRINTED_DIGITS: f64 = 1e-5;
/// The variance that stands for no information, where a format holds covariances.
const NO_INFORMATION: f64 = 1e30;

/// What the entries of a matrix are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sense {
    Information,
    Covariance,
}

/// A symmetric matrix over the axes of a position, and then over those of a rotation if there is one.
#[derive(Clone, Debug)]
pub(super) struct NoiseMatrix {
    pub sense: Sense,
    pub entries: DMatrix<f64>,
    /// How many of the axes are those of the position.
    pub axes: usize,
}

/// By slices, which is several times as fast as nalgebra's comparison.
impl PartialEq for NoiseMatrix {
    fn eq(&self, other: &Self) -> bool {
        (self.sense, self.axes, self.entries.as_slice())
            == (other.sense, other.axes, other.entries.as_slice())
    }
}

/// Where the axes of a file's matrix stand among `x y z rx ry rz`.
fn places(axes: usize) -> &'static [usize] {
    if axes == 2 { &[0, 1, 5] } else { &[0, 1, 2, 3, 4, 5] }
}

/// The size of the matrix of a pose.
pub(super) fn pose_size(dimension: Dimension) -> usize {
    places(dimension.axes()).len()
}

impl NoiseMatrix {
    pub fn information(axes: usize, entries: DMatrix<f64>) -> Self {
        Self { sense: Sense::Information, entries, axes }
    }

    /// The first `size` axes that a graph of this dimension has.
    pub fn from_spatial(information: &Matrix6<f64>, dimension: Dimension, size: usize) -> Self {
        let at = places(dimension.axes());
        let entries = DMatrix::from_fn(size, size, |row, column| information[(at[row], at[column])]);
        Self::information(dimension.axes().min(size), entries)
    }

    /// The entries over `x y z rx ry rz`, with zeros on the axes that it lacks.
    pub fn to_spatial(&self) -> Matrix6<f64> {
        let (at, mut spatial) = (places(self.axes), Matrix6::zeros());
        for column in 0..self.size() {
            for row in 0..self.size() {
                spatial[(at[row], at[column])] = self.entries[(row, column)];
            }
        }
        spatial
    }

    pub fn size(&self) -> usize {
        self.entries.nrows()
    }

    /// The axes of the position, and those of the rotation.
    pub fn blocks(&self) -> [Range<usize>; 2] {
        [0..self.axes, self.axes..self.size()]
    }

    /// Whether one number says all about the position, and one all about the rotation.
    pub fn is_isotropic(&self) -> bool {
        self.blocks().into_iter().all(|axes| self.is_isotropic_on(axes)) && !self.has_cross_terms()
    }

    /// Whether the block of these axes is a multiple of the identity.
    pub fn is_isotropic_on(&self, axes: Range<usize>) -> bool {
        let first = (axes.start, axes.start);
        let expected = |row, column| if row == column { self.entries[first] } else { 0.0 };
        axes.clone()
            .all(|column| axes.clone().all(|row| self.entries[(row, column)] == expected(row, column)))
    }

    /// Whether it has terms between the position and the rotation.
    pub fn has_cross_terms(&self) -> bool {
        (self.axes..self.size()).any(|column| (0..self.axes).any(|row| self.entries[(row, column)] != 0.0))
    }

    /// The matrix of the same noise with its first `count` axes, which are in the frame `old`, in the frame `new`.
    #[must_use]
    pub fn turned(self, new_from_old: Pose, count: usize) -> Self {
        if new_from_old.quaternion()[..3] == [0.0; 3] || self.is_isotropic() {
            return self;
        }
        let rotation = new_from_old.rotation_matrix();
        let turn = DMatrix::from_fn(self.size(), self.size(), |row, column| {
            match row.max(column) < count && row / 3 == column / 3 {
                true => rotation[(row % 3, column % 3)],
                false => f64::from(row == column),
            }
        });
        Self { entries: symmetrised(&turn * self.entries * turn.transpose()), ..self }
    }

    /// The matrix with which an error costs what it does here with its rotation times `factor`.
    #[must_use]
    pub fn with_rotation_scaled(&self, factor: f64) -> Self {
        let factor = if self.sense == Sense::Information { factor } else { 1.0 / factor };
        let scale = |axis: usize| if axis < self.axes { 1.0 } else { factor };
        let entries = self.entries.map_with_location(|row, column, entry| entry * scale(row) * scale(column));
        Self { entries, ..*self }
    }

    /// A semidefinite information matrix, and whether entries had to be dropped for that: first the terms between
    /// position and rotation, and then all but the diagonal of a block that is still unsound.
    pub fn sound_information(&self) -> (Self, bool) {
        let sound = |entries: DMatrix<f64>| match self.sense {
            Sense::Information => semidefinite(entries),
            Sense::Covariance => inverse(&entries, |variance| variance >= NO_INFORMATION, 0.0),
        };
        if let Some(whole) = sound(self.entries.clone()) {
            return (Self::information(self.axes, whole), false);
        }
        let mut entries = DMatrix::zeros(self.size(), self.size());
        for axes in self.blocks().into_iter().filter(|axes| !axes.is_empty()) {
            let block = self.entries.view_range(axes.clone(), axes.clone());
            let weight = |entry: f64| match self.sense {
                Sense::Information => entry,
                Sense::Covariance => 1.0 / if entry > 0.0 { entry } else { block.diagonal().mean() },
            };
            let diagonal = || DMatrix::from_diagonal(&block.diagonal().map(weight));
            entries
                .view_range_mut(axes.clone(), axes)
                .copy_from(&sound(block.into()).unwrap_or_else(diagonal));
        }
        (Self::information(self.axes, entries), true)
    }

    /// The same noise in the other sense, and whether it is exactly that. A covariance gets the variance 1e30 on
    /// an axis with no information, and a billion times that of its axes along a mix of them that has none.
    pub fn inverted(&self) -> (Self, bool) {
        let (information, was_repaired) = self.sound_information();
        if self.sense == Sense::Covariance {
            return (information, !was_repaired);
        }
        let invert = |entries: &DMatrix<f64>| inverse(entries, |weight| weight == 0.0, NO_INFORMATION);
        let diagonal = DMatrix::from_diagonal(&information.entries.diagonal());
        let exact = invert(&information.entries);
        let is_exact = exact.is_some() && !was_repaired;
        let entries = exact.or_else(|| invert(&(&information.entries + &diagonal * 1e-9)));
        let entries = entries.unwrap_or_else(|| DMatrix::identity(self.size(), self.size()) * NO_INFORMATION);
        (Self { sense: Sense::Covariance, entries, axes: self.axes }, is_exact)
    }
}

fn symmetrised(matrix: DMatrix<f64>) -> DMatrix<f64> {
    (&matrix + matrix.transpose()) / 2.0
}

/// The matrix, with the negative eigenvalues that printing explains set to zero. `None` if it has others.
fn semidefinite(matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    if matrix.clone().cholesky().is_some() {
        return Some(matrix);
    }
    // Scaled to a unit diagonal, since metres and radians may differ by many orders.
    let roots: DVector<f64> = matrix.diagonal().map(f64::sqrt);
    let scales = &roots * roots.transpose();
    let scaled = matrix.zip_map(&scales, |entry, scale| if entry == 0.0 { 0.0 } else { entry / scale });
    let is_bounded = scaled.iter().all(|entry| entry.abs() <= 1.0 + PRINTED_DIGITS);
    let mut eigen = is_bounded.then(|| scaled.try_symmetric_eigen(f64::EPSILON, 200))??;
    let least = eigen.eigenvalues.min();
    if least > -1e-12 {
        return Some(matrix);
    }
    eigen.eigenvalues.apply(|value| *value = value.max(0.0));
    (least > -PRINTED_DIGITS * matrix.nrows() as f64)
        .then(|| symmetrised(eigen.recompose().component_mul(&scales)))
}

/// The inverse over the axes whose diagonal entry is not free, with `filler` on the diagonal of the others.
fn inverse(matrix: &DMatrix<f64>, is_free: impl Fn(f64) -> bool, filler: f64) -> Option<DMatrix<f64>> {
    let filled = |entries: &DMatrix<f64>, filler: f64| {
        entries.map_with_location(|row, column, entry| {
            match is_free(matrix[(row, row)]) || is_free(matrix[(column, column)]) {
                true => filler * f64::from(row == column),
                false => entry,
            }
        })
    };
    let informed = filled(matrix, 1.0);
    let factor = informed.clone().cholesky()?;
    // Each pivot is what the axes before it leave of a diagonal entry. One that is mere rounding has no inverse.
    let pivots = factor.l_dirty().diagonal();
    let is_regular = pivots.iter().zip(&informed.diagonal()).all(|(root, entry)| root * root > 1e-12 * entry);
    // Not by Cholesky, whose square roots would cost a diagonal matrix its last digit.
    let inverse = informed.lu().try_inverse().filter(|inverse| is_regular && inverse.sum().is_finite())?;
    Some(filled(&symmetrised(inverse), filler))
}
