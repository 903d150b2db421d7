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
/// Enough for an eigenvalue that takes half of the shift to stand out.
const INVERSE_ITERATIONS: usize = 5;

/// The least, the first and the largest turn that an escape tries.
const TURNS: [f64; 3] = [1e-5, 0.5, 50.0];

/// An approximate solution of `S v = value D v`, with `|v|_D = 1`.
pub(in crate::solver) struct Eigenpair<T> {
    pub value: f64,
    /// The orthonormal rows' entries of `v`. The points' follow from them.
    pub vector: Vec<T>,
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
        // Curvature that is far beyond any cover needs no more than a rough direction.
        let is_plain = |(inverse, weights): &(f64, Vec<f64>)| {
            length * weights[step].abs() < 0.3 * (inverse - 1.0)
                && (eta - eta / inverse) * rows.len() as f64 > 100.0 * slack
        };
        let so_far = tridiagonal.view((0, 0), (step + 1, step + 1));
        if step >= 3 && eigenpairs(so_far.into_owned()).first().is_some_and(is_plain) {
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
        // With the residual it is one more inverse iteration, after which its curvature is at most the value.
        add_scaled(&mut vector, T::from_real(weights[basis.len() - 1] / inverse), &next);
        normalise(&mut vector);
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

/// A direction of strongly negative curvature that the columns of `y` lack, if a few inverse iterations with the
/// `factor` of `S + E` find one. `shifts` is the diagonal of `E`, and the metric.
pub(super) fn missing_direction<T: Scalar>(
    problem: &Problem<T>,
    (factor, shifts): (&Cholesky<T>, &[f64]),
    y: &Tall<T>,
    random: &mut impl Rng,
) -> Option<Vec<T>> {
    let rows: Vec<(usize, f64)> =
        problem.stiefel_rows().zip(shifts).map(|((.., row), shift)| (row, shift.sqrt())).collect();
    let column = |column: usize| rows.iter().map(move |&(row, root)| y.row(row)[column].scale(root));
    let mut span: Vec<T> = (0..y.columns).flat_map(column).collect();
    orthonormalise(&mut span, rows.len());
    let mut vector: Vec<T> = rows.iter().map(|row| T::gaussian(random).scale(row.1)).collect();
    let mut full = vec![T::ZERO; factor.size()];
    for _ in 0..INVERSE_ITERATIONS {
        normalise(&mut vector);
        full.fill(T::ZERO);
        rows.iter().zip(&vector).for_each(|(&(row, root), entry)| full[row] = entry.scale(root));
        factor.solve_rows(&mut full, 1);
        rows.iter().zip(&mut vector).for_each(|(&(row, root), entry)| *entry = full[row].scale(root));
        for axis in span.chunks_exact(rows.len()) {
            let overlap = dot(axis, &vector);
            add_scaled(&mut vector, -overlap, axis);
        }
    }
    // Each iteration stretches an eigenvector of `S v = value E v` by `1 / (1 + value)`.
    let stretch = norm_squared(&vector).sqrt();
    (stretch > 1.2).then(|| rows.iter().zip(vector).map(|(row, entry)| entry.scale(1.0 / row.1)).collect())
}

/// `below` with one more column, along `direction` so far that the tangent of the largest angle is `turn`.
pub(super) fn widen<T: Scalar>(
    problem: &Problem<T>,
    points: &PointSolver,
    below: &Tall<T>,
    direction: &[T],
    turn: f64,
) -> Iterate<T> {
    let (old, columns) = (below.columns, below.columns + 1);
    let length = turn / direction.iter().fold(0.0, |peak, entry| entry.modulus_squared().max(peak)).sqrt();
    let mut y = Tall::zeros(problem.layout.row_count(), columns);
    for (row, source) in y.data.chunks_exact_mut(columns).zip(below.data.chunks_exact(old)) {
        row[..old].copy_from_slice(source);
    }
    for ((.., row), entry) in problem.stiefel_rows().zip(direction) {
        y.row_mut(row)[old] = entry.scale(length);
    }
    for node in problem.nodes() {
        orthonormalise(y.rows_mut(node.row(), node.kind.stiefel_rows::<T>()), columns);
    }
    points.settle(problem, y)
}

/// `iterate` with one more column, moved along `direction` in it, and the `turn` of [`widen`] that does so.
/// `None` if none gains anything.
pub(in crate::solver) fn lift<T: Scalar>(
    problem: &Problem<T>,
    points: &PointSolver,
    iterate: &Iterate<T>,
    direction: &Eigenpair<T>,
) -> Option<(Iterate<T>, f64)> {
    let trial = |turn: f64| (widen(problem, points, &iterate.y, &direction.vector, turn), turn);
    let is_lower = |(higher, _): &(Iterate<T>, f64)| higher.cost < iterate.cost;
    let mut best = trial(TURNS[1]);
    if !is_lower(&best) {
        let shorter = std::iter::successors(Some(TURNS[1] / 4.0), |turn| Some(turn / 4.0));
        return shorter.take_while(|&turn| turn > TURNS[0]).map(trial).find(is_lower);
    }
    while best.1 < TURNS[2] {
        match trial(2.0 * best.1) {
            longer if longer.0.cost < best.0.cost => best = longer,
            _ => break,
        }
    }
    Some(best)
}
