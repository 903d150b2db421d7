//! The real matrix `M`: `S` without the directions of the fixed ranges, and a dense block for each group.

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::SPARE;
use super::fixed::FixedRange;
use super::groups::Group;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::Gram;
use crate::solver::proof::expansion::Expansion;
use crate::solver::sparse::{Block, Pattern, Structure, complete_order, gamma, minimum_degree};

/// Which entries `M` has. Its nodes are the problem's that move and the groups' `u`, in an order of their own.
pub(super) struct Matrix<'a, T> {
    expansion: &'a Expansion<'a, T>,
    ranges: &'a [FixedRange<T>],
    groups: &'a [Group],
    pub pattern: Pattern,
    pub structure: Structure,
    /// The place of each node of the problem that has one, and of each group's `u`.
    places: Vec<Option<usize>>,
    sizes: Vec<usize>,
}

/// The numbers of `M`, less their margins: each block of its pattern, by rows.
pub(super) struct Blocks<'a> {
    sizes: &'a [usize],
    starts: Vec<usize>,
    values: Vec<f64>,
}

/// What multiplying a row of `Y` by `factor` does to its real entries.
fn real<T: Scalar>(factor: T) -> Matrix3<f64> {
    let mut matrix = Matrix3::from_diagonal_element(factor.real());
    (matrix.m21, matrix.m12) = (factor.imaginary(), -factor.imaginary());
    matrix
}

impl<'a, T: Scalar> Matrix<'a, T> {
    const AXES: usize = T::BASE * T::PARTS;

    pub fn new(
        expansion: &'a Expansion<'a, T>,
        ranges: &'a [FixedRange<T>],
        groups: &'a [Group],
    ) -> Result<Self, SolveError> {
        let problem = expansion.problem;
        let rows = |node: usize| problem.nodes()[node].kind.rows::<T>();
        let moves =
            |node: usize| expansion.is_held[problem.nodes()[node].row()..][..rows(node)].contains(&false);
        let mut sizes: Vec<usize> = (0..problem.nodes().len())
            .map(|node| if moves(node) { Self::AXES * rows(node) } else { 0 })
            .collect();
        ranges.iter().for_each(|range| sizes[range.direction] = 0);
        let (mut numbers, mut count) = (Vec::new(), 0);
        sizes.resize(sizes.len() + groups.len(), 1);
        for &size in &sizes {
            numbers.push((size > 0).then_some(count));
            count += u32::from(size > 0);
        }
        let mut pairs: Vec<(u32, u32)> = problem
            .pattern
            .edges()
            .filter_map(|block| numbers[block.row].zip(numbers[block.column]))
            .collect();
        for (index, group) in groups.iter().enumerate() {
            let clique: Vec<u32> = clique(expansion, ranges, group, index)
                .into_iter()
                .filter_map(|node| numbers[node])
                .collect();
            for (at, &node) in clique.iter().enumerate() {
                pairs.extend(clique[..at].iter().map(|&other| (other, node)));
            }
        }
        pairs.iter_mut().for_each(|pair| *pair = (pair.0.min(pair.1), pair.0.max(pair.1)));
        pairs.sort_unstable();
        pairs.dedup();
        let order = complete_order(count as usize, minimum_degree(count as usize, &pairs)?, &pairs);
        let pattern =
            Pattern::new(order.len(), pairs.iter().map(|&(a, b)| (order[a as usize], order[b as usize])));
        let places: Vec<_> =
            numbers.iter().map(|number| number.map(|number| order[number as usize] as usize)).collect();
        let mut placed = vec![0; order.len()];
        places
            .iter()
            .zip(sizes)
            .for_each(|(place, size)| place.iter().for_each(|&place| placed[place] = size));
        Ok(Self {
            expansion,
            ranges,
            groups,
            structure: Structure::new(&pattern)?,
            pattern,
            places,
            sizes: placed,
        })
    }

    /// The real unknowns of a node of `M`.
    pub fn size(&self, place: usize) -> usize {
        self.sizes[place]
    }

