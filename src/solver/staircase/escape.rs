//! The way out of a point that the certificate refuses: a direction of negative curvature, one level up.

use nalgebra::DMatrix;
use rand::Rng;

use crate::solver::algebra::dense::eigenpairs;
use crate::solver::algebra::scalar::{
    Scalar, Tall, add_scaled, dot, norm_squared, normalise, orthonormalise,
};
use crate::solver::local::points::PointSolver;
use crate::solver::problem::{Iterate, Problem};
use crate::solver::sparse::Cholesky;

/// Enough for an eigenvalue a tenth of `eta` below zero to stand out.
const LANCZOS_STEPS: usize = 16;

/// An approximate solution of `S v = value D v`, with `|v|_D = 1`.
pub(in crate::solver) struct Eigenpair<T> {
    pub value: f64,
    /// The orthonormal rows' entries of `v`. The points' follow from them.
    vector: Vec<T>,
    /// For each of those rows, an `eta` of its own, such that together they outweigh every negative eigenvalue
    /// that was found. Where the curvature is in a few rows, that costs far less than one `eta` on all.
    pub cover: Vec<f64>,
}

impl<T: Scalar> Eigenpair<T> {
    /// The share of its squared length that lies in the span of the columns of `y`.
    pub fn share_in_span(&self, problem: &Problem<T>, y: &Tall<T>) -> f64 {
        let column = |column: usize| problem.stiefel_rows().map(move |(.., row)| y.row(row)[column]);
        let mut basis: Vec<T> = (0..y.columns).flat_map(column).collect();
        orthonormalise(&mut basis, self.vector.len());
        basis.chunks_exact(self.vector.len()).map(|axis| dot(axis, &self.vector).modulus_squared()).sum()
    }
}

/// The lowest eigenpair of `S`, from the `factor` of `S + eta D`: inverse iteration, sped up by Lanczos.
/// Its cover is left unfinished once it costs more than `slack`.
pub(in crate::solver) fn lowest_eigenpair<T: Scalar>(
    problem: &Problem<T>,
    factor: &Cholesky<T>,
    (eta, slack): (f64, f64),
    random: &mut impl Rng,
) -> Option<Eigenpair<T>> {
    let rows: Vec<usize> = problem.stiefel_rows().map(|(.., row)| row).collect();
    let mut full = vec![T::ZERO; factor.size()];
    let mut next: Vec<T> = rows.iter().map(|_| T::gaussian(random)).collect();
    let (mut basis, mut tridiagonal) =
        (Vec::<Vec<T>>::new(), DMatrix::zeros(LANCZOS_STEPS + 1, LANCZOS_STEPS + 1));
    for step in 0..LANCZOS_STEPS.min(rows.len()) {
        normalise(&mut next);
        full.fill(T::ZERO);
        rows.iter().zip(&next).for_each(|(&row, &entry)| full[row] = entry);
        factor.solve_rows(&mut full, 1);
        basis.push(std::mem::replace(&mut next, rows.iter().map(|&row| full[row].scale(eta)).collect()));
        tridiagonal[(step, step)] = dot(&basis[step], &next).real();
        for earlier in basis.iter().rev() {
            let overlap = dot(earlier, &next);
            add_scaled(&mut next, -overlap, earlier);
        }
        let length = norm_squared(&next).sqrt();
        if !length.is_normal() || length < 1e-8 * tridiagonal[(0, 0)] {
            break;
        }
        (tridiagonal[(step + 1, step)], tridiagonal[(step, step + 1)]) = (length, length);
    }
    let tridiagonal = tridiagonal.resize(basis.len(), basis.len(), 0.0);
    let ritz_pair = |(inverse, weights): (f64, Vec<f64>)| {
        let mut vector = vec![T::ZERO; rows.len()];
        basis
            .iter()
            .zip(&weights)
            .for_each(|(row, &weight)| add_scaled(&mut vector, T::from_real(weight), row));
        (eta / inverse - eta, vector)
    };
    let mut pairs = eigenpairs(tridiagonal).into_iter().take_while(|pair| pair.0 > 0.0).map(ritz_pair);
    let (value, vector) = pairs.next()?;
    let mut cover = vec![0.0; rows.len()];
    for (value, vector) in [(value, vector.clone())].into_iter().chain(pairs).take_while(|pair| pair.0 < 0.0)
    {
        // `v v^H` is at most `|v|_1 diag |v|`, by Cauchy and Schwarz.
        let sizes = || vector.iter().map(|entry| entry.modulus_squared().sqrt());
        let scale = -value * sizes().sum::<f64>();
        cover.iter_mut().zip(sizes()).for_each(|(eta, size)| *eta += scale * size);
        if cover.iter().sum::<f64>() > slack {
            break;
        }
    }
    Some(Eigenpair { value, vector, cover })
}

/// `iterate` with one more column, moved along `direction` in it. `None` if that gains nothing.
pub(in crate::solver) fn lift<T: Scalar>(
    problem: &Problem<T>,
    points: &PointSolver,
    iterate: &Iterate<T>,
    direction: &Eigenpair<T>,
) -> Option<Iterate<T>> {
    let (old, columns) = (iterate.y.columns, iterate.y.columns + 1);
    let moved = |length: f64| {
        let mut y = Tall::zeros(problem.layout.row_count(), columns);
        for (row, source) in y.data.chunks_exact_mut(columns).zip(iterate.y.data.chunks_exact(old)) {
            row[..old].copy_from_slice(source);
        }
        for ((.., row), entry) in problem.stiefel_rows().zip(&direction.vector) {
            y.row_mut(row)[old] = entry.scale(length);
        }
        for node in problem.nodes() {
            orthonormalise(y.rows_mut(node.row(), node.kind.stiefel_rows::<T>()), columns);
        }
        points.settle(problem, y)
    };
    // Start where a typical row turns by 45 degrees, and halve until the cost stops falling.
    let mut length = (direction.vector.len() as f64).sqrt();
    let mut best: Option<Iterate<T>> = None;
    while length > 1e-4 {
        let trial = moved(length);
        if trial.cost < best.as_ref().unwrap_or(iterate).cost {
            best = Some(trial);
        } else if best.is_some() {
            break;
        }
        length /= 2.0;
    }
    best
}
