//! What a factor's rows cost at some values, and how that changes with them.

use nalgebra::{DMatrix, DVector, Matrix3, SMatrix, Vector3};

use super::{BearingKey, Dimension, LandmarkKey, Point, PoseKey, Rows, Term, Values};

/// A variable of any kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Variable {
    Pose(PoseKey),
    Landmark(LandmarkKey),
    Bearing(BearingKey),
}

/// A factor to first order: it costs `|residual + sum jacobian motion|^2`.
///
/// A variable's motion is a shift in the map frame, then a turn about the map's axes; for a bearing, its change.
/// The factor's own directions follow at their best. There may be more rows than degrees of freedom.
#[derive(Clone, Debug)]
pub(crate) struct Linearised {
    pub residual: DVector<f64>,
    /// Six columns for each variable, fixed ones too. In the plane those of `z`, roll and pitch are zero.
    pub jacobians: Vec<(Variable, DMatrix<f64>)>,
}

impl Rows {
    /// The cost at `values`, with each direction at its best. `None` if `values` lacks a variable.
    pub(crate) fn cost(&self, values: &Values) -> Option<f64> {
        let directions = self.best_directions(values)?;
        let Some(coupling) = &self.coupling else {
            let cost = |(weight, terms): (f64, _)| {
                Some((evaluate(terms, values, &directions)? * weight.sqrt()).norm_squared())
            };
            return self.iter().map(cost).sum();
        };
        let (frame, mut errors, mut cost) =
            (coupling.map_from_frame(values)?, DVector::zeros(coupling.root.nrows()), 0.0);
        for (row, (weight, terms)) in self.all().enumerate() {
            let value = evaluate(terms, values, &directions)?;
            cost += weight * value.norm_squared();
            if 3 * row < coupling.root.ncols() {
                errors.gemv(1.0, &coupling.root.fixed_columns::<3>(3 * row), &frame.tr_mul(&value), 1.0);
            }
        }
        Some(cost + errors.norm_squared())
    }

    /// The factor to first order at `values`. `None` if `values` lacks a variable.
    pub(crate) fn linearise(&self, values: &Values) -> Option<Linearised> {
        let (directions, axes) = (self.best_directions(values)?, self.dimension().axes());
        let coupled = self.coupling.as_ref().map_or(0, |coupling| coupling.root.nrows());
        let is_range = directions.len() == 1 && self.iter().count() == 1 && coupled == 0;
        let height = if is_range { 1 } else { axes * self.iter().count() + coupled };
        let mut linear = Linearised { residual: DVector::zeros(height), jacobians: Vec::new() };
        let (mut turning, mut first) = (DMatrix::zeros(height, 3 * directions.len()), coupled);
        for (row, (weight, terms)) in self.all().enumerate() {
            // How the row's value enters the residual.
            let mut effect = DMatrix::zeros(height, 3);
            let value = evaluate(terms, values, &directions)?;
            if let Some(coupling) = self.coupling.as_ref().filter(|coupling| coupling.uses(row)) {
                let seen =
                    coupling.root.fixed_columns::<3>(3 * row) * coupling.map_from_frame(values)?.transpose();
                effect.rows_mut(0, coupled).copy_from(&seen);
                if let Some(frame) = coupling.frame {
                    linear.add(Variable::Pose(frame), &effect, 0.0, -value);
                }
            }
            if weight > 0.0 && is_range {
                effect.copy_from(&(directions[0].transpose() * weight.sqrt()));
            } else if weight > 0.0 {
                effect.view_mut((first, 0), (axes, axes)).fill_diagonal(weight.sqrt());
                first += axes;
            }
            linear.residual += &effect * value;
            for &term in terms {
                let none = Vector3::zeros();
                match term {
                    Term::Position(key, c) => linear.add(Variable::Pose(key), &effect, c, none),
                    Term::Rotated(key, vector) => {
                        linear.add(
                            Variable::Pose(key),
                            &effect,
                            0.0,
                            values.pose(key)?.rotate(vector).into(),
                        );
                    }
                    Term::Landmark(key, c) => linear.add(Variable::Landmark(key), &effect, c, none),
                    Term::Bearing(key, c) => linear.add(Variable::Bearing(key), &effect, c, none),
                    Term::Direction(own, c) if !is_range => {
                        let (at, unit) = (own.0 as usize, directions[own.0 as usize]);
                        let mut columns = turning.fixed_columns_mut::<3>(3 * at);
                        columns += &effect * (Matrix3::identity() - unit * unit.transpose()) * c;
                    }
                    _ => {}
                }
            }
        }
        linear.project_out(turning);
        if self.dimension() == Dimension::Planar {
            linear.jacobians.iter_mut().for_each(|(_, jacobian)| jacobian.columns_mut(2, 3).fill(0.0));
        }
        Some(linear)
    }

