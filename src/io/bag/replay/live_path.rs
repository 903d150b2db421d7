//! The poses that a robot was given as it drove, which later solves cannot improve.

use std::sync::Arc;

use crate::graph::{Graph, Values};
use crate::io::file::Map;
use crate::online::{Localization, Parameters};

#[derive(Clone, Debug)]
pub(super) struct LivePath {
    robots: Vec<Option<Arc<str>>>,
    graph: Graph,
    values: Values,
}

impl LivePath {
    pub fn new(parameters: &Parameters) -> Self {
        let robots = parameters.robots().iter().map(|name| (!name.is_empty()).then(|| name.as_str().into()));
        Self {
            robots: robots.collect(),
            graph: Graph::new(parameters.dimension()),
            values: Values::default(),
        }
    }

    pub fn add(&mut self, robot: usize, localization: &Localization) {
        let key = self.graph.pose(self.graph.pose_count().to_string());
        let info = &mut self.graph.poses[key.index()];
        (info.stamp, info.robot) = (Some(localization.stamp), self.robots[robot].clone());
        self.values.poses.push(localization.map_from_base);
    }

    pub fn map(&self) -> Map<'_> {
        Map::new(&self.graph).with_values(&self.values)
    }
}
