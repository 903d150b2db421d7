//! The dense Gaussian over the few variables that one fold touches.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector, Matrix6, Vector6};

use super::link::{Linear, Link, Scene};

/// The information that every coordinate gets, so that the matrix has a factor where nothing holds it.
const SLACK: f64 = 1e-9;
/// The same as a share of the largest diagonal entry, against rounding. The next is tried if one is not enough.
const ROUNDING: [f64; 3] = [1e-13, 1e-11, 1e-9];

/// The cost `x' H x + 2 g' x` of moving some variables by `x`.
pub struct System<'a> {
    scene: Scene<'a>,
    /// Where each variable's coordinates start. A fixed variable has none.
    starts: BTreeMap<usize, usize>,
    pub hessian: DMatrix<f64>,
    gradient: DVector<f64>,
}

impl<'a> System<'a> {
    pub fn new(scene: Scene<'a>, variables: impl IntoIterator<Item = usize>) -> Self {
        let (mut starts, mut size) = (BTreeMap::new(), 0);
        for variable in variables.into_iter().filter(|&variable| !scene.is_fixed(variable)) {
            starts.insert(variable, size);
            size += scene.axes(scene.is_pose(variable)).len();
        }
        Self { scene, starts, hessian: DMatrix::zeros(size, size), gradient: DVector::zeros(size) }
    }

    pub fn add(&mut self, factor: &Linear) {
        let (columns, pull) = (self.columns(factor.link), factor.information * factor.error);
        for (row, left) in &columns {
            self.gradient[*row] += left.dot(&pull);
            let weighted = factor.information * left;
            for (column, right) in &columns {
                self.hessian[(*column, *row)] += weighted.dot(right);
            }
        }
    }

    /// What is left of it on the variables that came last, once the `first` ones are marginalised.
    pub fn without(&self, first: &[usize]) -> Option<Self> {
        let gone = first.len() * self.scene.axes(true).len();
        let left = self.gradient.len() - gone;
        let root = root(self.hessian.view((0, 0), (gone, gone)).into())?;
        let coupling = root.solve_lower_triangular(&self.hessian.view((0, gone), (gone, left)))?;
        let (across, pull) =
            (coupling.transpose(), root.solve_lower_triangular(&self.gradient.rows(0, gone))?);
        let starts =
            self.starts.iter().filter_map(|(&variable, start)| Some((variable, start.checked_sub(gone)?)));
        Some(Self {
            scene: self.scene,
            starts: starts.collect(),
            hessian: self.hessian.view((gone, gone), (left, left)) - &across * &coupling,
            gradient: self.gradient.rows(gone, left) - across * pull,
        })
    }

    pub fn covariance(&self) -> Option<Covariance<'_>> {
        let (root, size) = (root(self.hessian.clone())?, self.gradient.len());
        let mut inverse = DMatrix::identity(size, size);
        for at in 0..size {
            let (rest, mut column) = (root.view_range(at.., at..), inverse.view_range_mut(at.., at));
            rest.solve_lower_triangular_unchecked_mut(&mut column);
        }
        Some(Covariance { system: self, inverse_root: inverse })
    }

    /// `H^-1 g`: how far the variables are from the least cost.
    pub fn offset(&self) -> Option<DVector<f64>> {
        let root = root(self.hessian.clone())?;
        root.tr_solve_lower_triangular(&root.solve_lower_triangular(&self.gradient)?)
    }

    /// What a motion of the variables adds to the error of a link.
    pub fn error(&self, link: Link, motion: &DVector<f64>) -> Vector6<f64> {
        self.columns(link).iter().map(|(coordinate, column)| column * motion[*coordinate]).sum()
    }

    /// The derivative of a link's error by each coordinate that moves it.
    fn columns(&self, link: Link) -> Vec<(usize, Vector6<f64>)> {
        let mut columns = Vec::with_capacity(12);
        for (variable, jacobian) in link.jacobians(self.scene) {
            let Some(start) = self.starts.get(&variable) else { continue };
            let axes = self.scene.axes(self.scene.is_pose(variable)).iter().enumerate();
            columns.extend(axes.map(|(at, &axis)| (start + at, jacobian.column(axis).into())));
        }
        columns
    }
}

/// `H^-1`, as `L^-T L^-1`.
pub struct Covariance<'a> {
    system: &'a System<'a>,
    inverse_root: DMatrix<f64>,
}

impl Covariance<'_> {
    /// `L^-1 J'`: a column for each of the six axes of a link's error, in coordinates where `H` is the identity.
    pub fn whitened(&self, link: Link) -> DMatrix<f64> {
        let size = self.inverse_root.nrows();
        let mut whitened = DMatrix::zeros(size, 6);
        for (coordinate, column) in self.system.columns(link) {
            let source = &self.inverse_root.as_slice()[coordinate * size..][..size];
            for &axis in link.axes(self.system.scene).iter().filter(|&&axis| column[axis] != 0.0) {
                let (target, scale) = (&mut whitened.as_mut_slice()[axis * size..][..size], column[axis]);
                (coordinate..size).for_each(|at| target[at] += scale * source[at]);
            }
        }
        whitened
    }

    /// The covariance of a link's error.
    pub fn of(&self, link: Link) -> Matrix6<f64> {
        let whitened = self.whitened(link);
        Matrix6::from_column_slice((whitened.transpose() * whitened).as_slice())
    }
}

/// The lower Cholesky factor of a semidefinite matrix with its slack.
fn root(matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    ROUNDING.iter().find_map(|share| {
        let mut matrix = matrix.clone();
        let size = matrix.diagonal().amax();
        (0..matrix.nrows()).for_each(|at| matrix[(at, at)] += SLACK + share * size);
        Some(matrix.cholesky()?.unpack())
    })
}
