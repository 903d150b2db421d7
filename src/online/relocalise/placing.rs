//! One robot's way from being switched on to having a place in the map's frame.

use std::collections::{BTreeMap, VecDeque};

use nalgebra::Vector3;

use super::clues::{Clue, ClueKind, Clues, vote};
use super::search::{Doubt, Found, Search};
use crate::graph::Pose;
use crate::online::building::Track;
use crate::online::model::{Stamp, seconds_between};
use crate::online::parameters::Parameters;

/// The most observations that are held back. The oldest give way.
const MAX_HELD: usize = 4096;
/// The seconds of odometry from one search to the next.
const PERIOD: f64 = 0.5;
/// A clue counts until the robot has driven so far.
const REACH_METRES: f64 = 60.0;
/// About how many clues a search takes.
const CLUES: usize = 96;
/// The metres driven within which the newest readings of a target are one clue. Older spans are ever longer.
const NEAREST_SPAN: f64 = 0.25;
/// The most readings that a clue is the median of.
const READINGS: usize = 9;
/// The most readings of a tag that vote on which way it faces.
const VOTERS: usize = 48;
/// Odometry that has moved by fewer metres only trembles.
const TREMBLE: f64 = 0.05;

/// What an observation has to do with a saved map, while its robot has no place there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    /// Nothing. It goes into the graph.
    Nothing,
    /// It helps to place the robot, and goes into the graph at once, since it ties the robot to no place.
    Consulted,
    /// It measures the saved map, and is held back until the robot is placed.
    Held,
}

#[derive(Debug)]
struct Held<Item> {
    item: Item,
    stamp: Stamp,
    claim: Claim,
    /// Once odometry has reached it: the metres driven by then, what it measured, and its clues.
    clues: Option<(f64, String, Vec<Clue>)>,
}

/// `Item` is an observation, in whatever form the caller has it.
#[derive(Debug)]
pub struct Placing<Item> {
    /// Once it is placed: the estimates with a later stamp know of that.
    pub placed: Option<Stamp>,
    /// What kept the last search from placing it. `None` if that had no clue.
    doubt: Option<Doubt>,
    held: VecDeque<Held<Item>>,

    driven: f64,
    /// Where `driven` last grew.
    milestone: Option<Vector3<f64>>,
    searched: Option<Stamp>,
    has_news: bool,
}

impl<Item> Default for Placing<Item> {
    fn default() -> Self {
        let (placed, doubt, held, driven, milestone, searched, has_news) = Default::default();
        Self { placed, doubt, held, driven, milestone, searched, has_news }
    }
}

impl<Item> Placing<Item> {
    /// Of a robot that the graph ties to the map already.
    pub fn resumed() -> Self {
        Self { placed: Some(Stamp::MIN), ..Self::default() }
    }

    /// Keeps an observation for the search. It gives one that was held back, and has had to make room.
    pub fn hold(&mut self, item: Item, stamp: Stamp, claim: Claim) -> Option<Item> {
        self.held.push_back(Held { item, stamp, claim, clues: None });
        self.has_news = true;
        (self.held.len() > MAX_HELD).then(|| self.held.pop_front())??.into_held_back()
    }

    /// The observations that were held back.
    pub fn release(&mut self) -> Vec<Item> {
        std::mem::take(&mut self.held).into_iter().filter_map(Held::into_held_back).collect()
    }

    pub fn waiting(&self) -> usize {
        self.held.iter().filter(|held| held.claim == Claim::Held).count()
    }

    /// Whether it has followed any odometry.
    pub fn has_begun(&self) -> bool {
        self.milestone.is_some()
    }

