//! Writes `.cfgo`, the format that holds any graph exactly. `docs/files.md` specifies it.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::Arc;

use indexmap::IndexMap;

use super::{Numbers, spatial, upper_triangle};
use crate::graph::{
    Dimension, Entry, Graph, LandmarkKey, Measurement, Orientation, PoseKey, Rows, Site, Term,
};
use crate::io::file::ids::escape;
use crate::io::file::matrix::NoiseMatrix;
use crate::io::file::{DOUBLED_ROTATION_WEIGHTS, Map};

pub(super) fn write(out: &mut dyn Write, map: &Map) -> io::Result<()> {
    let dimension = if map.graph.dimension() == Dimension::Planar { "planar" } else { "spatial" };
    writeln!(out, "cfgo {} {dimension}", oldest_version(map.graph))?;
    if let Some(datum) = map.graph.datum() {
        writeln!(out, "datum{}", Numbers(datum))?;
    }
    write_variables(out, map)?;
    for (index, entry) in map.graph.factors().iter().enumerate() {
        let standing = match entry.trusted {
            _ if map.is_rejected(index) => "rejected",
            true => "trusted",
            false => "kept",
        };
        Ids(map.graph).write_factor(out, standing, entry)?;
        if entry.share != 1.0 {
            writeln!(out, "  share{}", Numbers([entry.share]))?;
        }
    }
    match map.graph.doubled_rotation_weights {
        true => writeln!(out, "end {DOUBLED_ROTATION_WEIGHTS}"),
        false => writeln!(out, "end"),
    }
}

/// The first version that holds the graph.
fn oldest_version(graph: &Graph) -> u32 {
    if graph.landmarks.values().any(|info| info.orientation.is_some()) {
        3
    } else if fits_version_1(graph) {
        1
    } else {
        2
    }
}

/// Version 1 has no datum, matrices or shares, and trusts every prior.
fn fits_version_1(graph: &Graph) -> bool {
    graph.datum().is_none()
        && graph.factors().iter().all(|entry| match &entry.measurement {
            _ if entry.share != 1.0 => false,
            Measurement::Custom(rows) => rows.coupling.is_none() && rows.freedom.is_none(),
            other => entry.information.is_none() && (entry.trusted || !other.is_prior()),
        })
}

fn write_variables(out: &mut dyn Write, map: &Map) -> io::Result<()> {
    let state = |fixed| if fixed { "fixed" } else { "free" };
    for (index, (id, info)) in map.graph.poses.iter().enumerate() {
        let robot = info.robot.as_deref().map_or("-".into(), escape);
        let stamp = info.stamp.map_or("-".into(), |stamp| stamp.to_string());
        write!(out, "pose {} {robot} {stamp} ", escape(id))?;
        match map.estimate.filter(|_| !info.fixed).map(|values| values.poses[index]).or(info.initial) {
            Some(value) => writeln!(out, "{}{}", state(info.fixed), spatial(value))?,
            None => writeln!(out, "unknown")?,
        }
    }
    for (index, ((id, info), orientation)) in map.graph.landmarks.iter().zip(map.orientations()).enumerate() {
        write!(out, "landmark {} ", escape(id))?;
        match map.estimate.filter(|_| !info.fixed).map(|values| values.landmarks[index]).or(info.initial) {
            Some(value) => writeln!(out, "{}{}", state(info.fixed), Numbers(value))?,
            None => writeln!(out, "unknown")?,
        }
        if let Some(Orientation { rotation, variance }) = orientation {
            let (id, rotation) = (escape(id), Numbers(rotation.coords.as_slice()));
            writeln!(out, "orientation {id}{rotation}{}", Numbers([variance]))?;
        }
    }
    map.graph.bearings.keys().try_for_each(|id| writeln!(out, "bearing {}", escape(id)))
}

fn spell<Info>(variables: &IndexMap<Arc<str>, Info>, index: usize) -> Cow<'_, str> {
    escape(variables.get_index(index).map_or("", |(id, _)| id))
}

/// Spells the keys of a graph.
struct Ids<'a>(&'a Graph);

