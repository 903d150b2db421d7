//! The cost about an estimate, as a quadratic in the move away from it.
//!
//! A rigid motion changes no cost, so the anchors that place the map can be held where the estimate `Y0` has them.
//! Take any multipliers `L`, and let `S = Q - L` and `G = S Y0`. Every feasible `Y = Y0 + D` has
//!
//! ```text
//! F(Y) = F(Y0) + 2 Re trace(D^H G) + trace(D^H S D),
//! ```
//!
//! with no `D` on the held rows. Under full noise `Q + B` stands for `Q`, and the cost lies above that.
//!
//! Rounding is paid for in three ways, of which none multiplies the size of the coordinates by that of `S`:
//!
//! - The residuals are off by the *blur*, which includes that `Y0` is not exactly feasible. They are taken as exact,
//!   which moves the root of every cost by the blur at most.
//! - An error `e` in a row of `G` costs `2 e |D|`. An orthonormal row moves by 2 at most; for any other that is
//!   below `m |D|^2 + e^2 / m`, of which the first term is a *margin* on the diagonal and the second a *price*.
//! - An error in the entries of `S` is a margin too.

use super::slack::multipliers;
use super::tangent_plane::TangentPlane;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, dot, norm_squared};
use crate::solver::problem::placement::Anchors;
use crate::solver::problem::{Gram, Problem};
use crate::solver::sparse::{Block, ROUNDOFF, gamma};

/// The roundings in an entry of `S`: three in a complex product, two in Kahan's sum, and one each to add `B`, to take
/// off `L` and to take off the margin. One more is for the coefficients of `A`, and one to spare.
const ENTRY_ROUNDINGS: f64 = 10.0;
/// The most products in an error of a coupling, and then in a slope: twelve and seven for a built-in factor, and the
/// three of an inner product with an axis. A wider coupling has more, by [`Tally::widest`].
const COUPLED_PRODUCTS: usize = 22;

pub(in crate::solver) struct Expansion<'a, T> {
    pub(super) problem: &'a Problem<T>,
    /// `Y0`, and `F(Y0)` as it was computed.
    pub(super) y: Tall<T>,
    pub(super) cost: f64,
    /// `G`.
    pub(super) slope: Tall<T>,
    /// The rows that have no `D`: the anchors, and those that nothing depends on.
    pub(super) is_held: Vec<bool>,
    /// How many rows of `A` have each row of `Y`.
    pub(super) uses: Vec<u32>,
    pub(super) margins: Vec<f64>,
    /// The value of the quadratic at `Y0`, less the prices.
    pub(super) value: f64,
    pub(super) blur: f64,
    /// How far a row of `Y0` is from that of a feasible point.
    skew: f64,
    /// `Q + B`, where that is not `Q`.
    gram: Option<Gram<T>>,
    multipliers: Vec<f64>,
}

/// What a pass over the rows tells about each row of `Y`.
struct Tally {
    /// The diagonal of `Q`, in which a residual of `n` entries counts `n` times. It lies above `|A|' |A|`.
    sizes: Vec<f64>,
    /// The terms in its row of `G`.
    terms: Vec<u32>,
    /// The most entries of a residual, or of all the rows of a coupling.
    widest: usize,
}

impl<'a, T: Scalar> Expansion<'a, T> {
    /// About `y`, which has `d` columns.
    pub fn new(problem: &'a Problem<T>, mut y: Tall<T>) -> Self {
        problem.centre_points(&mut y);
        problem.aim_directions(&mut y);
        let iterate = problem.evaluate(y);
        let (gram, product, pulls, shortfall) = match TangentPlane::at(problem, &iterate) {
            Some(plane) => (Some(plane.gram), plane.product, plane.pulls, plane.shortfall),
            None => (None, None, Vec::new(), 0.0),
        };
        let (y, cost, mut slope) = (iterate.y, iterate.cost, product.unwrap_or(iterate.qy));
        let (is_held, mut multipliers) = (held_rows(problem), multipliers(problem, &y, &slope));
        let mut loads = vec![0.0; is_held.len()];
        for (node, a, row) in problem.stiefel_rows() {
            for b in 0..problem.nodes()[node].kind.stiefel_rows::<T>() {
                let (multiplier, other) = (&mut multipliers[(node * T::BASE + a) * T::BASE + b], row - a + b);
                if is_held[row] || is_held[other] {
                    *multiplier = 0.0;
                }
                add_scaled(slope.row_mut(row), T::from_real(-*multiplier), y.row(other));
                loads[row] += multiplier.abs();
            }
        }
        let mut expansion = Self {
            problem,
            skew: skew(problem, &y),
            y,
            cost,
            slope,
            is_held,
            uses: Vec::new(),
            margins: Vec::new(),
            value: cost - shortfall,
            blur: 0.0,
            gram,
            multipliers,
        };
        let tally = expansion.tally();
        expansion.pay_for_rows(&tally, &loads);
        expansion.pay_for_couplings(&tally, &pulls, iterate.coupled.errors.len());
        expansion
    }

