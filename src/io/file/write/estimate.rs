//! Writes the estimate alone: as JSON by id, or as TUM trajectories.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use super::{Seconds, WriteError, spatial};
use crate::graph::{PoseKey, Values};
use crate::io::file::{Map, write_atomically};

/// `{"poses": {ID: [x, y, z, qx, qy, qz, qw]}, "landmarks": {ID: [x, y, z]}}`, one variable a line. The
/// `"proven_radius"`, if the map has radii, is an object of the same two members.
pub(super) fn write_json(out: &mut dyn Write, map: &Map, values: &Values) -> io::Result<()> {
    let graph = map.graph;
    write!(out, "{{\"poses\": ")?;
    write_object(out, graph.poses().map(|(key, id)| (id, spatial(values.poses[key.index()]).0)))?;
    write!(out, ", \"landmarks\": ")?;
    write_object(out, graph.landmarks().map(|(key, id)| (id, values.landmarks[key.index()])))?;
    if let Some(radii) = map.radii {
        write!(out, ", \"proven_radius\": {{\"poses\": ")?;
        write_object(out, graph.poses().map(|(key, id)| (id, radii.pose(key))))?;
        write!(out, ", \"landmarks\": ")?;
        write_object(out, graph.landmarks().map(|(key, id)| (id, radii.landmark(key))))?;
        write!(out, "}}")?;
    }
    if let Some(datum) = graph.datum() {
        write!(out, ", \"datum\": ")?;
        serde_json::to_writer(&mut *out, &datum)?;
    }
    writeln!(out, "}}")
}

fn write_object<'a>(
    out: &mut dyn Write,
    members: impl Iterator<Item = (&'a str, impl Serialize)>,
) -> io::Result<()> {
    write!(out, "{{")?;
    for (index, (id, value)) in members.enumerate() {
        write!(out, "{}\n  ", if index == 0 { "" } else { "," })?;
        serde_json::to_writer(&mut *out, id)?;
        write!(out, ": ")?;
        serde_json::to_writer(&mut *out, &value)?;
    }
    write!(out, "\n}}")
}

pub(super) fn write_tum(path: &Path, map: &Map, values: &Values) -> Result<Vec<String>, WriteError> {
    let trajectories = map.trajectories();
    let write = |path: &Path, poses| write_atomically(path, |out| write_trajectory(out, map, values, poses));
    write(path, trajectories.values().next().map_or(&[], Vec::as_slice))?;
    if trajectories.len() < 2 {
        return Ok(Vec::new());
    }
    let (mut taken, mut names) = (HashSet::new(), Vec::new());
    for (index, (robot, poses)) in trajectories.iter().enumerate() {
        // A robot's name may come from anywhere, and must not lead out of the folder or to another's file.
        let harmless = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '_' };
        let mut name: String = robot.unwrap_or("unnamed").chars().take(64).map(harmless).collect();
        if !taken.insert(name.to_ascii_lowercase()) {
            name = format!("{name}-{index}");
        }
        let path = path.with_extension(format!("{name}.tum"));
        write(&path, poses)?;
        names.push(path.file_name().unwrap_or_default().to_string_lossy().into_owned());
    }
    Ok(vec![format!(
        "a TUM file holds one trajectory: this has the first robot's; each is in {}",
        names.join(", ")
    )])
}

/// `time x y z qx qy qz qw`. The time is the pose's stamp; failing that its id, if that is an integer; failing
/// that its place in the trajectory.
fn write_trajectory(out: &mut dyn Write, map: &Map, values: &Values, poses: &[PoseKey]) -> io::Result<()> {
    if let Some(track) = map.unfolded(poses, values) {
        return track
            .iter()
            .try_for_each(|(stamp, pose)| writeln!(out, "{}{}", Seconds(*stamp), spatial(*pose)));
    }
    let variables = || poses.iter().filter_map(|key| map.graph.poses.get_index(key.index()));
    let has_stamps = variables().all(|(_, info)| info.stamp.is_some());
    // Readers take the time as a float, which cannot tell one 64-bit key from the next.
    let has_numbers =
        variables().all(|(id, _)| id.parse::<i64>().is_ok_and(|id| id.unsigned_abs() < 1 << 53));
    for (place, (key, (id, info))) in poses.iter().zip(variables()).enumerate() {
        match info.stamp.filter(|_| has_stamps) {
            Some(stamp) => write!(out, "{}", Seconds(stamp))?,
            None if has_numbers => write!(out, "{id}")?,
            None => write!(out, "{place}")?,
        }
        writeln!(out, "{}", spatial(values.poses[key.index()]))?;
    }
    Ok(())
}
