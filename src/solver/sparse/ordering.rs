//! Finds an order of elimination, and arranges it by subtrees.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::{NONE, group};
use crate::solver::SolveError;

/// A node with more neighbours than this many times the root of their number goes last, as a beacon does. That keeps
/// the search fast.
const HUB: f64 = 2.0;

/// A place for each of the nodes below `count`, by approximate minimum degree. Pairs with another node are ignored.
pub(in crate::solver) fn minimum_degree(count: usize, pairs: &[(u32, u32)]) -> Result<Vec<u32>, SolveError> {
    let upper =
        pairs.iter().map(|&(a, b)| (a.max(b), a.min(b))).filter(|&(later, _)| (later as usize) < count);
    let (starts, rows) = group(count, upper);
    let matrix = SymbolicSparseColMatRef::new_unsorted_checked(count, count, &starts, None, &rows);
    let (mut order, mut places) = (vec![0; count], vec![0; count]);
    let mut scratch = MemBuffer::try_new(amd::order_maybe_unsorted_scratch::<u32>(count, rows.len()))
        .map_err(|_| SolveError::OutOfMemory)?;
    let control = amd::Control { dense: HUB, ..Default::default() };
    amd::order_maybe_unsorted(&mut order, &mut places, matrix, control, MemStack::new(&mut scratch))
        .map_err(|_| SolveError::OutOfMemory)?;
    Ok(places)
}

/// The place of each of the `nodes`, in an order of elimination that has each subtree in one run, given the
/// places of the first of them among themselves.
///
/// The others have few neighbours, all of them among the first and as a rule joined to each other, as the
/// direction of a range has. Each goes just before its first neighbour, at no cost in fill.
pub(in crate::solver) fn complete_order(nodes: usize, given: Vec<u32>, pairs: &[(u32, u32)]) -> Vec<u32> {
    let core = given.len();
    if core == nodes {
        return postorder(pairs, &given);
    }
    let mut hosts = vec![core as u32 - 1; nodes - core];
    for (first, other) in pairs.iter().map(|&(a, b)| (a.min(b) as usize, a.max(b) as usize)) {
        if let Some(other) = other.checked_sub(core) {
            hosts[other] = hosts[other].min(given[first]);
        }
    }
    let (others, first) = (hosts.iter().copied().zip(core as u32..), given.iter().copied().zip(0..));
    let mut places = vec![0; nodes];
    (0..).zip(group(core, others.chain(first)).1).for_each(|(place, node)| places[node as usize] = place);
    postorder(pairs, &places)
}

/// Places that give the same factor as `places`, and in which each subtree is one run, ended by its root.
fn postorder(pairs: &[(u32, u32)], places: &[u32]) -> Vec<u32> {
    let count = places.len();
    let placed = pairs.iter().map(|&(a, b)| (places[a as usize], places[b as usize]));
    let (starts, earlier) = group(count, placed.map(|(a, b)| (a.max(b), a.min(b))));
    // Liu's algorithm: `ancestors` are short cuts towards the root of each subtree so far.
    let (mut parents, mut ancestors, mut sizes) = (vec![NONE; count], vec![NONE; count], vec![1; count]);
    for (place, span) in (0..).zip(starts.windows(2)) {
        for mut at in earlier[span[0] as usize..span[1] as usize].iter().copied() {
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
    let (mut ends, mut moved) = (vec![count as u32; count + 1], ancestors);
    for place in (0..count).rev() {
        let parent = (parents[place] as usize).min(count);
        ends[place] = ends[parent] - 1;
        moved[place] = ends[place];
        ends[parent] -= sizes[place];
    }
    places.iter().map(|&place| moved[place as usize]).collect()
}
