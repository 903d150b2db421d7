//! Coordinates on the tangent space of the lifted manifold, a product of Stiefel manifolds and free rows.
//!
//! Each node carries a frame `U`: a unitary `p x p` matrix whose first rows are the node's orthonormal
//! rows. A tangent vector of the node is `C U`, where `C` has the node's rows, and is skew in its Stiefel
//! corner. The free entries of `C` are the coordinates (Absil, Mahony and Sepulchre, "Optimization
//! Algorithms on Matrix Manifolds", 3.5).
//!
//! The frames move with the iterate, so in these coordinates the Hessian depends only on how neighbours lie
//! to each other, and an old factor of it stays a good preconditioner.

use crate::solver::algebra::exponential::{complete_generator, turn, turn_in_space, turn_one_row};
use crate::solver::algebra::scalar::{
    MAX_COLUMNS, Scalar, Tall, add_scaled, dot, orthonormalise, with_columns,
};
use crate::solver::problem::layout::{Kind, Node};
use crate::solver::problem::{Gram, Problem};
use crate::solver::sparse::Block;

/// Calls `visit(coordinate, row, column, unit)` for each entry of `C` that a coordinate sets to `unit`, and
/// returns the number of coordinates. A rotation within the Stiefel corner sets two entries.
#[inline(always)]
fn for_each_entry<T: Scalar>(
    kind: Kind,
    columns: usize,
    mut visit: impl FnMut(usize, usize, usize, Unit),
) -> usize {
    let (stiefel, mut coordinate) = (kind.stiefel_rows::<T>(), 0);
    for row in 0..kind.rows::<T>() {
        for column in if row < stiefel { row } else { 0 }..columns {
            if row >= stiefel || column != row {
                visit(coordinate, row, column, Unit::One);
                if row < stiefel && column < stiefel {
                    visit(coordinate, column, row, Unit::MinusOne);
                }
                coordinate += 1;
            }
            if T::PARTS == 2 {
                visit(coordinate, row, column, Unit::I);
                coordinate += 1;
            }
        }
    }
    coordinate
}

#[derive(Clone, Copy)]
enum Unit {
    One,
    MinusOne,
    I,
}

impl Unit {
    #[inline(always)]
    fn times<T: Scalar>(self, value: T) -> T {
        match self {
            Unit::One => value,
            Unit::MinusOne => -value,
            Unit::I => T::from_parts(-value.imaginary(), value.real()),
        }
    }

    /// `Re(conj(unit) value)`.
    #[inline(always)]
    fn share<T: Scalar>(self, value: T) -> f64 {
        match self {
            Unit::One => value.real(),
            Unit::MinusOne => -value.real(),
            Unit::I => value.imaginary(),
        }
    }
}

/// Evaluates `$body` with `$kind` known at compile time.
macro_rules! with_kind {
    ($value:expr, $kind:ident, $body:expr) => {
        match $value {
            Kind::Pose => {
                let $kind = Kind::Pose;
                $body
            }
            Kind::Landmark => {
                let $kind = Kind::Landmark;
                $body
            }
            Kind::Bearing | Kind::Direction => {
                let $kind = Kind::Bearing;
                $body
            }
        }
    };
}

/// The number of coordinates of a node. Those of its point come last.
#[inline(always)]
pub(in crate::solver) fn dimension<T: Scalar>(kind: Kind, columns: usize) -> usize {
    let stiefel = kind.stiefel_rows::<T>();
    let constraints = if T::PARTS == 2 { stiefel } else { stiefel * (stiefel + 1) / 2 };
    kind.rows::<T>() * columns * T::PARTS - constraints
}

/// The frame of every node.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Frames<T> {
    columns: usize,
    data: Vec<T>,
}

