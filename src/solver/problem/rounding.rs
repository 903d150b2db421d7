//! From a lifted point back to `p = d`.

use nalgebra::DMatrix;
use rand::Rng;

use super::Problem;
use super::layout::Kind;
use crate::solver::algebra::dense::eigenpairs;
use crate::solver::algebra::scalar::{Scalar, Tall, normalise, orthonormalise};

/// Projects each component of `y` onto the `d` leading singular directions of its rotation rows.
///
/// Points and bearings have no say where there are rotations: they would bias the projection.
pub(in crate::solver) fn round<T: Scalar>(problem: &Problem<T>, y: &Tall<T>) -> Tall<T> {
    let mut rows = vec![[Vec::new(), Vec::new()]; problem.components.count];
    for (node, _, row) in problem.stiefel_rows() {
        rows[problem.components.of(node)][usize::from(problem.nodes()[node].kind != Kind::Pose)].push(row);
    }
    let leading = |[rotations, bearings]: &[Vec<usize>; 2]| -> Vec<T> {
        let rows = if rotations.is_empty() { bearings } else { rotations };
        principal_axes(y, rows).into_iter().take(T::BASE).flat_map(|pair| pair.1).collect()
    };
    let axes: Vec<Vec<T>> = rows.iter().map(leading).collect();
    project(problem, y, |component| &axes[component])
}

/// The squared singular values and right singular vectors of some rows of `y`, largest first.
pub(in crate::solver) fn principal_axes<T: Scalar>(y: &Tall<T>, rows: &[usize]) -> Vec<(f64, Vec<T>)> {
    let columns = if rows.is_empty() { 0 } else { y.columns };
    let entry = |a: usize, b: usize| {
        rows.iter().fold(T::ZERO, |sum, &row| sum + y.row(row)[a].conjugate() * y.row(row)[b])
    };
    eigenpairs(DMatrix::from_fn(columns, columns, entry))
}

/// The coordinate of a row along one of the [`principal_axes`].
pub(in crate::solver) fn along<T: Scalar>(row: &[T], axis: &[T]) -> T {
    row.iter().zip(axis).fold(T::ZERO, |sum, (&a, &b)| sum + a * b)
}

/// Projects `y` onto `d` random directions.
pub(in crate::solver) fn round_randomly<T: Scalar>(
    problem: &Problem<T>,
    y: &Tall<T>,
    random: &mut impl Rng,
) -> Tall<T> {
    let mut axes: Vec<T> = (0..T::BASE * y.columns).map(|_| T::gaussian(random)).collect();
    orthonormalise(&mut axes, y.columns);
    project(problem, y, |_| &axes)
}

/// Projects each component onto its `axes`, and then every block onto a proper rotation or a unit vector.
fn project<'a, T: Scalar>(problem: &Problem<T>, y: &Tall<T>, axes: impl Fn(usize) -> &'a [T]) -> Tall<T> {
    let mut rounded = Tall::zeros(problem.layout.row_count(), T::BASE);
    let mut reflections = vec![0isize; problem.components.count];
    for (index, node) in problem.nodes().iter().enumerate() {
        let component = problem.components.of(index);
        for row in node.row()..node.row() + node.kind.rows::<T>() {
            for (entry, axis) in rounded.row_mut(row).iter_mut().zip(axes(component).chunks_exact(y.columns))
            {
                *entry = along(y.row(row), axis);
            }
        }
        if node.kind == Kind::Pose && problem.is_oriented(index) {
            reflections[component] +=
                if T::is_reflection(rounded.rows(node.row(), T::BASE)) { 1 } else { -1 };
        }
    }
    for (index, node) in problem.nodes().iter().enumerate() {
        if reflections[problem.components.of(index)] > 0 {
            let rows = rounded.rows_mut(node.row(), node.kind.rows::<T>());
            rows.iter_mut().step_by(T::BASE).for_each(|entry: &mut T| *entry = -*entry);
        }
    }
    make_feasible(problem, &mut rounded);
    rounded
}

/// Replaces each block of a `Y` with `d` columns by the nearest proper rotation or unit vector.
pub(in crate::solver) fn make_feasible<T: Scalar>(problem: &Problem<T>, y: &mut Tall<T>) {
    for node in problem.nodes() {
        match node.kind {
            Kind::Pose => T::project_rotation(y.rows_mut(node.row(), T::BASE)),
            Kind::Bearing | Kind::Direction => normalise(y.row_mut(node.row())),
            Kind::Landmark => {}
        }
    }
}
