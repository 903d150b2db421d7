//! What has been folded so far, and where those keyframes are.

use std::cmp::Reverse;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::attachment::{Carried, Suspension, in_map};
use super::fold::{Fold, Renumbering};
use crate::graph::{Graph, Pose, PoseKey, Values};
use crate::online::model::Stamp;
use crate::online::store::{DiskTable, Stored, format, stored_as};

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
#[derive(Clone, Debug, Default)]
pub struct Folds {
    count: u64,
    keyframes: u64,
    /// Of the poses that the last fold left.
    serials: Arc<Vec<u64>>,
    /// The robots that the history knows by their place here.
    robots: Vec<Option<String>>,
    /// What the measurements of the last fold had been corrected with.
    pub calibration: Vec<(String, f64)>,
    /// What the last fold did to the keys.
    last: Option<Arc<Renumbering>>,
    /// By serial number.
    history: DiskTable<format::FoldedKeyframe>,
}

stored_as!(Folds => Folds { count, keyframes, serials, robots } skip { calibration, last, history });

impl Folds {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// How many keyframes have been folded.
    pub fn keyframes(&self) -> u64 {
        self.keyframes
    }

    /// How many poses the last fold left, if there has been one.
    pub fn left(&self) -> Option<usize> {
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
        self.history = DiskTable::at(folder.join("keyframes"));
    }

    /// Returns when the history would survive a power cut.
    pub fn sync(&self) -> io::Result<()> {
        self.history.sync()
    }

    /// The graph after a fold. `None`, and nothing changes, if the fold is not of this graph.
    pub fn apply(&mut self, graph: &Graph, fold: &Fold) -> Option<(Graph, Arc<Renumbering>)> {
        let (folded, renumbering) = fold.apply(graph).filter(|_| fold.number == self.count)?;
        for &(key, mut suspension) in &fold.keyframes {
            let (key, info) = (PoseKey(key as u32), &graph.poses[key as usize]);
            if renumbering.pose(key).is_none() {
                for attachment in [&mut suspension.first.attachment, &mut suspension.second] {
                    attachment.carrier =
                        attachment.carrier.map(|carrier| self.serial(PoseKey(carrier as u32)));
                }
                let (stamp, robot) = (info.stamp.unwrap_or_default(), self.robot(info.robot.as_deref()));
                let row = format::FoldedKeyframe {
                    stamp,
                    robot,
                    fold: self.count,
                    suspension: suspension.stored(),
                };
                self.history.put(self.serial(key), &row);
            }
        }
        let survivors = graph.poses().filter(|&(key, _)| renumbering.pose(key).is_some());
        self.serials = Arc::new(survivors.map(|(key, _)| self.serial(key)).collect());
        self.keyframes += (graph.pose_count() - folded.pose_count()) as u64;
        (self.count, self.calibration) = (self.count + 1, fold.calibration.clone());
        Some((folded, Arc::clone(self.last.insert(Arc::new(renumbering)))))
    }

    /// The pose of the graph that carries a folded keyframe, and how. `None` if the history has lost it, or if it
    /// has left the window on a saved map.
    pub fn carrier(&self, serial: u64) -> Option<(PoseKey, Carried)> {
        let first = |serial| Some(Carried::restored(self.history.get(serial).ok()??.suspension.first));
        let mut carried = first(serial)?;
        for _ in 0..self.count {
            if let Some(key) = self.key(carried.attachment.carrier?) {
                return Some((key, carried));
            }
            carried = carried.then(&first(carried.attachment.carrier?)?);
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
                && let Some(format::FoldedKeyframe { stamp, robot, fold, suspension }) =
                    self.history.get(serial)?
            {
                let suspension = Suspension::restored(suspension);
                folded.push((
                    fold,
                    serial as usize,
                    [suspension.first.attachment, suspension.second],
                    suspension.share,
                    robot,
                    stamp,
                ));
            }
        }
        let mut order: Vec<_> = folded.iter().collect();
        order.sort_by_key(|(fold, ..)| Reverse(*fold));
        for &(_, serial, attachments, share, ..) in order {
            poses[serial] = in_map(attachments, share, |carrier| *poses.get(carrier as usize)?);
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
}
