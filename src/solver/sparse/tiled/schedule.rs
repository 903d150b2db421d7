//! An order of the fronts in which few updates wait at a time.
//!
//! An update is the square of its rows, so it can be far larger than the front's part of the factor: that of
//! a landmark that a hundred poses see is a hundred times as large. Two rules keep what waits within a few fronts
//! for each halving of the graph. The child with the largest subtree goes first, and the updates of many
//! children are added up on the way.

use super::fronts::{Front, Shape};
use crate::solver::sparse::order_by;

/// How many times the size of a front the updates may have that wait for it.
const WAITING: usize = 4;

/// The children of each front, from the largest subtree to the smallest. One more family holds the roots.
pub(super) struct Families {
    starts: Vec<u32>,
    children: Vec<u32>,
}

impl Families {
    /// For fronts in the order of their nodes, and the `members` that they point into.
    pub fn new(fronts: &[Front], members: &[u32]) -> Self {
        let mut front_of = Vec::new();
        (0..).zip(fronts).for_each(|(index, front)| front_of.resize(front.nodes.end as usize, index));
        let parent =
            |front: &Front| members[front.later.clone()].first().map(|&node| front_of[node as usize]);
        let parents: Vec<u32> =
            fronts.iter().map(|front| parent(front).unwrap_or(fronts.len() as u32)).collect();
        let mut sizes = vec![1u32; fronts.len() + 1];
        parents.iter().enumerate().for_each(|(child, &parent)| sizes[parent as usize] += sizes[child]);
        let (starts, mut children) = order_by(&parents, fronts.len() + 1);
        for span in starts.windows(2).filter(|span| span[1] - span[0] > 1) {
            children[span[0] as usize..span[1] as usize]
                .sort_by_key(|&child| std::cmp::Reverse(sizes[child as usize]));
        }
        Self { starts, children }
    }

    pub fn children(&self, front: usize) -> &[u32] {
        &self.children[self.starts[front] as usize..self.starts[front + 1] as usize]
    }

    /// The fronts in the order of their elimination, with some more that only add up updates.
    pub fn schedule(&self, fronts: &[Front]) -> Vec<Front> {
        // From the last front backwards, each with the children that it has yet to be given.
        let family = |stack: u8| {
            move |&index: &u32| {
                (Front { stack, ..fronts[index as usize].clone() }, self.children(index as usize))
            }
        };
        let mut pending: Vec<_> = self.children(fronts.len()).iter().map(family(0)).collect();
        let mut order = Vec::with_capacity(fronts.len());
        while let Some((front, children)) = pending.pop() {
            let (stack, whole) =
                (1 - front.stack, Shape { own: 0, below: front.shape.own + front.shape.below });
            let mut waiting = 0;
            let is_too_much = |&child: &u32| {
                waiting += fronts[child as usize].shape.update_length();
                waiting > WAITING * whole.update_length()
            };
            let (earlier, direct) =
                children.split_at(children.iter().rposition(is_too_much).map_or(0, |at| at + 1));
            if !earlier.is_empty() {
                let (first, later) =
                    (front.nodes.start, front.later.start - front.nodes.len()..front.later.end);
                pending
                    .push((Front { shape: whole, nodes: first..first, later, children: 0, stack }, earlier));
            }
            pending.extend(direct.iter().map(family(stack)));
            order.push(Front { children: direct.len() as u32 + u32::from(!earlier.is_empty()), ..front });
        }
        order.reverse();
        order
    }
}
