//! The tf tree: where one frame is in another, at a stamp.

use std::collections::{BTreeMap, VecDeque};

use crate::graph::Pose;
use crate::online::model::{Stamp, fraction, interpolate, seconds_between};

/// The most frames that are known at once.
pub const MAX_FRAMES: usize = 4096;
/// The most changes that are kept of one moving frame.
const MAX_SAMPLES: usize = 2048;
/// The longest chain of parents, which also ends a cycle.
const MAX_DEPTH: usize = 64;
/// For how many seconds before its first sample a moving frame is taken to have been there.
const LEAD: f64 = 0.2;

/// Why there is no transform.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoTransform {
    /// No chain of frames joins the two.
    Unconnected,
    /// A moving frame has not reached the stamp yet.
    NotYet,
    /// A moving frame's history starts after the stamp.
    TooOld,
}

#[derive(Debug, Default)]
pub struct Frames {
    /// By child frame.
    links: BTreeMap<String, Link>,
}

#[derive(Debug, Default)]
struct Link {
    parent: String,
    is_static: bool,
    /// `parent_from_child`, in ascending order of stamps.
    samples: VecDeque<(Stamp, Pose)>,
}

impl Frames {
    /// Adds `parent_from_child`, with no stamp if it is static. False if there is no room for the frame.
    pub fn insert(&mut self, parent: &str, child: &str, stamp: Option<Stamp>, pose: Pose) -> bool {
        if !self.links.contains_key(child) {
            if self.links.len() >= MAX_FRAMES {
                return false;
            }
            self.links.insert(child.to_owned(), Link::default());
        }
        if let Some(link) = self.links.get_mut(child) {
            if link.parent != parent || link.is_static || stamp.is_none() {
                *link =
                    Link { parent: parent.to_owned(), is_static: stamp.is_none(), samples: VecDeque::new() };
            }
            link.insert(stamp.unwrap_or_default(), pose);
        }
        true
    }

    /// Forgets all but the static transforms, whose publishers will not repeat them.
    pub fn forget_moving(&mut self) {
        self.links.retain(|_, link| link.is_static);
    }

    /// `target_from_source` at a stamp.
    pub fn lookup(&self, target: &str, source: &str, stamp: Stamp) -> Result<Pose, NoTransform> {
        let (target_steps, source_steps) = self.meet(target, source).ok_or(NoTransform::Unconnected)?;
        let common_from = |frame: &str, steps: usize| {
            self.chain(frame).take(steps).try_fold(Pose::identity(), |pose, link| Ok(link.at(stamp)? * pose))
        };
        Ok(common_from(target, target_steps)?.inverse() * common_from(source, source_steps)?)
    }

    /// `target_from_source`, just as a link has moved. `None` unless `target` is above `source`, and that link is
    /// the highest moving one between them. The links below it are taken as they were last heard of.
    pub fn through(
        &self,
        target: &str,
        source: &str,
        (child, pose): (&str, &Pose),
        stamp: Stamp,
    ) -> Option<Pose> {
        let steps = self.ancestors(source).position(|frame| frame == target)?;
        let links = || self.ancestors(source).zip(self.chain(source)).take(steps);
        links().filter(|(_, link)| !link.is_static).last().filter(|(frame, _)| *frame == child)?;
        links().try_fold(Pose::identity(), |below, (frame, link)| {
            let newest = || link.at(stamp).ok().or(link.samples.back().map(|sample| sample.1));
            Some(if frame == child { *pose } else { newest()? } * below)
        })
    }

    /// The parent and the child of each link that has been seen to change.
    pub fn moving(&self) -> impl Iterator<Item = (&str, &str)> {
        let moves = |link: &Link| link.samples.iter().any(|sample| sample.1 != link.samples[0].1);
        self.links
            .iter()
            .filter(move |(_, link)| moves(link))
            .map(|(child, link)| (link.parent.as_str(), child.as_str()))
    }

    /// How many links lie between two frames, if a chain joins them.
    pub fn links_between(&self, one: &str, other: &str) -> Option<usize> {
        self.meet(one, other).map(|(up, down)| up + down)
    }

    /// The steps from each of two frames to their nearest common ancestor.
    fn meet(&self, one: &str, other: &str) -> Option<(usize, usize)> {
        let above_other: Vec<&str> = self.ancestors(other).collect();
        self.ancestors(one)
            .enumerate()
            .find_map(|(steps, frame)| Some((steps, above_other.iter().position(|above| *above == frame)?)))
    }

    /// The frame itself, its parent, and so on.
    fn ancestors<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = &'a str> {
        std::iter::once(frame).chain(self.chain(frame).map(|link| link.parent.as_str()))
    }

    fn chain(&self, frame: &str) -> impl Iterator<Item = &Link> {
        std::iter::successors(self.links.get(frame), |link| self.links.get(&link.parent)).take(MAX_DEPTH)
    }
}

impl Link {
    fn insert(&mut self, stamp: Stamp, pose: Pose) {
        let Err(place) = self.samples.binary_search_by_key(&stamp, |sample| sample.0) else { return };
        // A mount that is published again and again needs only its first and its last sample.
        let unchanged = place >= 2 && self.samples.range(place - 2..place).all(|sample| sample.1 == pose);
        if unchanged {
            self.samples[place - 1].0 = stamp;
            return;
        }
        self.samples.insert(place, (stamp, pose));
        if self.samples.len() >= MAX_SAMPLES {
            self.samples.pop_front();
        }
    }

    fn at(&self, stamp: Stamp) -> Result<Pose, NoTransform> {
        let next = if self.is_static { 0 } else { self.samples.partition_point(|sample| sample.0 < stamp) };
        let &(after, pose_after) = self.samples.get(next).ok_or(NoTransform::NotYet)?;
        match next.checked_sub(1).map(|previous| self.samples[previous]) {
            Some((before, pose_before)) if after != stamp => {
                Ok(interpolate(&pose_before, &pose_after, fraction(before, stamp, after)))
            }
            None if !self.is_static && seconds_between(stamp, after) > LEAD => Err(NoTransform::TooOld),
            _ => Ok(pose_after),
        }
    }
}
