//! The sparse matrix `A` of all factors' rows, with `F = |A Y|^2`.

use nalgebra::Vector3;

use super::layout::{Layout, Numbering};
use crate::graph::{Graph, Point, Rows, Term};
use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall, add_scaled, norm_squared, with_columns};
use crate::solver::sparse::order_by;

/// Before the nodes are ordered, a column is `variable * SLOTS + the row within its node`.
const SLOTS: u32 = 4;

/// `A` by rows, with the square roots of the weights folded in. No row names a column twice.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Residuals<T> {
    starts: Vec<u32>,
    columns: Vec<u32>,
    coefficients: Vec<T>,
}

/// [`Residuals`] whose columns still name variables.
pub(in crate::solver) struct Draft<T> {
    residuals: Residuals<T>,
    pub numbering: Numbering,
    pub variable_count: usize,
    origin: Vector3<f64>,
    /// The weight of the world points that rows measure against, and their weighted offsets from the origin.
    world_moments: (f64, Vector3<f64>),
}

impl<T: Scalar> Draft<T> {
    /// The rows of every factor, each with its weights multiplied by `scale(factor)`.
    pub fn new(graph: &Graph, scale: impl Fn(usize) -> f64) -> Self {
        // The origin that loses least to rounding is the weighted centre of the world points.
        let mut draft = Self::about(graph, &scale, None);
        if let (weight, offsets) = draft.world_moments
            && offsets != Vector3::zeros()
        {
            draft = Self::about(graph, &scale, Some(draft.origin + offsets / weight));
        }
        draft
    }

    /// With the world pose at `origin`, or else at the first world point.
    fn about(graph: &Graph, scale: &impl Fn(usize) -> f64, mut origin: Option<Vector3<f64>>) -> Self {
        let numbering = Numbering::of(graph);
        let mut draft = Self {
            residuals: Residuals { starts: vec![0], columns: Vec::new(), coefficients: Vec::new() },
            numbering,
            variable_count: numbering.world + 1,
            origin: Vector3::zeros(),
            world_moments: Default::default(),
        };
        let mut rows = Rows::new(graph.dimension());
        for (index, entry) in graph.factors().iter().enumerate().filter(|(index, _)| scale(*index) > 0.0) {
            rows.load(&entry.measurement);
            for (weight, terms) in rows.iter() {
                draft.add_row(
                    terms.iter().map(|&term| fixed_as_world(graph, term)),
                    weight * scale(index),
                    &mut origin,
                );
            }
            draft.variable_count += rows.direction_count();
        }
        draft.origin = origin.unwrap_or_default();
        draft
    }

    fn add_row(&mut self, terms: impl Iterator<Item = Term>, weight: f64, origin: &mut Option<Vector3<f64>>) {
        let Numbering { landmarks, bearings, world } = self.numbering;
        // World points may be large and cancel, so they are summed from the first one in the row.
        let (mut first, mut sum) = (None, 0.0);
        for term in terms {
            match term {
                Term::Position(key, c) => self.add(key.index(), T::BASE, T::from_real(c)),
                Term::Rotated(key, vector) => self.add_rotated(key.index(), vector),
                Term::Landmark(key, c) => self.add(landmarks + key.index(), 0, T::from_real(c)),
                Term::Bearing(key, c) => self.add(bearings + key.index(), 0, T::from_real(c)),
                Term::Direction(own, c) => self.add(self.variable_count + own.0 as usize, 0, T::from_real(c)),
                Term::WorldVector(vector) => self.add_rotated(world, vector),
                Term::WorldPoint(point, c) => {
                    let point = Vector3::from(point);
                    self.add_rotated(world, ((point - *first.get_or_insert(point)) * c).into());
                    sum += c;
                }
            }
        }
        let Residuals { starts, columns, coefficients } = &mut self.residuals;
        let start = starts[starts.len() - 1] as usize;
        let is_point = |column: u32| {
            let kind = self.numbering.kind((column / SLOTS) as usize);
            kind.has_point() && (column % SLOTS) as usize == kind.stiefel_rows::<T>()
        };
        let mut points =
            (start..columns.len()).filter(|&at| is_point(columns[at]) && coefficients[at] != T::ZERO);
        // The coefficients of the points sum to zero, so one that is left alone is the rounding of that sum.
        match (points.next(), points.next(), first.filter(|_| sum != 0.0)) {
            (Some(lone), None, None) => coefficients[lone] = T::ZERO,
            (Some(_), _, Some(first)) => {
                let offset = first - *origin.get_or_insert(first);
                self.add(world, T::BASE, T::from_real(sum));
                self.add_rotated(world, (offset * sum).into());
                self.world_moments.0 += weight * sum * sum;
                self.world_moments.1 += offset * (weight * sum * sum);
            }
            _ => {}
        }
        self.residuals.finish_row(weight.sqrt());
    }

