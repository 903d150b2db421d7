//! What has been folded so far, and where those keyframes are.

use std::cmp::Reverse;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::carried::{Carried, Ride, in_map};
use super::fold::{Fold, Renumbering};
use super::shelf::Shelf;
use crate::graph::{Graph, Pose, PoseKey, Values};
use crate::online::Stamp;

/// A keyframe that is no longer a variable of the graph.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FoldedKeyframe {
    /// Whose it is, where there are several robots.
    pub robot: Option<Arc<str>>,
    /// When the robot was there.
    pub stamp: Stamp,
    /// `map_from_base`.
    pub pose: Pose,
}

impl FoldedKeyframe {
    /// One of this robot, stamp and pose.
    pub fn new(robot: Option<Arc<str>>, stamp: Stamp, pose: Pose) -> Self {
        Self { robot, stamp, pose }
    }
}

/// The folds that led to one graph. A clone shares the history, in which nothing that it can reach ever changes.
///
/// Keys change with every fold, so a pose also has a serial number: its place among all that there ever were.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::online) struct Folds {
    count: u64,
    keyframes: u64,
    /// Of the poses that the last fold left.
    #[serde(with = "super::stored::shared")]
    serials: Arc<Vec<u64>>,
    /// The robots that the history knows by their place here.
    robots: Vec<Option<String>>,
    /// What the measurements of the last fold had been corrected with.
    pub calibration: Option<Vec<(String, f64)>>,
    #[serde(skip)]
    last: Option<Arc<Renumbering>>,
    /// By serial number.
    #[serde(skip)]
    history: Shelf<Past>,
    /// The way from the estimator back to the mapper.
    #[serde(skip)]
    mailbox: Arc<Mutex<Mailbox>>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Past {
    stamp: Stamp,
    robot: u64,
    /// The number of the fold that took it. Its carriers went in later ones, if at all.
    fold: u64,
    ride: Ride,
}

#[derive(Debug, Default)]
struct Mailbox {
    fold: Option<Fold>,
    /// No fold with a lower number is wanted: it is on its way, or has been applied.
    next: u64,
}

impl Folds {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// How many keyframes have been folded.
    pub fn keyframes(&self) -> u64 {
        self.keyframes
    }

    /// How many poses the last fold left, if there has been one.
    pub(super) fn left(&self) -> Option<usize> {
        (self.count > 0).then_some(self.serials.len())
    }

    /// How the keys changed, if exactly one fold has come since `earlier`.
    pub fn since(&self, earlier: &Self) -> Option<&Renumbering> {
        self.last.as_deref().filter(|_| self.count == earlier.count + 1)
    }

    pub fn serial(&self, key: PoseKey) -> u64 {
        self.serials.get(key.index()).copied().unwrap_or(key.index() as u64 + self.keyframes)
    }

    /// `None` for a keyframe that has been folded.
    pub fn key(&self, serial: u64) -> Option<PoseKey> {
        let newer = serial.checked_sub(self.keyframes).filter(|&index| index >= self.serials.len() as u64);
        let older = || self.serials.binary_search(&serial).ok().map(|index| index as u64);
        newer.or_else(older).map(|index| PoseKey(index as u32))
    }

    /// Keeps the history in a file of this folder, where it outlasts the process.
    pub fn keep_in(&mut self, folder: &Path) {
        self.history = Shelf::at(folder.join("keyframes"));
    }

    /// Returns when the history would survive a power cut.
    pub fn sync(&self) -> io::Result<()> {
        self.history.sync()
    }

    /// Has the mapper apply the fold that `plan` gives, unless the graph is about to be folded or already has been.
    pub(super) fn post(&self, plan: impl FnOnce() -> Option<Fold>) {
        let is_wanted = self.mailbox().next <= self.count;
        if let Some(fold) = is_wanted.then(plan).flatten() {
            *self.mailbox() = Mailbox { fold: Some(fold), next: self.count + 1 };
        }
    }

