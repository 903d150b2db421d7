//! Compiles the factors of a graph into rows whose columns still name variables.

use nalgebra::Vector3;

use super::couplings::{Coupled, Couplings};
use super::layout::{Layout, Numbering, SLOTS};
use super::residuals::Residuals;
use crate::graph::{Coupling, Graph, Point, Pose, Rows, Term};
use crate::solver::algebra::scalar::Scalar;
use crate::solver::sparse::{Pattern, ROUNDOFF, order_by};
use crate::solver::threads::Threads;

/// The most roundings in a summand of a coefficient, such as a vector that a fixed pose has turned, and in their sum.
const MERGED_ROUNDINGS: f64 = 16.0;

/// [`Residuals`] whose columns still name variables: `variable * SLOTS + the row within its node`.
pub(in crate::solver) struct Draft<T> {
    /// The rows of `A`, and among them those of the couplings.
    residuals: Residuals<T>,
    /// Each with the variable of its frame.
    couplings: Vec<Coupled>,
    roots: Vec<T>,
    /// See [`Problem::softest`](super::Problem::softest).
    pub softest: f64,
    /// The square of [`Problem::cancelled`](super::Problem::cancelled).
    pub cancelled: f64,
    /// The sizes of the coefficients that have been added to each other in the present row.
    merged: f64,
    numbering: Numbering,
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
            residuals: Residuals::with_capacity(
                graph.factor_count() * (T::BASE + 1),
                graph.factor_count() * (T::BASE * T::BASE + 2 * T::BASE + 2),
            ),
            couplings: Vec::new(),
            roots: Vec::new(),
            softest: f64::INFINITY,
            cancelled: 0.0,
            merged: 0.0,
            numbering,
            variable_count: numbering.world + 1,
            origin: Vector3::zeros(),
            world_moments: Default::default(),
        };
        let mut rows = Rows::new(graph.dimension());
        let has_fixed = numbering.fixed_flags(graph).any(|is_fixed| is_fixed);
        for (index, entry) in graph.factors().iter().enumerate() {
            let Some(scale) = Some(scale(index)).filter(|&scale| scale > 0.0) else { continue };
            rows.load(entry);
            for (weight, terms) in rows.iter() {
                draft.add_row(
                    terms.iter().map(|&term| if has_fixed { fixed_as_world(graph, term) } else { term }),
                    weight * scale,
                    &mut origin,
                );
            }
            if let Some(coupling) = &rows.coupling {
                draft.add_coupling(graph, &rows, coupling, scale, &mut origin);
            }
            draft.variable_count += rows.direction_count();
        }
        draft.origin = origin.unwrap_or_default();
        draft
    }

    /// Each row gets the mean weight of its axes, and the root what is left to apply.
    fn add_coupling(
        &mut self,
        graph: &Graph,
        rows: &Rows,
        coupling: &Coupling,
        scale: f64,
        origin: &mut Option<Vector3<f64>>,
    ) {
        let (held, root) = (coupling.frame.and_then(|key| graph.poses[key.index()].held()), &*coupling.root);
        let frame = coupling.frame.filter(|_| held.is_none()).map_or(self.numbering.world, |key| key.index());
        let turn = (held.unwrap_or(Pose::identity()) * coupling.turn).rotation_matrix();
        let used = || rows.all().enumerate().filter(|(row, _)| coupling.uses(*row));
        // Isotropic rows weigh no more than the softest axis. Where they have no weight, the errors stand in.
        let is_bare = used().any(|(_, (weight, _))| weight == 0.0);
        let weights = root.row_iter().filter(|_| is_bare).map(|error| scale * error.norm_squared());
        let softest = weights.filter(|&weight| weight > 0.0).fold(self.softest, f64::min);
        let (first_row, first_entry, count) = (self.residuals.len(), self.roots.len(), used().count());
        let cancelled = std::mem::take(&mut self.cancelled);
        self.roots.resize(first_entry + root.nrows() * count * T::BASE, T::ZERO);
        for (at, (row, (_, terms))) in used().enumerate() {
            let part = root.fixed_columns::<3>(3 * row);
            let weight = part.norm_squared() / graph.dimension().axes() as f64;
            self.add_row(terms.iter().map(|&term| fixed_as_world(graph, term)), weight * scale, origin);
            for (error, entries) in part.row_iter().enumerate() {
                let turned = T::from_vector((turn * entries.transpose() / weight.sqrt()).into());
                self.roots[first_entry + (error * count + at) * T::BASE..][..T::BASE]
                    .copy_from_slice(&turned[..T::BASE]);
            }
        }
        // The root of each row has the squared norm of one for each axis.
        (self.softest, self.cancelled) = (softest, cancelled + self.cancelled * (3 * count) as f64);
        self.couplings.push(Coupled {
            frame,
            rows: first_row..self.residuals.len(),
            root: first_entry..self.roots.len(),
        });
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
        // The largest coefficient of a point, those of all entries together, and the last two points.
        let (mut largest, mut all, mut points) = (None, 0.0, (None, None));
        for (at, (&column, &coefficient)) in
            (start..).zip(columns[start..].iter().zip(&coefficients[start..]))
        {
            let (kind, size) =
                (self.numbering.kind((column / SLOTS) as usize), coefficient.modulus_squared());
            all += size;
            if kind.has_point() && (column % SLOTS) as usize == kind.stiefel_rows::<T>() {
                largest = Some(size.max(largest.unwrap_or(0.0)));
                if coefficient != T::ZERO {
                    points = (Some(at), points.0);
                }
            }
        }
        let size = weight * largest.unwrap_or(all);
        self.softest = if size > 0.0 { self.softest.min(size) } else { self.softest };
        // The coefficients of the points sum to zero, so one that is left alone is the rounding of that sum.
        match (points.0, points.1, first.filter(|_| sum != 0.0)) {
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
        self.cancelled += weight * (MERGED_ROUNDINGS * ROUNDOFF * std::mem::take(&mut self.merged)).powi(2);
        self.residuals.finish_row(weight.sqrt());
    }

    #[inline(always)]
    fn add_rotated(&mut self, variable: usize, vector: Point) {
        for (local, &coefficient) in T::from_vector(vector)[..T::BASE].iter().enumerate() {
            self.add(variable, local, coefficient);
        }
    }

    #[inline(always)]
    fn add(&mut self, variable: usize, local: usize, coefficient: T) {
        let Residuals { starts, columns, coefficients } = &mut self.residuals;
        let (start, column) = (starts[starts.len() - 1] as usize, variable as u32 * SLOTS + local as u32);
        if let Some(at) = columns[start..].iter().position(|&other| other == column) {
            if coefficient != T::ZERO {
                self.merged += coefficients[start + at].norm1() + coefficient.norm1();
            }
            coefficients[start + at] += coefficient;
        } else if coefficient != T::ZERO {
            columns.push(column);
            coefficients.push(coefficient);
        }
    }

    /// The pairs of variables that meet in a row. Most repeats are left out.
    pub fn pairs(&self) -> Vec<(u32, u32)> {
        let mut pairs = Vec::with_capacity(self.residuals.len());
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
        let mut variables = Vec::new();
        for coupled in &self.couplings {
            let columns = coupled.rows.clone().flat_map(|row| self.residuals.row(row).0);
            variables.clear();
            for variable in columns.map(|column| column / SLOTS).chain([coupled.frame as u32]) {
                if !variables.contains(&variable) {
                    pairs.extend(variables.iter().map(|&other| (other, variable)));
                    variables.push(variable);
                }
            }
        }
        pairs
    }

    /// Puts each variable at its place, and the rows in the order of their first nodes, so that a product
    /// goes through `Y` from top to bottom.
    pub fn arrange(
        mut self,
        places: Vec<u32>,
        pattern: &Pattern,
        threads: Threads,
    ) -> (Layout, Residuals<T>, Couplings<T>) {
        let layout = Layout::new::<T>(self.numbering, self.origin.into(), places);
        let first_node =
            |columns: &[u32]| columns.iter().map(|column| layout.place((column / SLOTS) as usize)).min();
        let mut firsts: Vec<u32> =
            self.residuals.rows().map(|row| first_node(row.0).unwrap_or(0) as u32).collect();
        for column in &mut self.residuals.columns {
            *column = layout.node((*column / SLOTS) as usize).row() as u32 + *column % SLOTS;
        }
        // The coupled rows go behind all others, where they keep their order.
        let (behind, mut count) = (layout.nodes.len(), 0);
        for coupled in &mut self.couplings {
            firsts[coupled.rows.clone()].fill(behind as u32);
            (coupled.frame, coupled.rows) =
                (layout.node(coupled.frame).row(), count..count + coupled.rows.len());
            count = coupled.rows.end;
        }
        let order = order_by(&firsts, behind + 1).1;
        let (plain, coupled) = order.split_at(order.len() - count);
        let couplings = Couplings::new(
            self.couplings,
            self.residuals.select(coupled, threads),
            self.roots,
            &layout,
            pattern,
        );
        (layout, self.residuals.select(plain, threads), couplings)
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
fn fixed_as_world(graph: &Graph, term: Term) -> Term {
    let pose = |index: usize| graph.poses[index].held();
    let known = match term {
        Term::Position(key, c) => pose(key.index()).map(|pose| Term::WorldPoint(pose.position(), c)),
        Term::Rotated(key, vector) => pose(key.index()).map(|pose| Term::WorldVector(pose.rotate(vector))),
        Term::Landmark(key, c) => graph.landmarks[key.index()].held().map(|point| Term::WorldPoint(point, c)),
        _ => None,
    };
    known.unwrap_or(term)
}