    fn add_rotated(&mut self, variable: usize, vector: Point) {
        for (local, &coefficient) in T::from_vector(vector)[..T::BASE].iter().enumerate() {
            self.add(variable, local, coefficient);
        }
    }

    fn add(&mut self, variable: usize, local: usize, coefficient: T) {
        let Residuals { starts, columns, coefficients } = &mut self.residuals;
        let (start, column) = (starts[starts.len() - 1] as usize, variable as u32 * SLOTS + local as u32);
        if let Some(at) = columns[start..].iter().position(|&other| other == column) {
            coefficients[start + at] += coefficient;
        } else if coefficient != T::ZERO {
            columns.push(column);
            coefficients.push(coefficient);
        }
    }

    /// The pairs of variables that meet in a row. Most repeats are left out.
    pub fn pairs(&self) -> Vec<(u32, u32)> {
        let mut pairs = Vec::new();
        for (columns, _) in self.residuals.rows() {
            for (at, &column) in columns.iter().enumerate() {
                for &other in &columns[..at] {
                    let pair = (column.min(other) / SLOTS, column.max(other) / SLOTS);
                    if pair.0 != pair.1 && pairs.last() != Some(&pair) {
                        pairs.push(pair);
                    }
                }
            }
        }
        pairs
    }

    /// Puts each variable at its place, and the rows in the order of their first nodes, so that a product
    /// goes through `Y` from top to bottom.
    pub fn arrange(mut self, places: Vec<u32>) -> (Layout, Residuals<T>) {
        let layout = Layout::new::<T>(self.numbering, self.origin.into(), places);
        let first_node =
            |columns: &[u32]| columns.iter().map(|column| layout.place((column / SLOTS) as usize)).min();
        let firsts: Vec<u32> =
            self.residuals.rows().map(|row| first_node(row.0).unwrap_or(0) as u32).collect();
        for column in &mut self.residuals.columns {
            *column = layout.node((*column / SLOTS) as usize).row() as u32 + *column % SLOTS;
        }
        let residuals = self.residuals.select(&order_by(&firsts, layout.nodes.len()).1);
        (layout, residuals)
    }
}

/// The variable of each term of a factor, as the rows of `A` have it, but for the factor's own directions.
pub(in crate::solver) fn variables_of(graph: &Graph, rows: &Rows) -> impl Iterator<Item = usize> {
    let numbering = Numbering::of(graph);
    rows.terms().filter_map(move |term| match fixed_as_world(graph, term) {
        Term::Position(key, _) | Term::Rotated(key, _) => Some(key.index()),
        Term::Landmark(key, _) => Some(numbering.landmarks + key.index()),
        Term::Bearing(key, _) => Some(numbering.bearings + key.index()),
        Term::WorldPoint(..) | Term::WorldVector(_) => Some(numbering.world),
        Term::Direction(..) => None,
    })
}

