//! The poses that a robot was given as it drove, which later solves cannot improve.

use std::io::{self, Write};
use std::sync::Arc;

use crate::graph::{Graph, Values};
use crate::io::file::Map;
use crate::online::{Localization, LocalizationState, MapEstimate, Mapper, Parameters, Stamp};

#[derive(Clone, Debug)]
pub(super) struct LivePath {
    robots: Vec<Option<Arc<str>>>,
    /// The poses that were published.
    graph: Graph,
    values: Values,
    /// One for each message of odometry.
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug)]
struct Row {
    robot: usize,
    stamp: Stamp,
    /// The position and the heading, if they were published.
    pose: Option<[f64; 4]>,
    state: LocalizationState,
    radius: f64,
}

impl LivePath {
    pub fn new(parameters: &Parameters) -> Self {
        let robots = parameters.robots().iter().map(|name| (!name.is_empty()).then(|| name.as_str().into()));
        Self {
            robots: robots.collect(),
            graph: Graph::new(parameters.dimension()),
            values: Values::default(),
            rows: Vec::new(),
        }
    }

    pub fn add(&mut self, mapper: &Mapper, robot: usize, estimate: Option<&MapEstimate>) {
        let published = mapper.localize(robot, estimate);
        let is_published = published.is_some();
        let Some(Localization { stamp, map_from_base, state, radius, .. }) =
            published.or_else(|| mapper.localize_or_unplaced(robot, estimate))
        else {
            return;
        };
        let [x, y, z] = map_from_base.position();
        self.rows.push(Row {
            robot,
            stamp,
            pose: is_published.then(|| [x, y, z, map_from_base.yaw()]),
            state,
            radius,
        });
        if is_published {
            let key = self.graph.pose(self.graph.pose_count().to_string());
            let info = &mut self.graph.poses[key.index()];
            (info.stamp, info.robot) = (Some(stamp), self.robots[robot].clone());
            self.values.poses.push(map_from_base);
        }
    }

    pub fn map(&self) -> Map<'_> {
        Map::new(&self.graph).with_values(&self.values)
    }

    pub fn write_table(&self, out: &mut dyn Write) -> io::Result<()> {
        let column = |name: Option<&str>| name.map(|name| format!(",{name}")).unwrap_or_default();
        writeln!(out, "stamp,x,y,z,yaw,state,radius{}", column(self.robots[0].as_ref().map(|_| "robot")))?;
        for Row { robot, stamp, pose, state, radius } in &self.rows {
            let ([x, y, z, yaw], size) = (pose.unwrap_or([f64::NAN; 4]), stamp.unsigned_abs());
            write!(
                out,
                "{}{}.{:09},",
                if *stamp < 0 { "-" } else { "" },
                size / 1_000_000_000,
                size % 1_000_000_000
            )?;
            writeln!(
                out,
                "{x:.6},{y:.6},{z:.6},{yaw:.6},{state},{radius:.6}{}",
                column(self.robots[*robot].as_deref())
            )?;
        }
        Ok(())
    }
}