    /// The rows of `Y` that have unknowns.
    pub fn moving_rows(&self) -> impl Iterator<Item = usize> {
        let Expansion { problem, is_held, .. } = self.expansion;
        (0..is_held.len()).filter(|&row| !is_held[row] && self.places[problem.layout.locate(row).0].is_some())
    }

    /// The first unknown of each row of `Y` that has any, given the `first` of each node of `M`.
    pub fn entries(&self, first: impl Fn(usize) -> usize) -> Vec<usize> {
        let layout = &self.expansion.problem.layout;
        let entry = |(node, local): (usize, usize)| {
            self.places[node].map_or(0, |place| first(place) + Self::AXES * local)
        };
        (0..layout.row_count()).map(|row| entry(layout.locate(row))).collect()
    }

    /// The numbers, with the diagonal of each node lowered by its share.
    pub fn blocks(&self, shares: &[f64]) -> Blocks<'_> {
        let (problem, mut blocks) = (self.expansion.problem, Blocks::zeros(&self.pattern, &self.sizes));
        for block in problem.pattern.blocks() {
            let Some(places) = self.places[block.row].zip(self.places[block.column]) else { continue };
            let (mut entries, side) = ([T::ZERO; 16], Gram::<T>::SIDE);
            self.expansion.write_block(block, &mut entries, side);
            blocks.add(&self.pattern, places, |a, b| {
                real(entries[a / Self::AXES * side + b / Self::AXES])[(a % Self::AXES, b % Self::AXES)]
            });
        }
        for (index, group) in self.groups.iter().enumerate() {
            let (mut firsts, mut count) = (Vec::new(), 0);
            for node in clique(self.expansion, self.ranges, group, index) {
                let Some(place) = self.places[node] else { continue };
                firsts.push((node, place, count));
                count += self.sizes[place];
            }
            let first = |node: usize| firsts.iter().find(|own| own.0 == node).map_or(0, |own| own.2);
            let dense = self.of_group(group, count, first);
            for (at, &(_, place, top)) in firsts.iter().enumerate() {
                for &(_, other, left) in &firsts[at..] {
                    blocks.add(&self.pattern, (place, other), |a, b| dense[(top + a, left + b)]);
                }
            }
        }
        for row in self.moving_rows() {
            let (node, local) = problem.layout.locate(row);
            for (place, axis) in
                self.places[node].into_iter().flat_map(|place| (0..Self::AXES).map(move |axis| (place, axis)))
            {
                *blocks.diagonal(place, Self::AXES * local + axis) -= 2.0 * self.expansion.margins[row];
            }
        }
        for (place, share) in shares.iter().enumerate() {
            (0..self.sizes[place]).for_each(|local| *blocks.diagonal(place, local) *= 1.0 - share.min(1.0));
        }
        blocks
    }

    /// What the ranges of a group add, less the margin for its rounding. Of the `count` unknowns the last is `u`, and a
    /// node's begin at its `first`. The row of `u` is left out, but for its diagonal entry.
    fn of_group(&self, group: &Group, count: usize, first: impl Fn(usize) -> usize) -> DMatrix<f64> {
        let ranges = || group.members.iter().map(|member| &self.ranges[member.0]);
        // Each unknown that a range's `p` depends on, with what a unit of it adds.
        let moves = |range: &FixedRange<T>| -> Vec<(usize, Vector3<f64>)> {
            let of_term = |&(row, factor): &(usize, T)| {
                let (node, local) = self.expansion.problem.layout.locate(row);
                let first = first(node) + Self::AXES * local;
                (0..Self::AXES).map(move |axis| (first + axis, real(factor).column(axis).into()))
            };
            range.terms.iter().flat_map(of_term).collect()
        };
        let moves: Vec<_> = ranges().map(moves).collect();
        let stiffness = |range: &FixedRange<T>| range.curvature / range.reach.powi(2);
        let total: f64 = ranges().map(stiffness).sum();
        let mean_reach =
            ranges().map(|range| stiffness(range) / total * range.reach).sum::<f64>() * (1.0 + SPARE);
        let boldness = group.boldness(self.ranges);

        // The sum of `price |p - m|^2` is that of `price |p|^2`, less `2 priced . m`, plus `prices |m|^2`.
        let (mut dense, mut sizes, mut prices) = (DMatrix::zeros(count, count), vec![0.0; count], 0.0);
        let [mut mean, mut priced] = [(); 2].map(|()| vec![Vector3::zeros(); count]);
        for (range, moves) in ranges().zip(&moves) {
            let price = boldness * stiffness(range) * (range.reach + mean_reach).powi(2);
            let gain = stiffness(range) * boldness / (1.0 + boldness);
            let linear = |own: &Vector3<f64>| 2.0 * range.towards.dot(own);
            for (a, own) in moves {
                for (b, other) in moves {
                    dense[(*a, *b)] +=
                        gain * linear(own) * linear(other) - (range.curvature + price) * own.dot(other);
                }
                dense[(*a, count - 1)] += gain * linear(own);
                mean[*a] += own * (stiffness(range) / total);
                priced[*a] += own * price;
                sizes[*a] += (5.0 * range.curvature + 2.0 * price) * own.norm_squared();
            }
            dense[(count - 1, count - 1)] += gain;
            prices += price;
        }
        sizes[count - 1] = total;
        // Each entry is a sum of products of figures that have some tens of roundings, and the mean one for each range.
        let share = count as f64 * gamma::<f64>(16 * moves.len() + 64);
        for a in 0..count {
            for b in 0..count {
                dense[(a, b)] +=
                    priced[a].dot(&mean[b]) + mean[a].dot(&priced[b]) - prices * mean[a].dot(&mean[b]);
            }
            dense[(a, a)] -= share * (sizes[a] + 2.0 * prices * mean[a].norm_squared());
        }
        dense
    }
}

