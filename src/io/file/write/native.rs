//! Writes `.cfgo`, the format that holds any graph exactly. `docs/files.md` specifies it.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::Arc;

use indexmap::IndexMap;

use super::{Numbers, spatial};
use crate::graph::{Dimension, Graph, LandmarkKey, Measurement, PoseKey, PoseNoise, Rows, Site, Term};
use crate::io::file::ids::escape;
use crate::io::file::{Map, NATIVE_VERSION};

pub(super) fn write(out: &mut dyn Write, map: &Map) -> io::Result<()> {
    let dimension = if map.graph.dimension() == Dimension::Planar { "planar" } else { "spatial" };
    writeln!(out, "cfgo {NATIVE_VERSION} {dimension}")?;
    write_variables(out, map)?;
    for (index, entry) in map.graph.factors().iter().enumerate() {
        let standing = match entry.trusted {
            true => "trusted",
            false if map.is_rejected(index) => "rejected",
            false => "kept",
        };
        Ids(map.graph).write_factor(out, standing, &entry.measurement)?;
    }
    writeln!(out, "end")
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
    for (index, (id, info)) in map.graph.landmarks.iter().enumerate() {
        write!(out, "landmark {} ", escape(id))?;
        match map.estimate.filter(|_| !info.fixed).map(|values| values.landmarks[index]).or(info.initial) {
            Some(value) => writeln!(out, "{}{}", state(info.fixed), Numbers(value))?,
            None => writeln!(out, "unknown")?,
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

    fn write_factor(&self, out: &mut dyn Write, standing: &str, measurement: &Measurement) -> io::Result<()> {
        let weights = |noise: PoseNoise| Numbers([noise.translation_weight(), noise.rotation_weight()]);
        match measurement {
            Measurement::Between(edge) => {
                write!(out, "between {standing} {} {}", self.pose(edge.from), self.pose(edge.to))?;
                writeln!(out, "{}{}{}", spatial(edge.measured), Numbers(edge.lever), weights(edge.noise))
            }
            Measurement::Sighting(seen) => {
                write!(out, "sighting {standing} {} {}", self.pose(seen.from), self.site(seen.target))?;
                writeln!(out, "{}{}", Numbers(seen.position), Numbers([seen.noise.weight()]))
            }
            Measurement::Range(range) => {
                write!(out, "range {standing} {} {}", self.site(range.from), self.site(range.to))?;
                writeln!(out, "{}", Numbers([range.distance, range.noise.weight()]))
            }
            Measurement::PosePrior(prior) => {
                write!(out, "pose_prior {standing} {}", self.pose(prior.pose))?;
                writeln!(out, "{}{}{}", spatial(prior.measured), Numbers(prior.lever), weights(prior.noise))
            }
            Measurement::PointPrior(prior) => {
                write!(out, "point_prior {standing} {}", self.site(prior.site))?;
                writeln!(out, "{}{}", Numbers(prior.position), Numbers([prior.noise.weight()]))
            }
            Measurement::Custom(rows) => {
                writeln!(out, "custom {standing}")?;
                self.write_rows(out, rows)
            }
        }
    }

    fn write_rows(&self, out: &mut dyn Write, rows: &Rows) -> io::Result<()> {
        (0..rows.direction_count()).try_for_each(|_| writeln!(out, "  direction"))?;
        for (weight, terms) in rows.iter() {
            writeln!(out, "  row{}", Numbers([weight]))?;
            terms.iter().try_for_each(|term| writeln!(out, "    term {}", self.term(*term)))?;
        }
        Ok(())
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
