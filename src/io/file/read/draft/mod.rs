//! A graph while its file is being read.
//!
//! Lines come in any order, so until the end nobody knows the order of the poses, whether a name is a pose
//! or a landmark, or where a sensor is mounted. Meanwhile the keys inside a factor are places in the table
//! of names, and `Site::Landmark` stands for any point. [`Draft::finish`] puts them right.

mod finish;

use std::sync::Arc;

use indexmap::IndexMap;

use super::fields::{Fields, Layout, quoted};
use super::weights::{self, Matrix, Precision};
use super::{Fault, ReadOptions, Warnings};
use crate::graph::{
    Between, Dimension, Graph, LandmarkKey, Measurement, Noise, Point, PointPrior, Pose, PoseKey, PoseNoise,
    PosePrior, Range, Rows, Sighting, Site,
};

/// A place in the table of names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
    line: usize,
}

#[derive(Default)]
pub(super) struct Draft {
    skip_unknown: bool,
    /// An empty graph of the file's dimension, which checks values, and the line that settled it.
    dimension: Option<(Graph, usize)>,
    variables: IndexMap<Arc<str>, Variable>,
    sensors: IndexMap<Box<str>, Option<Pose>>,
    fixed: Vec<(Name, usize)>,
    factors: Vec<Pending>,
    /// The relative poses with information on only some axes of a block, and the weights of those axes.
    partial: Vec<(usize, PoseNoise)>,
    warnings: Warnings,
}

const PARTIAL_LEFT_OUT: &str = "a translation or rotation has information on only some of its axes: \
                                it was left out, since one weight must serve all axes";

impl Draft {
    pub fn new(options: &ReadOptions) -> Self {
        Self { skip_unknown: options.skip_unknown, ..Self::default() }
    }

    pub fn warn(&mut self, line: usize, cause: &str) {
        self.warnings.add(line, cause);
    }

    /// Passes over a record that cfgo has no use for, or refuses one that might constrain something.
    pub fn skip(&mut self, fields: &mut Fields, is_harmless: bool) -> Result<(), Fault> {
        let tag = quoted(fields.tag());
        let cause = match (is_harmless, self.skip_unknown) {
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
        let (key, value) = (checker.pose(""), fields.pose(layout)?);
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
        let (key, value) = (checker.landmark(""), fields.point(dimension)?);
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

    pub fn read_between(
        &mut self,
        fields: &mut Fields,
        ends: [Name; 2],
        sensors: Sensors,
        layout: Layout,
        matrix: Matrix,
    ) -> Result<(), Fault> {
        let (measured, precisions) = self.read_measured_pose(fields, layout, matrix)?;
        if precisions.iter().any(|precision| precision.partial) {
            let spread = weights::pose_noise(layout.dimension(), precisions.map(|precision| precision.value));
            self.partial.push((self.factors.len(), spread));
        }
        let [from, to] = ends.map(|name| self.pose(name));
        let noise = weights::pose_noise(layout.dimension(), precisions.map(Precision::strict));
        self.add(fields.line(), Measurement::Between(Between::new(from, to, measured, noise)), sensors);
        Ok(())
    }

    pub fn read_sighting(
        &mut self,
        fields: &mut Fields,
        ends: [Name; 2],
        sensors: Sensors,
        dimension: Dimension,
        matrix: Matrix,
    ) -> Result<(), Fault> {
        let (position, precision) = self.read_point(fields, dimension, matrix)?;
        self.add_sighting(fields.line(), ends, sensors, position, precision);
        Ok(())
    }

    pub fn add_sighting(
        &mut self,
        line: usize,
        [from, to]: [Name; 2],
        sensors: Sensors,
        position: Point,
        precision: Precision,
    ) {
        let noise = Noise::from_weight(self.weight(line, precision));
        let sighting = Sighting::new(self.pose(from), to.point(), position, noise);
        self.add(line, Measurement::Sighting(sighting), sensors);
    }

    pub fn read_range(&mut self, fields: &mut Fields, ends: [Name; 2], matrix: Matrix) -> Result<(), Fault> {
        let distance = fields.number()?;
        let noise = Noise::from_weight(weights::point(fields, 1, matrix, &mut self.warnings)?.value);
        let [from, to] = ends.map(Name::point);
        self.add(
            fields.line(),
            Measurement::Range(Range::new(from, to, distance, noise)),
            Sensors::default(),
        );
        Ok(())
    }

    pub fn read_pose_prior(
        &mut self,
        fields: &mut Fields,
        name: Name,
        sensors: Sensors,
        layout: Layout,
        matrix: Matrix,
    ) -> Result<(), Fault> {
        let (measured, precisions) = self.read_measured_pose(fields, layout, matrix)?;
        self.add_pose_prior(fields.line(), name, sensors, measured, layout.dimension(), precisions);
        Ok(())
    }

    pub fn add_pose_prior(
        &mut self,
        line: usize,
        name: Name,
        sensors: Sensors,
        measured: Pose,
        dimension: Dimension,
        precisions: [Precision; 2],
    ) {
        let noise = weights::pose_noise(dimension, precisions.map(|precision| self.weight(line, precision)));
        let prior = PosePrior::new(self.pose(name), measured, noise);
        self.add(line, Measurement::PosePrior(prior), sensors);
    }

    pub fn read_point_prior(
        &mut self,
        fields: &mut Fields,
        site: Site,
        dimension: Dimension,
        matrix: Matrix,
    ) -> Result<(), Fault> {
        let (position, precision) = self.read_point(fields, dimension, matrix)?;
        let noise = Noise::from_weight(self.weight(fields.line(), precision));
        self.add(
            fields.line(),
            Measurement::PointPrior(PointPrior::new(site, position, noise)),
            Sensors::default(),
        );
        Ok(())
    }

    pub fn add_rows(&mut self, line: usize, rows: Rows) {
        self.add(line, Measurement::Custom(Arc::new(rows)), Sensors::default());
    }

    /// A measured point and its matrix.
    pub fn read_point(
        &mut self,
        fields: &mut Fields,
        dimension: Dimension,
        matrix: Matrix,
    ) -> Result<(Point, Precision), Fault> {
        self.require(dimension, fields.line())?;
        Ok((fields.point(dimension)?, weights::point(fields, dimension.axes(), matrix, &mut self.warnings)?))
    }

    fn read_measured_pose(
        &mut self,
        fields: &mut Fields,
        layout: Layout,
        matrix: Matrix,
    ) -> Result<(Pose, [Precision; 2]), Fault> {
        self.require(layout.dimension(), fields.line())?;
        Ok((fields.pose(layout)?, weights::pose(fields, layout.dimension(), matrix, &mut self.warnings)?))
    }

    /// The weight of a block, which is zero, with a warning, if only some axes have information.
    pub fn weight(&mut self, line: usize, precision: Precision) -> f64 {
        if precision.partial {
            self.warn(line, PARTIAL_LEFT_OUT);
        }
        precision.strict()
    }

    fn add(&mut self, line: usize, measurement: Measurement, sensors: Sensors) {
        self.factors.push(Pending { measurement, sensors, line });
    }
}
