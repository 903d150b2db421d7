//! Hermitian block matrices on the rows of `Y`.

mod sum;

use super::layout::{Kind, Layout};
use super::residuals::Residuals;
use super::{Problem, pass_cycles};
use crate::solver::algebra::scalar::Scalar;
use crate::solver::sparse::Pattern;
use crate::solver::threads::Threads;
use sum::{Band, Finder, Sum};

/// The blocks of `A^H A` on and above the diagonal, each padded to the size of a pose's.
#[derive(Clone)]
pub(in crate::solver) struct Gram<T>(Vec<T>);

impl<T: Scalar> Gram<T> {
    pub const SIDE: usize = T::BASE + 1;
    const AREA: usize = Self::SIDE * Self::SIDE;

    /// Of these rows of `A`. Each thread goes through them all, and adds up the blocks of its own nodes.
    pub fn new<'a>(
        layout: &Layout,
        pattern: &Pattern,
        rows: impl Iterator<Item = (&'a [u32], &'a [T])> + Clone + Sync,
        threads: Threads,
    ) -> Self {
        let [mut blocks, mut errors] =
            [(); 2].map(|()| threads.filled(T::ZERO, pattern.block_count() * Self::AREA));
        let (nodes, cycles) = (pattern.node_count(), pass_cycles(pattern));
        let mut edges = Sum { first: 0, blocks: &mut blocks, errors: &mut errors };
        let mut diagonal = edges.take(nodes);
        let height = nodes.div_ceil(threads.repaid_by(cycles).map_or(1, Threads::count));
        let bands = (0..nodes).step_by(height).map(|start| {
            let end = nodes.min(start + height);
            let edges = edges.take(pattern.edges_before(end) - pattern.edges_before(start));
            Band { nodes: start..end, diagonal: diagonal.take(end - start), edges }
        });
        threads.map(cycles, bands, |band| band.add_rows(layout, pattern, rows.clone()));
        Self(blocks)
    }

    /// The diagonal blocks alone, with some stiffness about every axis of the nodes whose first rows are `frames`.
    pub fn diagonal_blocks(
        layout: &Layout,
        residuals: &Residuals<T>,
        frames: impl Iterator<Item = usize>,
    ) -> Self {
        let mut gram = Self(vec![T::ZERO; layout.nodes.len() * Self::AREA]);
        for (columns, coefficients) in residuals.rows() {
            for (&column, &left) in columns.iter().zip(coefficients) {
                let (node, a) = layout.locate(column as usize);
                for (&other, &right) in columns.iter().zip(coefficients) {
                    if let (same, b) = layout.locate(other as usize)
                        && same == node
                    {
                        gram.0[(node * Self::SIDE + a) * Self::SIDE + b] += left.conjugate() * right;
                    }
                }
            }
        }
        let largest = gram.largest(layout.nodes.len());
        for node in frames.map(|row| layout.locate(row).0) {
            let is_unused = (0..T::BASE).all(|a| gram.diagonal(node, a) == 0.0);
            let least =
                if is_unused { 1e-9 * largest } else { 1e-3 * gram.loose_stiffness(node, Kind::Pose) };
            (0..T::BASE)
                .for_each(|a| gram.0[(node * Self::SIDE + a) * Self::SIDE + a] += T::from_real(least));
        }
        gram
    }

    /// This plus `share` times the matrix `B` of the couplings with these `slopes`.
    pub fn with_slopes(&self, problem: &Problem<T>, slopes: &[T], share: f64) -> Self {
        let (mut blocks, mut errors) = (self.0.clone(), vec![T::ZERO; self.0.len()]);
        let mut sum = Sum { first: 0, blocks: &mut blocks, errors: &mut errors };
        let mut finder = Finder::new(&problem.pattern);
        problem.couplings.for_each_entry(|axis, column, at, coefficient| {
            let entry = (slopes[at].conjugate() * coefficient).scale(share);
            let [(own, a), (other, b)] = [axis, column].map(|row| problem.layout.locate(row));
            if own <= other {
                sum.add(finder.find(own, other), (a, b), entry);
            }
            if other <= own {
                sum.add(finder.find(other, own), (b, a), entry.conjugate());
            }
        });
        Self(blocks)
    }

    /// A block by rows of [`Gram::SIDE`] entries.
    #[inline(always)]
    pub fn block(&self, index: usize) -> &[T] {
        &self.0[index * Self::AREA..][..Self::AREA]
    }

    /// The largest diagonal entry.
    pub fn largest(&self, nodes: usize) -> f64 {
        let diagonal =
            (0..nodes).flat_map(|node| (0..Self::SIDE).map(move |local| self.diagonal(node, local)));
        diagonal.fold(0.0, f64::max)
    }

    /// Copies the top left corner of a block, of so many rows and columns, into `target`, whose rows lie `stride` apart.
    #[inline(always)]
    pub fn copy_corner(&self, index: usize, [rows, columns]: [usize; 2], target: &mut [T], stride: usize) {
        let block = self.block(index);
        for a in 0..Self::SIDE {
            for b in (0..Self::SIDE).filter(|&b| a < rows && b < columns) {
                target[a * stride + b] = block[a * Self::SIDE + b];
            }
        }
    }

    /// The trace of a spatial rotation's block if the residuals use fewer than three of its axes, and else
    /// zero. Such a rotation can spin for free, as the world can about north under a compass.
    pub fn loose_stiffness(&self, node: usize, kind: Kind) -> f64 {
        if kind.stiefel_rows::<T>() < 3 {
            return 0.0;
        }
        let block = nalgebra::Matrix3::from_fn(|a, b| self.block(node)[a * Self::SIDE + b].real());
        if (block * block.trace().recip()).determinant() < 1e-14 { block.trace() } else { 0.0 }
    }

    /// The one axis of a spatial pose that the residuals use, if they use no other.
    pub fn only_axis(&self, node: usize) -> Option<nalgebra::Vector3<f64>> {
        if T::BASE < 3 {
            return None;
        }
        let block = nalgebra::Matrix3::from_fn(|a, b| self.block(node)[a * Self::SIDE + b].real());
        let axis = block.column(block.diagonal().imax()).try_normalize(0.0)?;
        ((block * axis).norm() > (1.0 - 1e-13) * block.trace()).then_some(axis)
    }

    #[inline(always)]
    pub fn diagonal(&self, node: usize, local: usize) -> f64 {
        self.block(node)[local * (Self::SIDE + 1)].real()
    }
}