impl Ids<'_> {
    fn pose(&self, key: PoseKey) -> Cow<'_, str> {
        spell(&self.0.poses, key.index())
    }

    fn landmark(&self, key: LandmarkKey) -> Cow<'_, str> {
        spell(&self.0.landmarks, key.index())
    }

    fn site(&self, site: Site) -> String {
        match site {
            Site::Pose(key, offset) => format!("pose {}{}", self.pose(key), Numbers(offset)),
            Site::Landmark(key) => format!("landmark {}", self.landmark(key)),
        }
    }

    fn write_factor(&self, out: &mut dyn Write, standing: &str, entry: &Entry) -> io::Result<()> {
        let has_rotation = matches!(entry.measurement, Measurement::Between(_) | Measurement::PosePrior(_));
        match &entry.measurement {
            Measurement::Between(edge) => {
                write!(out, "between {standing} {} {}", self.pose(edge.from), self.pose(edge.to))?;
                write!(out, "{}{}", spatial(edge.measured), Numbers(edge.lever))
            }
            Measurement::Sighting(seen) => {
                let (from, target) = (self.pose(seen.from), self.site(seen.target));
                write!(out, "sighting {standing} {from} {target}{}", Numbers(seen.position))
            }
            Measurement::Range(range) => {
                let (from, to) = (self.site(range.from), self.site(range.to));
                write!(out, "range {standing} {from} {to}{}", Numbers([range.distance]))
            }
            Measurement::PosePrior(prior) => {
                write!(out, "pose_prior {standing} {}", self.pose(prior.pose))?;
                write!(out, "{}{}", spatial(prior.measured), Numbers(prior.lever))
            }
            Measurement::PointPrior(prior) => {
                write!(out, "point_prior {standing} {}{}", self.site(prior.site), Numbers(prior.position))
            }
            Measurement::Custom(rows) => {
                writeln!(out, "custom {standing}")?;
                return self.write_rows(out, rows);
            }
        }?;
        if let Some(noise) = entry.measurement.noise().filter(|_| entry.information.is_none()) {
            let weights = [noise.translation_weight(), noise.rotation_weight()];
            return writeln!(out, "{}", Numbers(&weights[..if has_rotation { 2 } else { 1 }]));
        }
        let (information, size) =
            (entry.information_matrix(self.0.dimension()), if has_rotation { 6 } else { 3 });
        let matrix = NoiseMatrix::from_spatial(&information, Dimension::Spatial, size);
        writeln!(out, " information{}", upper_triangle(&matrix.entries))
    }

    fn write_rows(&self, out: &mut dyn Write, rows: &Rows) -> io::Result<()> {
        (0..rows.direction_count()).try_for_each(|_| writeln!(out, "  direction"))?;
        for (weight, terms) in rows.all() {
            writeln!(out, "  row{}", Numbers([weight]))?;
            terms.iter().try_for_each(|term| writeln!(out, "    term {}", self.term(*term)))?;
        }
        if let Some(coupling) = &rows.coupling {
            let frame = coupling.frame.map_or("world".into(), |key| format!("pose {}", self.pose(key)));
            writeln!(out, "  frame {frame}{}", spatial(coupling.turn))?;
            for row in coupling.root.row_iter() {
                writeln!(out, "    root{}", Numbers(row.transpose().as_slice()))?;
            }
        }
        rows.freedom.map_or(Ok(()), |freedom| writeln!(out, "  freedom {freedom}"))
    }

    fn term(&self, term: Term) -> String {
        match term {
            Term::Position(key, scale) => format!("position {}{}", self.pose(key), Numbers([scale])),
            Term::Rotated(key, vector) => format!("rotated {}{}", self.pose(key), Numbers(vector)),
            Term::Landmark(key, scale) => format!("landmark {}{}", self.landmark(key), Numbers([scale])),
            Term::Bearing(key, scale) => {
                format!("bearing {}{}", spell(&self.0.bearings, key.index()), Numbers([scale]))
            }
            Term::Direction(own, scale) => format!("direction {}{}", own.0, Numbers([scale])),
            Term::WorldPoint(point, scale) => format!("world_point{}{}", Numbers(point), Numbers([scale])),
            Term::WorldVector(vector) => format!("world_vector{}", Numbers(vector)),
        }
    }
}
