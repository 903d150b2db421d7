//! The whole state of a [`Builder`] as one record, which stands for all the records before it.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::builder::Builder;
use super::record::Record;
use crate::graph::{Dimension, Graph, GraphError, Orientation, Pose};
use crate::online::building::{Facings, Folds, Snapshot, Track, restored_graph, stored_graph, survey};
use crate::online::model::{SensorInfo, SensorKind, Sources};
use crate::online::parameters::Parameters;
use crate::online::sensors::Sensors;
use crate::online::store::{Stored, format};

/// Why a checkpoint cannot be resumed.
#[derive(Clone, Debug)]
pub enum Unusable {
    Dimension(Dimension),
    /// With the reason.
    Unreadable(String),
}

impl From<String> for Unusable {
    fn from(reason: String) -> Self {
        Self::Unreadable(reason)
    }
}

impl Builder {
    /// Keeps the history of the trajectories in this folder, where it outlasts the process.
    pub fn keep_history_in(&mut self, parameters: &Parameters, folder: &Path) {
        self.map.folds.keep_in(folder);
        for (track, name) in self.tracks.iter_mut().zip(&parameters.robots) {
            track
                .legs
                .keep_in(folder.join(format!("odometry.{}", name.replace('/', ".")).trim_end_matches('.')));
        }
    }

    /// The records that give this builder. The history that they refer to is on the disk when it returns.
    pub fn checkpoint(&self, parameters: &Parameters) -> io::Result<Vec<Record>> {
        self.map.folds.sync()?;
        self.tracks.iter().try_for_each(|track| track.legs.sync())?;
        let sections =
            self.sections(parameters).ok_or(io::Error::other("the map has factors of a user's own"))?;
        let waiting = self.waiting.items().map(|(_, observation)| observation.clone().into());
        Ok([Record::Checkpoint(sections)].into_iter().chain(waiting).collect())
    }

    /// `None` if the map has factors of a user's own.
    fn sections(&self, parameters: &Parameters) -> Option<format::Sections> {
        let (map, mut sections) = (&self.map, format::Sections::default());
        let tracks = parameters
            .robots
            .iter()
            .zip(&self.tracks)
            .chain(self.absent.iter().map(|(name, track)| (name, track)));
        let robots = tracks.map(|(name, track)| (name.clone(), track.stored())).collect();
        sections.put(&stored_graph(&map.graph)?);
        sections.put(&stored_sources(&map.sources));
        sections.put(&format::Tracks { stamp: map.stamp, robots });
        sections.put::<format::Folds>(&map.folds.stored());
        sections.put(&format::Calibration { values: map.folds.calibration.clone() });
        self.sensors.put_into(&mut sections);
        sections.put(&stored_tags(map));
        Some(sections)
    }

    /// Takes the state of a checkpoint, with its history in `folder`, and the survey of these parameters.
    pub fn restore(
        &mut self,
        parameters: &Parameters,
        sections: &format::Sections,
        folder: &Path,
    ) -> Result<(), Unusable> {
        let refused = |error: GraphError| format!("its graph is unsound: {error}");
        let mut graph = restored_graph(sections.get()?).map_err(refused)?;
        if graph.dimension() != parameters.dimension() {
            return Err(Unusable::Dimension(graph.dimension()));
        }
        for id in parameters.surveyed_landmarks.keys() {
            survey(parameters, &mut graph, id).map_err(refused)?;
        }
        let facings = restored_tags(sections, &mut graph)?;
        let sources = restored_sources(sections.get()?, &graph)?;
        let format::Tracks { stamp, robots } = sections.get()?;
        let mut folds = Folds::restored(sections.get::<format::Folds>()?);
        folds.calibration = sections.get::<format::Calibration>()?.values;
        let tracks: Vec<(String, Track)> = Stored::restored(robots);
        if !tracks.iter().all(|(_, track)| track.is_within(&folds, graph.pose_count())) {
            return Err("its tracks have keyframes that its graph lacks".to_owned().into());
        }

        self.map.replace_graph(graph, sources);
        self.map.facings = Arc::new(facings);
        (self.map.stamp, self.map.folds, self.sensors) = (stamp, folds, Sensors::from_sections(sections));
        for (name, track) in tracks {
            match parameters.find_robot(&name) {
                Some(robot) => self.tracks[robot] = track,
                None => self.absent.push((name, track)),
            }
        }
        self.keep_history_in(parameters, folder);
        self.tracks.iter_mut().for_each(|track| track.follow(parameters, &self.map.folds));
        Ok(())
    }
}

fn stored_tags(map: &Snapshot) -> format::Tags {
    let saved = map.graph.landmarks.iter().filter_map(|(id, landmark)| {
        let Orientation { rotation, variance } = landmark.orientation?;
        Some((id.to_string(), ([0.0; 3], rotation.coords.into()), variance))
    });
    format::Tags { facings: Facings::stored(&map.facings), saved: saved.collect() }
}

/// It gives the landmarks of `graph` their saved orientations.
fn restored_tags(sections: &format::Sections, graph: &mut Graph) -> Result<Facings, String> {
    if !sections.has::<format::Tags>() {
        return Ok(Facings::default());
    }
    let format::Tags { facings, saved } = sections.get()?;
    for (id, pose, variance) in saved {
        if let Some(landmark) = graph.landmarks.get_mut(id.as_str()) {
            landmark.orientation = Some(Orientation { rotation: Pose::restored(pose).0.rotation, variance });
        }
    }
    Ok(Facings::restored(facings))
}

fn stored_sources(sources: &Sources) -> format::Sources {
    let sensor = |SensorInfo { robot, kind, frame }: &SensorInfo| format::SensorInfo {
        robot: robot.clone(),
        kind: kind.stored_name().to_owned(),
        frame: frame.clone(),
    };
    let sensors = sources.sensors.iter().map(sensor).collect();
    format::Sources { sensors, factors: sources.factors.stored(), roles: sources.roles.stored() }
}

fn restored_sources(plain: format::Sources, graph: &Graph) -> Result<Sources, String> {
    let sensor = |format::SensorInfo { robot, kind, frame }| {
        let known = SensorKind::ALL.iter().find(|known| known.stored_name() == kind);
        let kind = *known.ok_or_else(|| format!("it has a sensor of the unknown kind {kind:?}"))?;
        Ok(SensorInfo { robot, kind, frame })
    };
    let sources = Sources {
        sensors: plain.sensors.into_iter().map(sensor).collect::<Result<_, String>>()?,
        factors: Stored::restored(plain.factors),
        roles: Stored::restored(plain.roles),
    };
    let fits = [sources.factors.len(), sources.roles.len()] == [graph.factor_count(), graph.pose_count()]
        && sources.factors.iter().flatten().all(|factor| (factor.sensor.0 as usize) < sources.sensors.len());
    fits.then_some(sources).ok_or_else(|| "its provenance is not that of its graph".to_owned())
}

#[cfg(test)]
mod tests;
