//! The part of the cost that isotropic rows cannot hold: `|r|^2`, with the errors `r = U z`.
//!
//! Each entry of `z` is the inner product of a row `d = C Y` with an axis of a frame, which is a row of `Y`. So `r`
//! is a quadratic form in `Y`, linear in `Y Y^H`, and it means the same at every level. With the slopes `g = U' r`
//! held fixed, `2 g' z = trace(Y^H B Y)` for a sparse Hermitian `B`. Half the gradient of `|r|^2` is then `B Y`,
//! and half its Hessian is `B + J' J`, where `J` is the derivative of `r`.

use std::ops::Range;

use super::Gram;
use super::layout::Layout;
use super::residuals::Residuals;
use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall, add_scaled, dot, with_columns};
use crate::solver::sparse::Pattern;

/// One factor's share.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Coupled {
    /// The row of `Y` that is the first axis of its frame.
    pub frame: usize,
    /// Its rows `d`.
    pub rows: Range<usize>,
    /// Its part of the roots: for each error, `BASE` entries for each row.
    pub root: Range<usize>,
}

/// The couplings of all factors.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Couplings<T> {
    pub list: Vec<Coupled>,
    pub rows: Residuals<T>,
    pub roots: Vec<T>,
    /// For each coupling in turn: how many nodes it has, those nodes in order, and the blocks of their pairs.
    cliques: Vec<u32>,
    /// For each coupling's frame and then each entry of its rows: `SIDE` times its node's place in the clique,
    /// plus its row in that node.
    slots: Vec<u32>,
}

/// What the couplings come to at one point.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Evaluated<T> {
    /// The value of each row `d`.
    rows: Vec<T>,
    /// `g`, with `BASE` entries for each row.
    pub slopes: Vec<T>,
    /// `r`.
    pub errors: Vec<f64>,
}

impl<T> Evaluated<T> {
    pub fn empty() -> Self {
        Self { rows: Vec::new(), slopes: Vec::new(), errors: Vec::new() }
    }
}

