//! The part of a factor's cost that isotropic rows cannot hold.

use std::sync::Arc;

use nalgebra::{DMatrix, Matrix3};

use super::information::dense;
use super::semidefinite::{Root, checked};
use super::weights::{principal, usable};
use super::{GraphError, Pose, PoseKey, Rows, Values};

/// Costs `|U z|^2`, where `z` stacks the values of a factor's rows, unweighted, as they are seen from a frame.
///
/// Each entry of `z` is the inner product of a row with an axis of the frame. So it is linear in the Gram matrix
/// of the variables, and means the same at every level of the staircase.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Coupling {
    /// The pose that the frame turns with, or else the world.
    pub frame: Option<PoseKey>,
    /// The rotation of the frame on that pose.
    pub turn: Pose,
    /// `U`, with three columns for each of the factor's first rows.
    pub root: Arc<DMatrix<f64>>,
}

impl Coupling {
    /// Whether it depends on this row of the factor.
    pub fn uses(&self, row: usize) -> bool {
        3 * row < self.root.ncols() && self.root.columns(3 * row, 3).norm_squared() > 0.0
    }

    pub(super) fn map_from_frame(&self, values: &Values) -> Option<Matrix3<f64>> {
        let pose = self.frame.map_or(Some(Pose::identity()), |key| values.pose(key))?;
        Some((pose * self.turn).rotation_matrix())
    }
}

impl Rows {
    /// Gives the rows so far a full information matrix `W`, once for each factor.
    ///
    /// The values of those rows are taken in the frame of a pose, or of the world for `None`, and stacked into `e`,
    /// with two entries each in a planar graph and three in a spatial one. The factor then costs `e' W e` on top of
    /// the rows' own weights, which are zero as a rule. Such a row cannot have a [direction](Rows::direction).
    ///
    /// ```
    /// use cfgo::graph::{Factor, LandmarkKey, PoseKey, Rows};
    ///
    /// /// A planar robot passes a mark that lies on its own y axis, however far to the side.
    /// struct Abeam { pose: PoseKey, mark: LandmarkKey, weight: f64 }
    ///
    /// impl Factor for Abeam {
    ///     fn rows(&self, rows: &mut Rows) {
    ///         rows.row(0.0).point(self.mark, 1.0).point(self.pose, -1.0);
    ///         rows.information(Some(self.pose), [[self.weight, 0.0], [0.0, 0.0]]);
    ///     }
    /// }
    /// ```
    pub fn information<const N: usize>(&mut self, frame: Option<PoseKey>, information: [[f64; N]; N]) {
        if let Err(fault) = self.couple(frame, dense(information)) {
            self.fault = Some(fault);
        }
    }

    fn couple(&mut self, frame: Option<PoseKey>, information: DMatrix<f64>) -> Result<(), GraphError> {
        let (axes, count, size) = (self.dimension().axes(), self.heads.len(), information.nrows());
        if size != axes * count || self.freedom.is_some() {
            return Err(GraphError::WrongInformation { size, expected: axes * count });
        }
        let whole = checked(information, axes)?;
        let least = |row: usize| {
            let entry =
                |a, b| if a < axes && b < axes { whole[(axes * row + a, axes * row + b)] } else { 0.0 };
            principal(Matrix3::from_fn(entry))[3 - axes].0
        };
        let weights: Vec<f64> = (0..count).map(least).collect();
        let part = DMatrix::from_fn(size, size, |a, b| if a == b { weights[a / axes].sqrt() } else { 0.0 });
        let root = Root::new(whole.clone(), &whole, axes);
        let share = root.share_of(part.clone());
        let rest = Root::new(&whole - &part * &part * share, &whole, axes).matrix();

        let is_alone = self.iter().next().is_none();
        self.freedom =
            Some(if is_alone { root.rank() } else { (root.rank() + self.degrees_of_freedom()).min(size) });
        for (head, weight) in self.heads.iter_mut().zip(weights) {
            head.0 += if head.0 >= 0.0 { usable(share * weight, 0.0) } else { 0.0 };
        }
        let spread = |row, column: usize| {
            if column % 3 < axes { rest[(row, column / 3 * axes + column % 3)] } else { 0.0 }
        };
        let root = Arc::new(DMatrix::from_fn(rest.nrows(), 3 * count, spread));
        self.coupling = (rest.nrows() > 0).then_some(Coupling { frame, turn: Pose::identity(), root });
        Ok(())
    }

    /// Multiplies the cost by `factor`.
    pub(super) fn scale(&mut self, factor: f64) {
        self.heads.iter_mut().for_each(|head| head.0 *= factor);
        if let Some(coupling) = &mut self.coupling {
            *Arc::make_mut(&mut coupling.root) *= factor.sqrt();
        }
    }
}
