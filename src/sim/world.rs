//! The truth of a drive: where the robots are at each time, and what is around them.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::Scenario;
use super::sampler::{Sampler, Purpose};
use super::route::on_hills;
use super::scatter::Scatter;
use super::scenario::ROBOT_LETTERS;
use crate::graph::{Dimension, Graph, Point, Pose, Values};
use crate::io::messages::namespaced;
use crate::online::Stamp;

/// When every drive starts.
pub(super) const START: Stamp = 1_700_000_000_000_000_000;
/// The track is a circle of this radius in metres, with a smaller circle rolling along it.
const RADIUS: f64 = 6.0;
const SWAY: f64 = 0.25;
/// The turns of the smaller circle in one lap. Since it is no whole number, each lap crosses the last.
const SWAYS_PER_LAP: f64 = 2.37;
const MEAN_SPEED: f64 = 0.5;
/// How far the camera sees, in metres.
const SIGHT: f64 = 4.0;

pub(super) struct World {
    pub names: Vec<String>,
    pub landmarks: Scatter,
    pub beacons: Vec<Point>,
    pub base_from_camera: Pose,
    pub base_from_antenna: Pose,
    dimension: Dimension,
    /// The length of a shift, and of the driving at its start, in seconds.
    shift: f64,
    driving: f64,
}

impl World {
    pub fn new(scenario: &Scenario) -> Self {
        let mut sampler = Sampler::new(scenario, Purpose::Places);
        let spatial = scenario.dimension == Dimension::Spatial;
        // Evenly around the track's centre, but for some chance.
        let mut around = |count: usize, radius: f64, height: f64| -> Vec<Point> {
            let place = |index: usize| {
                let (sin, cos) = (TAU * (index as f64 + sampler.within(0.4)) / count as f64).sin_cos();
                let radius = radius + sampler.within(2.5);
                let ground =
                    on_hills(scenario.dimension, radius * sin, RADIUS * (1.0 - SWAY) - radius * cos, 0.0);
                ground.transform([0.0, 0.0, if spatial { height * (1.0 + sampler.within(1.0)) } else { 0.0 }])
            };
            (0..count).map(place).collect()
        };
        let name = |&letter: &u8| match scenario.robots {
            1 => String::new(),
            _ => char::from(letter.to_ascii_lowercase()).to_string(),
        };
        let shift = scenario.seconds / scenario.shifts as f64;
        Self {
            names: ROBOT_LETTERS[..scenario.robots].iter().map(name).collect(),
            landmarks: Scatter::new(around(scenario.landmarks, RADIUS, 1.0), SIGHT),
            beacons: around(scenario.beacons, 2.0 * RADIUS, 4.0),
            // An optical frame: z looks ahead and y down.
            base_from_camera: Pose::spatial([0.2, 0.0, 0.3], [-0.5, 0.5, -0.5, 0.5]).unwrap_or_default(),
            base_from_antenna: Pose::planar(-0.15, 0.1, 0.0),
            dimension: scenario.dimension,
            shift,
            driving: shift * (1.0 - scenario.docked),
        }
    }

    pub fn tag_id(index: usize) -> String {
        format!("tag{index}")
    }

    pub fn beacon_id(index: usize) -> String {
        format!("beacon{index}")
    }

    /// The robots are spread evenly along the track, and stand wherever they are when their driving ends.
    pub fn pose(&self, robot: usize, time: Stamp) -> Pose {
        let seconds = time.saturating_sub(START).max(0) as f64 / 1e9;
        let driven = seconds.div_euclid(self.shift) * self.driving + (seconds % self.shift).min(self.driving);
        let lap = driven * MEAN_SPEED / RADIUS + TAU * robot as f64 / self.names.len() as f64;
        let ((sin, cos), (sway_sin, sway_cos)) = (lap.sin_cos(), (SWAYS_PER_LAP * lap).sin_cos());
        let (x, y) = (sin + SWAY * sway_sin, 1.0 - cos + SWAY * (sway_cos - 1.0));
        let yaw = f64::atan2(sin - SWAY * SWAYS_PER_LAP * sway_sin, cos + SWAY * SWAYS_PER_LAP * sway_cos);
        on_hills(self.dimension, RADIUS * x, RADIUS * y, yaw)
    }

    pub fn truth(&self, times: impl Iterator<Item = Stamp> + Clone) -> (Graph, Values) {
        let (mut graph, mut values) = (Graph::new(self.dimension), Values::default());
        for (robot, name) in self.names.iter().enumerate() {
            let shared: Option<Arc<str>> = (!name.is_empty()).then(|| name.as_str().into());
            for (step, time) in times.clone().enumerate() {
                let key = graph.pose(namespaced(name, &step.to_string()));
                graph.poses[key.index()].stamp = Some(time);
                graph.poses[key.index()].robot = shared.clone();
                values.poses.push(self.pose(robot, time));
            }
        }
        let tags = (0..self.landmarks.points.len()).map(Self::tag_id);
        for id in tags.chain((0..self.beacons.len()).map(Self::beacon_id)) {
            graph.landmark(id);
        }
        values.landmarks = [&self.landmarks.points[..], &self.beacons].concat();
        (graph, values)
    }
}
