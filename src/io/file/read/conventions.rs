//! Weighs some of a file's measurements again, as the program that wrote it does: rotations by their quaternion,
//! and a bearing and range along its arc.

use std::sync::Arc;

use super::{Fault, GraphFile, NoiseModel, RotationError};
use crate::graph::{Entry, GraphError, Measurement, PoseNoise};
use crate::io::file::counted;
use crate::io::file::statement::{FullNoise, Shape, Statement, Subject};

impl GraphFile {
    pub(super) fn with_conventions(mut self, rotation_error: Option<RotationError>) -> Result<Self, Fault> {
        self.rotation_error = rotation_error;
        if rotation_error == Some(RotationError::Quaternion) {
            self.weigh_quaternions()?;
        }
        if self.noise == NoiseModel::Full {
            self.bend_arcs()?;
        }
        Ok(self)
    }

    /// The file as g2o reads it, if that is another cost and nobody has said which is meant.
    pub(in crate::io::file) fn as_g2o_reads_it(&self) -> Option<Self> {
        let has_choice = self.statements.iter().any(|statement| statement.shape == Shape::Quaternion);
        let mut file = (has_choice && self.rotation_error.is_none()).then(|| self.clone())?;
        file.rotation_error = Some(RotationError::Quaternion);
        file.weigh_quaternions().ok().map(|()| file)
    }

    /// Statements and factors always weigh the angle, which is twice the quaternion's vector.
    fn weigh_quaternions(&mut self) -> Result<(), Fault> {
        let (dimension, mut full_noise) = (self.graph.dimension(), FullNoise::default());
        let (mut statements, mut last) = (std::mem::take(&mut self.statements), None);
        for statement in statements.iter_mut().filter(|statement| statement.shape == Shape::Quaternion) {
            let shared = last.take().filter(|(given, _)| Arc::ptr_eq(given, &statement.matrix));
            let scaled = || (statement.matrix.clone(), Arc::new(statement.matrix.with_rotation_scaled(0.5)));
            statement.matrix = last.insert(shared.unwrap_or_else(scaled)).1.clone();
            let is_isotropic = self.noise == NoiseModel::Isotropic;
            self.reweigh(statement, |mut measurement| match measurement.noise().filter(|_| is_isotropic) {
                Some(noise) => {
                    let quarter = noise.rotation_weight() / 4.0;
                    measurement.set_noise(PoseNoise::from_weights(noise.translation_weight(), quarter));
                    Ok(Entry::isotropic(measurement, false))
                }
                None => Ok(full_noise.entry(measurement, &statement.matrix, dimension)?.0),
            })?;
        }
        let is_exempt =
            |statement: &&Statement| statement.matrix.size() == 6 && statement.shape == Shape::Plain;
        if let count @ 1.. = statements.iter().filter(is_exempt).count() {
            let records = counted((count, "record"));
            self.warnings.push(format!(
                "{records} kept the weight of the angle: `EDGE3`, `EDGE_SE3:EXPMAP` and planes have no other"
            ));
        }
        self.statements = statements;
        Ok(())
    }

    fn bend_arcs(&mut self) -> Result<(), Fault> {
        let mut statements = std::mem::take(&mut self.statements);
        for statement in &mut statements {
            let (Some(key), Some(arc)) = (statement.factor(), statement.arc(&self.graph)) else { continue };
            let point = self.graph.factors()[key.index()].measurement.clone();
            self.reweigh(statement, |_| Ok(arc))?;
            statement.subject = Subject::Arc(key, Box::new(point));
        }
        self.statements = statements;
        Ok(())
    }

    /// Replaces the factor of a statement, if it has one, by what `new` makes of its measurement.
    fn reweigh(
        &mut self,
        statement: &Statement,
        new: impl FnOnce(Measurement) -> Result<Entry, GraphError>,
    ) -> Result<(), Fault> {
        let Some(key) = statement.factor() else { return Ok(()) };
        let Entry { measurement, trusted, .. } = self.graph.factors()[key.index()].clone();
        let replaced =
            new(measurement).and_then(|entry| self.graph.replace_entry(key, Entry { trusted, ..entry }));
        replaced.map_err(|error| Fault::from(error).at(self.lines[key.index()]))
    }
}
