//! What the live pose needs of a solve. It is small, so that the thread that takes messages can hold on to it.

use std::sync::Arc;

use nalgebra::{DMatrix, Matrix3};

use super::MapEstimate;
use crate::graph::{LandmarkKey, Point, Pose};
use crate::online::building::Folds;
use crate::online::faults::Corrections;
use crate::online::model::Stamp;

/// The last map, for measurements to be held against.
#[derive(Debug, Default)]
pub struct Chart {
    pub datum: Option<[f64; 3]>,
    pub corrections: Arc<Corrections>,
    pub robots: Vec<Standing>,
    /// Each with its connected part.
    poses: Vec<(Pose, Option<usize>)>,
    landmarks: Vec<Option<Landmark>>,
    /// The connected part of the saved map, if there is one.
    saved_part: Option<usize>,
    folds: Folds,
}

/// What a solve has made of one robot.
#[derive(Clone, Debug, Default)]
pub struct Standing {
    /// The serial number and the stamp of its last keyframe.
    pub last: Option<(u64, Stamp)>,
    /// The same of the last one that the measurements hold in the map's frame.
    pub tied: Option<(u64, Stamp)>,
    /// It is in the part of the map that the fleet's first robot started.
    pub is_joined: bool,
    /// The metres by which it has overruled a survey, if nothing else that the world holds has been measured since.
    pub overruled: Option<f64>,
    /// The stamp of the newest measurement that says where it is, and was kept.
    pub measured: Option<Stamp>,
    /// Its measurements contradict the map.
    pub is_poor: bool,
    /// The metres by which its fixes have jumped and stayed. Either side of such a jump may be the right one.
    pub elsewhere: f64,
    pub footing: Footing,
    /// That of its last keyframe.
    pub proven_radius: Option<f64>,
}

/// How a robot is held in the map's frame.
#[derive(Clone, Debug, Default)]
pub enum Footing {
    /// No covariances have been worked out.
    #[default]
    Unknown,
    /// Nothing determines any of its recent keyframes in that frame.
    Loose,
    Firm(Arc<Marginal>),
}

/// The covariance of a keyframe together with the landmarks that its robot is likely to measure next.
#[derive(Debug)]
pub struct Marginal {
    pub serial: u64,
    pub stamp: Stamp,
    pub landmarks: Vec<LandmarkKey>,
    /// Six rows for the keyframe and three for each landmark, along the map's axes.
    pub covariance: DMatrix<f64>,
    /// The serial number of the keyframe that anchors its frame, unless the world does.
    pub anchor: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Landmark {
    pub position: Point,
    pub covariance: Matrix3<f64>,
    /// Its connected part. A fixed one has none.
    part: Option<usize>,
}

impl Landmark {
    pub fn fixed(position: Point) -> Self {
        Self { position, covariance: Matrix3::zeros(), part: None }
    }
}

impl Chart {
    /// All but the map.
    pub(super) fn outline(corrections: &Corrections, robots: Vec<Standing>) -> Self {
        Self { corrections: Arc::new(corrections.clone()), robots, ..Self::default() }
    }

    pub(super) fn new(map: &MapEstimate, corrections: Arc<Corrections>, robots: Vec<Standing>) -> Self {
        let MapEstimate { graph, solution, .. } = map;
        let landmark = |((key, _), own): ((LandmarkKey, _), &super::LandmarkEstimate)| {
            let (position, part) = (own.position, solution.landmark_component(key));
            let free =
                own.covariance.map(|covariance| Landmark { position, covariance: covariance.into(), part });
            own.surveyed.then(|| Landmark::fixed(position)).or(free)
        };
        let poses = graph.poses().zip(&solution.values().poses);
        Self {
            datum: graph.datum(),
            corrections,
            robots,
            poses: poses
                .map(|((key, _), &pose)| {
                    (pose, solution.pose_component(key).filter(|_| !graph.poses[key.index()].fixed))
                })
                .collect(),
            landmarks: graph.landmarks().zip(&map.landmarks).map(landmark).collect(),
            saved_part: graph
                .poses()
                .next()
                .filter(|&(key, _)| map.snapshot.sources.is_saved(key))
                .and_then(|(key, _)| solution.pose_component(key)),
            folds: map.snapshot.folds.clone(),
        }
    }

    /// The keyframe with this serial number.
    pub fn pose(&self, serial: u64) -> Option<Pose> {
        Some(self.poses.get(self.folds.key(serial)?.index())?.0)
    }

    /// The same, if it is in the frame of a robot's pose.
    pub fn keyframe(&self, robot: usize, serial: u64) -> Option<Pose> {
        let (pose, part) = *self.poses.get(self.folds.key(serial)?.index())?;
        self.is_in_frame(robot, part).then_some(pose)
    }

    /// A landmark that the data determines, if it is in the frame of a robot's pose.
    pub fn landmark(&self, robot: usize, key: LandmarkKey) -> Option<Landmark> {
        self.landmarks.get(key.index()).copied()?.filter(|landmark| self.is_in_frame(robot, landmark.part))
    }

    /// Of a landmark that the data determines.
    pub fn position(&self, key: LandmarkKey) -> Option<Point> {
        Some(self.landmarks.get(key.index()).copied()??.position)
    }

    fn is_in_frame(&self, robot: usize, part: Option<usize>) -> bool {
        let own = || match &self.robots.get(robot)?.footing {
            Footing::Firm(marginal) => self.poses.get(self.folds.key(marginal.serial)?.index())?.1,
            _ => None,
        };
        part.is_none() || part == own().or(self.saved_part)
    }
}
