//! Reads the measured values and the matrix of a record into a draft.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Draft, Name, Pending, Sensors};
use crate::graph::{
    Between, Dimension, Measurement, Noise, Point, PointPrior, Pose, PoseNoise, PosePrior, Range, Sighting,
    Site,
};
use crate::io::file::matrix::pose_size;
use crate::io::file::read::Fault;
use crate::io::file::read::dialect::{self, Form};
use crate::io::file::read::fields::{Fields, Layout};

/// A record's matrix as it was printed, and what its tag says of it.
pub type Printed = (Form, DMatrix<f64>);

/// A measurement gets its weights once the whole file is known.
const UNWEIGHED: PoseNoise = PoseNoise::from_weights(0.0, 0.0);

impl Draft {
    pub fn read_between(
        &mut self,
        fields: &mut Fields,
        ends: [Name; 2],
        sensors: Sensors,
        layout: Layout,
        form: Form,
    ) -> Result<(), Fault> {
        let (measured, matrix) = self.read_measured_pose(fields, layout, form)?;
        let [from, to] = ends.map(|name| self.pose(name));
        self.add(
            fields.line(),
            Measurement::Between(Between::new(from, to, measured, UNWEIGHED)),
            sensors,
            matrix,
        );
        Ok(())
    }

    pub fn read_sighting(
        &mut self,
        fields: &mut Fields,
        ends: [Name; 2],
        sensors: Sensors,
        dimension: Dimension,
        form: Form,
    ) -> Result<(), Fault> {
        let seen = self.read_point(fields, dimension, form)?;
        self.add_sighting(fields.line(), ends, sensors, seen);
        Ok(())
    }

    pub fn add_sighting(
        &mut self,
        line: usize,
        [from, to]: [Name; 2],
        sensors: Sensors,
        seen: (Point, Printed),
    ) {
        let sighting = Sighting::new(self.pose(from), to.point(), seen.0, Noise::from_weight(0.0));
        self.add(line, Measurement::Sighting(sighting), sensors, seen.1);
    }

    pub fn read_range(&mut self, fields: &mut Fields, ends: [Name; 2], form: Form) -> Result<(), Fault> {
        let (distance, matrix) = (fields.number()?, self.read_matrix(fields, 1, form)?);
        let range = Range::new(ends[0].point(), ends[1].point(), distance, Noise::from_weight(0.0));
        self.add(fields.line(), Measurement::Range(range), Sensors::default(), matrix);
        Ok(())
    }

    pub fn read_pose_prior(
        &mut self,
        fields: &mut Fields,
        name: Name,
        sensors: Sensors,
        layout: Layout,
        form: Form,
    ) -> Result<(), Fault> {
        let prior = self.read_measured_pose(fields, layout, form)?;
        self.add_pose_prior(fields.line(), name, sensors, prior);
        Ok(())
    }

    pub fn add_pose_prior(&mut self, line: usize, name: Name, sensors: Sensors, prior: (Pose, Printed)) {
        let measurement = Measurement::PosePrior(PosePrior::new(self.pose(name), prior.0, UNWEIGHED));
        self.add(line, measurement, sensors, prior.1);
    }

    pub fn read_point_prior(
        &mut self,
        fields: &mut Fields,
        site: Site,
        dimension: Dimension,
        form: Form,
    ) -> Result<(), Fault> {
        let prior = self.read_point(fields, dimension, form)?;
        self.add_point_prior(fields.line(), site, prior);
        Ok(())
    }

    pub fn add_point_prior(&mut self, line: usize, site: Site, (position, matrix): (Point, Printed)) {
        let prior = PointPrior::new(site, position, Noise::from_weight(0.0));
        self.add(line, Measurement::PointPrior(prior), Sensors::default(), matrix);
    }

    /// A measured point and its matrix.
    pub fn read_point(
        &mut self,
        fields: &mut Fields,
        dimension: Dimension,
        form: Form,
    ) -> Result<(Point, Printed), Fault> {
        self.require(dimension, fields.line())?;
        Ok((fields.point(dimension)?, self.read_matrix(fields, dimension.axes(), form)?))
    }

    fn read_measured_pose(
        &mut self,
        fields: &mut Fields,
        layout: Layout,
        form: Form,
    ) -> Result<(Pose, Printed), Fault> {
        self.require(layout.dimension(), fields.line())?;
        Ok((fields.pose(layout)?, self.read_matrix(fields, pose_size(layout.dimension()), form)?))
    }

    pub fn read_matrix(&mut self, fields: &mut Fields, size: usize, form: Form) -> Result<Printed, Fault> {
        self.is_isam |= form == Form::Isam;
        Ok(dialect::numbers(fields, size)?.map(|numbers| (form, numbers)).unwrap_or_else(|| {
            self.warn(fields.line(), "no information matrix: unit weights were used");
            (Form::Information, DMatrix::identity(size, size))
        }))
    }

    pub fn add(&mut self, line: usize, measurement: Measurement, sensors: Sensors, matrix: Printed) {
        let is_same = |last: &&Arc<Printed>| last.0 == matrix.0 && last.1.as_slice() == matrix.1.as_slice();
        let last = self.factors.last().map(|last| &last.matrix).filter(is_same);
        let matrix = last.cloned().unwrap_or_else(|| Arc::new(matrix));
        self.factors.push(Pending { measurement, sensors, matrix, line });
    }
}
