//! The records that hdl_graph_slam adds to g2o's, but for its planes.

use std::sync::Arc;

use nalgebra::Vector3;

use super::Fault;
use super::dialect::Form;
use super::draft::{Draft, Name, Sensors};
use super::fields::Fields;
use crate::graph::Dimension::Spatial;
use crate::graph::{Measurement, Pose, Rows};

/// A fix from GNSS with no altitude.
pub(super) fn horizontal_prior(fields: &mut Fields, draft: &mut Draft, name: Name) -> Result<(), Fault> {
    draft.require(Spatial, fields.line())?;
    let ([x, y], (form, matrix)) = (fields.numbers()?, draft.read_matrix(fields, 2, Form::Information)?);
    let site = draft.pose(name).into();
    draft.add_point_prior(fields.line(), site, ([x, y, 0.0], (form, matrix.resize(3, 3, 0.0))));
    draft.needs_full_noise.get_or_insert(("EDGE_SE3_PRIORXY", fields.line()));
    Ok(())
}

/// An orientation from an IMU. Its quaternion has `w` first.
pub(super) fn rotation_prior(fields: &mut Fields, draft: &mut Draft, name: Name) -> Result<(), Fault> {
    let w = fields.number()?;
    let ([x, y, z], (form, matrix)) = draft.read_point(fields, Spatial, Form::Information)?;
    let matrix = matrix.insert_rows(0, 3, 0.0).insert_columns(0, 3, 0.0);
    let prior = (Pose::spatial([0.0; 3], [x, y, z, w])?, (form, matrix));
    draft.add_pose_prior(fields.line(), name, Sensors::default(), prior);
    Ok(())
}

/// Gravity: a direction of the world, then that direction as the pose sees it.
pub(super) fn direction_prior(fields: &mut Fields, draft: &mut Draft, name: Name) -> Result<(), Fault> {
    let in_world = fields.point(Spatial)?;
    let (seen, matrix) = draft.read_point(fields, Spatial, Form::Information)?;
    let [Some(in_world), Some(seen)] =
        [in_world, seen].map(|vector| Vector3::from(vector).try_normalize(0.0))
    else {
        return Err(Fault::new("a direction is zero"));
    };
    let mut rows = Rows::new(Spatial);
    rows.row(1.0).rotated(draft.pose(name), seen.into()).world_vector((-in_world).into());
    draft.add(fields.line(), Measurement::Custom(Arc::new(rows)), Sensors::default(), matrix);
    Ok(())
}