/// The nodes whose moves the ranges of a group depend on, and last its `u`, which is numbered after all nodes.
fn clique<T: Scalar>(
    expansion: &Expansion<'_, T>,
    ranges: &[FixedRange<T>],
    group: &Group,
    index: usize,
) -> Vec<usize> {
    let (layout, terms) =
        (&expansion.problem.layout, group.members.iter().flat_map(|member| &ranges[member.0].terms));
    let mut nodes: Vec<usize> =
        terms.map(|term| layout.locate(term.0).0).chain([layout.nodes.len() + index]).collect();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

impl<'a> Blocks<'a> {
    fn zeros(pattern: &Pattern, sizes: &'a [usize]) -> Self {
        let mut starts = vec![0];
        for block in pattern.blocks() {
            starts.push(starts[block.index] + sizes[block.row] * sizes[block.column]);
        }
        Self { sizes, values: vec![0.0; starts[starts.len() - 1]], starts }
    }

    /// Adds to the block of two nodes, in either order.
    fn add(&mut self, pattern: &Pattern, (one, other): (usize, usize), entry: impl Fn(usize, usize) -> f64) {
        let (row, column) = (one.min(other), one.max(other));
        let block = &mut self.values[self.starts[pattern.find(row, column)]..]
            [..self.sizes[row] * self.sizes[column]];
        for (a, values) in block.chunks_exact_mut(self.sizes[column]).enumerate() {
            for (b, value) in values.iter_mut().enumerate() {
                *value += if one <= other { entry(a, b) } else { entry(b, a) };
            }
        }
    }

    fn diagonal(&mut self, node: usize, local: usize) -> &mut f64 {
        &mut self.values[self.starts[node] + local * (self.sizes[node] + 1)]
    }

    pub fn write(&self, block: Block, target: &mut [f64], stride: usize) {
        let (values, width) =
            (&self.values[self.starts[block.index]..self.starts[block.index + 1]], self.sizes[block.column]);
        values
            .chunks_exact(width)
            .enumerate()
            .for_each(|(a, row)| target[a * stride..][..width].copy_from_slice(row));
    }
}
