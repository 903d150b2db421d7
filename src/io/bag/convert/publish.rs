//! Turns each pose and factor into its message.

use std::collections::BTreeMap;

use indexmap::IndexSet;

use super::Notes;
use super::chains::Chains;
use super::covariance::{self, variance};
use crate::graph::{Between, Entry, Graph, Measurement, Point, Pose, PoseNoise, Range, Sighting, Site};
use crate::io::bag::{BagError, BagWriter};
use crate::io::messages::{diagonal, namespaced};
use crate::online::{
    self, LandmarkObservation, Landmarks, LoopClosure, Message, Odometry, RangeObservation, Ranges, Stamp,
    Transform,
};

/// Where the graph has no edge for a step of odometry, the step gets this share of its smallest weights.
const NEGLIGIBLE: f64 = 1e-10;

pub(super) struct Publisher<'a> {
    graph: &'a Graph,
    chains: &'a Chains,
    stamps: &'a [Stamp],
    notes: &'a mut Notes,
    /// The robot and the bits of the offset of each antenna that is not at a base.
    antennas: IndexSet<(usize, [u64; 3])>,
    /// The measurements that are published right after each pose's odometry, with their topics.
    due: BTreeMap<usize, Vec<(String, Message)>>,
}

impl<'a> Publisher<'a> {
    pub fn new(graph: &'a Graph, chains: &'a Chains, stamps: &'a [Stamp], notes: &'a mut Notes) -> Self {
        Self { graph, chains, stamps, notes, antennas: IndexSet::new(), due: BTreeMap::new() }
    }

    pub fn publish(mut self, writer: &mut BagWriter) -> Result<(), BagError> {
        self.prepare_measurements();
        let mut order: Vec<usize> = (0..self.stamps.len()).collect();
        order.sort_by_key(|&pose| (self.stamps[pose], self.chains.robot_of[pose]));
        if let Some(&first) = order.first().filter(|_| !self.antennas.is_empty()) {
            writer.write("/tf_static", self.stamps[first], &self.mounts(self.stamps[first]))?;
        }
        let mut odometer = Odometer::new(self.graph, self.chains.names.len());
        for instant in order.chunk_by(|&a, &b| self.stamps[a] == self.stamps[b]) {
            for &pose in instant {
                let (robot, stamp) = (self.chains.robot_of[pose], self.stamps[pose]);
                let mut odometry = odometer.step(robot, pose, stamp, self.chains.steps[pose], self.notes);
                (odometry.frame, odometry.child_frame) =
                    (self.name(robot, "odom"), self.name(robot, "base_link"));
                writer.write(&self.name(robot, "odom"), stamp, &odometry.into())?;
            }
            for &pose in instant {
                for (topic, message) in self.due.remove(&pose).unwrap_or_default() {
                    writer.write(&topic, self.stamps[pose], &message)?;
                }
            }
        }
        Ok(())
    }

    /// A robot's topic or frame.
    fn name(&self, robot: usize, name: &str) -> String {
        namespaced(&self.chains.names[robot], name)
    }

    fn antenna_frame(&self, index: usize) -> String {
        self.name(self.antennas[index].0, &format!("antenna_{index}"))
    }

    fn mounts(&self, stamp: Stamp) -> Message {
        let mount = |(index, &(robot, offset)): (usize, &(usize, [u64; 3]))| Transform {
            stamp,
            parent: self.name(robot, "base_link"),
            child: self.antenna_frame(index),
            pose: online::RawPose { position: offset.map(f64::from_bits), ..Default::default() },
        };
        Message::Transforms(self.antennas.iter().enumerate().map(mount).collect())
    }

