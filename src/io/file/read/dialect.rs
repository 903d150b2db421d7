//! From the numbers at the end of a record to its matrix. Tools disagree on what some tags mean by them.

use nalgebra::DMatrix;

use super::fields::Fields;
use super::{Fault, Matrices};
use crate::graph::Pose;
use crate::io::file::matrix::{NoiseMatrix, Sense};
use crate::io::file::statement::Shape;

/// What a record's tag says of its numbers, which are an upper triangle by rows unless stated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Information,
    Covariance,
    /// The covariance of the point that a bearing and a range describe.
    Polar,
    /// Information that cfgo has worked out itself, so that of an angle.
    Derived,
    /// Information, with the rotation before the translation.
    RotationFirst,
    /// TORO's information, in the plane as `xx xy yy tt xt yt`. iSAM has the same tags.
    Toro,
    /// GTSAM's covariance. iSAM has the same tags.
    Gtsam,
    /// iSAM's square root of information, under a tag of its own.
    Isam,
}

impl Form {
    /// Of a matrix with so many rows.
    pub fn shape(self, size: usize) -> Shape {
        match self {
            Self::Polar => Shape::Polar,
            Self::Information | Self::Covariance if size == 6 => Shape::Quaternion,
            _ => Shape::Plain,
        }
    }
}

/// The upper triangle by rows, or the whole matrix. `None` if the record ends here.
pub(super) fn numbers(fields: &mut Fields, size: usize) -> Result<Option<DMatrix<f64>>, Fault> {
    let (count, mut matrix) = (fields.remaining().len(), DMatrix::<f64>::zeros(size, size));
    if count == 0 {
        return Ok(None);
    }
    for row in 0..size {
        for column in (if count == size * size { 0 } else { row })..size {
            let (number, mirror) = (fields.number()?, matrix[(column, row)]);
            if column >= row {
                (matrix[(row, column)], matrix[(column, row)]) = (number, number);
            } else if (number - mirror).abs() > 1e-3 * matrix[(column, column)].abs().max(number.abs()) {
                return Err(Fault::new("the line is too long for a triangle, and holds no symmetric matrix"));
            }
        }
    }
    Ok(Some(matrix))
}

/// What settles the meaning of the tags that tools share.
pub(super) struct Dialect {
    pub chosen: Option<Matrices>,
    /// The file has a tag that only iSAM has.
    pub is_isam: bool,
    /// The file has values of poses, which TORO needs and iSAM does not read.
    pub has_vertices: bool,
}

impl Dialect {
    /// The matrix of a record, whose first `axes` are a position's. `measured` is its relative pose, if it is one.
    pub fn matrix(
        &self,
        (form, mut entries): (Form, DMatrix<f64>),
        axes: usize,
        measured: Option<Pose>,
        mut warn: impl FnMut(&str),
    ) -> NoiseMatrix {
        let sense = match self.meaning(form, &mut warn) {
            Matrices::Information => Sense::Information,
            Matrices::Covariance => Sense::Covariance,
            Matrices::SqrtInformation => {
                let root = entries.upper_triangle();
                let matrix = NoiseMatrix::information(axes, root.tr_mul(&root));
                // iSAM takes the error of a translation in the frame of the first pose.
                return matrix.turned(measured.unwrap_or_default().inverse(), axes);
            }
        };
        if form == Form::RotationFirst {
            entries = DMatrix::from_fn(6, 6, |row, column| entries[((row + 3) % 6, (column + 3) % 6)]);
        } else if (axes, entries.nrows()) == (2, 3) && is_in_toro_order(&entries, form, &mut warn) {
            entries = from_toro_order(&entries);
        }
        let matrix = NoiseMatrix { sense, entries, axes };
        if form == Form::RotationFirst && !matrix.is_isotropic() {
            warn(
                "the matrix of `EDGE_SE3:EXPMAP` was taken in the frame of the second pose, not the world's",
            );
        }
        matrix
    }

    fn meaning(&self, form: Form, mut warn: impl FnMut(&str)) -> Matrices {
        match (form, self.chosen) {
            (Form::Information | Form::RotationFirst | Form::Derived, _) => Matrices::Information,
            (Form::Covariance | Form::Polar, _) => Matrices::Covariance,
            (_, Some(chosen)) => chosen,
            (Form::Isam, None) => Matrices::SqrtInformation,
            _ if self.is_isam => {
                warn(
                    "`POINT3` shows this to be iSAM's file: its matrices were read as square roots of information",
                );
                Matrices::SqrtInformation
            }
            (Form::Gtsam, None) => {
                warn(
                    "the matrices of `ODOMETRY` and `LANDMARK` were read as covariances, as GTSAM has them. iSAM's \
                     are square roots of information: say which with --matrices covariance or \
                     --matrices sqrt-information",
                );
                Matrices::Covariance
            }
            (Form::Toro, None) => {
                if !self.has_vertices {
                    warn(
                        "the matrices of `EDGE2` and `EDGE3` were read as information, as TORO has them. iSAM's \
                         are its square roots: say which with --matrices information or \
                         --matrices sqrt-information",
                    );
                }
                Matrices::Information
            }
        }
    }
}

/// Tools mix up the two planar orders: RTAB-Map writes TORO's tag with g2o's order. The tag decides, unless
/// only the other order gives a positive definite matrix.
fn is_in_toro_order(matrix: &DMatrix<f64>, form: Form, mut warn: impl FnMut(&str)) -> bool {
    let is_definite = |matrix: DMatrix<f64>| matrix.cholesky().is_some();
    if form == Form::Toro {
        let is_mislabelled = !is_definite(from_toro_order(matrix)) && is_definite(matrix.clone());
        if is_mislabelled {
            warn("a TORO edge has its matrix in g2o's order, and was read so");
        }
        return !is_mislabelled;
    }
    let is_mislabelled = matrix[(2, 2)] == 0.0 && is_definite(from_toro_order(matrix));
    if is_mislabelled {
        warn("an edge has its matrix in TORO's order, and was read so");
    }
    is_mislabelled
}

/// Puts right six numbers in TORO's order that were taken for an upper triangle.
fn from_toro_order(read: &DMatrix<f64>) -> DMatrix<f64> {
    let [xx, xy, yy, tt, xt, yt] = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)].map(|at| read[at]);
    DMatrix::from_row_slice(3, 3, &[xx, xy, xt, xy, yy, yt, xt, yt, tt])
}
