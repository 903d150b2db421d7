//! Leaves out the weakest recovered factors, so that their number follows that of the variables.
//!
//! Leaving a factor out only ever widens a covariance.

use super::link::Link;
use super::reduction::{Reduction, Standing};
use crate::solver::Sets;

/// A factor stays if it is among so many strongest of either end: relative poses, and all others.
const STRONGEST: [usize; 2] = [5, 10];

/// Prunes around the poses that the fold has touched. What alone joins two parts of the map stays.
pub(super) fn prune(reduction: &mut Reduction<'_>) {
    let Reduction { scene, factors, touched, .. } = reduction;
    let mut order: Vec<_> = (factors.iter().enumerate())
        .filter_map(|(at, factor)| {
            let (factor, standing) = factor.as_ref()?;
            let (from, to) = factor.link.sites();
            let ends = [scene.variable(from?), scene.variable(to)];
            let may_go = *standing == Standing::Recovered && ends.iter().any(|end| touched.contains(end));
            Some((
                factor.strength(),
                at,
                ends,
                usize::from(!matches!(factor.link, Link::Pose { .. })),
                may_go,
            ))
        })
        .collect();
    order.sort_by(|one, other| other.0.total_cmp(&one.0));
    let (mut parts, mut ranks) = (Sets::new(scene.variable_count()), vec![[0; 2]; scene.variable_count()]);
    order.retain(|&(_, _, ends, class, may_go)| {
        ends.iter().for_each(|&end| ranks[end][class] += 1);
        let is_strong = |&end: &usize| ranks[end][class] <= STRONGEST[class] && !scene.is_fixed(end);
        let stays = !may_go || ends.iter().any(is_strong);
        if stays {
            parts.join(ends);
        }
        !stays
    });
    for (_, at, ends, ..) in order {
        if !parts.join(ends) {
            factors[at] = None;
        }
    }
}
