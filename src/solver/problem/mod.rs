//! The lifted problem: minimise `|A Y|^2` over `Y` whose Stiefel blocks have orthonormal rows.
//!
//! Nothing from here on knows what kind of factor a row came from, and lifting is nothing but giving `Y`
//! more columns.

pub(super) mod layout;
pub(super) mod placement;
pub(super) mod residuals;
pub(super) mod rounding;

use crate::graph::Graph;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, dot, norm_squared, normalise, with_columns};
use crate::solver::algebra::sets::{Partition, Sets};
use crate::solver::sparse::Pattern;
use layout::{Kind, Layout, Node};
use residuals::{Draft, Residuals};

pub(in crate::solver) struct Problem<T> {
    pub layout: Layout,
    pub pattern: Pattern,
    pub residuals: Residuals<T>,
    /// `Q = A^H A`.
    pub gram: Gram<T>,
    /// The nodes whose points rows join. Moving all points of one set together changes no residual.
    pub point_sets: Partition,
    /// The nodes that rows join at all.
    pub components: Partition,
}

/// The blocks of `A^H A` on and above the diagonal, each padded to the size of a pose's.
pub(in crate::solver) struct Gram<T>(Vec<T>);

impl<T: Scalar> Gram<T> {
    pub const SIDE: usize = T::BASE + 1;

    pub fn new(layout: &Layout, pattern: &Pattern, residuals: &Residuals<T>) -> Self {
        let mut blocks = vec![T::ZERO; pattern.block_count() * Self::SIDE * Self::SIDE];
        // Kahan's summation: a beacon's entries add up thousands of equal terms, whose errors would not average out.
        let mut errors = blocks.clone();
        let (mut located, mut last_edge) = (Vec::new(), ((0, 0), 0));
        for (columns, coefficients) in residuals.rows() {
            located.clear();
            located.extend(columns.iter().map(|&column| layout.locate(column as usize)));
            for (&(row, a), &left) in located.iter().zip(coefficients) {
                for (&(column, b), &right) in located.iter().zip(coefficients).filter(|(at, _)| at.0 >= row) {
                    if row != column && last_edge.0 != (row, column) {
                        last_edge = ((row, column), pattern.find(row, column));
                    }
                    let index = if row == column { row } else { last_edge.1 };
                    let at = (index * Self::SIDE + a) * Self::SIDE + b;
                    let term = left.conjugate() * right - errors[at];
                    let sum = blocks[at] + term;
                    (errors[at], blocks[at]) = ((sum - blocks[at]) - term, sum);
                }
            }
        }
        Self(blocks)
    }

    /// A block by rows of [`Gram::SIDE`] entries.
    #[inline(always)]
    pub fn block(&self, index: usize) -> &[T] {
        &self.0[index * Self::SIDE * Self::SIDE..][..Self::SIDE * Self::SIDE]
    }

    /// The largest diagonal entry.
    pub fn largest(&self, nodes: usize) -> f64 {
        let diagonal =
            (0..nodes).flat_map(|node| (0..Self::SIDE).map(move |local| self.diagonal(node, local)));
        diagonal.fold(0.0, f64::max)
    }

    /// Copies the top left corner of a block into `target`, whose rows have `width` entries.
    #[inline(always)]
    pub fn copy_corner(&self, index: usize, width: usize, target: &mut [T]) {
        for (target, source) in target.chunks_exact_mut(width).zip(self.block(index).chunks_exact(Self::SIDE))
        {
            target.iter_mut().zip(source).for_each(|(target, source)| *target = *source);
        }
    }

    /// The trace of a spatial rotation's block if the residuals use fewer than three of its axes, and else
    /// zero. Such a rotation can spin for free, as the world can about north under a compass.
    pub fn loose_stiffness(&self, node: usize, kind: Kind) -> f64 {
        if kind.stiefel_rows::<T>() < 3 {
            return 0.0;
        }
        let block = nalgebra::Matrix3::from_fn(|a, b| self.block(node)[a * Self::SIDE + b].real());
        if (block / block.trace()).determinant() < 1e-14 { block.trace() } else { 0.0 }
    }

    #[inline(always)]
    pub fn diagonal(&self, node: usize, local: usize) -> f64 {
        self.block(node)[local * (Self::SIDE + 1)].real()
    }
}

/// A feasible `Y` with its cost and `Q Y`, which is half the Euclidean gradient.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Iterate<T> {
    pub y: Tall<T>,
    pub qy: Tall<T>,
    pub cost: f64,
}

impl<T: Scalar> Problem<T> {
    /// The problem of `graph`, with each factor's weights multiplied by `scale(factor)`. A factor with a
    /// scale of zero is absent, from the pattern too.
    pub fn new(graph: &Graph, scale: &dyn Fn(usize) -> f64) -> Result<Self, SolveError> {
        let draft = Draft::<T>::new(graph, scale);
        let unordered = Pattern::new(draft.variable_count, draft.pairs().iter().copied());
        let places = unordered.elimination_order(draft.numbering.world + 1)?;
        let pattern = unordered.permuted(&places);
        let (layout, residuals) = draft.arrange(places);
        let mut components = Sets::new(layout.nodes.len());
        for block in pattern.edges() {
            components.join([block.row, block.column]);
        }
        Ok(Self {
            gram: Gram::new(&layout, &pattern, &residuals),
            point_sets: point_sets(&layout, &residuals),
            components: components.into_partition(),
            layout,
            pattern,
            residuals,
        })
    }