    /// The fold that the estimator has worked out, if it has.
    pub fn collect(&self) -> Option<Fold> {
        self.mailbox().fold.take()
    }

    /// The graph after a fold. `None`, and nothing changes, if the fold is not of this graph.
    pub fn apply(&mut self, graph: &Graph, fold: &Fold) -> Option<(Graph, Arc<Renumbering>)> {
        let applied = fold.apply(graph).filter(|_| fold.number == self.count);
        self.mailbox().next = self.count + u64::from(applied.is_some());
        let (folded, renumbering) = applied?;
        for &(key, mut ride) in &fold.keyframes {
            let (key, info) = (PoseKey(key as u32), &graph.poses[key as usize]);
            if renumbering.pose(key).is_none() {
                for seat in [&mut ride.first.seat, &mut ride.second] {
                    seat.carrier = seat.carrier.map(|carrier| self.serial(PoseKey(carrier as u32)));
                }
                let (stamp, robot) = (info.stamp.unwrap_or_default(), self.robot(info.robot.as_deref()));
                self.history.put(self.serial(key), &Past { stamp, robot, fold: self.count, ride });
            }
        }
        let survivors = graph.poses().filter(|&(key, _)| renumbering.pose(key).is_some());
        self.serials = Arc::new(survivors.map(|(key, _)| self.serial(key)).collect());
        self.keyframes += (graph.pose_count() - folded.pose_count()) as u64;
        (self.count, self.calibration) = (self.count + 1, Some(fold.calibration.clone()));
        Some((folded, Arc::clone(self.last.insert(Arc::new(renumbering)))))
    }

    /// The pose of the graph that carries a folded keyframe, and how. `None` if the history has lost it, or if it
    /// has left the window on a saved map.
    pub fn carrier(&self, serial: u64) -> Option<(PoseKey, Carried)> {
        let mut carried = self.history.get(serial).ok()??.ride.first;
        for _ in 0..self.count {
            if let Some(key) = self.key(carried.seat.carrier?) {
                return Some((key, carried));
            }
            carried = carried.then(&self.history.get(carried.seat.carrier?).ok()??.ride.first);
        }
        None
    }

    /// Every folded keyframe that the history still has, where `values` put its carriers, the oldest first.
    pub fn trajectory(&self, values: &Values) -> io::Result<Vec<FoldedKeyframe>> {
        let robots: Vec<Option<Arc<str>>> =
            self.robots.iter().map(|name| name.as_deref().map(Arc::from)).collect();
        let (mut poses, mut folded) = (Vec::new(), Vec::new());
        for serial in 0..self.keyframes + self.serials.len() as u64 {
            let key = self.key(serial);
            poses.push(key.and_then(|key| values.pose(key)));
            if key.is_none()
                && let Some(Past { stamp, robot, fold, ride }) = self.history.get(serial)?
            {
                folded.push((
                    fold,
                    serial as usize,
                    [ride.first.seat, ride.second],
                    ride.share,
                    robot,
                    stamp,
                ));
            }
        }
        let mut order: Vec<_> = folded.iter().collect();
        order.sort_by_key(|(fold, ..)| Reverse(*fold));
        for &(_, serial, seats, share, ..) in order {
            poses[serial] = in_map(seats, share, |carrier| *poses.get(carrier as usize)?);
        }
        let found = folded.into_iter().filter_map(|(_, serial, _, _, robot, stamp)| {
            Some(FoldedKeyframe::new(robots.get(robot as usize).cloned()?, stamp, poses[serial]?))
        });
        let found: Vec<_> = found.collect();
        if let lost @ 1.. = self.keyframes - found.len() as u64 {
            tracing::warn!("{lost} folded keyframes are left out: the history on disk is damaged or missing");
        }
        Ok(found)
    }

    fn robot(&mut self, name: Option<&str>) -> u64 {
        self.robots.iter().position(|known| known.as_deref() == name).unwrap_or_else(|| {
            self.robots.push(name.map(str::to_owned));
            self.robots.len() - 1
        }) as u64
    }

    fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
