//! The truth of a drive: where the robots are at each time, and what is around them.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, TAU};
use std::sync::Arc;

use nalgebra::{Isometry3, UnitQuaternion};

use super::faults::covered;
use super::route::on_hills;
use super::sampler::{Purpose, Sampler};
use super::scatter::Scatter;
use super::scenario::ROBOT_LETTERS;
use super::{Scenario, TagOutput};
use crate::graph::{Dimension, Graph, Point, Pose, Values};
use crate::io::messages::namespaced;
use crate::online::Stamp;

/// When the first visit starts, and the time from one to the next, which is longer than any drive.
const START: Stamp = 1_700_000_000_000_000_000;
const BETWEEN_VISITS: Stamp = 14 * 86_400 * 1_000_000_000;
/// The track is a circle with a smaller circle rolling along it, whose radius is this share of the other's.
const SWAY: f64 = 0.25;
/// The turns of the smaller circle in one lap. Since it is no whole number, each lap crosses the last.
const SWAYS_PER_LAP: f64 = 2.37;
/// How far the camera sees, in metres.
const SIGHT: f64 = 4.0;
/// How far a tag may be turned from facing the traffic, in radians.
const WALL_SPREAD: f64 = 0.6;

pub(super) struct World {
    pub names: Vec<String>,
    pub landmarks: Scatter,
    pub beacons: Vec<Point>,
    pub base_from_camera: Pose,
    pub base_from_antenna: Pose,
    pub base_from_gnss: Pose,
    pub base_from_imu: Pose,
    pub base_from_lidar: Pose,
    pub start: Stamp,
    /// For each tag, if tags have orientations.
    map_from_tags: Vec<UnitQuaternion<f64>>,
    scenario: Scenario,
    /// The angle along the track at which the first robot starts.
    arrival: f64,
    /// The length of a shift, and of the driving at its start, in seconds.
    shift: f64,
    driving: f64,
}

impl World {
    pub fn new(scenario: &Scenario) -> Self {
        let mut sampler = Sampler::new(scenario, Purpose::Places);
        let spatial = scenario.dimension == Dimension::Spatial;
        let centre = scenario.radius * (1.0 - SWAY);
        // Evenly around the track's centre, but for some chance.
        let mut around = |count: usize, radius: f64, height: f64| -> Vec<Point> {
            let place = |index: usize| {
                let (sin, cos) = (TAU * (index as f64 + sampler.within(0.4)) / count as f64).sin_cos();
                let radius = radius + sampler.within(2.5);
                let ground = on_hills(scenario.dimension, radius * sin, centre - radius * cos, 0.0);
                ground.transform([0.0, 0.0, if spatial { height * (1.0 + sampler.within(1.0)) } else { 0.0 }])
            };
            (0..count).map(place).collect()
        };
        let name = |&letter: &u8| match scenario.robots {
            1 => String::new(),
            _ => char::from(letter.to_ascii_lowercase()).to_string(),
        };
        let shift = scenario.seconds / scenario.shifts as f64;
        let landmarks = Scatter::new(around(scenario.landmarks, scenario.radius, 1.0), SIGHT);
        let mut beacons = around(scenario.beacons, 2.0 * scenario.radius, 4.0);
        beacons.iter_mut().for_each(|beacon| beacon[2] += scenario.faults.beacon_height);
        // Upright, with x to the right, y up and z out of the wall.
        let mut walls = Sampler::new(scenario, Purpose::Walls);
        let on_wall = |&[x, y, _]: &Point| {
            let heading = f64::atan2(x, centre - y) + walls.within(WALL_SPREAD);
            UnitQuaternion::from_euler_angles(FRAC_PI_2, 0.0, heading - FRAC_PI_2)
        };
        let map_from_tags = landmarks.points.iter().filter(|_| scenario.oriented_tags).map(on_wall).collect();
        // The track does not repeat itself for a hundred laps.
        let anywhere = 50.0 * TAU + Sampler::new(scenario, Purpose::Arrival).within(50.0 * TAU);
        Self {
            names: ROBOT_LETTERS[..scenario.robots].iter().map(name).collect(),
            landmarks,
            beacons,
            // An optical frame: z looks ahead and y down.
            base_from_camera: Pose::spatial([0.2, 0.0, 0.3], [-0.5, 0.5, -0.5, 0.5]).unwrap_or_default(),
            base_from_antenna: Pose::planar(-0.15, 0.1, 0.0),
            base_from_gnss: Pose::spatial([-0.6, 0.3, 1.0], [0.0, 0.0, 0.0, 1.0]).unwrap_or_default(),
            // Upside down, and facing left.
            base_from_imu: Pose::spatial([0.1, 0.0, 0.2], [FRAC_1_SQRT_2, FRAC_1_SQRT_2, 0.0, 0.0])
                .unwrap_or_default(),
            base_from_lidar: Pose(Isometry3::new(
                [0.3, -0.1, 0.6].into(),
                [0.0, scenario.lidar_tilt, 0.0].into(),
            )),
            map_from_tags,
            start: START + scenario.visit as Stamp * BETWEEN_VISITS,
            scenario: scenario.clone(),
            arrival: if scenario.visit == 0 { 0.0 } else { anywhere },
            shift,
            driving: shift * (1.0 - scenario.docked),
        }
    }

