//! Puts a graph's poses in order, on the trajectories of robots.

use std::collections::{HashMap, HashSet};

use crate::graph::{Between, Graph, Measurement, Site};
use crate::io::bag::reader::natural_order;
use crate::solver::Sets;

pub(super) struct Chains {
    /// Each robot's name. A lone robot's is empty.
    pub names: Vec<String>,
    /// Each robot's poses, in order.
    pub poses: Vec<Vec<usize>>,
    /// Each pose's robot.
    pub robot_of: Vec<usize>,
    /// For each pose, the factor that odometry can carry exactly as the step to it.
    pub steps: Vec<Option<usize>>,
}

impl Chains {
    /// A trajectory is the poses of one robot in one connected part, in the order of their ids.
    pub fn new(graph: &Graph) -> Self {
        let ids: Vec<&str> = graph.poses().map(|(_, id)| id).collect();
        let mut order: Vec<usize> = (0..ids.len()).collect();
        order.sort_by_cached_key(|&pose| (&graph.poses[pose].robot, natural_order(ids[pose])));

        let (mut parts, mut robots) = (connected_parts(graph), HashMap::new());
        let (mut poses, mut robot_of) = (Vec::<Vec<usize>>::new(), vec![0; ids.len()]);
        let mut previous = vec![None; ids.len()];
        for pose in order {
            let robot = *robots.entry((&graph.poses[pose].robot, parts.find(pose))).or_insert(poses.len());
            poses.resize(robots.len(), Vec::new());
            (robot_of[pose], previous[pose]) = (robot, poses[robot].last().copied());
            poses[robot].push(pose);
        }

        let mut steps = vec![None; ids.len()];
        for (index, factor) in graph.factors().iter().enumerate() {
            if let Measurement::Between(edge) = &factor.measurement
                && previous[edge.to.index()] == Some(edge.from.index())
                && is_whole(edge)
            {
                steps[edge.to.index()].get_or_insert(index);
            }
        }
        Self { names: names(graph, &poses), poses, robot_of, steps }
    }
}

fn is_whole(edge: &Between) -> bool {
    edge.noise.translation_weight() > 0.0 && edge.noise.rotation_weight() > 0.0
}

/// The poses, and after them the landmarks, that measurements which a message can carry join.
fn connected_parts(graph: &Graph) -> Sets {
    let mut parts = Sets::new(graph.pose_count() + graph.landmark_count());
    let variable = |site| match site {
        Site::Pose(pose, _) => pose.index(),
        Site::Landmark(landmark) => graph.pose_count() + landmark.index(),
    };
    for factor in graph.factors() {
        match factor.measurement {
            Measurement::Between(edge) => _ = parts.join([edge.from.index(), edge.to.index()]),
            Measurement::Sighting(seen) => _ = parts.join([seen.from.index(), variable(seen.target)]),
            Measurement::Range(range) => _ = parts.join([variable(range.from), variable(range.to)]),
            _ => {}
        }
    }
    parts
}

/// The graph's own names in lower case, if they make distinct topics and none is a landmark's id too.
fn names(graph: &Graph, chains: &[Vec<usize>]) -> Vec<String> {
    if chains.len() == 1 {
        return vec![String::new()];
    }
    let usable = |names: &Vec<String>| {
        let valid = |name: &String| {
            name.starts_with(|first: char| first.is_ascii_lowercase())
                && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
                && graph.find_landmark(name).is_none()
        };
        names.iter().all(valid) && names.iter().collect::<HashSet<_>>().len() == names.len()
    };
    let own = chains.iter().map(|chain| graph.poses[chain[0]].robot.as_deref().unwrap_or("").to_lowercase());
    let numbered = |prefix: String| (0..chains.len()).map(|number| format!("{prefix}{number}")).collect();
    let fallbacks = (0..).map(|attempt| numbered(format!("robot{}", "x".repeat(attempt))));
    std::iter::once(own.collect()).chain(fallbacks).find(usable).unwrap_or_default()
}
