//! The records of g2o and TORO, and those that GTSAM, RTAB-Map, iSAM and hdl_graph_slam add to them.

use std::sync::Arc;

use nalgebra::{DMatrix, Vector2};

use super::dialect::Form;
use super::draft::{Draft, Name, Sensors};
use super::fields::{Fields, Layout};
use super::{Fault, hdl};
use crate::graph::Dimension::{self, Planar, Spatial};
use crate::graph::{GraphError, Measurement, Rows};

/// Whether ids of sensor offsets follow the ids of the variables.
#[derive(Clone, Copy, PartialEq)]
enum Offsets {
    Absent,
    Named,
}

pub(super) fn record(fields: &mut Fields, draft: &mut Draft) -> Result<(), Fault> {
    use Form::{Gtsam, Information, Isam, RotationFirst, Toro};
    use Offsets::{Absent, Named};
    let mut record = Record { fields, draft };
    match &*record.fields.tag_in_capitals() {
        "VERTEX_SE2" | "VERTEX2" | "VERTEX" => record.pose(Layout::Planar),
        "VERTEX_SE3:QUAT" | "VERTEX_SE3:EXPMAP" => record.pose(Layout::Quaternion),
        "VERTEX3" => record.pose(Layout::Euler),
        "VERTEX_XY" => record.landmark(Planar),
        "VERTEX_TRACKXYZ" | "VERTEX_XYZ" => record.landmark(Spatial),
        "VERTEX_PLANE" => record.of_one(|fields, draft, name| draft.read_plane(fields, name)),
        "PARAMS_SE2OFFSET" => record.offset(Layout::Planar),
        "PARAMS_SE3OFFSET" => record.offset(Layout::Quaternion),
        "FIX" => record.fix(),
        "EQUIV" => record.equivalence(),

        "EDGE_SE2" => record.between(Layout::Planar, Absent, Information),
        "EDGE2" | "EDGE" => record.between(Layout::Planar, Absent, Toro),
        "ODOMETRY" => record.between(Layout::Planar, Absent, Gtsam),
        "EDGE_SE2_OFFSET" => record.between(Layout::Planar, Named, Information),
        "EDGE_SE3:QUAT" | "EDGE_SE3" => record.between(Layout::Quaternion, Absent, Information),
        "EDGE3" => record.between(Layout::Euler, Absent, Toro),
        "EDGE_SE3:EXPMAP" => record.between(Layout::Quaternion, Absent, RotationFirst),
        "EDGE_SE3_OFFSET" => record.between(Layout::Quaternion, Named, Information),
        "EDGE_SE2_SWITCHABLE" => record.switchable(Layout::Planar),
        "EDGE_SE3_SWITCHABLE" => record.switchable(Layout::Quaternion),

        "EDGE_SE2_XY" | "LANDMARK2" => record.sighting(Planar, Absent, Information),
        "LANDMARK" => record.sighting(Planar, Absent, Gtsam),
        "EDGE_SE2_POINTXY_OFFSET" => record.sighting(Planar, Named, Information),
        "EDGE_SE3_XYZ" => record.sighting(Spatial, Absent, Information),
        "EDGE_SE3_TRACKXYZ" => record.sighting(Spatial, Named, Information),
        "POINT3" => record.sighting(Spatial, Absent, Isam),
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
        "EDGE_SE3_PRIORQUAT" => record.of_one(hdl::rotation_prior),
        "EDGE_SE3_PRIORVEC" => record.of_one(hdl::direction_prior),
        "EDGE_SE3_PRIORXY" => record.of_one(hdl::horizontal_prior),
        "EDGE_SE3_PLANE" => record.plane_edge(),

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

    fn between(&mut self, layout: Layout, offsets: Offsets, form: Form) -> Result<(), Fault> {
        let (ends, sensors) = ([self.name()?, self.name()?], self.sensors(offsets, 2)?);
        self.draft.read_between(self.fields, ends, sensors, layout, form)
    }

    /// An edge of Vertigo, with the id of its switch after those of its poses.
    fn switchable(&mut self, layout: Layout) -> Result<(), Fault> {
        let ends = [self.name()?, self.name()?];
        self.id()?;
        let cause =
            "a switchable edge was read as a plain one: --reject-outliers does the work of its switch";
        self.draft.warn(self.fields.line(), cause);
        self.draft.read_between(self.fields, ends, Sensors::default(), layout, Form::Information)
    }

    fn sighting(&mut self, dimension: Dimension, offsets: Offsets, form: Form) -> Result<(), Fault> {
        let (ends, sensors) = ([self.name()?, self.name()?], self.sensors(offsets, 1)?);
        self.draft.landmark(ends[1]);
        self.draft.read_sighting(self.fields, ends, sensors, dimension, form)
    }

    /// GTSAM's `BR pose landmark bearing range sigma_bearing sigma_range`, as the point that it describes. Full noise
    /// bends that into its arc later.
    fn bearing_and_range(&mut self) -> Result<(), Fault> {
        let ends = [self.name()?, self.name()?];
        let [bearing, range, bearing_sigma, range_sigma] = self.fields.numbers()?;
        if range.min(bearing_sigma).min(range_sigma) < 0.0 {
            return Err(Fault::new("a range or a standard deviation is negative"));
        }
        let (along, line) = (Vector2::new(bearing.cos(), bearing.sin()), self.fields.line());
        if range_sigma > range / 2.0 {
            let cause = "a range is looser than half its length, so GTSAM's cost differs: the bearing was weighed as an \
                         error across the line of sight, at the measured range";
            self.draft.warn(line, cause);
        }
        let (radial, across) =
            (along * range_sigma, Vector2::new(-along.y, along.x) * (range * bearing_sigma));
        let covariance = radial * radial.transpose() + across * across.transpose();
        let matrix = (Form::Polar, DMatrix::from_column_slice(2, 2, covariance.as_slice()));
        self.draft.require(Planar, line)?;
        self.draft.landmark(ends[1]);
        self.draft.add_sighting(
            line,
            ends,
            Sensors::default(),
            ([range * along.x, range * along.y, 0.0], matrix),
        );
        Ok(())
    }

    /// The vector from one landmark to another, in the world frame.
    fn displacement(&mut self, dimension: Dimension) -> Result<(), Fault> {
        let [from, to] = [self.name()?, self.name()?].map(|name| self.draft.landmark(name));
        if from == to {
            return Err(GraphError::SelfEdge.into());
        }
        let (vector, matrix) = self.draft.read_point(self.fields, dimension, Form::Information)?;
        let mut rows = Rows::new(dimension);
        rows.row(1.0).point(from, 1.0).point(to, -1.0).world_vector(vector);
        self.draft.add(self.fields.line(), Measurement::Custom(Arc::new(rows)), Sensors::default(), matrix);
        Ok(())
    }

    fn pose_prior(&mut self, layout: Layout, offsets: Offsets) -> Result<(), Fault> {
        let (name, sensors) = (self.name()?, self.sensors(offsets, 1)?);
        self.draft.read_pose_prior(self.fields, name, sensors, layout, Form::Information)
    }

    /// The position of a pose. g2o names an offset here, but does not apply it.
    fn position_prior(&mut self, dimension: Dimension, offsets: Offsets) -> Result<(), Fault> {
        let name = self.name()?;
        self.sensors(offsets, 1)?;
        let site = self.draft.pose(name).into();
        self.draft.read_point_prior(self.fields, site, dimension, Form::Information)
    }

    /// The position of a landmark, or of a pose where no landmark has that id: RTAB-Map writes GPS fixes so.
    fn point_prior(&mut self, dimension: Dimension) -> Result<(), Fault> {
        let name = self.name()?;
        self.draft.read_point_prior(self.fields, name.point(), dimension, Form::Information)
    }

    /// A record whose first field is the id of its one variable.
    fn of_one(&mut self, read: fn(&mut Fields, &mut Draft, Name) -> Result<(), Fault>) -> Result<(), Fault> {
        let name = self.name()?;
        read(self.fields, self.draft, name)
    }

    fn plane_edge(&mut self) -> Result<(), Fault> {
        let ends = [self.name()?, self.name()?];
        self.draft.read_plane_edge(self.fields, ends)
    }

    /// TORO's hint that two poses are at one place. The edge between them has the measurement.
    fn equivalence(&mut self) -> Result<(), Fault> {
        self.id().and_then(|_| self.id())?;
        self.draft.skip(self.fields, true)
    }
}
