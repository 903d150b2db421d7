//! Works out a fold from a solved graph.

use std::collections::BTreeMap;

use super::choice::{Keyframes, room};
use super::link::{Linear, Link, Scene};
use super::pruning::prune;
use super::reduction::{Reduction, Standing};
use super::{Doubts, Limits};
use crate::graph::{FactorKey, Graph, PoseKey};
use crate::online::building::{Fold, Folds, Statement, Suspension, fingerprint};
use crate::online::model::Sources;
use crate::solver::Solution;

/// Doubt holds keyframes back until the graph is beyond its limit by so many times that limit.
const OVERDUE_FACTOR: usize = 3;
/// It holds back no more than these, however high the limit is.
const OVERDUE_KEYFRAMES: usize = 2000;

/// What a fold is worked out from.
pub struct SolvedGraph<'a> {
    /// With its measurements as they were corrected.
    pub graph: &'a Graph,
    pub solution: &'a Solution,
    pub folds: &'a Folds,
    pub sources: &'a Sources,
    pub doubts: Doubts,
    /// What its measurements were corrected with, by name.
    pub calibration: Vec<(String, f64)>,
}

/// `None` if no fold is due, or the graph has users' own factors.
pub fn plan(solved: &SolvedGraph<'_>, limits: Limits) -> Option<Fold> {
    let (graph, rejected) = (solved.graph, solved.solution.rejected());
    let scene = Scene { graph, values: solved.solution.values() };
    let free = graph.poses.values().filter(|info| !info.fixed).count();
    let is_overdue = free > limits.keyframes + (OVERDUE_FACTOR * limits.keyframes).min(OVERDUE_KEYFRAMES);
    let doubts = if is_overdue { &Doubts::default() } else { &solved.doubts };
    let limits = for_the_site(limits, scene, solved.folds);
    if free <= limits.keyframes || doubts.calibration {
        return None;
    }
    let links: Vec<_> =
        graph.factors().iter().map(|entry| Link::of(&entry.measurement)).collect::<Option<_>>()?;
    let serials = graph.poses().map(|(key, _)| solved.folds.serial(key)).collect();
    let keyframes = Keyframes { scene, limits, serials, sources: solved.sources, links: &links, rejected };
    let held = keyframes.held(doubts);
    let foldable = keyframes.foldable(&held);

    // A long doubt lets the graph grow, and does not crowd out what stays.
    let candidates = foldable.iter().filter(|&&foldable| foldable).count();
    let counted = candidates + (free - candidates).min(2 * limits.recent);
    let excess = counted.checked_sub(limits.keyframes).filter(|&excess| excess > 0)?;
    let chosen = keyframes.most_redundant(&foldable, excess + limits.batch);

    let linear = |at: usize| {
        let is_held = links[at].variables(scene).any(|end| held.get(end) == Some(&true));
        let standing = match (solved.sources.is_settled(at), is_held) {
            (true, _) => Standing::Recovered,
            (false, true) => Standing::Held,
            (false, false) => Standing::Raw,
        };
        rejected.binary_search(&FactorKey(at as u32)).err()?;
        Some((Linear::new(&graph.factors()[at], scene)?, standing))
    };
    let mut reduction = Reduction::new(scene, (0..links.len()).map(linear), limits.is_window);
    let mut widest = 0.0_f64;
    let nearest = |pose: usize| {
        let (distance, other) = nearest(scene, solved.solution, &chosen, pose)?;
        widest = widest.max(distance);
        Some(other).filter(|_| !limits.is_window)
    };
    reduction.fold(keyframes.tracks().concat().into_iter().filter(|&pose| chosen[pose]).collect(), nearest);
    prune(&mut reduction);

    let folded = on_survivors(&reduction.folded);
    let is_consumed = |&at: &usize| match rejected.binary_search(&FactorKey(at as u32)) {
        Ok(_) => links[at].variables(scene).any(|end| folded.contains_key(&(end as u64))),
        Err(_) => reduction.factors[at].is_none(),
    };
    let recovered = reduction.factors[links.len()..].iter().flatten();
    let recovered =
        recovered.map(|(factor, _)| Statement::new(&factor.entry(scene).ok()?, graph.dimension()));
    let consumed: Vec<_> = (0..links.len()).filter(is_consumed).map(|at| at as u32).collect();
    Some(Fold {
        number: solved.folds.count(),
        seen: [graph.pose_count(), links.len()].map(|count| count as u64),
        fingerprint: fingerprint(graph, graph.pose_count(), &consumed)?,
        consumed,
        recovered: recovered.collect::<Option<_>>()?,
        keyframes: folded.into_iter().collect(),
        calibration: solved.calibration.clone(),
        bare: (widest > limits.reach && !limits.is_window).then_some(widest),
        overrides_doubt: is_overdue && solved.doubts != Doubts::default(),
    })
    .filter(|fold| !fold.keyframes.is_empty())
}

/// Once folding has begun, the limit sinks step by step to what the site has a use for. Thousands of keyframes on a
/// small floor would add little, and the loop closures among them would make each factorisation dense.
fn for_the_site(limits: Limits, scene: Scene<'_>, folds: &Folds) -> Limits {
    let Some(left) = folds.left().filter(|_| !limits.is_window) else { return limits };
    let useful = room(scene, limits.reach) + 2 * limits.recent + limits.batch;
    Limits { keyframes: useful.max(left.saturating_sub(limits.batch)).min(limits.keyframes), ..limits }
}

/// The nearest pose that stays, in the same part of the map, and how far it is.
fn nearest(scene: Scene<'_>, solution: &Solution, chosen: &[bool], pose: usize) -> Option<(f64, usize)> {
    let key = |pose: usize| PoseKey(pose as u32);
    let (place, part) = (scene.point(key(pose)), solution.pose_component(key(pose)));
    let others =
        (0..chosen.len()).filter(|&other| !chosen[other] && solution.pose_component(key(other)) == part);
    let distances = others.map(|other| ((scene.point(key(other)) - place).norm(), other));
    distances.min_by(|one, other| one.0.total_cmp(&other.0))
}

/// Passes each keyframe on from a carrier that was folded after it.
fn on_survivors(folded: &[(usize, Suspension)]) -> BTreeMap<u64, Suspension> {
    let mut resolved = BTreeMap::<u64, Suspension>::new();
    for &(keyframe, Suspension { first, second, share }) in folded.iter().rev() {
        let next = |carrier: Option<u64>| resolved.get(&carrier?).map(|suspension| &suspension.first);
        let first = next(first.attachment.carrier).map_or(first, |next| first.then(next));
        let second = next(second.carrier).map_or(second, |next| second.then(&next.attachment));
        resolved.insert(keyframe as u64, Suspension { first, second, share });
    }
    resolved
}