    fn best_directions(&self, values: &Values) -> Option<Vec<Vector3<f64>>> {
        // With rows `r + c b`, the best `b` points against `sum weight c r`.
        let mut pulls = vec![Vector3::zeros(); self.direction_count()];
        for (weight, terms) in self.iter().filter(|_| self.direction_count() > 0) {
            let rest = evaluate(terms, values, &[])?;
            for term in terms {
                if let Term::Direction(own, c) = *term {
                    pulls[own.0 as usize] -= rest * (weight * c);
                }
            }
        }
        Some(pulls.into_iter().map(|pull| pull.try_normalize(0.0).unwrap_or_else(Vector3::x)).collect())
    }
}

impl Linearised {
    /// Adds a term of a row that moves by `shift` times the variable's shift, and by its turn across `lever`.
    fn add(&mut self, variable: Variable, effect: &DMatrix<f64>, shift: f64, lever: Vector3<f64>) {
        let mut motion = SMatrix::<f64, 3, 6>::identity() * shift;
        motion.fixed_columns_mut::<3>(3).copy_from(&(-lever).cross_matrix());
        let at = self.jacobians.iter().position(|(other, _)| *other == variable).unwrap_or_else(|| {
            self.jacobians.push((variable, DMatrix::zeros(effect.nrows(), 6)));
            self.jacobians.len() - 1
        });
        self.jacobians[at].1.gemm(1.0, effect, &motion, 1.0);
    }

    /// Takes out what moves along the columns of `free` can absorb.
    fn project_out(&mut self, mut free: DMatrix<f64>) {
        let least = 1e-8 * free.norm();
        for column in 0..free.ncols() {
            let Some(unit) = free.column(column).try_normalize(least) else { continue };
            for matrix in self.jacobians.iter_mut().map(|(_, jacobian)| jacobian).chain([&mut free]) {
                *matrix -= &unit * unit.tr_mul(matrix);
            }
        }
    }
}

/// The value of a row. A direction that `directions` lacks counts as zero.
fn evaluate(terms: &[Term], values: &Values, directions: &[Vector3<f64>]) -> Option<Vector3<f64>> {
    // Points are summed apart, and from the first of them: they may be large and cancel.
    let (mut origin, mut points, mut vectors) = (None, Vector3::zeros(), Vector3::zeros());
    let mut add_point = |point: Point, c: f64| {
        points += (Vector3::from(point) - *origin.get_or_insert(Vector3::from(point))) * c;
    };
    for term in terms {
        match *term {
            Term::Position(key, c) => add_point(values.pose(key)?.position(), c),
            Term::Landmark(key, c) => add_point(values.landmark(key)?, c),
            Term::WorldPoint(point, c) => add_point(point, c),
            Term::Rotated(key, vector) => vectors += Vector3::from(values.pose(key)?.rotate(vector)),
            Term::Bearing(key, c) => vectors += Vector3::from(values.bearing(key)?) * c,
            Term::Direction(own, c) => {
                vectors += directions.get(own.0 as usize).map_or(Vector3::zeros(), |b| b * c)
            }
            Term::WorldVector(vector) => vectors += Vector3::from(vector),
        }
    }
    Some(points + vectors)
}
