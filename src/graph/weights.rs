//! Splits an information matrix `W` into the weights of isotropic rows and a coupling that holds the rest.
//!
//! A relative pose has the error `e = [R~' (Ri' (tj - ti) - t~); sin(a) u]`, where `R~' Ri' Rj` is a turn by
//! `a` about `u`, and it costs
//!
//! ```text
//! e' W e + (1 - cos a)^2 u' K u.
//! ```
//!
//! The second term keeps half a turn dear, and makes an isotropic `W` cost what its rows always did. Rows
//! `(Rj - Ri R~) v` with the weights `trace(K0) / 2 - K0` cost `2 (1 - cos a) u' K0 u`. Those weights are not
//! negative if `K0` is the rotation block of `W` with its largest eigenvalue cut to the sum of the other two.
//! The row of the translation takes the smallest eigenvalue of its block. Cross terms leave room for only a
//! share `s` of both, and then `K = s K0 + (1 - s) k I`, with `k` the smallest eigenvalue of `K0`.
//!
//! The rows are all that resists a move into the dimensions that a lift adds, so they take all that they can.

use std::sync::Arc;

use nalgebra::{DMatrix, Matrix3, Matrix6, Vector3};

use super::error::WEIGHT_RANGE;
use super::information::PLANAR_AXES;
use super::semidefinite::Root;
use super::{Dimension, Point, PoseNoise};

/// An eigenvalue below this share of the largest is rounding.
const ROUNDING: f64 = 1e-13;

/// The information of a pose or a point, and how a factor's rows carry it.
#[derive(Debug)]
pub(crate) struct Weights {
    /// That of a point is in the top left corner.
    pub matrix: Matrix6<f64>,
    pub(super) translation: f64,
    /// The weight and the axis `v` of each rotation row. The plane has one, and a point none.
    pub(super) rotation: Vec<(f64, Point)>,
    /// What the rows cannot hold, as the root of a [`Coupling`](super::Coupling): rotation rows first.
    pub(super) root: Option<Arc<DMatrix<f64>>>,
    pub(super) rank: usize,
}

/// Two snapshots of a graph share most of their matrices, and are compared at every solve.
impl PartialEq for Weights {
    fn eq(&self, other: &Self) -> bool {
        let Self { matrix, translation, rotation, root, rank } = self;
        std::ptr::eq(self, other)
            || (matrix.as_slice(), translation, rotation, root, rank)
                == (other.matrix.as_slice(), &other.translation, &other.rotation, &other.root, &other.rank)
    }
}

impl Weights {
    /// For a semidefinite `matrix`. In the plane only `x`, `y` and yaw count.
    pub(super) fn new(mut matrix: Matrix6<f64>, has_rotation: bool, dimension: Dimension) -> Self {
        let is_planar = dimension == Dimension::Planar;
        for axis in
            (0..6).filter(|axis| (is_planar && !PLANAR_AXES.contains(axis)) || (!has_rotation && *axis > 2))
        {
            matrix.row_mut(axis).fill(0.0);
            matrix.column_mut(axis).fill(0.0);
        }
        let tau = principal(matrix.fixed_view::<3, 3>(0, 0).into())[3 - dimension.axes()].0;
        let mut turns = principal(matrix.fixed_view::<3, 3>(3, 3).into());
        if !is_planar {
            turns[2].0 = turns[2].0.min(turns[0].0 + turns[1].0);
        }
        let least = turns[if is_planar { 2 } else { 0 }].0;

        let mut part = DMatrix::zeros(6, 6);
        (0..dimension.axes()).for_each(|axis| part[(axis, axis)] = tau.sqrt());
        for (at, (weight, axis)) in turns.iter().enumerate() {
            part.fixed_view_mut::<3, 1>(3, 3 + at).copy_from(&(axis * weight.sqrt()));
        }
        let whole = DMatrix::from_column_slice(6, 6, matrix.as_slice());
        let root = Root::new(whole.clone(), &whole, 3);
        let is_crossed = matrix.fixed_view::<3, 3>(0, 3).iter().any(|&entry| entry != 0.0);
        let share = if is_crossed { root.share_of(part.clone()) } else { 1.0 };
        let rest = Root::new(&whole - &part * part.transpose() * share, &whole, 3).matrix();

        let half = turns.iter().map(|turn| turn.0).sum::<f64>() / 2.0;
        let row =
            |(weight, axis): (f64, Vector3<f64>)| (usable(share * (half - weight), half), Point::from(axis));
        let rotation = match (has_rotation, is_planar) {
            (false, _) => Vec::new(),
            (true, true) => vec![(usable(share * least, 0.0), [1.0, 0.0, 0.0])],
            (true, false) => turns.map(row).to_vec(),
        };
        let coupling = on_rows(&rest, (1.0 - share) * least, &rotation);
        Self {
            matrix,
            translation: usable(share * tau, 0.0),
            rotation,
            root: (coupling.nrows() > 0).then(|| Arc::new(coupling)),
            rank: root.rank(),
        }
    }

