//! Leaves out the weakest recovered factors, so that their number follows that of the variables.
//!
//! Leaving a factor out only ever widens a covariance. But each fold splits a tie among several factors, and if all
//! but one of those were left out every time, the tie would dwindle to nothing. So every variable keeps its strongest
//! few, an anchor like any other, and so does every cut between two groups of variables: the union of `k` maximum
//! spanning forests, each of what the others left, has `k` factors across any cut that has as many (Nagamochi and
//! Ibaraki, "A linear-time algorithm for finding a sparse k-connected spanning subgraph of a k-connected graph").

use super::link::Link;
use super::reduction::{Reduction, Standing};
use crate::solver::Sets;

/// A variable keeps so many of its relative poses,
const RELATIVE_POSES: usize = 5;
/// and so many of its other factors.
const OTHER_FACTORS: usize = 10;
/// A cut keeps so many factors.
const FORESTS: usize = 3;

/// Prunes around the poses that the fold has touched.
pub fn prune(reduction: &mut Reduction<'_>) {
    let Reduction { scene, factors, touched, .. } = reduction;
    let mut order: Vec<_> = (factors.iter().enumerate())
        .filter_map(|(at, factor)| {
            let (factor, standing) = factor.as_ref()?;
            let (from, to) = factor.link.sites();
            let ends = [scene.variable(from?), scene.variable(to)];
            let may_go = *standing == Standing::Recovered && ends.iter().any(|end| touched.contains(end));
            Some((factor.strength(), at, ends, matches!(factor.link, Link::Pose { .. }), may_go))
        })
        .collect();
    order.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut forests = [(); FORESTS].map(|()| Sets::new(scene.variable_count()));
    let mut ranks = vec![[0; 2]; scene.variable_count()];
    for (_, at, ends, is_relative_pose, may_go) in order {
        let (class, limit) = if is_relative_pose { (0, RELATIVE_POSES) } else { (1, OTHER_FACTORS) };
        ends.iter().for_each(|&end| ranks[end][class] += 1);
        let spans_a_cut = forests.iter_mut().any(|forest| forest.join(ends));
        if may_go && !spans_a_cut && ends.iter().all(|&end| ranks[end][class] > limit) {
            factors[at] = None;
        }
    }
}