    pub fn nodes(&self) -> &[Node] {
        &self.layout.nodes
    }

    /// Each node with a point: its index, and the point's row within the node and within `Y`.
    pub fn points(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let nodes = self.nodes().iter().enumerate();
        nodes.filter_map(|(index, node)| Some((index, node.kind.stiefel_rows::<T>(), node.point_row::<T>()?)))
    }

    /// Each orthonormal row that some residual uses: its node's index, and its row within the node and within `Y`.
    pub fn stiefel_rows(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let nodes = self.nodes().iter().enumerate().filter(|(index, _)| self.is_oriented(*index));
        nodes.flat_map(|(index, node)| {
            (0..node.kind.stiefel_rows::<T>()).map(move |a| (index, a, node.row() + a))
        })
    }

    /// Whether the cost depends on a node's orthonormal rows.
    pub fn is_oriented(&self, node: usize) -> bool {
        (0..self.nodes()[node].kind.stiefel_rows::<T>()).any(|local| self.gram.diagonal(node, local) > 0.0)
    }

    pub fn has_directions(&self) -> bool {
        self.nodes().len() > self.layout.numbering.world + 1
    }

    pub fn evaluate(&self, y: Tall<T>) -> Iterate<T> {
        let mut qy = Tall::zeros(0, y.columns);
        let cost = self.residuals.apply(&y, &mut qy);
        Iterate { y, qy, cost }
    }

    /// Brings the cost and `Q Y` up to date with `Y`.
    pub fn refresh(&self, iterate: &mut Iterate<T>) {
        iterate.cost = self.residuals.apply(&iterate.y, &mut iterate.qy);
    }

    /// The Lagrange multipliers `L_i = sym((Q Y)_i Y_i^H)`: for each node a real `BASE x BASE` block by
    /// rows, zero outside its orthonormal rows. (A complex block has one such row, so `L_i` is real.)
    pub fn multipliers(&self, iterate: &Iterate<T>) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.nodes().len() * T::BASE * T::BASE];
        for (node, block) in self.nodes().iter().zip(multipliers.chunks_exact_mut(T::BASE * T::BASE)) {
            let rows = node.kind.stiefel_rows::<T>();
            for a in 0..rows {
                for b in 0..rows {
                    let half =
                        dot(iterate.y.row(node.row() + b), iterate.qy.row(node.row() + a)).real() / 2.0;
                    block[a * T::BASE + b] += half;
                    block[b * T::BASE + a] += half;
                }
            }
        }
        multipliers
    }

    /// Turns every direction to where it costs least: against the pull of its neighbours, which all come after it.
    pub fn aim_directions(&self, y: &mut Tall<T>) {
        let (nodes, columns) = (self.nodes(), y.columns);
        with_columns!(T, columns, {
            for (index, node) in nodes.iter().enumerate().filter(|(_, node)| node.kind == Kind::Direction) {
                let (direction, later) = y.data[node.row() * columns..].split_at_mut(columns);
                direction.fill(T::ZERO);
                for block in self.pattern.right_of(index) {
                    let (other, entries) = (nodes[block.column], self.gram.block(block.index));
                    for (local, &entry) in entries[..other.kind.rows::<T>()].iter().enumerate() {
                        add_scaled(
                            direction,
                            -entry,
                            &later[(other.row() + local - node.row() - 1) * columns..][..columns],
                        );
                    }
                }
                normalise(direction);
            }
        });
    }

    /// Moves each set of points so that its centre, weighted by `Q`'s diagonal, is at zero.
    pub fn centre_points(&self, y: &mut Tall<T>) {
        let (mut sums, mut weights) =
            (Tall::zeros(self.point_sets.count, y.columns), vec![0.0; self.point_sets.count]);
        for (node, local, row) in self.points() {
            let weight = self.gram.diagonal(node, local);
            add_scaled(sums.row_mut(self.point_sets.of(node)), T::from_real(weight), y.row(row));
            weights[self.point_sets.of(node)] += weight;
        }
        for (node, _, row) in self.points() {
            match weights[self.point_sets.of(node)] {
                0.0 => y.row_mut(row).fill(T::ZERO),
                total => {
                    add_scaled(y.row_mut(row), T::from_real(-1.0 / total), sums.row(self.point_sets.of(node)))
                }
            }
        }
    }

    /// `sum Q_ii |Y_i|^2`: the size of the numbers that cancel in the cost.
    pub fn magnitude(&self, y: &Tall<T>) -> f64 {
        let rows = self.points().chain(self.stiefel_rows());
        rows.map(|(node, local, row)| self.gram.diagonal(node, local) * norm_squared(y.row(row))).sum()
    }
}

/// The nodes whose points these rows join. A node with no point is a set of its own.
pub(in crate::solver) fn point_sets<T: Scalar>(layout: &Layout, residuals: &Residuals<T>) -> Partition {
    let mut sets = Sets::new(layout.nodes.len());
    for (columns, _) in residuals.rows() {
        let nodes = columns.iter().map(|&column| (layout.locate(column as usize).0, column as usize));
        sets.join(
            nodes.filter(|&(node, row)| layout.nodes[node].point_row::<T>() == Some(row)).map(|at| at.0),
        );
    }
    sets.into_partition()
}
