//! The records of g2o and TORO, and those that GTSAM, RTAB-Map, iSAM and hdl_graph_slam add to them.

use nalgebra::Vector3;

use super::Fault;
use super::draft::{Draft, Name, Sensors};
use super::fields::{Fields, Layout};
use super::weights::{Matrix, Precision};
use crate::graph::Dimension::{self, Planar, Spatial};
use crate::graph::{GraphError, Pose, Rows};

/// Whether ids of sensor offsets follow the ids of the variables.
#[derive(Clone, Copy, PartialEq)]
enum Offsets {
    Absent,
    Named,
}

pub(super) fn record(fields: &mut Fields, draft: &mut Draft) -> Result<(), Fault> {
    use Matrix::{Covariance, Information, Toro};
    use Offsets::{Absent, Named};
    let mut record = Record { fields, draft };
    match record.fields.tag().to_ascii_uppercase().as_str() {
        "VERTEX_SE2" | "VERTEX2" | "VERTEX" => record.pose(Layout::Planar),
        "VERTEX_SE3:QUAT" => record.pose(Layout::Quaternion),
        "VERTEX3" => record.pose(Layout::Euler),
        "VERTEX_XY" => record.landmark(Planar),
        "VERTEX_TRACKXYZ" | "VERTEX_XYZ" => record.landmark(Spatial),
        "PARAMS_SE2OFFSET" => record.offset(Layout::Planar),
        "PARAMS_SE3OFFSET" => record.offset(Layout::Quaternion),
        "FIX" => record.fix(),

        "EDGE_SE2" => record.between(Layout::Planar, Absent, Information),
        "EDGE2" | "EDGE" => record.between(Layout::Planar, Absent, Toro),
        "ODOMETRY" => record.between(Layout::Planar, Absent, Covariance),
        "EDGE_SE2_OFFSET" => record.between(Layout::Planar, Named, Information),
        "EDGE_SE3:QUAT" | "EDGE_SE3" => record.between(Layout::Quaternion, Absent, Information),
        "EDGE3" => record.between(Layout::Euler, Absent, Information),
        "EDGE_SE3_OFFSET" => record.between(Layout::Quaternion, Named, Information),
        "EDGE_SE2_SWITCHABLE" => record.switchable(Layout::Planar),
        "EDGE_SE3_SWITCHABLE" => record.switchable(Layout::Quaternion),

        "EDGE_SE2_XY" | "LANDMARK2" => record.sighting(Planar, Absent, Information),
        "LANDMARK" => record.sighting(Planar, Absent, Covariance),
        "EDGE_SE2_POINTXY_OFFSET" => record.sighting(Planar, Named, Information),
        "EDGE_SE3_XYZ" => record.sighting(Spatial, Absent, Information),
        "EDGE_SE3_TRACKXYZ" => record.sighting(Spatial, Named, Information),
        "BR" => record.bearing_and_range(),
        "EDGE_POINTXY" => record.displacement(Planar),
        "EDGE_POINTXYZ" => record.displacement(Spatial),

        "EDGE_PRIOR_SE2" => record.pose_prior(Layout::Planar, Absent),
        "EDGE_SE3_PRIOR" => record.pose_prior(Layout::Quaternion, Named),
        "EDGE_PRIOR_SE2_XY" => record.position_prior(Planar, Absent),
        "EDGE_SE3_PRIORXYZ" => record.position_prior(Spatial, Absent),
        "EDGE_SE3_XYZ_PRIOR" => record.position_prior(Spatial, Named),
        "EDGE_PRIOR_XY" => record.point_prior(Planar),
        "EDGE_POINTXYZ_PRIOR" => record.point_prior(Spatial),
        "EDGE_SE3_PRIORQUAT" => record.rotation_prior(),
        "EDGE_SE3_PRIORVEC" => record.direction_prior(),

        tag => record.draft.skip(record.fields, constrains_nothing(tag)),
    }
}