    /// Follows the robot's odometry, and searches if that is due.
    /// `clues_of` gives the clues of an observation that was made at some `odom_from_base`.
    pub fn advance(
        &mut self,
        parameters: &Parameters,
        track: &Track,
        at_once: bool,
        clues_of: impl Fn(&Item, &Pose) -> Option<Clues>,
    ) -> Option<Found> {
        let (sample, head) = track.head()?;
        let here = sample.odom_from_base.0.translation.vector;
        let step = (here - *self.milestone.get_or_insert(here)).norm();
        if step >= TREMBLE {
            (self.driven, self.milestone) = (self.driven + step, Some(here));
        }
        let is_due =
            at_once || self.searched.is_none_or(|then| seconds_between(then, sample.stamp) >= PERIOD);
        if !(is_due && self.has_news) {
            return None;
        }
        (self.searched, self.has_news) = (Some(sample.stamp), false);
        for held in self.held.iter_mut().filter(|held| held.clues.is_none()) {
            if held.stamp > sample.stamp {
                self.has_news = true;
                continue;
            }
            let then = track.odom_from_base(held.stamp).filter(|(segment, _)| *segment == head.segment);
            let found = then.and_then(|(_, then)| {
                let (name, clues) = clues_of(&held.item, &then)?;
                Some((self.driven - (here - then.0.translation.vector).norm(), name, clues))
            });
            held.clues = Some(found.unwrap_or_default());
        }
        let search = Search {
            clues: &self.clues(parameters),
            odom_from_base: sample.odom_from_base,
            dimension: parameters.dimension(),
        };
        let found = search.run();
        self.doubt = found.and_then(|found| found.doubt);
        found
    }

    /// Why the robot has no place yet, and what would give it one.
    pub fn explanation(&self, parameters: &Parameters) -> &'static str {
        let is_saved = parameters.map_file().is_some();
        match self.doubt {
            None if is_saved => "it has measured nothing that is in the saved map",
            None if parameters.has_pose_topics() => "it has had no position on `pose_topics`",
            None if parameters.surveyed_landmarks.is_empty() => "it has had no fix",
            None => "it has measured nothing that is surveyed",
            Some(Doubt::Undetermined) => {
                "what it has measured leaves its heading or its position open; drive on"
            }
            Some(Doubt::Ambiguous) => {
                "what it has measured fits more than one place; drive on, and turn a corner"
            }
            Some(Doubt::Misfit) if is_saved => {
                "what it has measured fits no place; check `map_file`, the sensors' mounts and their noise"
            }
            Some(Doubt::Misfit) => {
                "what it has measured fits no place; check the survey, the sensors' mounts and their noise"
            }
        }
    }

    /// One clue for each target and each span of the way, since the errors of neighbours are alike.
    fn clues(&self, parameters: &Parameters) -> Vec<Clue> {
        let mut spans = BTreeMap::<(u32, &str), Vec<(f64, &[Clue])>>::new();
        let mut voters = BTreeMap::<&str, Vec<Vec<Clue>>>::new();
        let is_facing = |clue: &&Clue| clue.kind == ClueKind::Facing;
        for (driven, name, clues) in self.held.iter().rev().filter_map(|held| held.clues.as_ref()) {
            let since = (self.driven - driven).max(0.0);
            if since <= REACH_METRES && !clues.is_empty() {
                let span = (2.0 * (1.0 + since / NEAREST_SPAN).log2()) as u32;
                let readings = spans.entry((span, name)).or_default();
                if readings.len() < READINGS {
                    readings.push((since, clues));
                }
                let voters = voters.entry(name).or_default();
                if voters.len() < VOTERS && clues.iter().any(|clue| is_facing(&clue)) {
                    voters.push(
                        clues.iter().filter(is_facing).map(|clue| clue.aged(parameters, since)).collect(),
                    );
                }
            }
        }
        // With too many clues, the spans of each target are thinned alike.
        let (stride, mut counts) = (spans.len().div_ceil(CLUES).max(1), BTreeMap::<&str, usize>::new());
        spans.retain(|&(_, name), _| {
            let count = counts.entry(name).or_default();
            *count += 1;
            (*count - 1).is_multiple_of(stride)
        });
        let size = |clue: &Clue| {
            if let ClueKind::Range(distance) = clue.kind { distance } else { clue.in_odom.sum() }
        };
        let median = |mut readings: Vec<(f64, &[Clue])>| {
            readings.sort_by(|one, other| size(&one.1[0]).total_cmp(&size(&other.1[0])));
            let (since, clues) = readings[readings.len() / 2];
            clues
                .iter()
                .filter(|clue| !is_facing(clue))
                .map(|clue| clue.aged(parameters, since))
                .collect::<Vec<_>>()
        };
        spans
            .into_values()
            .take(2 * CLUES)
            .flat_map(median)
            .chain(voters.values().flat_map(|voters| vote(voters)))
            .collect()
    }
}

impl<Item> Held<Item> {
    fn into_held_back(self) -> Option<Item> {
        (self.claim == Claim::Held).then_some(self.item)
    }
}