    /// No map that costs at most `excess` more than the estimate costs more than this.
    pub(super) fn rim(&self, excess: f64) -> f64 {
        (self.cost.sqrt() + self.blur).powi(2) + excess
    }

    /// Goes through the rows, and finds the blur on the way.
    fn tally(&mut self) -> Tally {
        let (problem, count) = (self.problem, self.is_held.len());
        let (mut sizes, mut uses, mut widest, mut blur) = (vec![0.0; count], vec![0; count], 0, 0.0);
        for (columns, coefficients) in problem.residuals.rows() {
            for (&column, coefficient) in columns.iter().zip(coefficients) {
                sizes[column as usize] += columns.len() as f64 * coefficient.modulus_squared();
                uses[column as usize] += 1;
            }
            widest = widest.max(columns.len());
            blur += self.squared_blur(columns, coefficients);
        }
        let mut terms = uses.clone();
        problem
            .couplings
            .for_each_entry(|axis, column, _, _| [axis, column].iter().for_each(|&row| terms[row] += 1));
        let coupled = problem
            .couplings
            .list
            .iter()
            .map(|coupled| problem.couplings.rows.entry_count(coupled.rows.clone()));
        (self.uses, self.blur) = (uses, 1.01 * blur.sqrt() + problem.cancelled);
        Tally { sizes, terms, widest: coupled.fold(widest, usize::max) }
    }

    /// The square of the most by which a residual can be off.
    #[inline]
    pub(super) fn squared_blur(&self, columns: &[u32], coefficients: &[T]) -> f64 {
        let (mut points, mut units) = (0.0, 0.0);
        for (&column, coefficient) in columns.iter().zip(coefficients) {
            if self.problem.layout.is_point(column) {
                points += coefficient.modulus_squared() * norm_squared(self.y.row(column as usize));
            } else {
                units += coefficient.modulus_squared();
            }
        }
        let share = gamma::<T>(columns.len());
        columns.len() as f64 * (share * share * points + (share + self.skew).powi(2) * units)
    }

    /// A row of `A^H A Y0` is off by `gamma sqrt(Q_ii F_i)` at most, where `F_i` is the cost of its residuals. `loads`
    /// has the sum of the sizes of each row of `L`.
    fn pay_for_rows(&mut self, tally: &Tally, loads: &[f64]) {
        let (problem, mut longest) = (self.problem, 0);
        self.margins = vec![0.0; loads.len()];
        for row in (0..loads.len()).filter(|&row| !self.is_held[row]) {
            let (node, local) = problem.layout.locate(row);
            self.margins[row] = ENTRY_ROUNDINGS * ROUNDOFF * (tally.sizes[row] + loads[row])
                + gamma::<T>(tally.terms[row] as usize) * problem.gram.diagonal(node, local);
            longest = longest.max(tally.terms[row] as usize);
        }
        self.value -= 4.0 * (gamma::<T>(T::BASE) + self.skew) * loads.iter().sum::<f64>()
            + self.cost
                * (gamma::<T>(longest) * tally.widest as f64 + gamma::<T>(problem.residuals.len() + T::BASE));
    }

