//! Groups the nodes into fronts: runs of nodes that are eliminated together, as one dense matrix.

use std::ops::Range;

use super::schedule::Families;
use crate::solver::sparse::Structure;
use crate::solver::sparse::lanes::SIDE;
use crate::solver::sparse::subtrees::{Piece, cut};

/// The most columns of a front: two strips of so many stay in the first cache.
const WIDEST: usize = 192;
/// About how many solves a factor serves.
const SOLVES: f64 = 6.0;

/// The rows of a front: its own, which are its columns too, and those of later nodes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub own: u32,
    pub below: u32,
}

impl Shape {
    /// The same in tiles.
    #[inline(always)]
    pub fn in_tiles(self) -> (usize, usize) {
        ((self.own as usize).div_ceil(SIDE), (self.below as usize).div_ceil(SIDE))
    }

    #[inline(always)]
    pub fn tile_count(self) -> usize {
        let (own, below) = self.in_tiles();
        own * (own + 1) / 2 + own * below
    }

    /// The lanes of the update that it hands to its parent.
    #[inline(always)]
    pub fn update_length(self) -> usize {
        SIDE * self.in_tiles().1.pow(2)
    }

    /// About how many cycles its elimination takes, and its part of a solve.
    fn costs(self) -> (f64, f64) {
        let (own, below) = self.in_tiles();
        let (own, below, tiles) = (own as f64, below as f64, self.tile_count() as f64);
        let products = own * (own * own / 3.0 + own * below + below * below) / 2.0;
        let eliminate = 18.0 * products + 50.0 * below * below + 40.0 * tiles + 150.0 * own + 400.0;
        (eliminate, 20.0 * tiles + 20.0 * below + 60.0 * own + 80.0)
    }

    fn cost(self) -> f64 {
        let (eliminate, solve) = self.costs();
        eliminate + SOLVES * solve
    }
}

#[derive(Clone, Debug)]
pub(super) struct Front {
    pub shape: Shape,
    /// None, in a front that only adds up its children's updates.
    pub nodes: Range<u32>,
    /// Its part of [`Fronts::members`]: the nodes below it.
    pub later: Range<usize>,
    /// How many of the fronts that wait for a parent are its children: the last ones.
    pub children: u32,
    /// Its depth in the tree, modulo 2. An update is made from updates on the other of two stacks, so none is moved.
    pub stack: u8,
}

/// Some fronts in a run, and their parts of the factor.
#[derive(Clone, Debug, Default)]
pub(super) struct Span {
    pub fronts: Range<usize>,
    pub tiles: Range<usize>,
    /// Of four columns each.
    pub groups: Range<usize>,
    pub later_rows: Range<usize>,
    /// Their own rows, if they are a subtree for a thread of its own.
    pub subtree: Option<Range<usize>>,
    /// About how many cycles their elimination takes.
    pub cycles: f64,
}

pub(super) struct Fronts {
    /// Each after its children.
    pub list: Vec<Front>,
    /// The first row of each node.
    pub offsets: Vec<u32>,
    /// Each front's own nodes, then those below it.
    members: Vec<u32>,
    /// The rows below each front in turn, filled up to whole tiles with row 0, whose entries there are zeros.
    pub later_rows: Vec<[u32; SIDE]>,
    /// The height of the tallest, in tiles.
    pub tallest: usize,
    /// The most lanes that a panel takes, and each of the two stacks.
    pub scratch: [usize; 3],
}

impl Fronts {
    pub fn new(structure: &Structure, size: impl Fn(usize) -> usize) -> Self {
        let offsets = structure.offsets(size);
        let (mut list, mut members) = (amalgamate(structure, &offsets), Vec::new());
        for front in &mut list {
            members.extend(front.nodes.clone());
            let start = members.len();
            members.extend_from_slice(structure.below(front.nodes.end as usize - 1));
            front.later = start..members.len();
        }
        let families = Families::new(&list, &members);
        let (later_rows, tallest, scratch) = Default::default();
        let mut fronts =
            Self { list: families.schedule(&list), offsets, members, later_rows, tallest, scratch };
        fronts.list_rows();
        fronts.measure_scratch();
        fronts
    }

    #[inline(always)]
    pub fn first_row(&self, front: &Front) -> usize {
        self.offsets[front.nodes.start as usize] as usize
    }

    pub fn size(&self) -> usize {
        self.offsets[self.offsets.len() - 1] as usize
    }

    #[inline(always)]
    pub fn rows_of(&self, node: u32) -> usize {
        (self.offsets[node as usize + 1] - self.offsets[node as usize]) as usize
    }

    /// The nodes below a front, in order.
    #[inline(always)]
    pub fn later_nodes(&self, front: &Front) -> &[u32] {
        &self.members[front.later.clone()]
    }

    /// All fronts, as one span.
    pub fn whole(&self) -> Span {
        self.span_after(&Span::default(), self.list.len(), false)
    }

