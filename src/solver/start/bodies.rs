//! The rigid bodies of a problem: the parts that hold together without ranges.

use nalgebra::Vector3;

use crate::graph::Pose;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled};
use crate::solver::algebra::sets::{Partition, Sets};
use crate::solver::problem::Problem;
use crate::solver::problem::layout::Kind;

/// A range as a sphere: the body's point `own`, once moved, should lie `radius` from `centre`.
#[derive(Clone, Copy)]
pub(super) struct Sphere {
    pub own: Vector3<f64>,
    pub centre: Vector3<f64>,
    pub radius: f64,
    pub weight: f64,
}

pub(in crate::solver) struct Bodies {
    pub partition: Partition,
    /// Each body's ranges to others: the row, and the other body.
    pub ranges: Vec<Vec<(usize, usize)>>,
    /// The nodes of each body that has such ranges.
    pub members: Vec<Vec<usize>>,
}

impl Bodies {
    pub fn of<T: Scalar>(problem: &Problem<T>) -> Self {
        let node = |column: &u32| problem.layout.locate(*column as usize).0;
        let is_direction = |node: &usize| problem.nodes()[*node].kind == Kind::Direction;
        let (mut sets, mut ranged) = (Sets::new(problem.nodes().len()), Vec::new());
        for (row, (columns, _)) in problem.isotropic_rows().rows().enumerate() {
            if columns.iter().map(node).any(|node| is_direction(&node)) {
                ranged.push(row);
            } else {
                sets.join(columns.iter().map(node));
            }
        }
        let partition = sets.into_partition();
        let (mut ranges, mut members) =
            (vec![Vec::new(); partition.count], vec![Vec::new(); partition.count]);
        for row in ranged {
            let nodes = problem.residuals.row(row).0.iter().map(node).filter(|node| !is_direction(node));
            let mut involved = nodes.map(|node| partition.of(node));
            if let Some((one, other)) =
                involved.next().and_then(|one| Some((one, involved.find(|&body| body != one)?)))
            {
                ranges[one].push((row, other));
                ranges[other].push((row, one));
            }
        }
        for node in (0..problem.nodes().len()).filter(|&node| !ranges[partition.of(node)].is_empty()) {
            members[partition.of(node)].push(node);
        }
        Self { partition, ranges, members }
    }

    /// One of a body's ranges as a sphere.
    pub(super) fn sphere<T: Scalar>(
        &self,
        problem: &Problem<T>,
        y: &Tall<T>,
        body: usize,
        row: usize,
    ) -> Option<Sphere> {
        let (columns, coefficients) = problem.residuals.row(row);
        let (mut sums, mut radius, mut scale) = ([[T::ZERO; 3]; 2], 0.0, 0.0);
        for (&column, &coefficient) in columns.iter().zip(coefficients) {
            let node = problem.layout.locate(column as usize).0;
            if problem.nodes()[node].kind == Kind::Direction {
                radius = coefficient.modulus();
                continue;
            }
            let is_own = self.partition.of(node) == body;
            add_scaled(&mut sums[usize::from(is_own)], coefficient, y.row(column as usize));
            if is_own && problem.layout.is_point(column) {
                scale += coefficient.real();
            }
        }
        let [other, own] = sums.map(|sum| Vector3::from(T::to_vector(&sum)) / scale);
        (scale != 0.0).then(|| Sphere {
            own,
            centre: -other,
            radius: radius / scale.abs(),
            weight: scale * scale,
        })
    }

    /// Moves a body of a `y` with `d` columns.
    pub fn shift<T: Scalar>(&self, problem: &Problem<T>, y: &mut Tall<T>, body: usize, motion: &Pose) {
        for node in self.members[body].iter().map(|&node| problem.nodes()[node]) {
            for row in node.row()..node.row() + node.kind.rows::<T>() {
                let vector = T::to_vector(y.row(row));
                let moved = if node.point_row::<T>() == Some(row) {
                    motion.transform(vector)
                } else {
                    motion.rotate(vector)
                };
                y.row_mut(row).copy_from_slice(&T::from_vector(moved)[..T::BASE]);
            }
        }
    }
}
