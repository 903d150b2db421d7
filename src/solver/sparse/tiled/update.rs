//! The update that a front hands to its parent, and how the parent takes it in.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::fronts::{Front, Fronts, Shape};
use crate::solver::sparse::lanes::{Lanes, SIDE, ZEROS, add, load, run_parts, subtract_products};
use crate::solver::threads::Threads;

/// The tile columns of an update that are made in one pass over the strips.
const BAND: usize = 8;

const ON: u64 = u64::MAX;
const MASKS: [[u64; SIDE]; SIDE] = [[ON, 0, 0, 0], [ON, ON, 0, 0], [ON, ON, ON, 0], [ON; SIDE]];

/// Up to four rows of a child's update that follow each other in its parent too.
pub(super) struct Run {
    from: usize,
    to: usize,
    length: usize,
}

/// Appends the runs of a child's rows, given their `places` in its parent. Returns where those that lie below the
/// parent's `own` rows begin.
#[inline(always)]
pub(super) fn find_runs(
    fronts: &Fronts,
    child: &Front,
    places: &[u32],
    own: usize,
    runs: &mut Vec<Run>,
) -> usize {
    let (first, mut from, mut split) = (runs.len(), 0, runs.len());
    for &node in fronts.later_nodes(child) {
        let (mut to, mut left) = (places[node as usize] as usize, fronts.rows_of(node));
        if to != own
            && runs.len() > first
            && let Some(last) = runs.pop_if(|last| last.to + last.length == to)
        {
            (from, to, left) = (last.from, last.to, left + last.length);
        }
        while left > 0 {
            let length = left.min(SIDE);
            runs.push(Run { from, to, length });
            (from, to, left) = (from + length, to + length, left - length);
        }
        split = if to <= own { runs.len() } else { split };
    }
    split
}

/// Adds what a child has in some `columns` of its parent to a matrix that begins with those, at the parent's row
/// `first_row`. Each matrix comes with the height of its columns, and holds nothing of use above its diagonal.
#[inline(always)]
fn extend_add(
    runs: &[Run],
    columns: Range<usize>,
    (source, source_height): (&[Lanes], usize),
    (target, target_height): (&mut [Lanes], usize),
    first_row: usize,
) {
    let (source, target) = (source.as_flattened(), target.as_flattened_mut());
    for (index, own) in runs.iter().enumerate().take_while(|(_, own)| own.to < columns.end) {
        let span = own.to.max(columns.start)..(own.to + own.length).min(columns.end);
        if span.is_empty() {
            continue;
        }
        for run in &runs[index..] {
            let mask = MASKS[(run.length - 1) % SIDE];
            let mut from = (own.from + span.start - own.to) * source_height + run.from;
            let mut to = (span.start - columns.start) * target_height + run.to - first_row;
            for _ in span.clone() {
                let mut lanes = load(source, from);
                for (lane, mask) in lanes.iter_mut().zip(mask) {
                    *lane = f64::from_bits(lane.to_bits() & mask);
                }
                match target[to..].first_chunk_mut() {
                    Some(target) => *target = add(*target, lanes),
                    None => add_at_the_end(&mut target[to..], &source[from..][..run.length]),
                }
                (from, to) = (from + source_height, to + target_height);
            }
        }
    }
}

#[cold]
fn add_at_the_end(target: &mut [f64], source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += source);
}

/// The update of one child.
pub(super) struct Child {
    pub runs: Range<usize>,
    /// The first of them that lies below the parent's own rows.
    pub split: usize,
    /// Where the update begins on its stack.
    pub start: usize,
    pub height: usize,
}

/// The updates that a front takes in.
#[derive(Clone, Copy)]
pub(super) struct Children<'a> {
    pub list: &'a [Child],
    pub runs: &'a [Run],
    pub stack: &'a [Lanes],
}

impl Children<'_> {
    /// Adds what they have in the own columns of a front to its `panel`.
    #[inline(always)]
    pub fn add_to<S: Simd>(self, simd: S, shape: Shape, panel: &mut [Lanes], threads: Threads) {
        let (own, below) = shape.in_tiles();
        let (height, width) = (own + below, if self.list.is_empty() { 0 } else { SIDE * own });
        let bands = panel[..width * height].chunks_mut((BAND * SIDE * height).max(1)).enumerate();
        let band = |(index, columns)| {
            let first = index * BAND * SIDE;
            OwnBand { children: self, span: first..width.min(first + BAND * SIDE), height, columns }
        };
        run_parts(simd, threads, 8.0 * (width * height) as f64, bands.map(band));
    }
}

/// Some columns of a panel that is so many tiles high.
struct OwnBand<'a> {
    children: Children<'a>,
    span: Range<usize>,
    height: usize,
    columns: &'a mut [Lanes],
}

impl WithSimd for OwnBand<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { children, span, height, columns } = self;
        for child in children.list {
            let source = (&children.stack[child.start..], child.height);
            extend_add(&children.runs[child.runs.clone()], span.clone(), source, (columns, SIDE * height), 0);
        }
    }
}

/// What the update of a front is made from.
pub(super) struct Update<'a> {
    pub shape: Shape,
    /// The front's factor, in strips of four rows.
    pub strips: &'a [Lanes],
    pub children: Children<'a>,
}

impl Update<'_> {
    /// Writes the lower triangle of `-L L^T` for the rows below the front, plus what the children have there.
    #[inline(always)]
    pub fn write<S: Simd>(&self, simd: S, target: &mut [Lanes], threads: Threads) {
        let bands = target.chunks_mut((BAND * SIDE * self.shape.in_tiles().1).max(1)).enumerate();
        let band = |(index, columns)| Band { update: self, first: index * BAND, columns };
        let cycles = f64::from(self.shape.below).powi(2) * (0.5 + f64::from(self.shape.own) / 14.0);
        run_parts(simd, threads, cycles, bands.map(band));
    }
}

/// Some tile columns of an update, from `first` on.
struct Band<'a> {
    update: &'a Update<'a>,
    first: usize,
    columns: &'a mut [Lanes],
}

impl Band<'_> {
    #[inline(always)]
    fn write<S: Simd, const R: usize>(&mut self, simd: S, row: usize) {
        let ((own, below), width) = (self.update.shape.in_tiles(), self.update.shape.own as usize);
        let (stride, strips) = (SIDE * own, &self.update.strips[own * own * SIDE..]);
        let mut left = [strips; R];
        for (r, strip) in left.iter_mut().enumerate() {
            *strip = &strips[(row + r) * stride..];
        }
        for group in self.first..(row + R).min(self.first + BAND) {
            let mut tiles = [[ZEROS; SIDE]; R];
            subtract_products(simd, &mut tiles, left, &strips[group * stride..][..width]);
            for column in 0..SIDE {
                let target = &mut self.columns[((group - self.first) * SIDE + column) * below + row..][..R];
                for (target, tile) in target.iter_mut().zip(&tiles) {
                    *target = tile[column];
                }
            }
        }
    }
}

impl WithSimd for Band<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (own, below) = self.update.shape.in_tiles();
        let odd = (below - self.first) % 2;
        if odd == 1 {
            self.write::<S, 1>(simd, self.first);
        }
        for row in (self.first + odd..below).step_by(2) {
            self.write::<S, 2>(simd, row);
        }
        let (first, Children { list, runs, stack }) = (SIDE * (own + self.first), self.update.children);
        for child in list {
            let (runs, source) = (&runs[child.split..child.runs.end], (&stack[child.start..], child.height));
            extend_add(runs, first..first + SIDE * BAND, source, (self.columns, SIDE * below), SIDE * own);
        }
    }
}
