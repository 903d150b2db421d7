//! The elimination tree of the blocks. Walking it costs a ninth to a thirty-sixth of walking that of the scalars.

use super::Pattern;

const NONE: u32 = u32::MAX;

pub(super) struct EliminationTree {
    parents: Vec<u32>,
    /// How many rows of later nodes each node's columns of the factor have.
    pub rows_below: Vec<u32>,
}

impl EliminationTree {
    /// For a matrix in which node `i` has the rows `offsets[i]..offsets[i + 1]`, possibly none.
    pub fn new(pattern: &Pattern, offsets: &[u32]) -> Self {
        let nodes = pattern.node_count();
        let size = |node: usize| offsets[node + 1] - offsets[node];
        let (mut parents, mut visited, mut rows_below) =
            (vec![NONE; nodes], vec![NONE; nodes], vec![0; nodes]);
        for node in (0..nodes).filter(|&node| size(node) > 0) {
            visited[node] = node as u32;
            let rows = size(node);
            for block in pattern.above(node).filter(|block| size(block.row) > 0) {
                let mut at = block.row;
                while visited[at] != node as u32 {
                    visited[at] = node as u32;
                    rows_below[at] += rows;
                    parents[at] = parents[at].min(node as u32);
                    at = parents[at] as usize;
                }
            }
        }
        Self { parents, rows_below }
    }

    pub fn parent(&self, node: usize) -> Option<usize> {
        (self.parents[node] != NONE).then_some(self.parents[node] as usize)
    }
}

/// Places that give the same factor as `places`, and in which each subtree is one run, ended by its root.
pub(super) fn postorder(pattern: &Pattern, places: &[u32]) -> Vec<u32> {
    let count = places.len();
    let mut nodes = vec![0; count];
    places.iter().enumerate().for_each(|(node, &place)| nodes[place as usize] = node);
    // Liu's algorithm: `ancestors` are short cuts towards the root of each subtree so far.
    let (mut parents, mut ancestors, mut sizes) = (vec![NONE; count], vec![NONE; count], vec![1; count]);
    for (place, &node) in (0..).zip(&nodes) {
        let earlier = pattern.above(node).map(|block| block.row);
        for neighbour in earlier.chain(pattern.right_of(node).map(|block| block.column)) {
            let mut at = places[neighbour];
            while at < place {
                let next = std::mem::replace(&mut ancestors[at as usize], place);
                if next == NONE {
                    parents[at as usize] = place;
                    sizes[place as usize] += sizes[at as usize];
                }
                at = next;
            }
        }
    }
    // From the roots down, each subtree takes the end of what its parent has left. The last entry is the roots'.
    let (mut ends, mut result) = (vec![count as u32; count + 1], vec![0; count]);
    for place in (0..count).rev() {
        let parent = (parents[place] as usize).min(count);
        ends[place] = ends[parent] - 1;
        result[nodes[place]] = ends[place];
        ends[parent] -= sizes[place];
    }
    result
}
