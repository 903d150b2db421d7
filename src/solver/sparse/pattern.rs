//! Which variables meet in a row, and an order of elimination that keeps the factors sparse.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::tree::postorder;
use crate::solver::SolveError;

/// The graph of nodes, with each edge listed under its later node.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Pattern {
    starts: Vec<u32>,
    earlier: Vec<u32>,
    /// The same edges under their earlier nodes: the later node, and the block's number.
    later_starts: Vec<u32>,
    later: Vec<(u32, u32)>,
}

/// A block on or above the diagonal: the rows of node `row` and the columns of node `column`.
#[derive(Clone, Copy, Debug)]
pub(in crate::solver) struct Block {
    pub row: usize,
    pub column: usize,
    /// Its number: the diagonal blocks come first, then the edges.
    pub index: usize,
}

impl Pattern {
    /// From pairs of different nodes, in any order and with repeats.
    pub fn new(nodes: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0u32; nodes + 1];
        for (a, b) in pairs.clone() {
            starts[a.max(b) as usize] += 1;
        }
        for node in 0..nodes {
            starts[node + 1] += starts[node];
        }
        let mut earlier = vec![0; starts[nodes] as usize];
        for (a, b) in pairs {
            starts[a.max(b) as usize] -= 1;
            earlier[starts[a.max(b) as usize] as usize] = a.min(b);
        }
        let mut kept = 0;
        for node in 0..nodes {
            let (start, end) = (starts[node] as usize, starts[node + 1] as usize);
            earlier[start..end].sort_unstable();
            starts[node] = kept as u32;
            for at in start..end {
                if at == start || earlier[at] != earlier[kept - 1] {
                    earlier[kept] = earlier[at];
                    kept += 1;
                }
            }
        }
        starts[nodes] = kept as u32;
        earlier.truncate(kept);
        Self { starts, earlier, later_starts: Vec::new(), later: Vec::new() }.with_later()
    }

    fn with_later(mut self) -> Self {
        let mut starts = vec![0u32; self.node_count() + 2];
        self.earlier.iter().for_each(|&row| starts[row as usize + 2] += 1);
        for node in 2..starts.len() {
            starts[node] += starts[node - 1];
        }
        let mut later = vec![(0, 0); self.earlier.len()];
        for block in self.edges() {
            later[starts[block.row + 1] as usize] = (block.column as u32, block.index as u32);
            starts[block.row + 1] += 1;
        }
        (self.later_starts, self.later) = (starts, later);
        self
    }

    #[inline]
    pub fn diagonal(node: usize) -> Block {
        Block { row: node, column: node, index: node }
    }

    /// The blocks to the right of the diagonal in the row of `node`, from the left.
    #[inline]
    pub fn right_of(&self, node: usize) -> impl Iterator<Item = Block> {
        let later = &self.later[self.later_starts[node] as usize..self.later_starts[node + 1] as usize];
        later.iter().map(move |&(column, index)| Block {
            row: node,
            column: column as usize,
            index: index as usize,
        })
    }

    /// The diagonal block of `node`, then the blocks to its `right`, or else those above it.
    #[inline]
    pub fn line(&self, node: usize, right: bool) -> impl Iterator<Item = Block> {
        let (later, above) = if right { (usize::MAX, 0) } else { (0, usize::MAX) };
        let others = self.right_of(node).take(later).chain(self.above(node).take(above));
        std::iter::once(Self::diagonal(node)).chain(others)
    }

    /// The first row of each node, and the end, where each has `size(node)` rows.
    pub fn offsets(&self, size: impl Fn(usize) -> usize) -> Vec<u32> {
        let mut offsets = vec![0; self.node_count() + 1];
        (0..self.node_count()).for_each(|node| offsets[node + 1] = offsets[node] + size(node) as u32);
        offsets
    }

    pub fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn block_count(&self) -> usize {
        self.node_count() + self.earlier.len()
    }

    /// The blocks above the diagonal in the column of `node`, from the top.
    #[inline]
    pub fn above(&self, node: usize) -> impl Iterator<Item = Block> + Clone {
        let (start, end) = (self.starts[node] as usize, self.starts[node + 1] as usize);
        let rows = self.earlier[start..end].iter().zip(self.node_count() + start..);
        rows.map(move |(&row, index)| Block { row: row as usize, column: node, index })
    }

    /// Every block above the diagonal.
    pub fn edges(&self) -> impl Iterator<Item = Block> + Clone {
        (0..self.node_count()).flat_map(|node| self.above(node))
    }

    /// The number of the block of two nodes that meet, with `row <= column`.
    #[inline]
    pub fn find(&self, row: usize, column: usize) -> usize {
        if row == column {
            return row;
        }
        let (start, end) = (self.starts[column] as usize, self.starts[column + 1] as usize);
        self.node_count() + start + self.earlier[start..end].partition_point(|&other| (other as usize) < row)
    }

    /// Each node's place in an order of elimination, by approximate minimum degree, and postordered.
    ///
    /// The nodes from `core` on have few neighbours, all of them below `core` and as a rule joined to each
    /// other, as the direction of a range has. Each goes just before its first neighbour, at no cost in fill.
    pub fn elimination_order(&self, core: usize) -> Result<Vec<u32>, SolveError> {
        let edges = &self.earlier[..self.starts[core] as usize];
        let matrix = SymbolicSparseColMatRef::new_checked(core, core, &self.starts[..=core], None, edges);
        let (mut order, mut place) = (vec![0u32; core], vec![0u32; core]);
        let mut scratch = MemBuffer::try_new(amd::order_scratch::<u32>(core, edges.len()))
            .map_err(|_| SolveError::OutOfMemory)?;
        // A beacon meets a large share of all poses. Calling it dense puts it last and keeps the search fast.
        let control = amd::Control { dense: 2.0, ..Default::default() };
        amd::order(&mut order, &mut place, matrix, control, MemStack::new(&mut scratch))
            .map_err(|_| SolveError::OutOfMemory)?;

        let host = |node| self.above(node).map(|block| place[block.row] as usize).min().unwrap_or(0);
        let mut next = vec![0u32; core + 1];
        (core..self.node_count()).for_each(|node| next[host(node) + 1] += 1);
        for at in 0..core {
            next[at + 1] += next[at] + 1;
        }
        let mut places = vec![0; self.node_count()];
        for node in (core..self.node_count()).chain(0..core) {
            let slot = &mut next[if node < core { place[node] as usize } else { host(node) }];
            places[node] = *slot;
            *slot += 1;
        }
        Ok(postorder(self, &places))
    }

    /// The same graph with each node renamed to its place.
    pub fn permuted(&self, places: &[u32]) -> Self {
        let pairs: Vec<_> = self.edges().map(|block| (places[block.row], places[block.column])).collect();
        Self::new(self.node_count(), pairs.iter().copied())
    }
}
