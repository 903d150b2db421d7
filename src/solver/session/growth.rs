//! How a graph differs from the one that was solved last, and values to start from.

use crate::graph::{Graph, Measurement, Values};
use crate::solver::problem::layout::Numbering;
use crate::solver::solution::Components;
use crate::solver::start::Guess;

/// How much of an earlier solve still holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::solver) enum Growth {
    /// The keys mean something else now.
    Unrelated,
    /// A factor was replaced, or a variable fixed: the old solution is a start and no more.
    Edited,
    /// Only additions, which cannot lower the optimum: the old bound holds.
    Added,
    /// Only relative poses that each hang a new pose on the map. They cost nothing and change nothing.
    Chained,
}

impl Growth {
    pub fn between(old: &Graph, new: &Graph) -> Self {
        let keeps_keys = old.dimension() == new.dimension()
            && old.poses.keys().eq(new.poses.keys().take(old.poses.len()))
            && old.landmarks.keys().eq(new.landmarks.keys().take(old.landmarks.len()))
            && old.bearings.keys().eq(new.bearings.keys().take(old.bearings.len()))
            && old.factor_count() <= new.factor_count();
        if !keeps_keys {
            return Growth::Unrelated;
        }
        let keeps_poses = old.poses.values().zip(new.poses.values()).all(|(a, b)| a.held() == b.held());
        let keeps_landmarks =
            old.landmarks.values().zip(new.landmarks.values()).all(|(a, b)| a.held() == b.held());
        if !(keeps_poses && keeps_landmarks && new.factors().starts_with(old.factors())) {
            return Growth::Edited;
        }
        let mut is_reached = vec![false; new.pose_count()];
        is_reached[..old.pose_count()].fill(true);
        let chains = new.factors()[old.factor_count()..].iter().all(|entry| match &entry.measurement {
            Measurement::Between(step) if is_reached[step.from.index()] != is_reached[step.to.index()] => {
                (is_reached[step.from.index()], is_reached[step.to.index()]) = (true, true);
                true
            }
            _ => false,
        });
        let is_free = new.poses.values().skip(old.pose_count()).all(|info| !info.fixed);
        let only_poses = old.variable_counts()[1..] == new.variable_counts()[1..];
        if chains && is_free && only_poses && !is_reached.contains(&false) {
            Growth::Chained
        } else {
            Growth::Added
        }
    }
}

/// Moves the poses that have been given another initial value to it. False if there is none.
pub(in crate::solver) fn reseed(old: &Graph, new: &Graph, values: &mut Values) -> bool {
    let mut is_changed = false;
    for (value, (old, new)) in values.poses.iter_mut().zip(old.poses.values().zip(new.poses.values())) {
        if let Some(initial) = new.initial.filter(|_| new.initial != old.initial) {
            (*value, is_changed) = (initial, true);
        }
    }
    is_changed
}

/// Extends a solution of the first `solved` factors along the [`Growth::Chained`] ones after them.
pub(in crate::solver) fn extend_chains(
    graph: &Graph,
    solved: usize,
    values: &mut Values,
    components: &mut Components,
) {
    let mut is_reached = vec![true; values.poses.len()];
    is_reached.resize(graph.pose_count(), false);
    values.poses.resize(graph.pose_count(), Default::default());
    components.of_pose.resize(graph.pose_count(), 0);
    for entry in &graph.factors()[solved..] {
        if let Measurement::Between(step) = &entry.measurement {
            let (from, to, relative) = (step.from.index(), step.to.index(), step.relative_pose());
            let (old, new, relative) =
                if is_reached[from] { (from, to, relative) } else { (to, from, relative.inverse()) };
            values.poses[new] = values.poses[old] * relative;
            components.of_pose[new] = components.of_pose[old];
            is_reached[new] = true;
        }
    }
}

impl Guess {
    /// A guess that is never in doubt.
    pub fn exactly(graph: &Graph, values: &Values) -> Self {
        Self::new(graph, values, |_| true, f64::INFINITY)
    }

    /// The `old` values, with the variables that `graph` has gained chained onto them along the `usable` factors.
    pub fn new(graph: &Graph, old: &Values, usable: impl Fn(usize) -> bool, doubt: f64) -> Self {
        let poses =
            graph.poses.values().enumerate().map(|(at, info)| info.held().or(old.poses.get(at).copied()));
        let landmarks = graph
            .landmarks
            .values()
            .enumerate()
            .map(|(at, info)| info.held().or(old.landmarks.get(at).copied()));
        let mut values = graph.chain(poses.collect(), landmarks.collect(), usable);
        values.bearings.iter_mut().zip(&old.bearings).for_each(|(new, old)| *new = *old);
        Self { values, known: Numbering::new(old.counts()), doubt }
    }
}
