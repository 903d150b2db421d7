//! Carries a lifted solution over to a graph that has grown, to warm-start the next climb.

use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, dot, orthonormalise};
use crate::solver::problem::Problem;
use crate::solver::problem::layout::{Kind, Layout};
use crate::solver::problem::rounding::{along, principal_axes};
use crate::solver::start::BaseLevel;

/// A direction of the lifted solution with less than this share of its squared norm is dropped, so that the
/// level can fall again as the graph changes.
const NEGLIGIBLE: f64 = 1e-7;

/// A lifted solution of an earlier graph.
pub(in crate::solver) struct LiftedStart<T> {
    layout: Layout,
    y: Tall<T>,
}

impl<T: Scalar> LiftedStart<T> {
    /// `None` if `y` has no more than `d` directions that matter.
    pub fn new(problem: &Problem<T>, y: &Tall<T>) -> Option<Self> {
        let rows: Vec<usize> = problem.stiefel_rows().map(|(.., row)| row).collect();
        let mut axes = principal_axes(y, &rows);
        axes.retain(|axis| axis.0 > NEGLIGIBLE * rows.len() as f64);
        (axes.len() > T::BASE).then(|| {
            let data = y
                .data
                .chunks_exact(y.columns)
                .flat_map(|row| axes.iter().map(|axis| along(row, &axis.1)))
                .collect();
            Self { layout: problem.layout.clone(), y: Tall { columns: axes.len(), data } }
        })
    }

    /// A lifted point of the grown problem. An old variable keeps its rows. A new one lies to the newest
    /// old pose that it is joined to as it does in the estimate at `p = d`.
    pub fn grow(&self, base: &BaseLevel<T>) -> Tall<T> {
        let (problem, flat, columns) = (&base.problem, &base.best.y, self.y.columns);
        let (layout, nodes) = (&problem.layout, problem.nodes());
        let mut y = Tall::zeros(layout.row_count(), columns);
        let (mut is_old, mut guides) = (vec![false; nodes.len()], vec![None; nodes.len()]);
        for (then, now) in self.layout.numbering.renumbered(layout.numbering) {
            let (node, rows) = (layout.node(now), layout.node(now).kind.rows::<T>());
            y.rows_mut(node.row(), rows).copy_from_slice(self.y.rows(self.layout.node(then).row(), rows));
            is_old[layout.place(now)] = true;
            guides[layout.place(now)] = (node.kind == Kind::Pose).then_some(now);
        }
        spread_guides(problem, &is_old, &mut guides);
        for (index, node) in nodes.iter().enumerate() {
            for row in (node.row()..node.row() + node.kind.rows::<T>()).filter(|_| !is_old[index]) {
                let is_point = node.point_row::<T>() == Some(row);
                let lifted = match guides[index] {
                    Some(guide) => as_seen_from(layout.node(guide).row(), flat, &y, row, is_point),
                    None => flat.row(row).to_vec(),
                };
                y.row_mut(row)[..lifted.len()].copy_from_slice(&lifted);
            }
        }
        for node in nodes {
            orthonormalise(y.rows_mut(node.row(), node.kind.stiefel_rows::<T>()), columns);
        }
        y
    }
}

/// Gives each new node the newest old pose that it reaches through new nodes.
fn spread_guides<T: Scalar>(problem: &Problem<T>, is_old: &[bool], guides: &mut [Option<usize>]) {
    let is_new = |node: usize| !is_old[node] && problem.nodes()[node].kind != Kind::Direction;
    let mut groups = crate::solver::algebra::sets::Sets::new(is_old.len());
    let edges =
        || problem.pattern.edges().flat_map(|block| [(block.row, block.column), (block.column, block.row)]);
    for (a, b) in edges().filter(|&(a, b)| is_new(a) && is_new(b)) {
        groups.join([a, b]);
    }
    for (old, new) in edges().filter(|&(a, b)| is_old[a] && is_new(b)) {
        let group = groups.find(new);
        guides[group] = guides[group].max(guides[old]);
    }
    for node in (0..is_old.len()).filter(|&node| is_new(node)) {
        guides[node] = guides[groups.find(node)];
    }
}

/// The lifted row that lies to the pose at row `guide` of `lifted` as `row` does to it in `flat`.
fn as_seen_from<T: Scalar>(
    guide: usize,
    flat: &Tall<T>,
    lifted: &Tall<T>,
    row: usize,
    is_point: bool,
) -> Vec<T> {
    let (mut offset, mut result) = (flat.row(row).to_vec(), vec![T::ZERO; lifted.columns]);
    if is_point {
        add_scaled(&mut offset, -T::ONE, flat.row(guide + T::BASE));
        result.copy_from_slice(lifted.row(guide + T::BASE));
    }
    for axis in guide..guide + T::BASE {
        add_scaled(&mut result, dot(flat.row(axis), &offset), lifted.row(axis));
    }
    result
}