/// Sensor data, parameters, and variables that only an edge of an unknown type could measure.
pub(super) fn constrains_nothing(tag: &str) -> bool {
    let is_variable = tag.starts_with("VERTEX") && !tag.contains("PRIOR");
    let is_scan =
        ["ROBOTLASER", "RAWLASER", "FLASER", "RLASER", "LASER"].iter().any(|scan| tag.starts_with(scan));
    let is_setting = tag.starts_with("PARAM") || tag.starts_with("CACHE_");
    is_variable || is_scan || is_setting || matches!(tag, "EDGE_SWITCH_PRIOR" | "ODOM" | "TRUEPOS")
}

struct Record<'r, 'a> {
    fields: &'r mut Fields<'a>,
    draft: &'r mut Draft,
}

impl<'a> Record<'_, 'a> {
    /// An integer: without sign and leading zeros where they say nothing, and as it is spelt.
    fn id(&mut self) -> Result<(&'a str, &'a str), Fault> {
        let word = self.fields.word("an id")?;
        match word.parse::<i128>() {
            Ok(0) => Ok(("0", word)),
            Ok(_) => Ok((word.trim_start_matches(['+', '0']), word)),
            Err(_) => Err(self.fields.expected("an integer id", word)),
        }
    }

    fn name(&mut self) -> Result<Name, Fault> {
        let (id, spelling) = self.id()?;
        Ok(self.draft.spelt_name(id, spelling))
    }

    fn sensors(&mut self, offsets: Offsets, count: usize) -> Result<Sensors, Fault> {
        let mut sensors = Sensors::default();
        for sensor in sensors.iter_mut().take(count).filter(|_| offsets == Offsets::Named) {
            let (id, _) = self.id()?;
            *sensor = Some(self.draft.sensor(id));
        }
        Ok(sensors)
    }

    fn pose(&mut self, layout: Layout) -> Result<(), Fault> {
        let name = self.name()?;
        self.draft.read_pose(self.fields, name, layout, None)
    }

    fn landmark(&mut self, dimension: Dimension) -> Result<(), Fault> {
        let name = self.name()?;
        self.draft.read_landmark(self.fields, name, dimension)
    }

    fn offset(&mut self, layout: Layout) -> Result<(), Fault> {
        let (id, _) = self.id()?;
        self.draft.define_sensor(id, self.fields.pose(layout)?)
    }

    fn fix(&mut self) -> Result<(), Fault> {
        loop {
            let name = self.name()?;
            self.draft.fix(name, self.fields.line());
            if self.fields.is_empty() {
                return Ok(());
            }
        }
    }

    fn between(&mut self, layout: Layout, offsets: Offsets, matrix: Matrix) -> Result<(), Fault> {
        let (ends, sensors) = ([self.name()?, self.name()?], self.sensors(offsets, 2)?);
        self.draft.read_between(self.fields, ends, sensors, layout, matrix)
    }

    /// An edge of Vertigo, with the id of its switch after those of its poses.
    fn switchable(&mut self, layout: Layout) -> Result<(), Fault> {
        let ends = [self.name()?, self.name()?];
        self.id()?;
        let cause =
            "a switchable edge was read as a plain one: --reject-outliers does the work of its switch";
        self.draft.warn(self.fields.line(), cause);
        self.draft.read_between(self.fields, ends, Sensors::default(), layout, Matrix::Information)
    }

    fn sighting(&mut self, dimension: Dimension, offsets: Offsets, matrix: Matrix) -> Result<(), Fault> {
        let (ends, sensors) = ([self.name()?, self.name()?], self.sensors(offsets, 1)?);
        self.draft.landmark(ends[1]);
        self.draft.read_sighting(self.fields, ends, sensors, dimension, matrix)
    }

    /// GTSAM's `BR pose landmark bearing range sigma_bearing sigma_range`, as the point that it describes.
    fn bearing_and_range(&mut self) -> Result<(), Fault> {
        let ends = [self.name()?, self.name()?];
        let [bearing, range, bearing_sigma, range_sigma] = self.fields.numbers()?;
        if range.min(bearing_sigma).min(range_sigma) < 0.0 {
            return Err(Fault::new("a range or a standard deviation is negative"));
        }
        let precision = Precision::full(2.0 / (range_sigma.powi(2) + (range * bearing_sigma).powi(2)));
        let (line, position) = (self.fields.line(), [range * bearing.cos(), range * bearing.sin(), 0.0]);
        self.draft.require(Planar, line)?;
        self.draft.landmark(ends[1]);
        self.draft.add_sighting(line, ends, Sensors::default(), position, precision);
        Ok(())
    }

    /// The vector from one landmark to another, in the world frame.
    fn displacement(&mut self, dimension: Dimension) -> Result<(), Fault> {
        let [from, to] = [self.name()?, self.name()?].map(|name| self.draft.landmark(name));
        if from == to {
            return Err(GraphError::SelfEdge.into());
        }
        let (vector, precision) = self.draft.read_point(self.fields, dimension, Matrix::Information)?;
        let weight = self.draft.weight(self.fields.line(), precision);
        let mut rows = Rows::new(dimension);
        rows.row(weight).point(from, 1.0).point(to, -1.0).world_vector(vector);
        self.draft.add_rows(self.fields.line(), rows);
        Ok(())
    }

    fn pose_prior(&mut self, layout: Layout, offsets: Offsets) -> Result<(), Fault> {
        let (name, sensors) = (self.name()?, self.sensors(offsets, 1)?);
        self.draft.read_pose_prior(self.fields, name, sensors, layout, Matrix::Information)
    }

    /// The position of a pose. g2o names an offset here, but does not apply it.
    fn position_prior(&mut self, dimension: Dimension, offsets: Offsets) -> Result<(), Fault> {
        let name = self.name()?;
        self.sensors(offsets, 1)?;
        let site = self.draft.pose(name).into();
        self.draft.read_point_prior(self.fields, site, dimension, Matrix::Information)
    }

    /// The position of a landmark, or of a pose where no landmark has that id: RTAB-Map writes GPS fixes so.
    fn point_prior(&mut self, dimension: Dimension) -> Result<(), Fault> {
        let name = self.name()?;
        self.draft.read_point_prior(self.fields, name.point(), dimension, Matrix::Information)
    }

    /// hdl_graph_slam's orientation from an IMU. Its quaternion has `w` first.
    fn rotation_prior(&mut self) -> Result<(), Fault> {
        let (name, line) = (self.name()?, self.fields.line());
        let w = self.fields.number()?;
        let ([x, y, z], precision) = self.draft.read_point(self.fields, Spatial, Matrix::Information)?;
        let measured = Pose::spatial([0.0; 3], [x, y, z, w])?;
        let precisions = [Precision::full(0.0), precision];
        self.draft.add_pose_prior(line, name, Sensors::default(), measured, Spatial, precisions);
        Ok(())
    }

    /// hdl_graph_slam's gravity: a direction of the world, then that direction as the pose sees it.
    fn direction_prior(&mut self) -> Result<(), Fault> {
        let name = self.name()?;
        let in_world = self.fields.point(Spatial)?;
        let (seen, precision) = self.draft.read_point(self.fields, Spatial, Matrix::Information)?;
        let (pose, weight) = (self.draft.pose(name), self.draft.weight(self.fields.line(), precision));
        let [Some(in_world), Some(seen)] =
            [in_world, seen].map(|vector| Vector3::from(vector).try_normalize(0.0))
        else {
            return Err(Fault::new("a direction is zero"));
        };
        let mut rows = Rows::new(Spatial);
        rows.row(weight).rotated(pose, seen.into()).world_vector((-in_world).into());
        self.draft.add_rows(self.fields.line(), rows);
        Ok(())
    }
}
