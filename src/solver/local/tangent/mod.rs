//! Coordinates on the tangent space of the lifted manifold, a product of Stiefel manifolds and free rows.
//!
//! Each node carries a frame `U`: a unitary `p x p` matrix whose first rows are the node's orthonormal
//! rows. A tangent vector of the node is `C U`, where `C` has the node's rows, and is skew in its Stiefel
//! corner. The free entries of `C` are the coordinates (Absil, Mahony and Sepulchre, "Optimization
//! Algorithms on Matrix Manifolds", 3.5).
//!
//! The frames move with the iterate, so in these coordinates the Hessian depends only on how neighbours lie
//! to each other, and an old factor of it stays a good preconditioner.

mod coordinates;
mod restriction;

use std::ops::Range;

pub(in crate::solver) use coordinates::dimension;
use coordinates::{for_each_entry, with_kind};

use crate::solver::algebra::exponential::{complete_generator, turn, turn_in_space, turn_one_row};
use crate::solver::algebra::scalar::{
    MAX_COLUMNS, Scalar, Tall, add_scaled, dot, orthonormalise, with_columns,
};
use crate::solver::problem::Problem;
use crate::solver::problem::layout::{Kind, Node};
use crate::solver::threads::{Threads, split};

/// The nodes that a thread takes at a time.
const BAND: usize = 1 << 14;

/// The frame of every node.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Frames<T> {
    columns: usize,
    data: Vec<T>,
    bands: Vec<Band>,
}

/// A run of nodes, with the number of their rows of `Y`, and their coordinates.
#[derive(Clone, Debug, Default)]
struct Band {
    nodes: Range<usize>,
    rows: usize,
    coordinates: Range<usize>,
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
        let mut last = Band::default();
        let bands = nodes.chunks(BAND).map(|nodes| {
            let rows: usize = nodes.iter().map(|node| node.kind.rows::<T>()).sum();
            let count: usize = nodes.iter().map(|node| dimension::<T>(node.kind, columns)).sum();
            last = Band {
                nodes: last.nodes.end..last.nodes.end + nodes.len(),
                rows,
                coordinates: last.coordinates.end..last.coordinates.end + count,
            };
            last.clone()
        });
        Self { columns, data, bands: bands.collect() }
    }

    /// A copy, for which the `threads` get the memory.
    pub fn copy_on(&self, threads: Threads) -> Self {
        Self { columns: self.columns, data: threads.copied(&self.data), bands: self.bands.clone() }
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
    pub fn expand(&self, problem: &Problem<T>, coordinates: &[f64], vector: &mut Tall<T>) {
        let rows = split(&mut vector.data, self.bands.iter().map(|band| band.rows * self.columns));
        problem.share(self.bands.iter().zip(rows), |(band, rows)| {
            self.expand_band(band, &problem.nodes()[band.nodes.clone()], coordinates, rows);
        });
    }

    fn expand_band(&self, band: &Band, nodes: &[Node], coordinates: &[f64], mut rest: &mut [T]) {
        let (columns, mut at) = (self.columns, band.coordinates.start);
        with_columns!(T, columns, {
            let frames = self.data[band.nodes.start * columns * columns..].chunks_exact(columns * columns);
            for (node, frame) in nodes.iter().zip(frames) {
                with_kind!(node.kind, kind, {
                    let rows;
                    (rows, rest) = rest.split_at_mut(kind.rows::<T>() * columns);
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
    pub fn project(&self, problem: &Problem<T>, vector: &Tall<T>, coordinates: &mut [f64]) {
        let coordinates = split(coordinates, self.bands.iter().map(|band| band.coordinates.len()));
        problem.share(self.bands.iter().zip(coordinates), |(band, coordinates)| {
            let (columns, mut at) = (self.columns, 0);
            with_columns!(T, columns, {
                for (index, node) in band.nodes.clone().zip(&problem.nodes()[band.nodes.clone()]) {
                    let rows = &vector.data[node.row() * columns..];
                    at += self.project_node(index, node.kind, columns, rows, &mut coordinates[at..]);
                }
            });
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
    pub fn retract(&mut self, problem: &Problem<T>, coordinates: &[f64], y: &mut Tall<T>) {
        let columns = self.columns;
        let rows = split(&mut y.data, self.bands.iter().map(|band| band.rows * columns));
        let frames = self.data.chunks_mut(BAND * columns * columns);
        problem.share(self.bands.iter().zip(rows).zip(frames), |((band, rows), frames)| {
            let nodes = &problem.nodes()[band.nodes.clone()];
            Self::retract_band(nodes, columns, &coordinates[band.coordinates.clone()], frames, rows);
        });
    }

    fn retract_band(
        nodes: &[Node],
        columns: usize,
        coordinates: &[f64],
        frames: &mut [T],
        mut rest: &mut [T],
    ) {
        let mut at = 0;
        let mut buffers = [[T::ZERO; MAX_COLUMNS * MAX_COLUMNS]; 3];
        with_columns!(T, columns, {
            let [skew, term, next] = buffers.each_mut().map(|buffer| &mut buffer[..columns * columns]);
            for (node, frame) in nodes.iter().zip(frames.chunks_exact_mut(columns * columns)) {
                with_kind!(node.kind, kind, {
                    let stiefel = kind.stiefel_rows::<T>();
                    let rows;
                    (rows, rest) = rest.split_at_mut(kind.rows::<T>() * columns);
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
