//! The lifted problem: minimise `|A Y|^2 + |r(Y)|^2` over `Y` whose Stiefel blocks have orthonormal rows.
//!
//! Nothing from here on knows what kind of factor a row came from, and lifting is nothing but giving `Y`
//! more columns.

pub(super) mod couplings;
mod draft;
mod gram;
pub(super) mod layout;
pub(super) mod links;
pub(super) mod placement;
pub(super) mod residuals;
pub(super) mod rounding;

use std::sync::Arc;

use crate::graph::Graph;
use crate::solver::algebra::scalar::{
    MAX_COLUMNS, Scalar, Tall, add_scaled, dot, norm_squared, normalise, with_columns,
};
use crate::solver::algebra::sets::{Partition, Sets};
use crate::solver::sparse::{Pattern, Structure, complete_order, minimum_degree};
use crate::solver::threads::Threads;
use crate::solver::{Solution, SolveError};
use couplings::{Couplings, Evaluated};
use draft::Draft;
pub(super) use draft::variables_of;
pub(super) use gram::Gram;
use layout::{Kind, Layout, Node, Numbering};
use links::links;
use residuals::Residuals;

/// Noise is uneven where the mean weight of the axes is so many times that of the loosest.
pub(super) const UNEVEN: f64 = 10.0;

pub(in crate::solver) struct Problem<T> {
    pub layout: Layout,
    pub pattern: Pattern,
    pub structure: Arc<Structure>,
    pub residuals: Residuals<T>,
    /// `Q = A^H A`.
    pub gram: Gram<T>,
    pub couplings: Couplings<T>,
    /// `None` where the noise is isotropic.
    surrogate: Option<Surrogate<T>>,
    /// The weight of the softest row, on a position or on an angle.
    pub softest: f64,
    /// By how much the root of any cost can be off because terms of a coefficient have cancelled, as the place of a fixed
    /// pose and a long measurement from it can.
    pub cancelled: f64,
    /// The nodes whose points factors join. Moving all points of one set together changes no residual.
    pub point_sets: Partition,
    /// The nodes that rows join at all.
    pub components: Partition,
    pub threads: Threads,
}

/// An isotropic problem of about the same stiffness, in which each coupled row has the mean weight of its axes.
/// It serves the start and sets scales, and has no part in the proof.
struct Surrogate<T> {
    rows: Residuals<T>,
    /// The diagonal blocks of their Gram matrix.
    stiffness: Gram<T>,
    /// The nodes whose points the true isotropic rows join.
    held_sets: Partition,
}

/// A feasible `Y` with its cost and `(Q + B) Y`, which is half the Euclidean gradient.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Iterate<T> {
    pub y: Tall<T>,
    pub qy: Tall<T>,
    pub cost: f64,
    pub coupled: Evaluated<T>,
}

impl<T: Scalar> Problem<T> {
    /// The problem of `graph`, with each factor's weights multiplied by `scale(factor)`. A factor with a
    /// scale of zero is absent, from the pattern too.
    pub fn new(
        graph: &Graph,
        scale: &(dyn Fn(usize) -> f64 + Sync),
        threads: Threads,
    ) -> Result<Self, SolveError> {
        let (draft, places, pattern) = ordered_draft::<T>(graph, scale, threads)?;
        let (softest, cancelled) = (draft.softest, draft.cancelled.sqrt());
        let cycles = pass_cycles(&pattern);
        let analyse = || {
            let mut components = Sets::new(pattern.node_count());
            for block in pattern.edges() {
                components.join([block.row, block.column]);
            }
            (Structure::new(&pattern), components.into_partition())
        };
        let ((structure, components), (layout, residuals, couplings)) =
            threads.join(cycles, analyse, || draft.arrange(places, &pattern, threads));
        let structure = Arc::new(structure?);
        let gram = || Gram::new(&layout, &pattern, residuals.rows(), threads);
        let (gram, mut point_sets) = threads.join(cycles, gram, || point_sets(&layout, &residuals));
        let surrogate = (!couplings.is_empty()).then(|| {
            let rows = residuals.followed_by(&couplings.rows);
            let frames = couplings.list.iter().map(|coupled| coupled.frame);
            let held_sets = std::mem::replace(&mut point_sets, self::point_sets(&layout, &rows));
            Surrogate { stiffness: Gram::diagonal_blocks(&layout, &rows, frames), rows, held_sets }
        });
        Ok(Self {
            gram,
            point_sets,
            couplings,
            surrogate,
            softest,
            cancelled,
            components,
            threads,
            layout,
            pattern,
            structure,
            residuals,
        })
    }

