//! hdl_graph_slam's edges to a plane. Where the plane is fixed, each is a prior on a pose's tilt and distance.

use std::collections::{HashMap, HashSet};

use nalgebra::{DMatrix, Unit, Vector3};

use super::{Draft, Name, Sensors};
use crate::graph::{Dimension, Measurement, Pose};
use crate::io::file::read::Fault;
use crate::io::file::read::dialect::Form;
use crate::io::file::read::fields::Fields;
use crate::io::file::statement::facing;

/// The points `x` with `normal . x + offset = 0`.
#[derive(Clone, Copy)]
struct Plane {
    normal: Unit<Vector3<f64>>,
    offset: f64,
}

#[derive(Default)]
pub(super) struct Planes {
    values: HashMap<Name, Plane>,
    /// By the line of each edge: its plane, and that plane as the pose sees it.
    seen: HashMap<usize, (Name, Plane)>,
}

impl Plane {
    fn read(fields: &mut Fields) -> Result<Self, Fault> {
        let (normal, offset) = (Vector3::from(fields.numbers()?), fields.number()?);
        let unit = Unit::try_new_and_get(normal, 0.0).filter(|(_, length)| length.is_finite());
        let (normal, length) =
            unit.ok_or_else(|| Fault::new("the normal of a plane is zero or too large"))?;
        Ok(Self { normal, offset: offset / length })
    }
}

impl Draft {
    /// The four coefficients, and a colour that is of no use here.
    pub fn read_plane(&mut self, fields: &mut Fields, name: Name) -> Result<(), Fault> {
        let plane = Plane::read(fields)?;
        self.planes.values.entry(name).or_insert(plane);
        fields.skip_rest();
        Ok(())
    }

    /// The matrix is over the azimuth and the elevation of the normal, and the distance.
    pub fn read_plane_edge(&mut self, fields: &mut Fields, [pose, plane]: [Name; 2]) -> Result<(), Fault> {
        let line = fields.line();
        self.require(Dimension::Spatial, line)?;
        let (seen, (_, given)) = (Plane::read(fields)?, self.read_matrix(fields, 3, Form::Information)?);
        let [azimuth, elevation, distance] = [0, 1, 2].map(|axis| given[(axis, axis)]);
        if azimuth.min(elevation).min(distance) < 0.0 {
            return Err(Fault::new("the matrix has a negative number on its diagonal"));
        }
        if azimuth != elevation || given != DMatrix::from_diagonal(&given.diagonal()) {
            self.warn(line, "an edge to a plane was given one weight for its tilt and one for its distance");
        }
        let (normal, tilt) = (seen.normal.into_inner(), 2.0 / (1.0 / azimuth + 1.0 / elevation));
        let (across, mut matrix) = (normal.cross_matrix(), DMatrix::zeros(6, 6));
        matrix.view_mut((0, 0), (3, 3)).copy_from(&(normal * normal.transpose() * distance));
        matrix.view_mut((3, 3), (3, 3)).copy_from(&(across.tr_mul(&across) * tilt));
        self.add_pose_prior(line, pose, Sensors::default(), (Pose::identity(), (Form::Derived, matrix)));
        self.planes.seen.insert(line, (plane, seen));
        Ok(())
    }

    /// Gives each edge to a plane a pose from which that plane would be seen as it was.
    pub(super) fn settle_planes(&mut self) -> Result<(), Fault> {
        let Planes { values, seen } = std::mem::take(&mut self.planes);
        let is_plane = |name: &Name| values.contains_key(name) && !self.variables[name.0 as usize].is_pose;
        let fixed: HashSet<Name> = self.fixed.iter().map(|(name, _)| *name).filter(is_plane).collect();
        self.fixed.retain(|(name, _)| !fixed.contains(name));
        let mut skipped = HashSet::new();
        for pending in self.factors.iter_mut().filter(|_| !seen.is_empty()) {
            let (Some((name, seen)), Measurement::PosePrior(prior)) =
                (seen.get(&pending.line), &mut pending.measurement)
            else {
                continue;
            };
            if let Some(plane) = values.get(name).filter(|_| fixed.contains(name)) {
                prior.measured = facing(&seen.normal, &plane.normal);
                prior.measured.0.translation.vector = *plane.normal * (seen.offset - plane.offset);
                self.needs_full_noise.get_or_insert(("EDGE_SE3_PLANE", pending.line));
            } else if self.options.skip_unknown {
                self.warnings.add(pending.line, "skipped `EDGE_SE3_PLANE` to a plane that is not fixed");
                skipped.insert(pending.line);
            } else {
                let cause = "`EDGE_SE3_PLANE` needs a `VERTEX_PLANE` that is named by `FIX`, since planes are not \
                             estimated; --skip-unknown leaves such edges out";
                return Err(Fault::new(cause).at(pending.line));
            }
        }
        self.factors.retain(|pending| !skipped.contains(&pending.line));
        Ok(())
    }
}
