//! Which blocks a Cholesky factor has. It is worked out once, on the nodes, and serves every factor of a problem.

use std::ops::Range;

use super::{MAX_BYTES, NONE, Pattern, group};
use crate::solver::SolveError;

/// The most nodes of a supernode: the square of so many blocks stays in the first cache.
pub(super) const WIDEST: u32 = 16;

/// Nodes in a run whose columns of the factor have the same blocks below them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Supernode {
    pub first: u32,
    pub width: u32,
    /// The number of its rows: its own nodes, then those below.
    pub height: u32,
    /// Where those begin in [`Structure::rows`].
    start: u32,
    /// How many blocks the supernodes before it have, at `width * height` each.
    pub blocks_before: u32,
}

impl Supernode {
    #[inline(always)]
    pub fn nodes(&self) -> Range<usize> {
        self.first as usize..(self.first + self.width) as usize
    }

    #[inline(always)]
    pub fn blocks(&self) -> Range<usize> {
        self.blocks_before as usize..self.blocks_before as usize + self.width as usize * self.height as usize
    }
}

/// An earlier supernode that has `count` of a later one's nodes among its rows, from its row `first` on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Source {
    pub supernode: u32,
    pub first: u32,
    pub count: u32,
}

pub(in crate::solver) struct Structure {
    /// Each after its descendants.
    pub(super) supernodes: Vec<Supernode>,
    rows: Vec<u32>,
    supernode_of: Vec<u32>,
    source_starts: Vec<u32>,
    sources: Vec<Source>,
    /// How many products of two blocks a factorisation takes.
    pub products: f64,
}

impl Structure {
    /// For nodes in the order of their elimination, with each subtree in one run.
    pub fn new(pattern: &Pattern) -> Result<Self, SolveError> {
        let (supernodes, rows) = find_supernodes(pattern)?;
        let mut supernode_of = Vec::with_capacity(pattern.node_count());
        (0..).zip(&supernodes).for_each(|(index, own)| supernode_of.resize(own.nodes().end, index));
        let (mut sources, mut products) = (Vec::with_capacity(rows.len()), 0.0);
        for (supernode, own) in (0..).zip(&supernodes) {
            let (mut first, all) = (own.width, &rows[own.start as usize..][..own.height as usize]);
            for run in
                all[first as usize..].chunk_by(|&a, &b| supernode_of[a as usize] == supernode_of[b as usize])
            {
                sources.push((
                    supernode_of[run[0] as usize],
                    Source { supernode, first, count: run.len() as u32 },
                ));
                first += run.len() as u32;
            }
            products += f64::from(own.width) * f64::from(own.height - own.width / 2).powi(2) / 2.0;
        }
        let (source_starts, sources) = group(supernodes.len(), sources.iter().copied());
        let structure = Self { supernodes, rows, supernode_of, source_starts, sources, products };
        tracing::trace!(nodes = pattern.node_count(), blocks = structure.block_count(), products, "analysed");
        Ok(structure)
    }

    pub(super) fn node_count(&self) -> usize {
        self.supernode_of.len()
    }

    pub(super) fn block_count(&self) -> usize {
        self.supernodes.last().map_or(0, |last| last.blocks().end)
    }

    /// The first row of each node, and the end, where each has `size(node)` rows.
    pub(super) fn offsets(&self, size: impl Fn(usize) -> usize) -> Vec<u32> {
        let mut offsets = vec![0; self.node_count() + 1];
        (0..self.node_count()).for_each(|node| offsets[node + 1] = offsets[node] + size(node) as u32);
        offsets
    }

    /// A supernode's own nodes, then those below it, in order.
    #[inline(always)]
    pub(super) fn rows(&self, supernode: &Supernode) -> &[u32] {
        &self.rows[supernode.start as usize..][..supernode.height as usize]
    }

    /// The later nodes in the column of `node`. The first is its parent.
    #[inline]
    pub(super) fn below(&self, node: usize) -> &[u32] {
        let supernode = &self.supernodes[self.supernode_of[node] as usize];
        &self.rows(supernode)[node + 1 - supernode.first as usize..]
    }

    #[inline(always)]
    pub(super) fn sources(&self, supernode: usize) -> &[Source] {
        &self.sources[self.source_starts[supernode] as usize..self.source_starts[supernode + 1] as usize]
    }
}

/// The column of a node has its later neighbours, and what the columns of its children have.
fn find_supernodes(pattern: &Pattern) -> Result<(Vec<Supernode>, Vec<u32>), SolveError> {
    let nodes = pattern.node_count();
    let (mut supernodes, mut rows) = (Vec::<Supernode>::with_capacity(nodes), Vec::with_capacity(4 * nodes));
    // The supernodes that wait for their parent, which in this order are the last ones; and for each node, the last
    // list of rows that had it.
    let (mut waiting, mut listed_in, mut blocks) = (Vec::<Range<usize>>::new(), vec![NONE; nodes], 0);
    for node in 0..nodes as u32 {
        let first_child = waiting.iter().rposition(|below| rows[below.start] != node).map_or(0, |at| at + 1);
        let (neighbours, list) = (pattern.later(node as usize), listed_in[node as usize]);
        let are_listed = |nodes: &[u32]| nodes.iter().all(|&other| listed_in[other as usize] == list);
        let continued = waiting[first_child..].split_last().filter(|(last, others)| {
            last.end == rows.len()
                && are_listed(neighbours)
                && others.iter().all(|below| are_listed(&rows[below.clone()]))
        });
        let (start, is_continued) =
            (continued.map_or(rows.len(), |(last, _)| last.start), continued.is_some());
        if !is_continued {
            rows.push(node);
            listed_in[node as usize] = node;
            for at in waiting[first_child..].iter().rev().flat_map(Range::clone) {
                if std::mem::replace(&mut listed_in[rows[at] as usize], node) != node {
                    rows.push(rows[at]);
                }
            }
            rows.extend(
                neighbours
                    .iter()
                    .filter(|&&other| std::mem::replace(&mut listed_in[other as usize], node) != node),
            );
            rows[start + 1..].sort_unstable();
        }
        waiting.truncate(first_child);
        waiting.extend((start + 1 < rows.len()).then_some(start + 1..rows.len()));
        match supernodes.last_mut().filter(|last| is_continued && last.width < WIDEST) {
            Some(last) => last.width += 1,
            None => supernodes.push(Supernode {
                first: node,
                width: 1,
                height: (rows.len() - start) as u32,
                start: start as u32,
                blocks_before: blocks as u32,
            }),
        }
        blocks = supernodes[supernodes.len() - 1].blocks().end;
        // The blocks of a proof are 64 bytes at least.
        if 64.0 * blocks as f64 > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
    }
    Ok((supernodes, rows))
}
