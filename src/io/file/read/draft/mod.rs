//! A graph while its file is being read.
//!
//! Lines come in any order, so until the end nobody knows the order of the poses, whether a name is a pose
//! or a landmark, where a sensor is mounted, or which tool wrote the matrices. Meanwhile the keys inside a
//! factor are places in the table of names, `Site::Landmark` stands for any point, and no factor has its
//! weights. [`Draft::finish`] puts them right.

mod finish;
mod keys;
mod measurements;
mod planes;
mod weighing;

use std::sync::Arc;

use indexmap::IndexMap;

use super::fields::{Fields, Layout, quoted};
use super::warnings::Warnings;
use super::{Fault, ReadOptions};
use crate::graph::{Dimension, Graph, LandmarkKey, Measurement, Point, Pose, PoseKey, Site};
use measurements::Printed;
use planes::Planes;

/// A place in the table of names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Name(u32);

impl Name {
    /// The landmark of this name if there turns out to be one, else the pose, else a new landmark.
    pub fn point(self) -> Site {
        Site::Landmark(LandmarkKey(self.0))
    }
}

/// For each end of a measurement, the place of its sensor offset in their table.
pub(super) type Sensors = [Option<u32>; 2];

/// What is known under one name. Some formats number their landmarks apart, so it may be both kinds.
#[derive(Default)]
struct Variable {
    is_pose: bool,
    is_landmark: bool,
    pose: Option<Pose>,
    point: Option<Point>,
    stamp: Option<i64>,
    /// Where the file first wrote it otherwise than the table does, such as `007`.
    spelling: Option<Arc<str>>,
}

struct Pending {
    measurement: Measurement,
    sensors: Sensors,
    matrix: Arc<Printed>,
    line: usize,
}

#[derive(Default)]
pub(super) struct Draft {
    options: ReadOptions,
    /// The tag and the line of the first record that isotropic noise cannot express.
    pub needs_full_noise: Option<(&'static str, usize)>,
    is_isam: bool,
    /// An empty graph of the file's dimension, which checks values, and the line that settled it.
    dimension: Option<(Graph, usize)>,
    variables: IndexMap<Arc<str>, Variable, foldhash::fast::RandomState>,
    sensors: IndexMap<Box<str>, Option<Pose>>,
    fixed: Vec<(Name, usize)>,
    factors: Vec<Pending>,
    planes: Planes,
    warnings: Warnings,
}

impl Draft {
    pub fn new(options: &ReadOptions) -> Self {
        Self { options: options.clone(), ..Self::default() }
    }

    pub fn warn(&mut self, line: usize, cause: &str) {
        self.warnings.add(line, cause);
    }

    /// Passes over a record that cfgo has no use for, or refuses one that might constrain something.
    pub fn skip(&mut self, fields: &mut Fields, is_harmless: bool) -> Result<(), Fault> {
        let tag = quoted(fields.tag());
        let cause = match (is_harmless, self.options.skip_unknown) {
            (true, _) => format!("skipped {tag}, which constrains nothing"),
            (false, true) => format!("skipped the unknown record {tag}"),
            (false, false) => {
                return Err(Fault::new(format!(
                    "unknown record {tag}: without it the optimum would be another graph's; \
                     --skip-unknown leaves such records out"
                )));
            }
        };
        self.warn(fields.line(), &cause);
        fields.skip_rest();
        Ok(())
    }

    /// Refuses a record of the other dimension.
    pub fn require(&mut self, dimension: Dimension, line: usize) -> Result<&mut Graph, Fault> {
        let (graph, first) = self.dimension.get_or_insert_with(|| (Graph::new(dimension), line));
        if graph.dimension() == dimension {
            return Ok(graph);
        }
        let (this, that) = (dimension.axes(), graph.dimension().axes());
        Err(Fault::new(format!("2D is mixed with 3D: this record is {this}D, and line {first} is {that}D")))
    }

    pub fn spelt_name(&mut self, id: &str, spelling: &str) -> Name {
        let index = self.variables.get_index_of(id).unwrap_or_else(|| {
            let spelling = (spelling != id).then(|| spelling.into());
            self.variables.insert_full(id.into(), Variable { spelling, ..Variable::default() }).0
        });
        Name(index as u32)
    }

    /// Says that a name is a pose.
    pub fn pose(&mut self, name: Name) -> PoseKey {
        self.variables[name.0 as usize].is_pose = true;
        PoseKey(name.0)
    }

    /// Says that a name is a landmark.
    pub fn landmark(&mut self, name: Name) -> LandmarkKey {
        self.variables[name.0 as usize].is_landmark = true;
        LandmarkKey(name.0)
    }

    pub fn fix(&mut self, name: Name, line: usize) {
        self.fixed.push((name, line));
    }

    pub fn sensor(&mut self, id: &str) -> u32 {
        self.sensors.get_index_of(id).unwrap_or_else(|| self.sensors.insert_full(id.into(), None).0) as u32
    }

    pub fn define_sensor(&mut self, id: &str, base_from_sensor: Pose) -> Result<(), Fault> {
        let index = self.sensor(id) as usize;
        if *self.sensors[index].get_or_insert(base_from_sensor) != base_from_sensor {
            return Err(Fault::new(format!("the sensor offset {id} was defined before, with another value")));
        }
        Ok(())
    }

    pub fn read_pose(
        &mut self,
        fields: &mut Fields,
        name: Name,
        layout: Layout,
        stamp: Option<i64>,
    ) -> Result<(), Fault> {
        let checker = self.require(layout.dimension(), fields.line())?;
        let (key, value) = (checker.pose("any"), fields.pose(layout)?);
        checker.set_initial_pose(key, value)?;
        let variable = &mut self.variables[name.0 as usize];
        (variable.is_pose, variable.stamp) = (true, variable.stamp.or(stamp));
        let was_taken = *variable.pose.get_or_insert(value) == value;
        self.note_value(fields.line(), was_taken);
        Ok(())
    }

    pub fn read_landmark(
        &mut self,
        fields: &mut Fields,
        name: Name,
        dimension: Dimension,
    ) -> Result<(), Fault> {
        let checker = self.require(dimension, fields.line())?;
        let (key, value) = (checker.landmark("any"), fields.point(dimension)?);
        checker.set_initial_landmark(key, value)?;
        self.landmark(name);
        let was_taken = *self.variables[name.0 as usize].point.get_or_insert(value) == value;
        self.note_value(fields.line(), was_taken);
        Ok(())
    }

    fn note_value(&mut self, line: usize, was_taken: bool) {
        if !was_taken {
            self.warn(line, "a vertex is given again with another value: the first was kept");
        }
    }
}
