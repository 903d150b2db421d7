//! Which keyframes to fold: the most redundant of those that are not in doubt.
//!
//! A keyframe is the more redundant the shorter the way between its two neighbours is, and the more keyframes are
//! near it. So the track is thinned evenly at first. Once the gaps are long, their length counts no more, and
//! what stays is spread over the site, however seldom a corner of it is visited.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap};

use super::link::{Link, Scene};
use super::{Doubts, Limits};
use crate::graph::{FactorKey, PoseKey, Site};
use crate::online::model::{Anchors, Role, Sources};

/// So many of the latest rejections are under review.
const REVIEWED: usize = 40;
/// A dispute that lasts for half the limit is only a steady rain of outliers. It gets at least so many keyframes.
const MIN_DISPUTE_KEYFRAMES: usize = 30;
/// It gets at most so many.
const MAX_DISPUTE_KEYFRAMES: usize = 500;
/// A gap of so many keyframes is half as costly as an endless one.
const LONG_GAP: f64 = 50.0;
/// Far fewer keyframes than this at one place are no crowd.
const CROWD: f64 = 24.0;
/// No place has a use for more.
const ENOUGH: u32 = 12;

/// How many of the keyframes the site has a use for.
pub fn room(scene: Scene<'_>, reach: f64) -> usize {
    crowds(&cells(scene, reach)).into_values().map(|crowd| crowd.min(ENOUGH) as usize).sum()
}

/// The place of each pose, on a grid.
fn cells(scene: Scene<'_>, reach: f64) -> Vec<[i64; 3]> {
    let positions = scene.graph.poses().map(|(key, _)| scene.pose(key).position());
    positions.map(|position| position.map(|coordinate| (coordinate / reach).round() as i64)).collect()
}

fn crowds(cells: &[[i64; 3]]) -> HashMap<[i64; 3], u32> {
    let mut crowds = HashMap::new();
    cells.iter().for_each(|&cell| *crowds.entry(cell).or_default() += 1);
    crowds
}

/// The poses as the choice sees them.
pub struct Keyframes<'a> {
    pub scene: Scene<'a>,
    pub limits: Limits,
    /// Each pose's place among all that there ever were.
    pub serials: Vec<u64>,
    pub sources: &'a Sources,
    pub links: &'a [Link],
    pub rejected: &'a [FactorKey],
}

