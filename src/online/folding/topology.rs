//! Which factors may stand in for a run of folded keyframes.
//!
//! Relative poses join the neighbours of the run. Every other measurement moves to the neighbours that are tied
//! best to its keyframe, and stays of its kind: a range remains a range, from an antenna at a long lever.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix6, Vector3};

use super::link::{Linear, Link, Scene};
use super::recovery::Candidate;
use super::system::Covariance;
use crate::graph::{PoseKey, Site};
use crate::online::model::looseness;
use crate::solver::Sets;

/// Besides a spanning tree, each neighbour is joined to so many of those that are tied best to it.
const PARTNERS: usize = 3;
/// A measurement moves to a second neighbour too, unless that is tied so many times worse.
const SECOND_HOST: f64 = 25.0;
/// A pose is placed well enough for a prior if its position has less than this variance, in square metres.
const PLACED_POSITION: f64 = 1.0;
/// The same for its rotation, in square radians.
const PLACED_ROTATION: f64 = 0.04;

/// A run of keyframes, and what is around it.
pub struct Surroundings<'a> {
    pub scene: Scene<'a>,
    pub run: &'a [usize],
    /// The factors on the run.
    pub removed: &'a [&'a Linear],
    /// The poses that a relative pose joins to it, in ascending order.
    pub neighbours: &'a [PoseKey],
    /// Of the run and everything that it touches.
    pub covariance: &'a Covariance<'a>,
}