/// A term of a fixed variable is a known point or vector of the world.
pub(in crate::solver) fn fixed_as_world(graph: &Graph, term: Term) -> Term {
    let pose = |index: usize| graph.poses[index].held();
    let known = match term {
        Term::Position(key, c) => pose(key.index()).map(|pose| Term::WorldPoint(pose.position(), c)),
        Term::Rotated(key, vector) => pose(key.index()).map(|pose| Term::WorldVector(pose.rotate(vector))),
        Term::Landmark(key, c) => graph.landmarks[key.index()].held().map(|point| Term::WorldPoint(point, c)),
        _ => None,
    };
    known.unwrap_or(term)
}

impl<T: Scalar> Residuals<T> {
    /// Scales the row that is being written, and drops what cancelled in it.
    fn finish_row(&mut self, root_of_weight: f64) {
        let start = self.starts[self.starts.len() - 1] as usize;
        let mut kept = start;
        for at in start..self.columns.len() {
            if self.coefficients[at] != T::ZERO {
                (self.columns[kept], self.coefficients[kept]) =
                    (self.columns[at], self.coefficients[at].scale(root_of_weight));
                kept += 1;
            }
        }
        self.columns.truncate(kept);
        self.coefficients.truncate(kept);
        self.starts.push(kept as u32);
    }

    /// The columns and coefficients of one row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> (&[u32], &[T]) {
        let span = self.starts[row] as usize..self.starts[row + 1] as usize;
        (&self.columns[span.clone()], &self.coefficients[span])
    }

    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], &[T])> {
        (0..self.starts.len() - 1).map(|row| self.row(row))
    }

    /// The rows for which `keep` holds.
    pub fn filtered(&self, keep: impl Fn(&[u32]) -> bool) -> Self {
        let rows: Vec<u32> =
            (0..).zip(self.rows()).filter(|(_, row)| keep(row.0)).map(|(index, _)| index).collect();
        self.select(&rows)
    }

    fn select(&self, rows: &[u32]) -> Self {
        let entries = rows.iter().map(|&row| self.row(row as usize).0.len()).sum();
        let mut kept = Self {
            starts: vec![0],
            columns: Vec::with_capacity(entries),
            coefficients: Vec::with_capacity(entries),
        };
        for (columns, coefficients) in rows.iter().map(|&row| self.row(row as usize)) {
            kept.columns.extend_from_slice(columns);
            kept.coefficients.extend_from_slice(coefficients);
            kept.starts.push(kept.columns.len() as u32);
        }
        kept
    }

    /// Sets `product = Q y = A^H (A y)` and returns `|A y|^2`. Going through the residuals avoids the
    /// cancellation that `Q` itself suffers on a long trajectory.
    pub fn apply(&self, y: &Tall<T>, product: &mut Tall<T>) -> f64 {
        let columns = y.columns;
        product.columns = columns;
        product.data.clear();
        product.data.resize(y.data.len(), T::ZERO);
        pulp::Arch::new().dispatch(Product {
            residuals: self,
            columns,
            y: &y.data,
            product: &mut product.data,
        })
    }

    #[inline(always)]
    fn apply_with(&self, width: usize, y: &[T], product: &mut [T]) -> f64 {
        let (mut cost, mut buffer) = (0.0, [T::ZERO; MAX_COLUMNS]);
        let residual = &mut buffer[..width];
        for (columns, coefficients) in self.rows() {
            residual.fill(T::ZERO);
            for (&column, &coefficient) in columns.iter().zip(coefficients) {
                add_scaled(residual, coefficient, &y[column as usize * width..][..width]);
            }
            cost += norm_squared(residual);
            for (&column, &coefficient) in columns.iter().zip(coefficients) {
                add_scaled(
                    &mut product[column as usize * width..][..width],
                    coefficient.conjugate(),
                    residual,
                );
            }
        }
        cost
    }
}

/// [`Residuals::apply`], compiled for each set of vector instructions.
struct Product<'a, T> {
    residuals: &'a Residuals<T>,
    columns: usize,
    y: &'a [T],
    product: &'a mut [T],
}

impl<T: Scalar> pulp::WithSimd for Product<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> f64 {
        let Self { residuals, columns, y, product } = self;
        with_columns!(T, columns, residuals.apply_with(columns, y, product))
    }
}
