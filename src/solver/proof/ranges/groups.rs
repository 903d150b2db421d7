//! Which ranges share an unknown `u`. Any choice is sound.
//!
//! Differences of squared ranges are linear in position, so a group holds its poses once its beacons span the map. The
//! fewer poses that takes, the less their moves can differ, which is what a group pays for.

use nalgebra::Vector3;

use super::SPARE;
use super::fixed::FixedRange;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::{Gram, Problem};

/// A group is a dense block of the matrix, so it ends at so many poses, whatever beacons it has.
const MOST_POSES: usize = 8;
/// A beacon adds a dimension if it lies off the line or plane of the others by this share of its range.
const ASIDE: f64 = 0.05;

/// A twist of many poses together meets about so many times less stiffness than that of one. Folded maps are proven from
/// 100 to 300, and the radius grows with it.
const SLOW_TWIST: f64 = 150.0;

/// The least `b`, which holds `u` against its margin, and the largest. A larger one keeps more of the ranges' curvature,
/// and so gives a smaller radius, but pays more for `e`: at 1 the proof fails on a site that is not much larger than a group.
const BOLDNESS: (f64, f64) = (1e-4, 0.5);
/// The `b` of ranges from one antenna on one pose, whose `e` is zero.
const AT_ONE_POINT: f64 = 20.0;

#[derive(Default)]
pub(super) struct Group {
    /// Each range, with the variance of the odometry from the first pose to its own.
    pub members: Vec<(usize, f64)>,
    poses: usize,
    /// The part of the strain that comes from antennas at several places on one pose.
    twist: f64,
    /// The first beacon, and unit vectors along which the others lie from it.
    first: Option<Vector3<f64>>,
    axes: Vec<Vector3<f64>>,
}

impl Group {
    fn add<T>(&mut self, index: usize, range: &FixedRange<T>, variance: f64) {
        self.members.push((index, variance));
        let mut aside = range.beacon - *self.first.get_or_insert(range.beacon);
        self.axes.iter().for_each(|axis| aside -= axis * axis.dot(&aside));
        self.axes.extend(aside.try_normalize(ASIDE * range.towards.norm()));
    }

    /// The `b` of its ranges.
    pub fn boldness<T>(&self, ranges: &[FixedRange<T>]) -> f64 {
        let first = self.members.first().map(|member| ranges[member.0].lever);
        let is_at_first = |member: &(usize, f64)| {
            first.is_some_and(|first| (ranges[member.0].lever - first).norm() <= SPARE)
        };
        if self.poses == 1 && self.members.iter().all(is_at_first) {
            return AT_ONE_POINT;
        }
        // The price of `e` is about `4 b` times the strain, and the odometry must bear it.
        BOLDNESS.1.min(0.25 / self.strain(ranges)).max(BOLDNESS.0)
    }

    /// About the most that `sum c |p - m|^2` is, as a share of what the odometry costs for the same moves.
    fn strain<T>(&self, ranges: &[FixedRange<T>]) -> f64 {
        let (mut weight, mut moment, mut pairs) = (0.0, 0.0, 0.0);
        for &(index, variance) in &self.members {
            let curvature = ranges[index].curvature;
            pairs += curvature * (weight * variance - moment).abs();
            (weight, moment) = (weight + curvature, moment + curvature * variance);
        }
        pairs / weight + SLOW_TWIST * self.twist
    }
}

/// Takes the poses in their order. Each joins the group of the earlier one that holds it hardest, if that is open.
pub(super) fn groups<T: Scalar>(problem: &Problem<T>, ranges: &[FixedRange<T>]) -> Vec<Group> {
    let (layout, count) = (&problem.layout, problem.nodes().len());
    let mut hosted = vec![Vec::new(); count];
    ranges.iter().enumerate().for_each(|(index, range)| hosted[range.host].push(index));
    let (holders, mut groups) = (holders(problem), Vec::<Group>::new());
    // For each node, the group that it passes on, and the variance from that group's first pose.
    let mut trails: Vec<Option<(usize, f64)>> = vec![None; count];
    for node in (0..layout.numbering.bearings).map(|variable| layout.place(variable)) {
        let is_open = |group: &Group| group.axes.len() < T::BASE * T::PARTS && group.poses < MOST_POSES;
        let trail = holders[node].and_then(|(holder, weight)| {
            trails[holder].map(|(group, variance)| (group, variance + 1.0 / weight))
        });
        trails[node] = trail.filter(|&(group, _)| is_open(&groups[group]));
        if !hosted[node].is_empty() {
            let (group, variance) = *trails[node].get_or_insert_with(|| {
                groups.push(Group::default());
                (groups.len() - 1, 0.0)
            });
            groups[group].poses += 1;
            groups[group].twist += twist(problem, node, hosted[node].iter().map(|&index| &ranges[index]));
            hosted[node].iter().for_each(|&index| groups[group].add(index, &ranges[index], variance));
        }
    }
    groups
}

/// How far the antennas of a pose's `ranges` spread, against what else holds its rotation. A folded keyframe has ranges
/// from metres of its way.
fn twist<'a, T: Scalar>(
    problem: &Problem<T>,
    node: usize,
    ranges: impl Iterator<Item = &'a FixedRange<T>> + Clone,
) -> f64 {
    let total = |term: &dyn Fn(&FixedRange<T>) -> f64| ranges.clone().map(term).sum::<f64>();
    let centre = ranges.clone().map(|range| range.lever * range.curvature).sum::<Vector3<f64>>()
        / total(&|range| range.curvature);
    let (rows, own) = (
        problem.nodes()[node].kind.stiefel_rows::<T>(),
        total(&|range| range.weight * range.lever.norm_squared()),
    );
    let others = (0..rows).map(|row| problem.gram.diagonal(node, row)).sum::<f64>() - own;
    let spread = total(&|range| range.curvature * (range.lever - centre).norm_squared());
    spread * rows as f64 / others.max(SPARE * own).max(f64::MIN_POSITIVE)
}

/// For the node of each pose, that of the earlier pose whose point is tied hardest to its own, and the weight of the tie.
fn holders<T: Scalar>(problem: &Problem<T>) -> Vec<Option<(usize, f64)>> {
    let mut poses = vec![None; problem.nodes().len()];
    (0..problem.layout.numbering.landmarks).for_each(|pose| poses[problem.layout.place(pose)] = Some(pose));
    let mut holders: Vec<Option<(usize, f64)>> = vec![None; poses.len()];
    for block in problem.pattern.edges() {
        let Some((one, other)) = poses[block.row].zip(poses[block.column]) else { continue };
        let (earlier, later) =
            if one < other { (block.row, block.column) } else { (block.column, block.row) };
        let weight = -problem.gram.block(block.index)[T::BASE * Gram::<T>::SIDE + T::BASE].real();
        if weight > holders[later].map_or(0.0, |holder| holder.1) {
            holders[later] = Some((earlier, weight));
        }
    }
    holders
}
