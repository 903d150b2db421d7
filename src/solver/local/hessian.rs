//! The Riemannian Hessian, which is `S = Q + B - L` and `J' J` on the tangent space, as an operator and by blocks.

use super::tangent::{Frames, dimension};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, with_columns};
use crate::solver::problem::layout::Kind;
use crate::solver::problem::{Gram, Iterate, Problem};
use crate::solver::sparse::Block;
use crate::solver::threads::Threads;

/// The Hessian at one iterate, as an operator on tangent coordinates.
pub(in crate::solver) struct Hessian<'a, T> {
    problem: &'a Problem<T>,
    frames: &'a Frames<T>,
    multipliers: &'a [f64],
    iterate: &'a Iterate<T>,
    scratch: [Tall<T>; 2],
}

impl<'a, T: Scalar> Hessian<'a, T> {
    pub fn new(
        problem: &'a Problem<T>,
        frames: &'a Frames<T>,
        multipliers: &'a [f64],
        iterate: &'a Iterate<T>,
    ) -> Self {
        let columns = iterate.y.columns;
        let vector = Tall { columns, data: problem.threads.filled(T::ZERO, iterate.y.data.len()) };
        let scratch = [vector, Tall::zeros(0, columns)];
        Self { problem, frames, multipliers, iterate, scratch }
    }

    pub fn threads(&self) -> Threads {
        self.problem.threads
    }

    pub fn apply(&mut self, coordinates: &[f64], product: &mut [f64]) {
        let Self { problem, frames, multipliers, iterate, scratch: [vector, image] } = self;
        frames.expand(problem, coordinates, vector);
        apply_ambient(problem, multipliers, iterate, vector, image);
        frames.project(problem, image, product);
    }
}

/// `image = (S + J' J) vector`, with no projection.
pub(super) fn apply_ambient<T: Scalar>(
    problem: &Problem<T>,
    multipliers: &[f64],
    iterate: &Iterate<T>,
    vector: &Tall<T>,
    image: &mut Tall<T>,
) {
    problem.residuals.apply(vector, image, problem.threads);
    problem.couplings.add_hessian(&iterate.y, &iterate.coupled, vector, image);
    let columns = vector.columns;
    with_columns!(T, columns, {
        for (node, block) in problem.nodes().iter().zip(multipliers.chunks_exact(T::BASE * T::BASE)) {
            let rows = node.kind.stiefel_rows::<T>();
            for a in 0..rows {
                let target = &mut image.data[(node.row() + a) * columns..][..columns];
                for b in 0..rows {
                    let source = &vector.data[(node.row() + b) * columns..][..columns];
                    add_scaled(target, T::from_real(-block[a * T::BASE + b]), source);
                }
            }
        }
    });
}

/// The blocks of `Q + share B + shift` and `J' J` on the tangent space, where `shift(node, a, b)` is a block on
/// each node's orthonormal rows. With neither it is the Gauss-Newton matrix; with `B` and `-L`, the Hessian.
pub(in crate::solver) struct TangentBlocks<'a, T> {
    problem: &'a Problem<T>,
    frames: &'a Frames<T>,
    shift: &'a (dyn Fn(usize, usize, usize) -> f64 + Sync),
    /// `Q + share B`, where that is not `Q`.
    gram: Option<Gram<T>>,
    /// `J' J`, in blocks of a pose's size. Empty where the noise is isotropic.
    coupled: Vec<f64>,
}

impl<'a, T: Scalar> TangentBlocks<'a, T> {
    pub fn new(
        problem: &'a Problem<T>,
        (iterate, frames): (&Iterate<T>, &'a Frames<T>),
        share: f64,
        shift: &'a (dyn Fn(usize, usize, usize) -> f64 + Sync),
    ) -> Self {
        let mut blocks = Self { problem, frames, shift, gram: None, coupled: Vec::new() };
        if !problem.couplings.is_empty() {
            let (columns, at) = (frames.columns(), (&iterate.y, &iterate.coupled));
            blocks.gram =
                (share > 0.0).then(|| problem.gram.with_slopes(problem, &iterate.coupled.slopes, share));
            blocks.coupled = with_columns!(T, columns, {
                problem.couplings.gauss_newton(
                    &problem.pattern,
                    at,
                    (columns, dimension::<T>(Kind::Pose, columns)),
                    #[inline(always)]
                    |node, gradient, target| {
                        frames.project_node(node, problem.nodes()[node].kind, columns, gradient, target);
                    },
                )
            });
        }
        blocks
    }

    /// Adds a block to `target`, whose rows lie `stride` entries apart.
    pub fn add(&self, block: Block, target: &mut [f64], stride: usize) {
        let (problem, columns, side) = (self.problem, self.frames.columns(), Gram::<T>::SIDE);
        let (mut matrix, mut shifted) =
            (self.gram.as_ref().unwrap_or(&problem.gram).block(block.index), [T::ZERO; 16]);
        if block.row == block.column {
            shifted[..side * side].copy_from_slice(matrix);
            let rows = problem.nodes()[block.row].kind.stiefel_rows::<T>();
            for a in 0..rows {
                for b in 0..rows {
                    shifted[a * side + b] += T::from_real((self.shift)(block.row, a, b));
                }
            }
            matrix = &shifted;
        }
        with_columns!(T, columns, {
            self.frames.restrict(problem, columns, block, matrix, (target, stride));
            let width = dimension::<T>(Kind::Pose, columns);
            if let Some(coupled) =
                self.coupled.get(block.index * width * width..).filter(|rest| !rest.is_empty())
            {
                let [height, used] =
                    [block.row, block.column].map(|node| dimension::<T>(problem.nodes()[node].kind, columns));
                for (row, source) in coupled.chunks_exact(width).take(height).enumerate() {
                    add_scaled(&mut target[row * stride..][..used], 1.0, source);
                }
            }
        });
    }
}

/// Multiplies a diagonal entry by `1 + share`. One that nothing holds becomes 1.
pub(in crate::solver) fn stiffen(entry: &mut f64, share: f64) {
    *entry = if *entry > 0.0 { *entry * (1.0 + share) } else { 1.0 };
}

/// Factorises a positive semidefinite matrix, stiffened as little as rounding requires: `attempt(share)`
/// is to [`stiffen`] its diagonal and say whether the factorisation succeeds.
pub(in crate::solver) fn factorise_semidefinite(
    mut attempt: impl FnMut(f64) -> Result<bool, SolveError>,
) -> Result<(), SolveError> {
    for share in [0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0] {
        if attempt(share)? {
            return Ok(());
        }
    }
    Err(SolveError::Numerical)
}