impl Surroundings<'_> {
    /// With a `prior`, that stands in for all that ties the run to the world.
    pub fn candidates(&self, prior: Option<PoseKey>) -> Vec<Candidate> {
        let whole = |link| Candidate::new(link, self.scene);
        let mut candidates: Vec<_> = self.relative_poses().into_iter().map(whole).collect();
        candidates.extend(prior.map(|to| whole(Link::Pose { from: None, to })));
        let is_free = |link: Link| link.variables(self.scene).any(|end| !self.scene.is_fixed(end));
        candidates.extend(self.moved(|link| prior.is_none() || !self.is_to_world(link)));
        candidates.retain(|candidate| is_free(candidate.link));
        candidates
    }

    /// The run's only neighbour, if fixed things place it, and leave it no mirror image.
    pub fn placed_neighbour(&self) -> Option<PoseKey> {
        let &[to] = self.neighbours else { return None };
        let ties = || self.removed.iter().map(|factor| factor.link).filter(|&link| self.is_to_world(link));
        let beacons: BTreeSet<_> = ties().map(|link| self.scene.variable(link.sites().1)).collect();
        let is_unique = beacons.len() > self.scene.axes(false).len()
            || ties().any(|link| !matches!(link, Link::Distance { .. }));
        let variances = self.covariance.of(Link::Pose { from: None, to }).diagonal();
        (is_unique && (0..6).all(|axis| variances[axis] < [PLACED_POSITION, PLACED_ROTATION][axis / 3]))
            .then_some(to)
    }

    fn is_to_world(&self, link: Link) -> bool {
        link.sites().0.is_none() || link.variables(self.scene).any(|end| self.scene.is_fixed(end))
    }

    fn between(&self, from: PoseKey, to: PoseKey) -> f64 {
        looseness(&self.covariance.of(Link::Pose { from: Some(from), to }))
    }

    fn relative_poses(&self) -> Vec<Link> {
        let (count, key) = (self.neighbours.len(), |at: usize| self.neighbours[at]);
        let pairs = (0..count).flat_map(|to| (0..to).map(move |from| [from, to]));
        let mut pairs: Vec<_> =
            pairs.map(|[from, to]| (self.between(key(from), key(to)), [from, to])).collect();
        pairs.sort_by(|one, other| one.0.total_cmp(&other.0));
        let (mut parts, mut partners) = (Sets::new(count), vec![0; count]);
        pairs.retain(|&(_, ends)| {
            ends.iter().for_each(|&end| partners[end] += 1);
            parts.join(ends) | ends.iter().any(|&end| partners[end] <= PARTNERS)
        });
        pairs.into_iter().map(|(_, [from, to])| Link::Pose { from: Some(key(from)), to: key(to) }).collect()
    }

    /// The neighbours that take over what a keyframe of the run measured.
    fn hosts(&self, keyframe: usize) -> Vec<PoseKey> {
        let tie = |&host: &PoseKey| (self.between(host, PoseKey(keyframe as u32)), host);
        let mut ties: Vec<_> = self.neighbours.iter().map(tie).collect();
        ties.sort_by(|one, other| one.0.total_cmp(&other.0));
        ties.iter().take(2).filter(|tie| tie.0 <= SECOND_HOST * ties[0].0).map(|tie| tie.1).collect()
    }

    /// One candidate for each host, kind of measurement and far end.
    fn moved(&self, is_wanted: impl Fn(Link) -> bool) -> Vec<Candidate> {
        let (mut hosts, mut bundles) = (BTreeMap::new(), BTreeMap::<_, Bundle>::new());
        let in_run = |site: &Site| self.run.contains(&self.scene.variable(*site));
        for factor in self.removed.iter().filter(|factor| is_wanted(factor.link)) {
            let (from, to) = factor.link.sites();
            let (kind, own, far) = match (factor.link, from) {
                (Link::Pose { .. }, Some(_)) => continue,
                (Link::Pose { .. }, None) => (FactorClass::Pose, to, None),
                (_, None) => (FactorClass::Position, to, None),
                (_, Some(from)) if in_run(&from) && in_run(&to) => continue,
                (Link::Point { .. }, Some(from)) => (FactorClass::Sighting, from, Some(to)),
                (_, Some(from)) if in_run(&from) => (FactorClass::Range, from, Some(to)),
                (_, Some(from)) => (FactorClass::Range, to, Some(from)),
            };
            let (keyframe, target) = (self.scene.variable(own), far.map(|far| self.scene.variable(far)));
            for &host in hosts.entry(keyframe).or_insert_with(|| self.hosts(keyframe)).iter() {
                if target != Some(host.index()) {
                    bundles.entry((host, kind, target)).or_default().add(self.scene, factor, own, far);
                }
            }
        }
        bundles
            .into_iter()
            .filter_map(|((host, kind, _), bundle)| bundle.candidate(self.scene, host, kind))
            .collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FactorClass {
    Pose,
    Position,
    Sighting,
    Range,
}

/// Measurements of one kind and one far end, for which one factor is to stand.
///
/// It is taken at the centre of their antennas, since that is where they say something even if they are few.
/// Where the far end is another robot, whose antenna moves too, it is taken where the strongest was.
#[derive(Default)]
pub struct Bundle {
    information: Matrix6<f64>,
    /// The sum of the antennas' weighted positions, and of the weights.
    centre: (Vector3<f64>, f64),
    strongest: Option<(f64, Site, Option<Site>)>,
}

impl Bundle {
    pub fn add(&mut self, scene: Scene<'_>, factor: &Linear, own: Site, far: Option<Site>) {
        let distance = far.map_or(1.0, |far| (scene.point(far) - scene.point(own)).norm().max(1e-3));
        let weight = factor.strength() / distance;
        self.information += factor.information;
        self.centre = (self.centre.0 + scene.point(own) * weight, self.centre.1 + weight);
        if self.strongest.is_none_or(|(strength, ..)| factor.strength() > strength) {
            self.strongest = Some((factor.strength(), own, far));
        }
    }

    pub fn candidate(&self, scene: Scene<'_>, host: PoseKey, kind: FactorClass) -> Option<Candidate> {
        let (_, own, far) = self.strongest?;
        let is_still = !matches!(far, Some(Site::Pose(..))) && self.centre.1 > 0.0;
        let antenna = scene.on(host, if is_still { self.centre.0 / self.centre.1 } else { scene.point(own) });
        match kind {
            FactorClass::Pose => Candidate::within(Link::Pose { from: None, to: host }, &self.information),
            FactorClass::Position => {
                Candidate::within(Link::Point { from: None, to: antenna }, &self.information)
            }
            FactorClass::Sighting => Some(Candidate::new(Link::Point { from: Some(host), to: far? }, scene)),
            FactorClass::Range => Some(Candidate::new(Link::Distance { from: antenna, to: far? }, scene)),
        }
    }
}