impl<T: Scalar> Frames<T> {
    /// Frames at `y`.
    pub fn new(nodes: &[Node], y: &Tall<T>) -> Self {
        let columns = y.columns;
        let mut data = vec![T::ZERO; nodes.len() * columns * columns];
        for (node, frame) in nodes.iter().zip(data.chunks_exact_mut(columns * columns)) {
            let given = node.kind.stiefel_rows::<T>();
            frame[..given * columns].copy_from_slice(y.rows(node.row(), given));
            complete(frame, given, columns);
        }
        Self { columns, data }
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Turns the frames of the directions after them, as little as possible, when they have been aimed anew.
    pub fn follow_directions(&mut self, nodes: &[Node], y: &Tall<T>) {
        let columns = self.columns;
        with_columns!(T, columns, {
            let frames = nodes.iter().zip(self.data.chunks_exact_mut(columns * columns));
            for (node, frame) in frames.filter(|(node, _)| node.kind == Kind::Direction) {
                let direction = &y.data[node.row() * columns..][..columns];
                let is_near = dot(&frame[..columns], direction).modulus_squared() > 0.25;
                frame[..columns].copy_from_slice(direction);
                if is_near { orthonormalise(frame, columns) } else { complete(frame, 1, columns) }
            }
        });
    }

    /// The tangent vector with these coordinates.
    pub fn expand(&self, nodes: &[Node], coordinates: &[f64], vector: &mut Tall<T>) {
        let (columns, mut at) = (self.columns, 0);
        with_columns!(T, columns, {
            for (node, frame) in nodes.iter().zip(self.data.chunks_exact(columns * columns)) {
                with_kind!(node.kind, kind, {
                    let rows = &mut vector.data[node.row() * columns..][..kind.rows::<T>() * columns];
                    let own = &coordinates[at..][..dimension::<T>(kind, columns)];
                    rows.fill(T::ZERO);
                    at += for_each_entry::<T>(
                        kind,
                        columns,
                        #[inline(always)]
                        |coordinate, row, column, unit| {
                            for k in 0..columns {
                                rows[row * columns + k] +=
                                    unit.times(frame[column * columns + k]).scale(own[coordinate]);
                            }
                        },
                    );
                });
            }
        });
    }

    /// The adjoint of [`Frames::expand`]: the inner products of `vector` with the basis.
    pub fn project(&self, nodes: &[Node], vector: &Tall<T>, coordinates: &mut [f64]) {
        let (columns, mut at) = (self.columns, 0);
        with_columns!(T, columns, {
            for (index, node) in nodes.iter().enumerate() {
                let rows = &vector.data[node.row() * columns..];
                at += self.project_node(index, node.kind, columns, rows, &mut coordinates[at..]);
            }
        });
    }

    /// [`Frames::project`] for the `rows` of one node. Returns the number of its coordinates.
    #[inline(always)]
    pub fn project_node(
        &self,
        node: usize,
        kind: Kind,
        columns: usize,
        rows: &[T],
        coordinates: &mut [f64],
    ) -> usize {
        let frame = &self.data[node * columns * columns..][..columns * columns];
        with_kind!(kind, kind, {
            let (rows, own) =
                (&rows[..kind.rows::<T>() * columns], &mut coordinates[..dimension::<T>(kind, columns)]);
            own.fill(0.0);
            for_each_entry::<T>(
                kind,
                columns,
                #[inline(always)]
                |coordinate, row, column, unit| {
                    let axis = &frame[column * columns..][..columns];
                    own[coordinate] += unit.share(dot(axis, &rows[row * columns..][..columns]));
                },
            )
        })
    }

    /// Moves `y` and the frames by a step with these coordinates: `U = exp(W) U`, for a skew `W` that
    /// follows the geodesic to second order.
    pub fn retract(&mut self, nodes: &[Node], coordinates: &[f64], y: &mut Tall<T>) {
        let (columns, mut at) = (self.columns, 0);
        let mut buffers = [[T::ZERO; MAX_COLUMNS * MAX_COLUMNS]; 3];
        with_columns!(T, columns, {
            let [skew, term, next] = buffers.each_mut().map(|buffer| &mut buffer[..columns * columns]);
            for (node, frame) in nodes.iter().zip(self.data.chunks_exact_mut(columns * columns)) {
                with_kind!(node.kind, kind, {
                    let stiefel = kind.stiefel_rows::<T>();
                    let rows = &mut y.data[node.row() * columns..][..kind.rows::<T>() * columns];
                    let own = &coordinates[at..][..dimension::<T>(kind, columns)];
                    skew.fill(T::ZERO);
                    at += for_each_entry::<T>(
                        kind,
                        columns,
                        #[inline(always)]
                        |coordinate, row, column, unit| {
                            let value = unit.times(T::from_real(own[coordinate]));
                            if row == stiefel {
                                add_scaled(
                                    &mut rows[row * columns..],
                                    value,
                                    &frame[column * columns..][..columns],
                                );
                            } else {
                                skew[row * columns + column] += value;
                            }
                        },
                    );
                    if stiefel == 1 {
                        turn_one_row(frame, &mut skew[..columns], &mut term[..columns]);
                        rows[..columns].copy_from_slice(&frame[..columns]);
                    } else if stiefel > 0 {
                        if stiefel == columns {
                            turn_in_space(frame, skew);
                        } else {
                            complete_generator(skew, stiefel, columns);
                            turn(frame, skew, term, next, columns);
                        }
                        rows[..stiefel * columns].copy_from_slice(&frame[..stiefel * columns]);
                    }
                });
            }
        });
    }

    /// Adds one block of the matrix, in these coordinates, of the form `V -> M V`, given that block of `M`.
    /// The rows of the target lie `stride` entries apart.
    #[inline(always)]
    pub fn restrict(
        &self,
        problem: &Problem<T>,
        columns: usize,
        block: Block,
        matrix: &[T],
        (target, stride): (&mut [f64], usize),
    ) {
        let [left, right] =
            [block.row, block.column].map(|node| &self.data[node * columns * columns..][..columns * columns]);
        let matrix = &matrix[..Gram::<T>::SIDE * Gram::<T>::SIDE];
        if block.row == block.column {
            // A frame is exactly unitary to itself, which keeps the zeros of a diagonal block.
            return with_kind!(problem.nodes()[block.row].kind, kind, {
                add_restricted(
                    [kind, kind],
                    columns,
                    matrix,
                    |k, l| (k == l).then_some(T::ONE),
                    (target, stride),
                );
            });
        }
        // Clearing room for the highest level would take longer than all else at the first ones.
        let (mut few, mut many);
        let overlaps: &mut [T] = if columns <= T::BASE + 2 {
            few = [T::ZERO; 25];
            &mut few[..columns * columns]
        } else {
            many = [T::ZERO; MAX_COLUMNS * MAX_COLUMNS];
            &mut many
        };
        for k in 0..columns {
            for l in 0..columns {
                overlaps[k * columns + l] =
                    dot(&left[k * columns..][..columns], &right[l * columns..][..columns]);
            }
        }
        with_kind!(problem.nodes()[block.row].kind, row_kind, {
            with_kind!(problem.nodes()[block.column].kind, column_kind, {
                let overlap = |k: usize, l: usize| Some(overlaps[k * columns + l]);
                add_restricted([row_kind, column_kind], columns, matrix, overlap, (target, stride));
            });
        });
    }
}

/// [`Frames::restrict`] between nodes of these `kinds`, given the `overlap` of each two axes of their frames.
#[inline(always)]
fn add_restricted<T: Scalar>(
    kinds: [Kind; 2],
    columns: usize,
    matrix: &[T],
    overlap: impl Fn(usize, usize) -> Option<T>,
    (target, stride): (&mut [f64], usize),
) {
    let width = dimension::<T>(kinds[1], columns);
    for_each_entry::<T>(
        kinds[0],
        columns,
        #[inline(always)]
        |alpha, a, k, left_unit| {
            let (target, matrix) =
                (&mut target[alpha * stride..][..width], &matrix[a * Gram::<T>::SIDE..][..Gram::<T>::SIDE]);
            for_each_entry::<T>(
                kinds[1],
                columns,
                #[inline(always)]
                |beta, b, l, right_unit| {
                    if let Some(overlap) = overlap(k, l) {
                        target[beta] += left_unit.share(right_unit.times(matrix[b] * overlap));
                    }
                },
            );
        },
    );
}

/// Fills the rows of a frame after the `given` ones, from the axes that are least in their span.
fn complete<T: Scalar>(frame: &mut [T], given: usize, columns: usize) {
    frame[given * columns..].fill(T::ZERO);
    for row in given..columns {
        let covered =
            |axis: usize| (0..row).map(|a| frame[a * columns + axis].modulus_squared()).sum::<f64>();
        let axis = (0..columns).min_by(|&a, &b| covered(a).total_cmp(&covered(b))).unwrap_or(0);
        frame[row * columns + axis] = T::ONE;
        orthonormalise(&mut frame[..(row + 1) * columns], columns);
    }
}