    fn prepare_measurements(&mut self) {
        let fixed_poses = self.graph.poses.values().filter(|pose| pose.fixed).count();
        for _ in 0..fixed_poses + self.graph.landmarks.values().filter(|landmark| landmark.fixed).count() {
            self.notes.add("fixed variables that are free in the bag");
        }
        for _ in self.graph.landmarks.values().filter_map(|landmark| landmark.orientation) {
            self.notes.add("orientations of landmarks left out");
        }
        for (index, factor) in self.graph.factors().iter().enumerate() {
            match factor.measurement {
                Measurement::Between(edge) => {
                    if edge.lever != [0.0; 3] {
                        self.notes.add(
                            "relative poses approximated, since they end at a sensor away from the base",
                        );
                    }
                    if self.chains.steps[edge.to.index()] != Some(index) {
                        self.add_closure(&edge, factor);
                    }
                }
                Measurement::Sighting(seen) => self.add_sighting(&seen, factor),
                Measurement::Range(range) => self.add_range(&range),
                Measurement::PosePrior(_) | Measurement::PointPrior(_) => self.notes.add("priors left out"),
                Measurement::Custom(_) => self.notes.add("custom factors left out"),
            }
        }
    }

    fn add_closure(&mut self, edge: &Between, entry: &Entry) {
        let (from, to) = (edge.from.index(), edge.to.index());
        let [from_robot, robot] = [from, to].map(|pose| self.chains.robot_of[pose]);
        let closure = LoopClosure {
            stamp: self.stamps[to],
            from_robot: if from_robot == robot {
                String::new()
            } else {
                self.chains.names[from_robot].clone()
            },
            from_stamp: self.stamps[from],
            pose: edge.relative_pose().into(),
            covariance: covariance::full(entry, self.graph.dimension(), &edge.measured, self.notes)
                .unwrap_or_else(|| covariance::isotropic(edge.noise)),
        };
        // It is published once both poses exist. The topic is that of `to`, whichever is later.
        let later = if self.stamps[from] > self.stamps[to] { from } else { to };
        let topic = self.name(robot, "loop_closures");
        self.due.entry(later).or_default().push((topic, closure.into()));
    }

    fn add_sighting(&mut self, seen: &Sighting, entry: &Entry) {
        let landmark = match seen.target {
            Site::Landmark(landmark) => landmark,
            Site::Pose(pose, [0.0, 0.0, 0.0]) => {
                let (mut measured, noise) =
                    (Pose::identity(), PoseNoise::from_weights(seen.noise.weight(), 0.0));
                measured.0.translation = seen.position.into();
                return self.add_closure(&Between::new(seen.from, pose, measured, noise), entry);
            }
            Site::Pose(..) => return self.notes.add("sightings of a point on another pose left out"),
        };
        let (pose, id) = (seen.from.index(), self.landmark_id(landmark.index()));
        let covariance = match covariance::full(entry, self.graph.dimension(), &Pose::identity(), self.notes)
        {
            Some(full) => std::array::from_fn(|row| std::array::from_fn(|column| full[row][column])),
            None => diagonal([variance(seen.noise.weight()); 3]),
        };
        let observation = LandmarkObservation { id, position: seen.position, covariance };
        let (stamp, topic) = (self.stamps[pose], self.name(self.chains.robot_of[pose], "landmarks"));
        let due = self.due.entry(pose).or_default();
        match due.last_mut() {
            Some((_, Message::Landmarks(open))) => open.landmarks.push(observation),
            _ => due.push((
                topic,
                Landmarks { stamp, frame: String::new(), landmarks: vec![observation] }.into(),
            )),
        }
    }

