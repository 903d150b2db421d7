//! The structure of a Cholesky factor, worked out on the blocks and then handed to faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::SymbolicSupernodalParams;
use faer::sparse::linalg::cholesky::simplicial::{self, EliminationTreeRef, SymbolicSimplicialCholesky};
use faer::sparse::linalg::cholesky::supernodal::{self, SymbolicSupernodalCholesky};

use super::tree::EliminationTree;
use super::{MAX_BYTES, Pattern};
use crate::solver::SolveError;

/// The multiplications per entry of the factor above which dense kernels beat column-by-column ones.
const SUPERNODAL_DENSITY: f64 = 8.0;

/// Up to each width, the share of zeros that merging supernodes may add. It is less than faer's default,
/// since a factor serves many solves, which pay for every zero.
const RELAXATION: [(usize, f64); 4] = [(4, 1.0), (16, 0.25), (48, 0.08), (usize::MAX, 0.05)];

pub(super) enum Symbolic {
    /// Takes the upper triangle.
    Simplicial(SymbolicSimplicialCholesky<u32>),
    /// Takes the lower triangle.
    Supernodal(SymbolicSupernodalCholesky<u32>),
}

impl Symbolic {
    /// The structure for a matrix in which node `i` has the rows `offsets[i]..offsets[i + 1]`, and the
    /// multiplications that one factorisation takes.
    pub fn new(pattern: &Pattern, offsets: &[u32]) -> Result<(Self, f64), SolveError> {
        let (parents, counts) = elimination_tree(pattern, offsets);
        let entries: f64 = counts.iter().map(|&count| f64::from(count)).sum();
        let flops: f64 = counts.iter().map(|&count| f64::from(count).powi(2) / 2.0).sum();
        if 8.0 * entries > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
        let size = counts.len();
        let (starts, rows) = skeleton(pattern, offsets);
        let matrix = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &rows);
        // SAFETY: `parents` is the elimination tree of `matrix`: every entry is -1 or a later column.
        let tree = unsafe { EliminationTreeRef::<u32>::from_inner(&parents) };
        let scratch = simplicial::factorize_simplicial_symbolic_cholesky_scratch::<u32>(size)
            .or(supernodal::factorize_supernodal_symbolic_cholesky_scratch::<u32>(size));
        let mut scratch = MemBuffer::try_new(scratch).map_err(|_| SolveError::OutOfMemory)?;
        let stack = MemStack::new(&mut scratch);
        let symbolic = if flops > SUPERNODAL_DENSITY * entries {
            let params = SymbolicSupernodalParams { relax: Some(&RELAXATION) };
            supernodal::factorize_supernodal_symbolic_cholesky(matrix, tree, &counts, stack, params)
                .map(Self::Supernodal)
        } else {
            simplicial::factorize_simplicial_symbolic_cholesky(matrix, tree, &counts, stack)
                .map(Self::Simplicial)
        };
        tracing::trace!(size, entries, flops, "analysed");
        Ok((symbolic.map_err(|_| SolveError::OutOfMemory)?, flops))
    }

    pub fn entry_count(&self) -> usize {
        match self {
            Self::Simplicial(symbolic) => symbolic.len_val(),
            Self::Supernodal(symbolic) => symbolic.len_val(),
        }
    }
}

/// Each scalar column's parent (or -1) and number of entries.
fn elimination_tree(pattern: &Pattern, offsets: &[u32]) -> (Vec<i32>, Vec<u32>) {
    let tree = EliminationTree::new(pattern, offsets);
    let (mut parents, mut counts) = (Vec::new(), Vec::new());
    for (node, below) in tree.rows_below.iter().enumerate() {
        let after = tree.parent(node).map_or(-1, |parent| offsets[parent] as i32);
        for column in offsets[node]..offsets[node + 1] {
            parents.push(if column + 1 < offsets[node + 1] { column as i32 + 1 } else { after });
            counts.push(below + offsets[node + 1] - column);
        }
    }
    (parents, counts)
}

/// The fewest entries above the diagonal that fill in to the same factor: the first row of each block.
fn skeleton(pattern: &Pattern, offsets: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for node in 0..pattern.node_count() {
        for _ in offsets[node]..offsets[node + 1] {
            let above = pattern.above(node).filter(|block| offsets[block.row] < offsets[block.row + 1]);
            rows.extend(above.map(|block| offsets[block.row]));
            rows.push(offsets[node]);
            starts.push(rows.len() as u32);
        }
    }
    (starts, rows)
}
