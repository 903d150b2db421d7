//! Takes keyframes out of a linearised graph, one run of consecutive ones at a time.

use std::collections::{BTreeMap, BTreeSet};

use super::link::{Linear, Link, Scene};
use super::merging::merge;
use super::recovery::recover;
use super::system::{Covariance, System};
use super::topology::Surroundings;
use crate::graph::PoseKey;
use crate::online::building::{Attachment, Carried, Suspension};
use crate::online::model::looseness;

/// The most keyframes of a run, and the most other variables that it may touch before it is cut short.
const MAX_RUN: usize = 32;
const MAX_BLANKET: usize = 24;
/// The information that keeps a recovered measurement near the estimate where little else does.
const DAMPING: f64 = 1.0;

/// What may become of a factor that is on no folded keyframe.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    /// It stays as it is.
    Held,
    /// It may be merged into a recovered factor.
    Raw,
    /// It was recovered, and may also be left out.
    Recovered,
}

/// A graph while it is being folded.
pub struct Reduction<'a> {
    pub scene: Scene<'a>,
    /// Those of the graph, then the recovered. `None` for one that is rejected, or has been taken out.
    pub factors: Vec<Option<(Linear, Standing)>>,
    /// The factors that each pose has or had.
    on_pose: Vec<Vec<usize>>,
    /// The keyframes that have been folded, in that order.
    pub folded: Vec<(usize, Suspension)>,
    /// The poses that were next to one.
    pub touched: BTreeSet<usize>,
    /// The graph is a window on a fixed map, and what leaves it becomes a prior.
    is_window: bool,
}

impl<'a> Reduction<'a> {
    pub fn new(
        scene: Scene<'a>,
        factors: impl IntoIterator<Item = Option<(Linear, Standing)>>,
        is_window: bool,
    ) -> Self {
        let (on_pose, folded, touched) =
            (vec![Vec::new(); scene.graph.pose_count()], Vec::new(), BTreeSet::new());
        let mut reduction = Self { scene, factors: Vec::new(), on_pose, folded, touched, is_window };
        factors.into_iter().for_each(|factor| reduction.push(factor));
        reduction
    }

    /// Folds keyframes, given in the order in which each robot drove them. One that no relative pose joins to
    /// another stays. `nearest` gives the keyframe nearest to a pose, among those that are not to be folded.
    pub fn fold(&mut self, mut pending: Vec<usize>, mut nearest: impl FnMut(usize) -> Option<usize>) {
        while !pending.is_empty() {
            let (mut rest, mut later) = (&pending[..], Vec::new());
            while !rest.is_empty() {
                let (length, is_cut) = self.next_run(rest);
                let run = &rest[..length];
                // A run with no neighbour gets its own last keyframe for one.
                if self.fold_run(run, nearest(run[length / 2])).is_none() {
                    later.extend(&run[..length - 1]);
                }
                // The keyframe after a cut waits, so that no factor is recovered again and again.
                later.extend(is_cut.then(|| rest[length]));
                rest = &rest[length + usize::from(is_cut)..];
            }
            pending = later;
        }
    }

    /// How many of these keyframes form a run, and whether it was cut short.
    fn next_run(&self, keyframes: &[usize]) -> (usize, bool) {
        let mut touched = BTreeSet::new();
        for length in 1..keyframes.len() {
            let (last, next) = (keyframes[length - 1], keyframes[length]);
            if !self.neighbours(&[last]).contains(&PoseKey(next as u32)) {
                return (length, false);
            }
            touched
                .extend(self.on(&[last]).into_values().flat_map(|factor| factor.link.variables(self.scene)));
            if length == MAX_RUN || touched.len() > length + MAX_BLANKET {
                return (length, true);
            }
        }
        (keyframes.len(), false)
    }