    /// `pulls` has the sum of the sizes of the terms in each column of `B`, each of which has an axis of a frame for its
    /// row. An error in one is an error in `G`, and twice that in `S D`. The rows of the couplings, whose errors grow
    /// with the coordinates, reach only the value and the frames.
    fn pay_for_couplings(&mut self, tally: &Tally, pulls: &[f64], errors: usize) {
        let problem = self.problem;
        let in_term = gamma::<T>(COUPLED_PRODUCTS + 8 * tally.widest) + 2.0 * self.skew;
        let free = || problem.stiefel_rows().map(|(.., row)| row).filter(|&row| !self.is_held[row]);
        let in_frame = in_term + gamma::<T>(free().map(|row| tally.terms[row] as usize).max().unwrap_or(0));
        let mut price = 2.0 * gamma::<f64>(errors) * self.cost;
        for (row, &pull) in pulls.iter().enumerate().filter(|(_, pull)| **pull > 0.0) {
            price += 8.0 * in_frame * pull * norm_squared(self.y.row(row)).sqrt();
            let error = (3.0 * in_term + gamma::<T>(tally.terms[row] as usize)) * pull;
            price += match () {
                () if self.is_held[row] => 0.0,
                () if problem.layout.is_point(row as u32) => error * error / self.margins[row],
                () => 4.0 * error,
            };
            self.margins[row] *= 2.0;
        }
        self.value -= price;
    }

    /// Writes a block of `S`, with no margin. A held row is that of the identity.
    #[inline]
    pub(super) fn write_block(&self, block: Block, target: &mut [T], stride: usize) {
        let (problem, gram) = (self.problem, self.gram.as_ref().unwrap_or(&self.problem.gram));
        let [node, other] = [block.row, block.column].map(|node| problem.nodes()[node]);
        let [height, width] = [node, other].map(|node| node.kind.rows::<T>());
        gram.copy_corner(block.index, [height, width], target, stride);
        if block.row == block.column {
            let (own, stiefel) =
                (&self.multipliers[block.row * T::BASE * T::BASE..], node.kind.stiefel_rows::<T>());
            for a in 0..stiefel {
                (0..stiefel).for_each(|b| target[a * stride + b] -= T::from_real(own[a * T::BASE + b]));
            }
        }
        let (rows, columns) = (&self.is_held[node.row()..][..height], &self.is_held[other.row()..][..width]);
        if rows.contains(&true) || columns.contains(&true) {
            for (a, b) in (0..height).flat_map(|a| (0..width).map(move |b| (a, b))) {
                if rows[a] || columns[b] {
                    target[a * stride + b] =
                        if block.row == block.column && a == b { T::ONE } else { T::ZERO };
                }
            }
        }
    }
}

/// One rotation of each component, which is the world's where that has a say, and one point of each set that
/// isotropic rows join: the plane of the couplings pulls at no such set. Never more, which would prove a false bound.
fn held_rows<T: Scalar>(problem: &Problem<T>) -> Vec<bool> {
    let (layout, sets) = (&problem.layout, problem.held_sets());
    let is_unused = |(node, local)| problem.stiffness().diagonal(node, local) == 0.0;
    let mut is_held: Vec<bool> = (0..layout.row_count()).map(|row| is_unused(layout.locate(row))).collect();
    for variable in Anchors::of(problem).turns.into_iter().flatten() {
        is_held[layout.node(variable).row()..][..T::BASE].fill(true);
    }
    let mut is_placed = vec![false; sets.count];
    for variable in [layout.numbering.world].into_iter().chain(0..layout.numbering.bearings) {
        if !std::mem::replace(&mut is_placed[sets.of(layout.place(variable))], true) {
            layout.node(variable).point_row::<T>().into_iter().for_each(|row| is_held[row] = true);
        }
    }
    is_held
}

/// The nearest block with orthonormal rows lies within `|Y Y^H - I|` of each.
fn skew<T: Scalar>(problem: &Problem<T>, y: &Tall<T>) -> f64 {
    let of_node = |(node, _, first): (usize, usize, usize)| {
        let rows = first..first + problem.nodes()[node].kind.stiefel_rows::<T>();
        let entry = |a: usize, b: usize| dot(y.row(a), y.row(b)) - if a == b { T::ONE } else { T::ZERO };
        rows.clone().flat_map(|a| rows.clone().map(move |b| entry(a, b).modulus_squared())).sum::<f64>()
    };
    let firsts = problem.stiefel_rows().filter(|(_, local, _)| *local == 0);
    firsts.map(of_node).fold(0.0, f64::max).sqrt() + T::BASE as f64 * ROUNDOFF * (T::BASE * T::PARTS) as f64
}