    pub fn time_at(&self, seconds: f64) -> Stamp {
        self.start.saturating_add((seconds * 1e9).round() as Stamp)
    }

    pub fn seconds(&self, time: Stamp) -> f64 {
        time.saturating_sub(self.start).max(0) as f64 / 1e9
    }

    pub fn tag_id(&self, index: usize) -> String {
        match (self.scenario.tag_output, index) {
            (TagOutput::Frames | TagOutput::ParentFrames, _) => index.to_string(),
            (TagOutput::NamedFrames, 0) => "base".to_owned(),
            (TagOutput::NamedFrames, 1) => "object".to_owned(),
            _ => format!("tag{index}"),
        }
    }

    /// Where a tag is at a time.
    pub fn tag(&self, index: usize, time: Stamp) -> Point {
        let moves = self.scenario.faults.moved_tags.iter();
        let moves = moves.filter(|&&(tag, then)| tag == index && then <= self.seconds(time)).count() as f64;
        let [x, y, z] = self.landmarks.points[index];
        [x + 0.8 * moves, y + 0.6 * moves, z]
    }

    /// The same with its orientation, if it has one.
    pub fn tag_pose(&self, index: usize, time: Stamp) -> Option<Pose> {
        let rotation = *self.map_from_tags.get(index)?;
        Some(Pose(Isometry3::from_parts(self.tag(index, time).into(), rotation)))
    }

    pub fn beacon_id(index: usize) -> String {
        format!("beacon{index}")
    }

    /// The robots are spread evenly along the track, and stand wherever they are when their driving ends.
    pub fn pose(&self, robot: usize, time: Stamp) -> Pose {
        let Scenario { dimension, radius, speed, faults, .. } = &self.scenario;
        let stalled = if robot == 0 { covered(&faults.wheelspin, self.seconds(time)) } else { 0.0 };
        let seconds = (self.seconds(time) - stalled).max(0.0);
        let driven = seconds.div_euclid(self.shift) * self.driving + (seconds % self.shift).min(self.driving);
        let lap = driven * speed / radius + TAU * robot as f64 / self.names.len() as f64 + self.arrival;
        let ((sin, cos), (sway_sin, sway_cos)) = (lap.sin_cos(), (SWAYS_PER_LAP * lap).sin_cos());
        let (x, y) = (sin + SWAY * sway_sin, 1.0 - cos + SWAY * (sway_cos - 1.0));
        let yaw = f64::atan2(sin - SWAY * SWAYS_PER_LAP * sway_sin, cos + SWAY * SWAYS_PER_LAP * sway_cos);
        on_hills(*dimension, radius * x, radius * y, yaw)
    }

    /// The tags and the beacons, where they are in the end.
    pub fn places(&self) -> Vec<(String, Point)> {
        let tags = (0..self.landmarks.points.len()).map(|tag| (self.tag_id(tag), self.tag(tag, Stamp::MAX)));
        let beacons = self.beacons.iter().enumerate().map(|(index, &place)| (Self::beacon_id(index), place));
        tags.chain(beacons).collect()
    }

    pub fn truth(&self, times: impl Iterator<Item = Stamp> + Clone) -> (Graph, Values) {
        let (mut graph, mut values) = (Graph::new(self.scenario.dimension), Values::default());
        for (robot, name) in self.names.iter().enumerate() {
            let shared: Option<Arc<str>> = (!name.is_empty()).then(|| name.as_str().into());
            for (step, time) in times.clone().enumerate() {
                let key = graph.pose(namespaced(name, &step.to_string()));
                graph.poses[key.index()].stamp = Some(time);
                graph.poses[key.index()].robot = shared.clone();
                values.poses.push(self.pose(robot, time));
            }
        }
        for (id, [x, y, z]) in self.places() {
            graph.landmark(id);
            values.landmarks.push([
                x,
                y,
                if self.scenario.dimension == Dimension::Spatial { z } else { 0.0 },
            ]);
        }
        (graph, values)
    }
}
