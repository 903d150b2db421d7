//! Cuts an elimination tree into subtrees, which threads can factorise side by side.

use std::ops::Range;

/// The work of a subtree, as a share of one thread's: below it is not worth handing out, and above it the others
/// might have to wait.
const SHARES: Range<f64> = 2e-5..0.2;

/// A run of the tree's members, in their order of elimination.
pub(super) enum Piece {
    /// It needs nothing outside itself. With its work.
    Subtree(Range<usize>, f64),
    /// What lies between the subtrees.
    Rest(Range<usize>),
}

/// The pieces in order, of a tree in which each member comes right after its descendants. Each is given by the first
/// member of its subtree, and by its own work.
pub(super) fn cut(members: &[(usize, f64)], threads: usize) -> Vec<Piece> {
    let mut before = vec![0.0; members.len() + 1];
    members.iter().enumerate().for_each(|(at, member)| before[at + 1] = before[at] + member.1);
    let (mut pieces, mut end) = (Vec::new(), members.len());
    while end > 0 {
        let work = before[end] - before[members[end - 1].0];
        let share = work * threads as f64 / before[members.len()];
        let start = if share < SHARES.end { members[end - 1].0 } else { end - 1 };
        match pieces.last_mut() {
            _ if SHARES.contains(&share) => pieces.push(Piece::Subtree(start..end, work)),
            Some(Piece::Rest(rest)) => rest.start = start,
            _ => pieces.push(Piece::Rest(start..end)),
        }
        end = start;
    }
    pieces.reverse();
    pieces
}
