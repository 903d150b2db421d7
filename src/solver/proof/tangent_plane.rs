//! The plane that stands in for the couplings in the proof.
//!
//! For any `r0`, `|r|^2 >= 2 r0' r - |r0|^2`, and `2 r0' r = trace(Y^H B Y)`. So every `Y` costs at least
//! `trace(Y^H (Q + B) Y) - |r0|^2`, which is a problem of the isotropic kind. The bound is best where `r0` is `r`.
//!
//! `B` has no entry between two points. So if the plane pulls at a set of points that no isotropic row holds, it
//! falls without end as that set moves, and a spring on the set would prove a false bound. `r0` is therefore moved,
//! as little as it can be, until it pulls at no such set in any frame.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};

use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled};
use crate::solver::problem::couplings::Coupled;
use crate::solver::problem::{Gram, Iterate, Problem};

pub(super) struct TangentPlane<T> {
    /// `Q + B`.
    pub gram: Gram<T>,
    /// `(Q + B) Y`, where that is not the iterate's own.
    pub product: Option<Tall<T>>,
    /// `|r0|^2`.
    pub constant: f64,
    /// What rounding in `B` and in the constant can take from the bound, given one more epsilon of margin on the
    /// points' diagonal.
    pub rounding: f64,
    /// For each column of `B`, the sum of the sizes of its terms.
    pub pulls: Vec<f64>,
    /// `|r - r0|^2`: by how much the plane passes below the iterate.
    pub shortfall: f64,
}

impl<T: Scalar> TangentPlane<T> {
    /// `None` where the noise is isotropic.
    pub fn at(problem: &Problem<T>, iterate: &Iterate<T>) -> Option<Self> {
        let couplings = Some(&problem.couplings).filter(|couplings| !couplings.is_empty())?;
        let (given, mut errors) = (&iterate.coupled.errors, iterate.coupled.errors.clone());
        if problem.held_sets().count != problem.point_sets.count {
            balance(problem, &mut errors);
        }
        let (mut slopes, mut sizes) =
            (vec![T::ZERO; iterate.coupled.slopes.len()], vec![0.0; iterate.coupled.slopes.len()]);
        let roots = couplings
            .list
            .iter()
            .flat_map(|coupled| couplings.root(coupled).map(move |root| (coupled, root)));
        for ((coupled, root), (error, given)) in roots.zip(errors.iter().zip(given)) {
            for (at, entry) in (coupled.rows.start * T::BASE..).zip(root) {
                slopes[at] += entry.scale(*error);
                sizes[at] += entry.modulus_squared().sqrt() * error.abs().max(given.abs());
            }
        }
        let product = (errors != *given).then(|| {
            let mut product = Tall::zeros(0, iterate.y.columns);
            problem.residuals.apply(&iterate.y, &mut product, problem.threads);
            couplings.for_each_entry(|axis, column, at, coefficient| {
                let entry = slopes[at].conjugate() * coefficient;
                add_scaled(product.row_mut(axis), entry, iterate.y.row(column));
                add_scaled(product.row_mut(column), entry.conjugate(), iterate.y.row(axis));
            });
            product
        });
        let constant = errors.iter().map(|error| error * error).sum::<f64>();
        let mut pulls = vec![0.0; problem.layout.row_count()];
        couplings.for_each_entry(|_, column, at, coefficient| {
            pulls[column] += sizes[at] * coefficient.modulus_squared().sqrt()
        });
        Some(Self {
            gram: problem.gram.with_slopes(problem, &slopes, 1.0),
            product,
            constant,
            rounding: rounding(problem, &pulls) + f64::EPSILON * (errors.len() + 4) as f64 * constant,
            pulls,
            shortfall: errors.iter().zip(given).map(|(error, given)| (error - given).powi(2)).sum(),
        })
    }
}

/// What errors in the entries of `B` can do, given its [`TangentPlane::pulls`].
///
/// An error `e` between two unit rows moves the form by `2 e` at most. One between a unit row and a point `t`
/// moves it by `2 e |t| <= d |t|^2 + e^2 / d`, where the `d` of all a point's entries add up to its margin.
fn rounding<T: Scalar>(problem: &Problem<T>, pulls: &[f64]) -> f64 {
    const EPSILONS: f64 = 8.0;
    let errors: Vec<f64> = pulls.iter().map(|pull| EPSILONS * f64::EPSILON * pull).collect();
    let on_points = problem.points().map(|(node, local, row)| match problem.gram.diagonal(node, local) {
        0.0 => 0.0,
        stiffness => errors[row].powi(2) / (f64::EPSILON * stiffness),
    });
    on_points.chain(problem.stiefel_rows().map(|(.., row)| 2.0 * errors[row])).sum()
}

/// An error's place, and how hard a unit of it pulls at a set of points, in its frame.
type Lever = (usize, Vector3<f64>);

/// Changes `errors` so that, in each frame, the pulls between any two sets that rows do not join cancel.
fn balance<T: Scalar>(problem: &Problem<T>, errors: &mut [f64]) {
    let (mut groups, mut first) = (BTreeMap::<_, Vec<Lever>>::new(), 0);
    for coupled in &problem.couplings.list {
        let root = problem.couplings.root(coupled);
        let span = first..first + root.len();
        first = span.end;
        match bridges(problem, coupled)[..] {
            [] => {}
            [(row, one, coefficient), (same, other, _)] if row == same => {
                let lever = |root: &[T]| Vector3::from(T::to_vector(&root[row * T::BASE..])) * coefficient;
                groups.entry((coupled.frame, one, other)).or_default().extend(span.zip(root.map(lever)));
            }
            _ => errors[span].fill(0.0),
        }
    }
    for levers in groups.values() {
        let pull =
            |errors: &[f64]| levers.iter().map(|(at, lever)| lever * errors[*at]).sum::<Vector3<f64>>();
        let size: f64 = levers.iter().map(|(at, lever)| lever.norm() * errors[*at].abs()).sum();
        let normal: Matrix3<f64> = levers.iter().map(|(_, lever)| lever * lever.transpose()).sum();
        let inverse = normal
            .try_svd(true, true, f64::EPSILON, 200)
            .and_then(|svd| svd.pseudo_inverse(1e-13 * normal.trace()).ok());
        for _ in 0..3 {
            let shift = inverse.unwrap_or_default() * pull(errors);
            levers.iter().for_each(|(at, lever)| errors[*at] -= lever.dot(&shift));
        }
        let is_balanced = pull(errors).norm() <= 4.0 * f64::EPSILON * size;
        if !is_balanced {
            levers
                .iter()
                .filter(|(_, lever)| *lever != Vector3::zeros())
                .for_each(|(at, _)| errors[*at] = 0.0);
        }
    }
}

/// For each of a coupling's rows whose points lie in several sets: the row, each set, and the coefficient of its shift.
fn bridges<T: Scalar>(problem: &Problem<T>, coupled: &Coupled) -> Vec<(usize, usize, f64)> {
    let mut bridges = Vec::new();
    for (at, row) in coupled.rows.clone().enumerate() {
        let (mut sets, (columns, coefficients)) = (BTreeMap::new(), problem.couplings.rows.row(row));
        for (&column, coefficient) in
            columns.iter().zip(coefficients).filter(|(column, _)| problem.layout.is_point(**column))
        {
            let set = problem.held_sets().of(problem.layout.locate(column as usize).0);
            *sets.entry(set).or_insert(0.0) += coefficient.real();
        }
        if sets.len() > 1 {
            bridges.extend(sets.into_iter().map(|(set, coefficient)| (at, set, coefficient)));
        }
    }
    bridges
}
