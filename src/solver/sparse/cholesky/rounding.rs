//! How often the elimination rounds, which is what the margins of a proof pay for.

use crate::solver::sparse::Structure;

/// The most descendants whose contributions are added up plainly in a proof's factor. From more, as at a beacon or the
/// world, the rounding errors are collected and added at the end, so that the whole sum rounds once.
pub(super) const PLAIN_SUM: usize = 8;

/// For each node, the most roundings that a term passes through on its way into one of the node's entries: in the
/// product that it is part of, as products are added up, and in the node's own block. Blocks have `side` rows, of
/// numbers with so many real `parts`.
pub(super) fn roundings(structure: &Structure, side: usize, parts: usize) -> Vec<usize> {
    // How many supernodes contribute to each node, and the widest of them.
    let mut met = vec![(0, 0); structure.node_count()];
    let mut roundings = Vec::with_capacity(met.len());
    for supernode in &structure.supernodes {
        let width = supernode.width as usize;
        for (before, &(count, widest)) in met[supernode.nodes()].iter().enumerate() {
            let depth = before.max(widest);
            let in_product = if depth == 0 { 0 } else { side * depth + parts - 1 };
            // A hub shares entries with nodes whose sums are plain.
            let in_sum = PLAIN_SUM.min(count) + usize::from(before > 0);
            roundings.push(in_product + in_sum + parts * side.saturating_sub(1));
        }
        for &node in &structure.rows(supernode)[width..] {
            let (count, widest) = &mut met[node as usize];
            (*count, *widest) = (*count + 1, width.max(*widest));
        }
    }
    roundings
}