impl<T: Scalar> Couplings<T> {
    pub fn new(
        list: Vec<Coupled>,
        rows: Residuals<T>,
        roots: Vec<T>,
        layout: &Layout,
        pattern: &Pattern,
    ) -> Self {
        let (mut cliques, mut slots, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        for coupled in &list {
            let columns = coupled.rows.clone().flat_map(|row| rows.row(row).0).map(|&column| column as usize);
            let located = std::iter::once(coupled.frame).chain(columns).map(|row| layout.locate(row));
            nodes.clear();
            nodes.extend(located.clone().map(|at| at.0));
            nodes.sort_unstable();
            nodes.dedup();
            let place = |node: usize| nodes.partition_point(|&other| other < node);
            slots.extend(located.map(|(node, local)| (place(node) * Gram::<T>::SIDE + local) as u32));
            cliques.push(nodes.len() as u32);
            cliques.extend(nodes.iter().map(|&node| node as u32));
            for (at, &row) in nodes.iter().enumerate() {
                cliques.extend(nodes[at..].iter().map(|&column| pattern.find(row, column) as u32));
            }
        }
        Self { list, rows, roots, cliques, slots }
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// The rows of a coupling's `U`.
    #[inline(always)]
    pub fn root(&self, coupled: &Coupled) -> std::slice::ChunksExact<'_, T> {
        self.roots[coupled.root.clone()].chunks_exact(T::BASE * coupled.rows.len())
    }

    /// Evaluates at `y`, adds `B Y` to `product`, and returns `|r|^2`.
    pub fn evaluate(&self, y: &Tall<T>, state: &mut Evaluated<T>, product: &mut Tall<T>) -> f64 {
        let (columns, count, mut seen) = (y.columns, self.rows.len(), Vec::new());
        state.rows.resize(count * columns, T::ZERO);
        state.slopes.clear();
        state.slopes.resize(count * T::BASE, T::ZERO);
        state.errors.clear();
        with_columns!(T, columns, {
            for coupled in &self.list {
                let frame = &y.data[coupled.frame * columns..][..T::BASE * columns];
                seen.clear();
                for row in coupled.rows.clone() {
                    let value = &mut state.rows[row * columns..][..columns];
                    self.rows.evaluate_row(row, &y.data, value);
                    seen.extend(frame.chunks_exact(columns).map(|axis| dot(axis, value)));
                }
                let slopes = &mut state.slopes[coupled.rows.start * T::BASE..][..seen.len()];
                for root in self.root(coupled) {
                    let error = real_dot(root, &seen);
                    slopes.iter_mut().zip(root).for_each(|(slope, entry)| *slope += entry.scale(error));
                    state.errors.push(error);
                }
                self.spread(
                    coupled,
                    columns,
                    [(slopes, frame, &state.rows[coupled.rows.start * columns..])],
                    product,
                );
            }
        });
        state.errors.iter().map(|error| error * error).sum()
    }

    /// Adds `(B + J' J) V` to `product`, at the point `y` that `state` is of.
    pub fn add_hessian(&self, y: &Tall<T>, state: &Evaluated<T>, vector: &Tall<T>, product: &mut Tall<T>) {
        let (columns, mut changes, mut seen, mut slopes) = (y.columns, Vec::new(), Vec::new(), Vec::new());
        with_columns!(T, columns, {
            for coupled in &self.list {
                let [frame, turned] =
                    [y, vector].map(|y| &y.data[coupled.frame * columns..][..T::BASE * columns]);
                let values = &state.rows[coupled.rows.start * columns..];
                changes.resize(coupled.rows.len() * columns, T::ZERO);
                seen.clear();
                for (at, change) in changes.chunks_exact_mut(columns).enumerate() {
                    self.rows.evaluate_row(coupled.rows.start + at, &vector.data, change);
                    let axes = frame.chunks_exact(columns).zip(turned.chunks_exact(columns));
                    let value = &values[at * columns..][..columns];
                    seen.extend(axes.map(|(axis, turn)| dot(axis, change) + dot(turn, value)));
                }
                slopes.clear();
                slopes.resize(seen.len(), T::ZERO);
                for root in self.root(coupled) {
                    let error = real_dot(root, &seen);
                    slopes.iter_mut().zip(root).for_each(|(slope, entry)| *slope += entry.scale(error));
                }
                let held = &state.slopes[coupled.rows.start * T::BASE..];
                self.spread(coupled, columns, [(&slopes, frame, values), (held, turned, &changes)], product);
            }
        });
    }

    /// Adds the gradient of `g' z` for each of some `(g, frame, rows)`.
    #[inline(always)]
    fn spread<const N: usize>(
        &self,
        coupled: &Coupled,
        columns: usize,
        parts: [(&[T], &[T], &[T]); N],
        product: &mut Tall<T>,
    ) {
        for (at, row) in coupled.rows.clone().enumerate() {
            let pull = &mut [T::ZERO; MAX_COLUMNS][..columns];
            for (slopes, frame, values) in parts {
                for (axis, &slope) in slopes[at * T::BASE..][..T::BASE].iter().enumerate() {
                    add_scaled(pull, slope, &frame[axis * columns..][..columns]);
                    let target = &mut product.data[(coupled.frame + axis) * columns..][..columns];
                    add_scaled(target, slope.conjugate(), &values[at * columns..][..columns]);
                }
            }
            let (entries, coefficients) = self.rows.row(row);
            for (&entry, coefficient) in entries.iter().zip(coefficients) {
                add_scaled(
                    &mut product.data[entry as usize * columns..][..columns],
                    coefficient.conjugate(),
                    pull,
                );
            }
        }
    }

    /// Calls `visit(axis, column, at, c)` for each pair of entries of `B`: the one in the row `axis` and that
    /// `column` has the share `conj(g[at]) c`, and its mirror image the conjugate.
    pub fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, usize, T)) {
        for coupled in &self.list {
            for row in coupled.rows.clone() {
                let (columns, coefficients) = self.rows.row(row);
                for (&column, &coefficient) in columns.iter().zip(coefficients) {
                    for axis in 0..T::BASE {
                        visit(coupled.frame + axis, column as usize, row * T::BASE + axis, coefficient);
                    }
                }
            }
        }
    }

    /// `J' J` by the blocks of `pattern`, each `width` by `width`. `coordinates(node, gradient, target)` turns a
    /// gradient on the rows of a node into its coordinates.
    #[inline(always)]
    pub fn gauss_newton(
        &self,
        pattern: &Pattern,
        (y, state): (&Tall<T>, &Evaluated<T>),
        (columns, width): (usize, usize),
        coordinates: impl Fn(usize, &[T], &mut [f64]),
    ) -> Vec<f64> {
        let (mut blocks, side) =
            (vec![0.0; pattern.block_count() * width * width], Gram::<T>::SIDE * columns);
        let (mut cliques, mut slots, mut gradient, mut jacobian) =
            (&self.cliques[..], &self.slots[..], Vec::new(), Vec::new());
        for coupled in &self.list {
            let count = cliques[0] as usize;
            let (nodes, pairs, own);
            (nodes, cliques) = cliques[1..].split_at(count);
            (pairs, cliques) = cliques.split_at(count * (count + 1) / 2);
            (own, slots) = slots.split_at(1 + self.rows.entry_count(coupled.rows.clone()));
            let frame = &y.data[coupled.frame * columns..][..T::BASE * columns];
            for root in self.root(coupled) {
                gradient.clear();
                gradient.resize(count * side, T::ZERO);
                let mut entries = own[1..].iter();
                for (row, weights) in coupled.rows.clone().zip(root.chunks_exact(T::BASE)) {
                    let (pull, value) =
                        (&mut [T::ZERO; MAX_COLUMNS][..columns], &state.rows[row * columns..][..columns]);
                    for (axis, &weight) in weights.iter().enumerate() {
                        add_scaled(pull, weight, &frame[axis * columns..][..columns]);
                        add_scaled(
                            &mut gradient[(own[0] as usize + axis) * columns..][..columns],
                            weight.conjugate(),
                            value,
                        );
                    }
                    for (coefficient, &slot) in self.rows.row(row).1.iter().zip(&mut entries) {
                        add_scaled(
                            &mut gradient[slot as usize * columns..][..columns],
                            coefficient.conjugate(),
                            pull,
                        );
                    }
                }
                jacobian.clear();
                jacobian.resize(count * width, 0.0);
                for (at, &node) in nodes.iter().enumerate() {
                    coordinates(
                        node as usize,
                        &gradient[at * side..][..side],
                        &mut jacobian[at * width..][..width],
                    );
                }
                let mut pairs = pairs.iter();
                for (at, left) in jacobian.chunks_exact(width).enumerate() {
                    for (right, &block) in jacobian[at * width..].chunks_exact(width).zip(&mut pairs) {
                        let block = &mut blocks[block as usize * width * width..][..width * width];
                        block
                            .chunks_exact_mut(width)
                            .zip(left)
                            .for_each(|(row, &entry)| add_scaled(row, entry, right));
                    }
                }
            }
        }
        blocks
    }
}

/// `Re(sum conj(a) b)`.
#[inline(always)]
fn real_dot<T: Scalar>(a: &[T], b: &[T]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| (a.conjugate() * b).real()).sum()
}
