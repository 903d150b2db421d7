//! The numbers of the factor, front by front (Duff and Reid's multifrontal method).
//!
//! A front gathers its columns of the matrix and its children's updates into a dense panel, factorises that,
//! and leaves `-L L^T` of the rows below it, with the rest of those updates, for its parent.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::fronts::{Front, Fronts, Span};
use super::panel::{Output, Panel};
use super::update::{Child, Children, Run, Update, find_runs};
use crate::solver::SolveError;
use crate::solver::sparse::buffer::Buffer;
use crate::solver::sparse::lanes::{Lanes, SIDE};
use crate::solver::sparse::{Fill, Pattern};
use crate::solver::threads::Threads;

pub(super) struct Matrix<'a> {
    pub fronts: &'a Fronts,
    pub pattern: &'a Pattern,
    pub fill: Fill<'a, f64>,
    /// What is added to the diagonal.
    pub floor: f64,
    pub arch: Arch,
}

impl Matrix<'_> {
    /// False if a pivot is not positive.
    pub fn factorise(&self, output: Output<'_>) -> Result<bool, SolveError> {
        Ok(Elimination::new(self)?.run(0..self.fronts.list.len(), output, Threads::ONE))
    }

    /// The same with the subtrees among the `spans` side by side, and then the rest. A thread that is free
    /// helps with any large front.
    pub fn factorise_on(
        &self,
        threads: Threads,
        spans: &[Span],
        mut output: Output<'_>,
    ) -> Result<bool, SolveError> {
        let (mut subtrees, mut rest) = (Vec::new(), Vec::new());
        let mut updates: Vec<_> = spans.iter().map(|_| Ok(None)).collect();
        for (span, update) in spans.iter().zip(&mut updates) {
            let output = output.take(&self.fronts.list[span.fronts.clone()]);
            match span.subtree {
                Some(_) => subtrees.push((span, output, update)),
                None => rest.push(output),
            }
        }
        subtrees.sort_by(|a, b| b.0.cycles.total_cmp(&a.0.cycles));
        let mut elimination = threads.share_with(
            subtrees.into_iter(),
            || Elimination::new(self),
            |own, (span, output, update)| {
                let own = own.as_mut().map_err(|error| error.clone());
                *update = own.and_then(|own| own.run_apart(span.fronts.clone(), output, threads));
            },
        )?;
        let mut rest = rest.into_iter();
        elimination.clear();
        threads.enter(|| {
            for (span, update) in spans.iter().zip(updates) {
                let is_definite = match span.subtree {
                    Some(_) => update?
                        .map(|update| elimination.adopt(span.fronts.end - 1, &update, threads))
                        .is_some(),
                    None => rest
                        .next()
                        .is_some_and(|output| elimination.run(span.fronts.clone(), output, threads)),
                };
                if !is_definite {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }
}

/// What one thread works in.
struct Elimination<'a> {
    matrix: &'a Matrix<'a>,
    /// The row that each node of the present front has in it.
    places: Vec<u32>,
    /// The two parts of a [`Panel`], and the two stacks of updates.
    buffers: [Buffer<Lanes>; 4],
    /// The fronts that wait for a parent, each with where its update begins.
    waiting: Vec<(&'a Front, usize)>,
    /// Where each stack ends.
    tops: [usize; 2],
}

impl<'a> Elimination<'a> {
    fn new(matrix: &'a Matrix<'a>) -> Result<Self, SolveError> {
        let [panel, even, odd] = matrix.fronts.scratch;
        // The last run of a column may reach past its end.
        let zeros = |length: usize| Buffer::zeros(length + 1);
        let buffers = [zeros(panel)?, zeros(panel)?, zeros(even)?, zeros(odd)?];
        Ok(Self {
            matrix,
            places: vec![0; matrix.pattern.node_count()],
            buffers,
            waiting: Vec::new(),
            tops: [0; 2],
        })
    }

    /// Drops the updates that wait.
    fn clear(&mut self) {
        (self.waiting, self.tops) = Default::default();
    }

    fn run(&mut self, range: Range<usize>, output: Output<'_>, threads: Threads) -> bool {
        self.matrix.arch.dispatch(Pass { elimination: self, range, output, threads })
    }

    /// The [lower part](lower_part) of the update that a whole subtree leaves, or `None` if a pivot is not positive.
    fn run_apart(
        &mut self,
        range: Range<usize>,
        output: Output<'_>,
        threads: Threads,
    ) -> Result<Option<Buffer<Lanes>>, SolveError> {
        let root = &self.matrix.fronts.list[range.end - 1];
        self.clear();
        if !self.run(range, output, threads) {
            return Ok(None);
        }
        let mut packed = Buffer::zeros(lower_part(root).map(|column| column.len()).sum())?;
        let (update, mut at) = (&self.buffers[2 + usize::from(root.stack)], 0);
        for column in lower_part(root).map(|column| &update[column]) {
            packed[at..][..column.len()].copy_from_slice(column);
            at += column.len();
        }
        Ok(Some(packed))
    }

    /// Takes over what a subtree has left, as if it had been run here.
    fn adopt(&mut self, root: usize, mut packed: &[Lanes], threads: Threads) {
        let front = &self.matrix.fronts.list[root];
        let top = &mut self.tops[usize::from(front.stack)];
        self.waiting.extend((!packed.is_empty()).then_some((front, *top)));
        let (below, length) = (front.shape.in_tiles().1, front.shape.update_length());
        let update = &mut self.buffers[2 + usize::from(front.stack)][*top..][..length];
        let threads = threads.kept_busy_by(8.0 * packed.len() as f64).unwrap_or(Threads::ONE);
        let columns = update.chunks_mut(below.max(1)).zip(lower_part(front));
        let copies = columns.filter_map(|(column, part)| Some((column, packed.split_off(..part.len())?)));
        threads.share(copies, |(column, own)| column[below - own.len()..].copy_from_slice(own));
        *top += length;
    }
}

/// Where each column of a front's update lies, from its diagonal tile down. The updates of all subtrees wait at once,
/// so the rest is not kept.
fn lower_part(front: &Front) -> impl Iterator<Item = Range<usize>> {
    let below = front.shape.in_tiles().1;
    (0..SIDE * below).map(move |column| column * below + column / SIDE..(column + 1) * below)
}

/// The elimination of a range of fronts.
struct Pass<'a, 'b> {
    elimination: &'b mut Elimination<'a>,
    range: Range<usize>,
    output: Output<'b>,
    threads: Threads,
}

impl WithSimd for Pass<'_, '_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> bool {
        let Elimination { matrix, places, buffers, waiting, tops } = self.elimination;
        let [columns, strips, even, odd] = buffers.each_mut().map(|buffer| &mut **buffer);
        let mut panel = Panel { columns, strips, pivots: Vec::new() };
        let (mut runs, mut list) = (Vec::<Run>::new(), Vec::new());
        for front in &matrix.fronts.list[self.range] {
            let ((own, below), side) = (front.shape.in_tiles(), usize::from(front.stack));
            let (stack, other) = if side == 0 { (&mut *even, &*odd) } else { (&mut *odd, &*even) };
            gather(matrix, front, places, panel.columns.as_flattened_mut());
            runs.clear();
            list.clear();
            for (child, start) in waiting.drain(waiting.len() - front.children as usize..).rev() {
                let (first, height) = (runs.len(), SIDE * child.shape.in_tiles().1);
                let split = find_runs(matrix.fronts, child, places, SIDE * own, &mut runs);
                list.push(Child { runs: first..runs.len(), split, start, height });
                tops[1 - side] = start;
            }
            let children = Children { list: &list, runs: &runs, stack: other };
            children.add_to(simd, front.shape, panel.columns, self.threads);
            if !panel.factorise(simd, front, &mut self.output, self.threads) {
                return false;
            }
            let length = front.shape.update_length();
            let update = Update { shape: front.shape, strips: panel.strips, children };
            update.write(simd, &mut stack[tops[side]..][..length], self.threads);
            waiting.extend((below > 0).then_some((front, tops[side])));
            tops[side] += length;
        }
        true
    }
}

/// Loads the front's columns of the matrix. Those that only fill its last tile are the identity's.
#[inline(always)]
fn gather(matrix: &Matrix<'_>, front: &Front, places: &mut [u32], entries: &mut [f64]) {
    let ((own, below), mut row) = (front.shape.in_tiles(), 0);
    for node in front.nodes.clone() {
        places[node as usize] = row as u32;
        row += matrix.fronts.rows_of(node);
    }
    row = SIDE * own;
    for &node in matrix.fronts.later_nodes(front) {
        places[node as usize] = row as u32;
        row += matrix.fronts.rows_of(node);
    }
    let height = SIDE * (own + below);
    entries[..height * SIDE * own].fill(0.0);
    for node in front.nodes.start as usize..front.nodes.end as usize {
        let columns = &mut entries[places[node] as usize * height..];
        (matrix.fill)(Pattern::diagonal(node), &mut columns[places[node] as usize..], height);
        for block in matrix.pattern.right_of(node) {
            (matrix.fill)(block, &mut columns[places[block.column] as usize..], height);
        }
    }
    for column in 0..SIDE * own {
        entries[column * height + column] +=
            if column < front.shape.own as usize { matrix.floor } else { 1.0 };
    }
}