    /// Nothing changes unless all goes well. The `onlooker` may carry keyframes, though no factor joins them.
    fn fold_run(&mut self, run: &[usize], onlooker: Option<usize>) -> Option<()> {
        let (scene, removed, neighbours) = (self.scene, self.on(run), self.neighbours(run));
        neighbours.first()?;
        let ends = removed.values().flat_map(|factor| factor.link.variables(scene));
        let blanket: BTreeSet<usize> = ends.chain(onlooker).filter(|end| !run.contains(end)).collect();
        let poses: Vec<usize> = blanket.iter().copied().filter(|&variable| scene.is_pose(variable)).collect();
        let mut inner = self.on(&poses);
        inner.retain(|&at, factor| {
            matches!(self.factors[at], Some((_, Standing::Raw | Standing::Recovered)))
                && factor.link.variables(scene).all(|end| blanket.contains(&end))
        });

        let mut system = System::new(scene, run.iter().chain(&blanket).copied());
        removed.values().for_each(|factor| system.add(factor));
        let mut marginal = system.without(run)?;
        inner.values().for_each(|factor| system.add(factor));
        let covariance = system.covariance()?;

        let on_run: Vec<_> = removed.values().copied().collect();
        let around =
            Surroundings { scene, run, removed: &on_run, neighbours: &neighbours, covariance: &covariance };
        let prior = around.placed_neighbour().filter(|_| self.is_window);
        let recovered = recover(&marginal.covariance()?, &around.candidates(prior))?;
        let mut merged =
            merge(scene, inner.values().map(|factor| (factor.link, factor.information)).chain(recovered));
        inner.values().for_each(|factor| marginal.add(factor));
        aim(&mut merged, marginal)?;

        let carriers: Vec<_> = match prior {
            Some(_) => vec![None],
            None => poses.iter().map(|&pose| Some(PoseKey(pose as u32))).collect(),
        };
        let carry = |&keyframe: &usize| Some((keyframe, carry(scene, keyframe, &carriers, &covariance)?));
        let carried: Vec<_> = run.iter().map(carry).collect::<Option<_>>()?;

        let consumed: Vec<usize> = removed.into_keys().chain(inner.into_keys()).collect();
        consumed.into_iter().for_each(|at| self.factors[at] = None);
        merged.into_iter().for_each(|factor| self.push(Some((factor, Standing::Recovered))));
        self.folded.extend(carried);
        self.touched.extend(poses);
        Some(())
    }

    fn push(&mut self, factor: Option<(Linear, Standing)>) {
        let ends = factor.iter().flat_map(|(factor, _)| factor.link.variables(self.scene));
        for pose in ends.filter(|&end| self.scene.is_pose(end)) {
            self.on_pose[pose].push(self.factors.len());
        }
        self.factors.push(factor);
    }

    /// The factors on some poses.
    fn on(&self, poses: &[usize]) -> BTreeMap<usize, &Linear> {
        let places = poses.iter().flat_map(|&pose| &self.on_pose[pose]);
        places.filter_map(|&at| Some((at, &self.factors[at].as_ref()?.0))).collect()
    }

    /// The other poses that a relative pose joins to these.
    fn neighbours(&self, poses: &[usize]) -> Vec<PoseKey> {
        let ends = self.on(poses).into_values().filter_map(|factor| match factor.link {
            Link::Pose { from, to } => Some([from?, to]),
            _ => None,
        });
        let others: BTreeSet<_> = ends.flatten().filter(|key| !poses.contains(&key.index())).collect();
        others.into_iter().collect()
    }
}

/// Has the factors measure what the `exact` Gaussian finds likeliest. So they say nothing that the rest of the graph
/// has put into the estimate, and an average keeps all its readings even where its information is understated.
fn aim(factors: &mut [Linear], mut exact: System<'_>) -> Option<()> {
    exact.hessian.set_diagonal(&exact.hessian.diagonal().add_scalar(DAMPING));
    let offset = exact.offset()?;
    factors.iter_mut().for_each(|factor| factor.error = exact.error(factor.link, &offset));
    Some(())
}

/// A keyframe as seen from the two carriers that are tied best to it.
fn carry(
    scene: Scene<'_>,
    keyframe: usize,
    carriers: &[Option<PoseKey>],
    covariance: &Covariance<'_>,
) -> Option<Suspension> {
    let to = PoseKey(keyframe as u32);
    let mut ties: Vec<_> =
        carriers.iter().map(|&from| (from, covariance.of(Link::Pose { from, to }))).collect();
    ties.sort_by(|one, other| looseness(&one.1).total_cmp(&looseness(&other.1)));
    let (first, second) = (ties.first()?, ties.get(1).or(ties.first())?);
    let attachment = |carrier: Option<PoseKey>| Attachment {
        carrier: carrier.map(|key| key.index() as u64),
        carrier_from_keyframe: scene.pose(carrier).inverse() * scene.pose(to),
    };
    let map_from_keyframe = scene.pose(to).turn_matrix();
    Some(Suspension {
        first: Carried {
            attachment: attachment(first.0),
            covariance: map_from_keyframe.transpose() * first.1 * map_from_keyframe,
        },
        second: attachment(second.0),
        share: looseness(&first.1) / (looseness(&first.1) + looseness(&second.1)).max(f64::MIN_POSITIVE),
    })
}
