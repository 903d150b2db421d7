//! Which rows of `Y` stand for which variable of the graph.

use crate::graph::{Graph, Point, Variable};
use crate::solver::algebra::scalar::Scalar;

/// No node has more rows.
pub(super) const SLOTS: u32 = 4;

/// What kind of variable a node is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) enum Kind {
    /// A rotation's orthonormal rows, then a point.
    Pose,
    /// A point: one free row.
    Landmark,
    /// A unit row of the graph's.
    Bearing,
    /// A unit row of one factor's own. No two of them meet in a residual.
    Direction,
}

impl Kind {
    /// The number of orthonormal rows, which come first.
    #[inline(always)]
    pub fn stiefel_rows<T: Scalar>(self) -> usize {
        match self {
            Kind::Pose => T::BASE,
            Kind::Landmark => 0,
            Kind::Bearing | Kind::Direction => 1,
        }
    }

    #[inline(always)]
    pub fn has_point(self) -> bool {
        matches!(self, Kind::Pose | Kind::Landmark)
    }

    #[inline(always)]
    pub fn rows<T: Scalar>(self) -> usize {
        self.stiefel_rows::<T>() + usize::from(self.has_point())
    }
}

/// A variable as a block of rows of `Y`.
#[derive(Clone, Copy, Debug)]
pub(in crate::solver) struct Node {
    pub kind: Kind,
    first_row: u32,
}

impl Node {
    #[inline(always)]
    pub fn row(self) -> usize {
        self.first_row as usize
    }

    #[inline(always)]
    pub fn point_row<T: Scalar>(self) -> Option<usize> {
        self.kind.has_point().then(|| self.row() + self.kind.stiefel_rows::<T>())
    }
}

/// Numbers the variables: the poses, the landmarks, the bearings, the world, then the directions.
///
/// The world is one more pose, from which priors are measured. A fixed variable keeps its number, but no
/// row uses it: it is a constant offset from the world.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) struct Numbering {
    pub landmarks: usize,
    pub bearings: usize,
    pub world: usize,
}

impl Numbering {
    pub fn of(graph: &Graph) -> Self {
        Self::new(graph.variable_counts())
    }

    pub fn new([poses, landmarks, bearings]: [usize; 3]) -> Self {
        Self { landmarks: poses, bearings: poses + landmarks, world: poses + landmarks + bearings }
    }

    pub fn of_variable(self, variable: Variable) -> usize {
        match variable {
            Variable::Pose(key) => key.index(),
            Variable::Landmark(key) => self.landmarks + key.index(),
            Variable::Bearing(key) => self.bearings + key.index(),
        }
    }

    pub fn landmark_count(self) -> usize {
        self.bearings - self.landmarks
    }

    /// Each variable's number here and in a graph that has grown from this one.
    pub fn renumbered(self, grown: Self) -> impl Iterator<Item = (usize, usize)> {
        let poses = (0..self.landmarks).zip(0..);
        let landmarks = (self.landmarks..self.bearings).zip(grown.landmarks..);
        let bearings = (self.bearings..self.world).zip(grown.bearings..);
        poses.chain(landmarks).chain(bearings).chain([(self.world, grown.world)])
    }

    /// Whether each pose and landmark is fixed. The graph may have grown by poses that have no number here.
    pub fn fixed_flags(self, graph: &Graph) -> impl Iterator<Item = bool> {
        let poses = graph.poses.values().take(self.landmarks).map(|info| info.fixed);
        poses.chain(graph.landmarks.values().map(|info| info.fixed))
    }

    pub fn kind(self, variable: usize) -> Kind {
        match variable {
            _ if variable < self.landmarks || variable == self.world => Kind::Pose,
            _ if variable < self.bearings => Kind::Landmark,
            _ if variable < self.world => Kind::Bearing,
            _ => Kind::Direction,
        }
    }
}

/// The nodes in elimination order, which is also the order of the rows of `Y`.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Layout {
    pub numbering: Numbering,
    pub nodes: Vec<Node>,
    /// The point of the world that the world pose stands at. Subtracting it keeps UTM-sized coordinates
    /// from drowning the certificate in rounding.
    pub origin: Point,
    node_of_variable: Vec<u32>,
    /// For each row, `SLOTS * node + its row within the node`.
    slots: Vec<u32>,
    is_point: Vec<bool>,
}

impl Layout {
    pub fn new<T: Scalar>(numbering: Numbering, origin: Point, node_of_variable: Vec<u32>) -> Self {
        let mut nodes = vec![Node { kind: Kind::Pose, first_row: 0 }; node_of_variable.len()];
        for (variable, &node) in node_of_variable.iter().enumerate() {
            nodes[node as usize].kind = numbering.kind(variable);
        }
        let most = nodes.len() * Kind::Pose.rows::<T>();
        let (mut slots, mut is_point) = (Vec::with_capacity(most), Vec::with_capacity(most));
        for (index, node) in (0..).zip(&mut nodes) {
            node.first_row = slots.len() as u32;
            for local in 0..node.kind.rows::<T>() {
                slots.push(SLOTS * index + local as u32);
                is_point.push(local == node.kind.stiefel_rows::<T>());
            }
        }
        Self { numbering, nodes, origin, node_of_variable, slots, is_point }
    }

    pub fn row_count(&self) -> usize {
        self.slots.len()
    }

    /// The index of a variable's node.
    #[inline]
    pub fn place(&self, variable: usize) -> usize {
        self.node_of_variable[variable] as usize
    }

    #[inline]
    pub fn node(&self, variable: usize) -> Node {
        self.nodes[self.place(variable)]
    }

    /// Whether a row of `Y` is a point.
    #[inline]
    pub fn is_point(&self, row: u32) -> bool {
        self.is_point[row as usize]
    }

    /// The index of the node that owns a row of `Y`, and which of its rows that is.
    #[inline]
    pub fn locate(&self, row: usize) -> (usize, usize) {
        ((self.slots[row] / SLOTS) as usize, (self.slots[row] % SLOTS) as usize)
    }
}