    /// All fronts, in spans for so many `threads`.
    pub fn spans(&self, threads: usize) -> Vec<Span> {
        let (pieces, mut last) = (cut(&self.subtrees(), threads).into_iter(), Span::default());
        let next = |piece: Piece| {
            let (Piece::Subtree(fronts, _) | Piece::Rest(fronts)) = &piece;
            last = self.span_after(&last, fronts.end, matches!(piece, Piece::Subtree(..)));
            last.clone()
        };
        pieces.map(next).collect()
    }

    /// From the end of `last` to the front `end`.
    fn span_after(&self, last: &Span, end: usize, is_subtree: bool) -> Span {
        let fronts = &self.list[last.fronts.end..end];
        let part = |last: &Range<usize>, size: fn(Shape) -> usize| {
            last.end..last.end + fronts.iter().map(|front| size(front.shape)).sum::<usize>()
        };
        // Below a front that only adds up updates, the nodes need not be in one run.
        let own = || fronts.iter().filter(|front| !front.nodes.is_empty()).map(|front| front.nodes.clone());
        let nodes = own().filter(|_| is_subtree).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        let nodes = nodes.filter(|nodes| nodes.len() == own().map(|own| own.len()).sum::<usize>());
        Span {
            fronts: last.fronts.end..end,
            tiles: part(&last.tiles, Shape::tile_count),
            groups: part(&last.groups, |shape| shape.in_tiles().0),
            later_rows: part(&last.later_rows, |shape| shape.in_tiles().1),
            subtree: nodes.map(|nodes| {
                self.offsets[nodes.start as usize] as usize..self.offsets[nodes.end as usize] as usize
            }),
            cycles: fronts.iter().map(|front| front.shape.costs().0).sum(),
        }
    }

    /// About how many cycles a solve takes.
    pub fn solve_cycles(&self) -> f64 {
        self.list.iter().map(|front| front.shape.costs().1).sum()
    }

    /// For each front, the first of its subtree, and about how many cycles its own elimination takes.
    fn subtrees(&self) -> Vec<(usize, f64)> {
        let (mut members, mut waiting) = (Vec::with_capacity(self.list.len()), Vec::new());
        for (index, front) in self.list.iter().enumerate() {
            let first = waiting.drain(waiting.len() - front.children as usize..).next().unwrap_or(index);
            waiting.extend((front.shape.below > 0).then_some(first));
            members.push((first, front.shape.costs().0));
        }
        members
    }

    fn list_rows(&mut self) {
        let mut rows = Vec::new();
        for front in &self.list {
            rows.clear();
            for &node in &self.members[front.later.clone()] {
                rows.extend(self.offsets[node as usize]..self.offsets[node as usize + 1]);
            }
            rows.resize(rows.len().next_multiple_of(SIDE), 0);
            self.later_rows.extend_from_slice(rows.as_chunks().0);
        }
    }

    fn measure_scratch(&mut self) {
        let (mut waiting, mut tops) = (Vec::new(), [0; 2]);
        for front in &self.list {
            let ((own, below), length) = (front.shape.in_tiles(), front.shape.update_length());
            tops[usize::from(1 - front.stack)] -=
                waiting.drain(waiting.len() - front.children as usize..).sum::<usize>();
            tops[usize::from(front.stack)] += length;
            waiting.extend((below > 0).then_some(length));
            self.tallest = self.tallest.max(own + below);
            let needs = [SIDE * own * (own + below), tops[0], tops[1]];
            self.scratch = std::array::from_fn(|at| self.scratch[at].max(needs[at]));
        }
    }
}

/// Each node takes in the fronts just before it, for as long as they are its children and the zeros pay.
fn amalgamate(structure: &Structure, offsets: &[u32]) -> Vec<Front> {
    let size = |&node: &u32| offsets[node as usize + 1] - offsets[node as usize];
    // The cost of each front and the parent of its last node.
    let (mut list, mut lasts) = (Vec::<Front>::new(), Vec::<(f64, u32)>::new());
    for supernode in &structure.supernodes {
        let rows = structure.rows(supernode);
        let mut below: u32 = rows.iter().map(size).sum();
        for (at, &node) in rows[..supernode.width as usize].iter().enumerate() {
            below -= size(&node);
            let (mut first, mut shape) = (node, Shape { own: size(&node), below });
            let mut cost = shape.cost();
            while let Some((child, &(child_cost, parent))) = list.last().zip(lasts.last()) {
                let merged = Shape { own: child.shape.own + shape.own, below };
                if parent > node || merged.own as usize > WIDEST || merged.cost() > child_cost + cost {
                    break;
                }
                (first, shape, cost) = (child.nodes.start, merged, merged.cost());
                list.pop();
                lasts.pop();
            }
            list.push(Front { shape, nodes: first..node + 1, later: 0..0, children: 0, stack: 0 });
            lasts.push((cost, rows.get(at + 1).copied().unwrap_or(u32::MAX)));
        }
    }
    list
}
