//! One robot's way from being switched on to having a place in the saved map.

use std::collections::{BTreeMap, VecDeque};

use nalgebra::{Matrix6, Vector3};

use super::clues::{Clue, ClueKind, Clues};
use super::search::{Doubt, Search};
use crate::graph::Pose;
use crate::online::building::Track;
use crate::online::model::{Covariance6, Stamp, seconds_between};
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
/// Odometry that has moved by fewer metres only trembles.
const TREMBLE: f64 = 0.05;
/// The metres and radians of a hint that has no covariance, which are those that RViz sends.
const HINT_SIGMAS: [f64; 2] = [0.5, 0.26];

/// Where the search has put a robot.
#[derive(Clone, Copy, Debug)]
pub struct Guess {
    pub map_from_odom: Pose,
    pub covariance: Matrix6<f64>,
}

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
    pub guess: Option<Guess>,
    held: VecDeque<Held<Item>>,
    /// With the metres driven when it came.
    hint: Option<(f64, Vec<Clue>)>,
    /// One that waits for odometry.
    new_hint: Option<(Pose, Covariance6)>,
    driven: f64,
    /// Where `driven` last grew.
    milestone: Option<Vector3<f64>>,
    searched: Option<Stamp>,
    has_news: bool,
    doubt: Doubt,
}

impl<Item> Default for Placing<Item> {
    fn default() -> Self {
        let (placed, guess, held, hint, new_hint, driven, milestone, searched, has_news, doubt) =
            Default::default();
        Self { placed, guess, held, hint, new_hint, driven, milestone, searched, has_news, doubt }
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
        self.held.len()
    }

    /// Whether it has followed any odometry.
    pub fn has_begun(&self) -> bool {
        self.milestone.is_some()
    }

    /// Takes a hint of where the robot is now, in the place of any earlier one.
    pub fn hint(&mut self, map_from_base: Pose, covariance: Covariance6) {
        (self.new_hint, self.searched, self.has_news) = (Some((map_from_base, covariance)), None, true);
    }

    /// Follows the robot's odometry, and searches if that is due. True once the measurements allow one place alone.
    /// `clues_of` gives the clues of an observation that was made at some `odom_from_base`.
    pub fn advance(
        &mut self,
        parameters: &Parameters,
        track: &Track,
        at_once: bool,
        clues_of: impl Fn(&Item, &Pose) -> Option<Clues>,
    ) -> bool {
        let Some((sample, head)) = track.head().filter(|_| self.placed.is_none()) else { return false };
        let here = sample.odom_from_base.0.translation.vector;
        let step = (here - *self.milestone.get_or_insert(here)).norm();
        if step >= TREMBLE {
            (self.driven, self.milestone) = (self.driven + step, Some(here));
        }
        let is_due =
            at_once || self.searched.is_none_or(|then| seconds_between(then, sample.stamp) >= PERIOD);
        if !(is_due && self.has_news) {
            return false;
        }
        (self.searched, self.has_news) = (Some(sample.stamp), false);
        if let Some((map_from_base, covariance)) = self.new_hint.take() {
            let clues = Clue::of_pose(
                &sample.odom_from_base,
                &map_from_base,
                &covariance,
                HINT_SIGMAS,
                parameters.dimension(),
            );
            self.hint = Some((self.driven, clues));
        }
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
        self.search(parameters, sample.odom_from_base)
    }

    /// Why the robot has no place yet, and what would give it one.
    pub fn explanation(&self) -> String {
        let why = match self.doubt {
            Doubt::NoClue => "it has measured nothing that is in the saved map",
            Doubt::Undetermined => "what it has measured leaves its heading or its position open; drive on",
            Doubt::Ambiguous => "what it has measured fits more than one place; drive on, and turn a corner",
            Doubt::Misfit => {
                "what it has measured fits no place; check `map_file`, the sensors' mounts and their noise"
            }
        };
        match self.guess {
            Some(_) => format!("not yet placed, so its pose rests on `initialpose`: {why}"),
            None => format!("not yet placed, so it has no pose in the map: {why}"),
        }
    }

    fn search(&mut self, parameters: &Parameters, odom_from_base: Pose) -> bool {
        let mut clues = self.clues(parameters);
        let run = |clues: &[Clue]| Search { clues, odom_from_base, dimension: parameters.dimension() }.run();
        let mut found = run(&clues);
        let doubt = found.map_or(Some(Doubt::NoClue), |(_, doubt)| doubt);
        if let Some(doubt) = doubt {
            self.doubt = doubt;
            // A hint chooses among the places that the measurements allow, and proves none of them.
            found = self.hint.as_ref().and_then(|(driven, hint)| {
                clues.splice(..0, hint.iter().map(|clue| clue.aged(parameters, self.driven - driven)));
                run(&clues)
            });
        }
        self.guess = found.map(|(best, _)| Guess {
            map_from_odom: best.map_from_base * odom_from_base.inverse(),
            covariance: best.covariance(),
        });
        doubt.is_none()
    }

    /// One clue for each target and each span of the way, since the errors of neighbours are alike.
    fn clues(&self, parameters: &Parameters) -> Vec<Clue> {
        let mut spans = BTreeMap::<(u32, &str), Vec<(f64, &[Clue])>>::new();
        for (driven, name, clues) in self.held.iter().rev().filter_map(|held| held.clues.as_ref()) {
            let since = (self.driven - driven).max(0.0);
            if since <= REACH_METRES && !clues.is_empty() {
                let span = (2.0 * (1.0 + since / NEAREST_SPAN).log2()) as u32;
                let readings = spans.entry((span, name)).or_default();
                if readings.len() < READINGS {
                    readings.push((since, clues));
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
            clues.iter().map(|clue| clue.aged(parameters, since)).collect::<Vec<_>>()
        };
        spans.into_values().take(2 * CLUES).flat_map(median).collect()
    }
}

impl<Item> Held<Item> {
    fn into_held_back(self) -> Option<Item> {
        (self.claim == Claim::Held).then_some(self.item)
    }
}