    /// The problem that `solution` solves: that of `graph`, less what was rejected.
    pub fn of_solution(graph: &Graph, solution: &Solution) -> Result<Self, SolveError> {
        if graph.variable_counts() != solution.values().counts() {
            return Err(SolveError::AnotherGraph);
        }
        let is_kept =
            |factor: usize| solution.rejected().binary_search_by_key(&factor, |key| key.index()).is_err();
        Self::new(graph, &|factor| f64::from(is_kept(factor)), Threads::ONE)
    }

    /// About how many processor cycles a pass over the rows or the blocks takes.
    pub fn pass_cycles(&self) -> f64 {
        pass_cycles(&self.pattern)
    }

    /// Does the `parts` of such a pass, side by side if that pays.
    pub fn share<P: Send>(&self, parts: impl Iterator<Item = P>, job: impl Fn(P) + Sync) {
        self.threads.map(self.pass_cycles(), parts, job);
    }

    pub fn nodes(&self) -> &[Node] {
        &self.layout.nodes
    }

    /// Isotropic rows that weigh about what the factors do.
    pub fn isotropic_rows(&self) -> &Residuals<T> {
        self.surrogate.as_ref().map_or(&self.residuals, |surrogate| &surrogate.rows)
    }

    /// The diagonal blocks of the Gram matrix of [`Problem::isotropic_rows`].
    #[inline]
    pub fn stiffness(&self) -> &Gram<T> {
        self.surrogate.as_ref().map_or(&self.gram, |surrogate| &surrogate.stiffness)
    }

    /// The nodes whose points the rows of `A` join.
    pub fn held_sets(&self) -> &Partition {
        self.surrogate.as_ref().map_or(&self.point_sets, |surrogate| &surrogate.held_sets)
    }

    /// Whether the isotropic rows hold only a small part of the weight on most positions, or on most rotations.
    pub fn is_uneven(&self) -> bool {
        let is_most = |rows: &mut dyn Iterator<Item = (usize, usize, usize)>| {
            let vote = |(node, local, _)| {
                if self.stiffness().diagonal(node, local) > UNEVEN * self.gram.diagonal(node, local) {
                    1
                } else {
                    -1
                }
            };
            rows.map(vote).sum::<isize>() > 0
        };
        is_most(&mut self.points()) || is_most(&mut self.stiefel_rows())
    }

    /// Whether the noise of some position differs from axis to axis.
    pub fn has_coupled_points(&self) -> bool {
        self.couplings.rows.rows().flat_map(|row| row.0).any(|&column| self.layout.is_point(column))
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
        (0..self.nodes()[node].kind.stiefel_rows::<T>())
            .any(|local| self.stiffness().diagonal(node, local) > 0.0)
    }

    /// Whether the cost depends on where the world is.
    pub fn is_placed(&self) -> bool {
        self.stiffness().diagonal(self.layout.place(self.layout.numbering.world), T::BASE) > 0.0
    }

    /// Whether the world leaves the map free to turn about one axis, as gravity alone does.
    pub fn can_spin(&self) -> bool {
        self.stiffness().only_axis(self.layout.place(self.layout.numbering.world)).is_some()
    }

    /// Whether the proof among beacons is worth a try: there are ranges, and a world that holds the map.
    pub fn may_have_beacons(&self) -> bool {
        self.has_directions() && self.is_placed() && !self.can_spin()
    }

    pub fn has_directions(&self) -> bool {
        self.nodes().len() > self.layout.numbering.world + 1
    }

    pub fn evaluate(&self, y: Tall<T>) -> Iterate<T> {
        let mut iterate =
            Iterate { qy: Tall::zeros(0, y.columns), y, cost: 0.0, coupled: Evaluated::empty() };
        self.refresh(&mut iterate);
        iterate
    }

    /// Brings the rest of an iterate up to date with its `Y`.
    pub fn refresh(&self, iterate: &mut Iterate<T>) {
        let Iterate { y, qy, cost, coupled } = iterate;
        *cost = self.residuals.apply(y, qy, self.threads) + self.couplings.evaluate(y, coupled, qy);
    }