impl Keyframes<'_> {
    /// Each robot's poses, in the order in which it drove them.
    pub fn tracks(&self) -> Vec<Vec<usize>> {
        let mut tracks = BTreeMap::<_, Vec<_>>::new();
        for (at, info) in self.scene.graph.poses.values().enumerate().filter(|(_, info)| !info.fixed) {
            match self.sources.roles[at] {
                Role::Keyframe | Role::Saved => tracks.entry(info.robot.as_deref()).or_default().push(at),
            }
        }
        tracks.into_values().collect()
    }

    /// The poses whose measurements have not had their last word: the newest, and those that are in doubt.
    pub fn held(&self, doubts: &Doubts) -> Vec<bool> {
        let graph = self.scene.graph;
        let is_doubted = |stamp| doubts.since.is_some_and(|since| stamp >= Some(since));
        let mut held: Vec<bool> = graph.poses.values().map(|info| is_doubted(info.stamp)).collect();
        let longest = (self.limits.keyframes / 2).clamp(MIN_DISPUTE_KEYFRAMES, MAX_DISPUTE_KEYFRAMES);
        if held.iter().filter(|&&held| held).count() > longest {
            held.fill(false);
        }
        let tracks = self.tracks();
        for track in &tracks {
            let recent = (self.limits.recent / tracks.len()).max(2);
            track.iter().rev().take(recent).for_each(|&pose| held[pose] = true);
        }
        // A review that has not come within as many keyframes as the graph holds will not come.
        let newest = self.serials.last().copied().unwrap_or_default();
        let is_young = |pose: usize| newest - self.serials[pose] < self.limits.keyframes as u64;
        let latest = self.rejected.iter().rev().take(REVIEWED.min(self.limits.recent));
        let reviewed = latest.filter_map(|key| self.links.get(key.index()));
        let landmark = |link: &Link| match link.sites() {
            (Some(Site::Landmark(key)), _) | (_, Site::Landmark(key)) => Some(key),
            _ => None,
        };
        // Once a landmark has been folded in spite of its doubt, waiting for it again would gain nothing.
        let mut ambiguous: BTreeSet<_> = doubts.ambiguous.iter().copied().collect();
        for key in (0..self.links.len())
            .filter(|&at| self.sources.is_settled(at))
            .filter_map(|at| landmark(&self.links[at]))
        {
            ambiguous.remove(&key);
        }
        let on_ambiguous = |link: &&Link| landmark(link).is_some_and(|key| ambiguous.contains(&key));
        let doubted = reviewed.filter(|link| self.poses(link).any(is_young));
        for link in doubted.chain(self.links.iter().filter(on_ambiguous)) {
            self.poses(link).for_each(|pose| held[pose] = true);
        }
        held
    }

    /// The poses that may be folded. An anchor may not, and nor may the far end of a held keyframe's loop closure.
    pub fn foldable(&self, held: &[bool]) -> Vec<bool> {
        let graph = self.scene.graph;
        let mut foldable: Vec<bool> =
            (0..held.len()).map(|at| !held[at] && !self.scene.is_fixed(at)).collect();
        for (at, (link, entry)) in self.links.iter().zip(graph.factors()).enumerate() {
            let is_of_a_pose = matches!(link, Link::Point { from: Some(_), to: Site::Pose(..) });
            if self.rejected.binary_search(&FactorKey(at as u32)).is_ok() {
                continue;
            }
            if is_of_a_pose || (!entry.trusted && self.poses(link).any(|pose| held[pose])) {
                self.poses(link).for_each(|pose| foldable[pose] = false);
            }
        }
        // A window is on a map that the world holds, and has no use for one.
        let anchors = Anchors::of(graph, self.rejected);
        for (pose, foldable) in foldable.iter_mut().enumerate() {
            *foldable &= self.limits.is_window || !anchors.is_anchor(PoseKey(pose as u32));
        }
        foldable
    }

    /// Marks the `count` most redundant of the `foldable` poses. In a window those are the oldest.
    pub fn most_redundant(&self, foldable: &[bool], count: usize) -> Vec<bool> {
        let mut chosen = vec![false; foldable.len()];
        let candidates = (0..foldable.len()).filter(|&pose| foldable[pose]);
        if self.limits.is_window {
            candidates.take(count).for_each(|pose| chosen[pose] = true);
            return chosen;
        }
        let mut thinning = Thinning::new(self);
        // A cost only rises as others go, so one that is still what it was is the least.
        let mut queue: BinaryHeap<_> = candidates.map(|pose| (Reverse(thinning.cost(pose)), pose)).collect();
        let mut left = count;
        while let Some((Reverse(cost), pose)) = queue.pop().filter(|_| left > 0) {
            if thinning.cost(pose) == cost {
                thinning.remove(pose);
                (chosen[pose], left) = (true, left - 1);
            } else {
                queue.push((Reverse(thinning.cost(pose)), pose));
            }
        }
        chosen
    }

    fn poses(&self, link: &Link) -> impl Iterator<Item = usize> {
        link.variables(self.scene).filter(|&variable| self.scene.is_pose(variable))
    }
}

/// The keyframes that are left, along their tracks and over the site.
struct Thinning<'a> {
    serials: &'a [u64],
    robots: f64,
    /// The keyframes before and after each one. At the end of a track that is the keyframe itself.
    sides: Vec<[usize; 2]>,
    cells: Vec<[i64; 3]>,
    crowds: HashMap<[i64; 3], u32>,
}

impl<'a> Thinning<'a> {
    fn new(keyframes: &'a Keyframes<'_>) -> Self {
        let (count, tracks) = (keyframes.serials.len(), keyframes.tracks());
        let mut sides: Vec<_> = (0..count).map(|pose| [pose; 2]).collect();
        for pair in tracks.iter().flat_map(|track| track.windows(2)) {
            (sides[pair[0]][1], sides[pair[1]][0]) = (pair[1], pair[0]);
        }
        let cells = cells(keyframes.scene, keyframes.limits.reach);
        Self {
            serials: &keyframes.serials,
            robots: tracks.len() as f64,
            sides,
            crowds: crowds(&cells),
            cells,
        }
    }

    /// The bits of a positive number, which sort as it does.
    fn cost(&self, pose: usize) -> u64 {
        let [before, after] = self.sides[pose];
        let gap = (self.serials[after] - self.serials[before]) as f64 / self.robots;
        let crowd = f64::from(self.crowds[&self.cells[pose]]) / CROWD;
        (gap / (gap + LONG_GAP) / crowd.hypot(1.0)).to_bits()
    }

    fn remove(&mut self, pose: usize) {
        let [before, after] = self.sides[pose];
        self.sides[before][1] = after;
        self.sides[after][0] = before;
        self.crowds.entry(self.cells[pose]).and_modify(|crowd| *crowd -= 1);
    }
}
