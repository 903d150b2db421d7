//! Which variables meet in a row.

/// The graph of nodes, with each edge listed under its earlier node.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Pattern {
    pub(super) starts: Vec<u32>,
    pub(super) later: Vec<u32>,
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
        let (mut starts, mut later) = super::group(nodes, pairs.map(|(a, b)| (a.min(b), a.max(b))));
        let mut kept = 0;
        for node in 0..nodes {
            let (start, end) = (starts[node] as usize, starts[node + 1] as usize);
            later[start..end].sort_unstable();
            starts[node] = kept as u32;
            for at in start..end {
                if at == start || later[at] != later[kept - 1] {
                    later[kept] = later[at];
                    kept += 1;
                }
            }
        }
        starts[nodes] = kept as u32;
        later.truncate(kept);
        Self { starts, later }
    }

    #[inline]
    pub fn diagonal(node: usize) -> Block {
        Block { row: node, column: node, index: node }
    }

    /// The later neighbours of `node`, in order.
    #[inline]
    pub(super) fn later(&self, node: usize) -> &[u32] {
        &self.later[self.starts[node] as usize..self.starts[node + 1] as usize]
    }

    /// The blocks to the right of the diagonal in the row of `node`, from the left.
    #[inline]
    pub fn right_of(&self, node: usize) -> impl Iterator<Item = Block> + Clone {
        let columns = self.later(node).iter().zip(self.node_count() + self.starts[node] as usize..);
        columns.map(move |(&column, index)| Block { row: node, column: column as usize, index })
    }

    pub fn node_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn block_count(&self) -> usize {
        self.node_count() + self.later.len()
    }

    /// How many edges the nodes before `node` have listed under them.
    pub fn edges_before(&self, node: usize) -> usize {
        self.starts[node] as usize
    }

    /// Every block above the diagonal.
    pub fn edges(&self) -> impl Iterator<Item = Block> + Clone {
        (0..self.node_count()).flat_map(|node| self.right_of(node))
    }

    /// Every block, in the order of their numbers.
    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        (0..self.node_count()).map(Self::diagonal).chain(self.edges())
    }

    /// The number of the block of two nodes that meet, with `row <= column`.
    #[inline]
    pub fn find(&self, row: usize, column: usize) -> usize {
        if row == column {
            return row;
        }
        let place = self.later(row).partition_point(|&other| (other as usize) < column);
        self.node_count() + self.starts[row] as usize + place
    }
}