    /// The Lagrange multipliers `L_i = sym((Q Y)_i Y_i^H)`: for each node a real `BASE x BASE` block by
    /// rows, zero outside its orthonormal rows. (A complex block has one such row, so `L_i` is real.)
    pub fn multipliers(&self, y: &Tall<T>, qy: &Tall<T>) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.nodes().len() * T::BASE * T::BASE];
        let columns = y.columns;
        with_columns!(T, columns, {
            for (node, block) in self.nodes().iter().zip(multipliers.chunks_exact_mut(T::BASE * T::BASE)) {
                let [y, qy] = [y, qy].map(|matrix| &matrix.data[node.row() * columns..]);
                let product = |a: usize, b: usize| {
                    dot(&y[b * columns..][..columns], &qy[a * columns..][..columns]).real()
                };
                match node.kind {
                    Kind::Pose => {
                        for a in 0..T::BASE {
                            (0..T::BASE).for_each(|b| {
                                block[a * T::BASE + b] = product(a, b) / 2.0 + product(b, a) / 2.0
                            });
                        }
                    }
                    Kind::Bearing | Kind::Direction => block[0] = product(0, 0),
                    Kind::Landmark => {}
                }
            }
        });
        multipliers
    }

    /// Turns every direction to where it costs least: against the pull of its neighbours, which all come after it.
    pub fn aim_directions(&self, y: &mut Tall<T>) {
        let (nodes, columns) = (self.nodes(), y.columns);
        with_columns!(T, columns, {
            for (index, node) in nodes.iter().enumerate().filter(|(_, node)| node.kind == Kind::Direction) {
                let direction = &mut [T::ZERO; MAX_COLUMNS][..columns];
                for block in self.pattern.right_of(index) {
                    let (other, entries) = (nodes[block.column], self.gram.block(block.index));
                    for (local, &entry) in entries[..Gram::<T>::SIDE].iter().enumerate() {
                        if entry != T::ZERO {
                            add_scaled(
                                direction,
                                -entry,
                                &y.data[(other.row() + local) * columns..][..columns],
                            );
                        }
                    }
                }
                normalise(direction);
                y.data[node.row() * columns..][..columns].copy_from_slice(direction);
            }
        });
    }

    /// Moves each set of points so that its centre, weighted by `Q`'s diagonal, is at zero.
    pub fn centre_points(&self, y: &mut Tall<T>) {
        let (mut sums, mut weights) =
            (Tall::zeros(self.point_sets.count, y.columns), vec![0.0; self.point_sets.count]);
        for (node, local, row) in self.points() {
            let weight = self.stiffness().diagonal(node, local);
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
        rows.map(|(node, local, row)| self.stiffness().diagonal(node, local) * norm_squared(y.row(row))).sum()
    }
}

/// The rows of a graph, the place of each variable in the order of elimination, and the pattern in that order.
fn ordered_draft<T: Scalar>(
    graph: &Graph,
    scale: &(dyn Fn(usize) -> f64 + Sync),
    threads: Threads,
) -> Result<(Draft<T>, Vec<u32>, Pattern), SolveError> {
    let (links, core) = (links(graph, scale), Numbering::of(graph).world + 1);
    let compile = || {
        let draft = Draft::<T>::new(graph, scale);
        (draft.pairs(), draft)
    };
    let order = || links.map(|links| minimum_degree(core, &links));
    let (order, (pairs, draft)) = threads.join(400.0 * graph.factor_count() as f64, order, compile);
    let count = draft.variable_count;
    let places = complete_order(count, order.unwrap_or_else(|| minimum_degree(core, &pairs))?, &pairs);
    let pattern = Pattern::new(count, pairs.iter().map(|&(a, b)| (places[a as usize], places[b as usize])));
    Ok((draft, places, pattern))
}

fn pass_cycles(pattern: &Pattern) -> f64 {
    100.0 * pattern.block_count() as f64
}

/// The nodes whose points these rows join. A node with no point is a set of its own.
pub(in crate::solver) fn point_sets<T: Scalar>(layout: &Layout, residuals: &Residuals<T>) -> Partition {
    let mut sets = Sets::new(layout.nodes.len());
    for (columns, _) in residuals.rows() {
        let points = columns.iter().filter(|&&column| layout.is_point(column));
        sets.join(points.map(|&column| layout.locate(column as usize).0));
    }
    sets.into_partition()
}