    pub(super) fn scaled(&self, factor: f64) -> Self {
        Self {
            matrix: self.matrix * factor,
            translation: usable(self.translation * factor, 0.0),
            rotation: self
                .rotation
                .iter()
                .map(|&(weight, axis)| (usable(weight * factor, 0.0), axis))
                .collect(),
            root: self.root.as_ref().map(|root| Arc::new(&**root * factor.sqrt())),
            rank: self.rank,
        }
    }

    /// The same, if the matrix is exactly that of an isotropic noise model.
    pub(super) fn as_isotropic(&self, dimension: Dimension) -> Option<PoseNoise> {
        let noise = PoseNoise::from_weights(self.matrix[(0, 0)], self.matrix[(5, 5)] / 2.0);
        (isotropic_matrix(noise, dimension) == self.matrix).then_some(noise)
    }

    /// The isotropic noise with the same mean variances, over the axes that have information.
    pub(super) fn summary(&self) -> PoseNoise {
        let weight = |corner: usize| {
            let axes = principal(self.matrix.fixed_view::<3, 3>(corner, corner).into());
            let variances = || axes.iter().filter(|axis| axis.0 > 0.0).map(|axis| 1.0 / axis.0);
            variances().count() as f64 / variances().sum::<f64>().max(f64::MIN_POSITIVE)
        };
        PoseNoise::from_weights(usable(weight(0), 0.0), usable(weight(3) / 2.0, 0.0))
    }
}

/// The information matrix that costs what `noise` does.
pub(super) fn isotropic_matrix(noise: PoseNoise, dimension: Dimension) -> Matrix6<f64> {
    let weight = |axis: usize| match axis {
        _ if dimension == Dimension::Planar && !PLANAR_AXES.contains(&axis) => 0.0,
        0..3 => noise.translation_weight(),
        _ => 2.0 * noise.rotation_weight(),
    };
    Matrix6::from_fn(|row, column| if row == column { weight(row) } else { 0.0 })
}

/// `weight`, or zero where it is the rounding of a number of this `size`, or too small for a row.
pub(super) fn usable(weight: f64, size: f64) -> f64 {
    if weight > ROUNDING * size && weight >= *WEIGHT_RANGE.start() { weight } else { 0.0 }
}

/// The eigenvalues and eigenvectors of a semidefinite block, the smallest first.
pub(super) fn principal(block: Matrix3<f64>) -> [(f64, Vector3<f64>); 3] {
    let is_diagonal = block == Matrix3::from_diagonal(&block.diagonal());
    let eigen = if is_diagonal { None } else { block.try_symmetric_eigen(f64::EPSILON, 200) };
    let (values, vectors) = eigen
        .map_or((block.diagonal(), Matrix3::identity()), |eigen| (eigen.eigenvalues, eigen.eigenvectors));
    let mut pairs = [0, 1, 2].map(|at| (usable(values[at], values.max()), vectors.column(at).into()));
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs
}

/// Restates the root `rest` of a matrix on `e`, and a `weight` on `1 - cos a`, on the values `z` of the rows.
///
/// A rotation row has the value `z = (E - I) v`. Over all of them `sum v x z` is `2 sin(a) u`, and `sum v . z`
/// is `-2 (1 - cos a)`. The one row of the plane gives half of each.
fn on_rows(rest: &DMatrix<f64>, weight: f64, rotation: &[(f64, Point)]) -> DMatrix<f64> {
    let (count, share) = (rest.nrows(), if rotation.len() == 1 { 1.0 } else { 0.5 });
    let mut root = DMatrix::zeros(count + usize::from(weight > 0.0), 3 * rotation.len() + 3);
    root.view_mut((0, 3 * rotation.len()), (count, 3)).copy_from(&rest.columns(0, 3));
    for (at, &(_, axis)) in rotation.iter().enumerate() {
        let axis = Vector3::from(axis) * share;
        root.view_mut((0, 3 * at), (count, 3)).copy_from(&(rest.columns(3, 3) * axis.cross_matrix()));
        if weight > 0.0 {
            root.fixed_view_mut::<1, 3>(count, 3 * at).copy_from(&(axis.transpose() * -weight.sqrt()));
        }
    }
    root
}
