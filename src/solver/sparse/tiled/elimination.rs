//! The numbers of the factor, front by front (Duff and Reid's multifrontal method).
//!
//! A front gathers its columns of the matrix and its children's updates into a dense panel, factorises that,
//! and leaves `-L L^T` of the rows below it, with the rest of those updates, for its parent.

use pulp::{Simd, WithSimd};

use super::fronts::{Front, Fronts};
use super::lanes::{Lanes, SIDE, ZEROS, add, load};
use super::panel::Panel;
use super::{Fill, TiledFactor};
use crate::solver::SolveError;
use crate::solver::sparse::Pattern;
use crate::solver::work::Threads;

pub(super) struct Elimination<'a> {
    fronts: &'a Fronts,
    pattern: &'a Pattern,
    fill: Fill<'a>,
    floor: f64,
    threads: Threads,
    /// The row that each node of the present front has in it.
    places: Vec<u32>,
    panel: Panel<'a>,
    stacks: [Vec<Lanes>; 2],
}

const ON: u64 = u64::MAX;
const MASKS: [[u64; SIDE]; SIDE] = [[ON, 0, 0, 0], [ON, ON, 0, 0], [ON, ON, ON, 0], [ON; SIDE]];

/// Up to four rows of a child's update that follow each other in its parent too.
struct Run {
    from: usize,
    to: usize,
    length: usize,
    /// All ones in the lanes that count.
    mask: [u64; SIDE],
}

fn zeros(length: usize) -> Result<Vec<Lanes>, SolveError> {
    // The last run of a column may reach past its end.
    let length = length + 1;
    // `vec!` cannot fail gracefully, but it leaves the pages above the diagonals untouched.
    Vec::<Lanes>::new().try_reserve_exact(length).map_err(|_| SolveError::OutOfMemory)?;
    Ok(vec![ZEROS; length])
}

impl<'a> Elimination<'a> {
    pub fn new(
        factor: &'a mut TiledFactor,
        pattern: &'a Pattern,
        fill: Fill<'a>,
        threads: Threads,
    ) -> Result<Self, SolveError> {
        let TiledFactor { fronts, tiles, inverse_pivots, floor, .. } = factor;
        let [panel, even, odd] = fronts.scratch;
        Ok(Self {
            fronts,
            pattern,
            fill,
            floor: *floor,
            threads,
            places: vec![0; pattern.node_count()],
            panel: Panel { columns: zeros(panel)?, strips: zeros(panel)?, tiles, inverse_pivots },
            stacks: [zeros(even)?, zeros(odd)?],
        })
    }

    /// Loads the front's columns of the matrix. Those that only fill its last tile are the identity's.
    #[inline(always)]
    fn gather(&mut self, front: &Front) {
        let (own, below) = front.shape.in_tiles();
        let mut row = 0;
        for node in front.nodes.clone().chain(self.fronts.later_nodes(front).iter().copied()) {
            self.places[node as usize] = row as u32;
            row = if node + 1 == front.nodes.end { SIDE * own } else { row + self.fronts.rows_of(node) };
        }
        let (entries, height) = (self.panel.columns.as_flattened_mut(), SIDE * (own + below));
        entries[..height * SIDE * own].fill(0.0);
        for node in front.nodes.start as usize..front.nodes.end as usize {
            let columns = &mut entries[self.places[node] as usize * height..];
            for block in std::iter::once(Pattern::diagonal(node)).chain(self.pattern.right_of(node)) {
                (self.fill)(block, &mut columns[self.places[block.column] as usize..], height);
            }
        }
        for column in 0..SIDE * own {
            entries[column * height + column] +=
                if column < front.shape.own as usize { self.floor } else { 1.0 };
        }
    }

    /// Appends the runs of a child's rows. Returns where those that lie below the parent's `own` rows begin.
    #[inline(always)]
    fn find_runs(&self, child: &Front, own: usize, runs: &mut Vec<Run>) -> usize {
        let (first, mut from, mut split) = (runs.len(), 0, runs.len());
        for &node in self.fronts.later_nodes(child) {
            let (mut to, mut left) = (self.places[node as usize] as usize, self.fronts.rows_of(node));
            if to != own
                && runs.len() > first
                && let Some(last) = runs.pop_if(|last| last.to + last.length == to)
            {
                (from, to, left) = (last.from, last.to, left + last.length);
            }
            while left > 0 {
                let length = left.min(SIDE);
                runs.push(Run { from, to, length, mask: MASKS[length - 1] });
                (from, to, left) = (from + length, to + length, left - length);
            }
            split = if to <= own { runs.len() } else { split };
        }
        split
    }
}

impl WithSimd for Elimination<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> bool {
        // The fronts that wait for a parent, each with where its update begins.
        let (mut waiting, mut tops) = (Vec::<(&Front, usize)>::new(), [0; 2]);
        let (mut runs, mut remainders) = (Vec::new(), Vec::new());
        for front in &self.fronts.list {
            let (own, below) = front.shape.in_tiles();
            let side = usize::from(front.stack);
            self.gather(front);
            runs.clear();
            for (child, start) in waiting.drain(waiting.len() - front.children as usize..).rev() {
                let (first, height) = (runs.len(), SIDE * child.shape.in_tiles().1);
                let split = self.find_runs(child, SIDE * own, &mut runs);
                let (source, target) =
                    (&self.stacks[usize::from(child.stack)][start..], &mut self.panel.columns);
                extend_add(
                    &runs[first..],
                    split - first,
                    (source, height),
                    (target, SIDE * (own + below)),
                    0,
                );
                remainders.push((split..runs.len(), start, height));
                tops[usize::from(child.stack)] = start;
            }
            if !self.panel.factorise(simd, front, self.fronts.first_row(front)) {
                return false;
            }
            let [even, odd] = &mut self.stacks;
            let (stack, other) = if side == 0 { (even, odd) } else { (odd, even) };
            let (update, length) = (&mut stack[tops[side]..], front.shape.update_length());
            self.panel.write_update(simd, front, &mut update[..length], self.threads);
            for (span, start, height) in remainders.drain(..) {
                let source = (&other[start..], height);
                extend_add(&runs[span.clone()], span.len(), source, (update, SIDE * below), SIDE * own);
            }
            waiting.extend((below > 0).then_some((front, tops[side])));
            tops[side] += length;
        }
        true
    }
}

/// Adds the columns of the first `count` runs to a matrix that begins at the parent's row and column `corner`.
/// Each matrix comes with the height of its columns, and holds nothing of use above its diagonal.
#[inline(always)]
fn extend_add(
    runs: &[Run],
    count: usize,
    (source, source_height): (&[Lanes], usize),
    (target, target_height): (&mut [Lanes], usize),
    corner: usize,
) {
    for (index, columns) in runs[..count].iter().enumerate() {
        for column in 0..columns.length {
            let source = &source.as_flattened()[(columns.from + column) * source_height..];
            let target = &mut target.as_flattened_mut()[(columns.to - corner + column) * target_height..];
            for run in &runs[index..] {
                let (mut lanes, to) = (load(source, run.from), run.to - corner);
                for (lane, mask) in lanes.iter_mut().zip(run.mask) {
                    *lane = f64::from_bits(lane.to_bits() & mask);
                }
                let sum = add(load(target, to), lanes);
                target[to..to + SIDE].copy_from_slice(&sum);
            }
        }
    }
}