    fn add_range(&mut self, range: &Range) {
        let (pose, offset, target) = match (range.from, range.to) {
            (target @ Site::Pose(_, [0.0, 0.0, 0.0]), Site::Pose(pose, offset)) if offset != [0.0; 3] => {
                (pose, offset, target)
            }
            (Site::Pose(pose, offset), target) | (target, Site::Pose(pose, offset)) => (pose, offset, target),
            _ => return self.notes.add("ranges between two landmarks left out"),
        };
        let pose = pose.index();
        let target = match target {
            Site::Landmark(landmark) => self.landmark_id(landmark.index()),
            Site::Pose(other, _) if self.stamps[other.index()] != self.stamps[pose] => {
                return self.notes.add("ranges left out, since their two poses cannot be at the same time");
            }
            Site::Pose(other, other_offset) => {
                if other_offset != [0.0; 3] {
                    self.notes.add("ranges approximated, since they end at another robot's antenna");
                }
                self.chains.names[self.chains.robot_of[other.index()]].clone()
            }
        };
        let robot = self.chains.robot_of[pose];
        let (frame, topic) = (self.frame_at(robot, offset), self.name(robot, "ranges"));
        let observation =
            RangeObservation { target, range: range.distance, variance: variance(range.noise.weight()) };
        let message = Ranges { stamp: self.stamps[pose], frame, ranges: vec![observation] };
        self.due.entry(pose).or_default().push((topic, message.into()));
    }

    fn frame_at(&mut self, robot: usize, offset: Point) -> String {
        if offset == [0.0; 3] {
            return String::new();
        }
        let (index, _) = self.antennas.insert_full((robot, offset.map(f64::to_bits)));
        self.antenna_frame(index)
    }

    fn landmark_id(&self, index: usize) -> String {
        self.graph.landmarks.get_index(index).map(|(id, _)| id.to_string()).unwrap_or_default()
    }
}

/// Chains each robot's steps into its odometry.
struct Odometer<'a> {
    graph: &'a Graph,
    /// Where the poses would be by all relative poses: it bridges the gaps in a trajectory.
    chained: Vec<Pose>,
    bridge_noise: PoseNoise,
    /// Each robot's last pose, its stamp, and `odom_from_base` there.
    last: Vec<Option<(usize, Stamp, Pose)>>,
}

impl<'a> Odometer<'a> {
    fn new(graph: &'a Graph, robots: usize) -> Self {
        let weights = graph.factors().iter().flat_map(|factor| match factor.measurement {
            Measurement::Between(edge) => [edge.noise.translation_weight(), edge.noise.rotation_weight()],
            Measurement::Sighting(Sighting { noise, .. }) | Measurement::Range(Range { noise, .. }) => {
                [noise.weight(); 2]
            }
            _ => [0.0; 2],
        });
        let weight = NEGLIGIBLE * weights.filter(|&weight| weight > 0.0).reduce(f64::min).unwrap_or(1.0);
        let bridge_noise = PoseNoise::from_weights(weight, weight);
        Self { graph, chained: graph.odometry_values().poses, bridge_noise, last: vec![None; robots] }
    }

    fn step(
        &mut self,
        robot: usize,
        pose: usize,
        stamp: Stamp,
        factor: Option<usize>,
        notes: &mut Notes,
    ) -> Odometry {
        let (mut odom_from_base, mut twist_covariance) = (self.chained[pose], Default::default());
        if let Some((before, then, odom_from_before)) = self.last[robot] {
            let (step, covariance) = match factor.map(|index| &self.graph.factors()[index]) {
                Some(entry @ Entry { measurement: Measurement::Between(edge), .. }) => {
                    let full = covariance::full(entry, self.graph.dimension(), &Pose::identity(), notes);
                    (edge.relative_pose(), full.unwrap_or_else(|| covariance::isotropic(edge.noise)))
                }
                _ => {
                    notes.add("steps of odometry added with a negligible weight, where the graph has no forward edge");
                    (
                        self.chained[before].inverse() * self.chained[pose],
                        covariance::isotropic(self.bridge_noise),
                    )
                }
            };
            odom_from_base = odom_from_before * step;
            let seconds = (stamp - then) as f64 / 1e9;
            twist_covariance = covariance.map(|row| row.map(|entry| entry / (seconds * seconds)));
        }
        self.last[robot] = Some((pose, stamp, odom_from_base));
        Odometry { stamp, pose: odom_from_base.into(), twist_covariance, ..Default::default() }
    }
}
