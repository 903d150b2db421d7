//! The whole state of a [`Builder`] as one record, which stands for all the records before it.
//!
//! Every type that it reaches is part of the journal's format 2: a change of any of their fields needs a new format.

use std::io;
use std::path::Path;
use std::sync::Arc;

use byteorder::LittleEndian;

use super::Builder;
use super::factors::survey;
use super::folded::Folds;
use super::gnss::Fixes;
use super::gravity::Attitudes;
use super::observations::Observations;
use super::record::Record;
use super::snapshot::Origin;
use super::stored::StoredGraph;
use super::track::Track;
use crate::graph::Dimension;
use crate::online::model::Stamp;
use crate::online::parameters::Parameters;

type StoredMap = (StoredGraph, Vec<Origin>, Option<Stamp>, Folds);
/// Each robot's name, track and floor.
type Robots = Vec<(String, Track, f64)>;

/// Why a checkpoint cannot be resumed.
#[derive(Clone, Copy, Debug)]
pub enum Unusable {
    Dimension(Dimension),
    Unreadable,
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

    /// Lets go of the detail that only a very late measurement would gain from, and that would bloat a checkpoint.
    pub(super) fn trim(&mut self, parameters: &Parameters) {
        self.tracks.iter_mut().for_each(|track| track.trim(parameters));
        let open: Vec<_> = self.tracks.iter().flat_map(Track::newest_keys).collect();
        self.observations.close_averages(&open);
    }

    /// The records that give this builder. The history that they refer to is on the disk when it returns.
    pub fn checkpoint(&self, parameters: &Parameters) -> io::Result<Vec<Record>> {
        self.map.folds.sync()?;
        self.tracks.iter().try_for_each(|track| track.legs.sync())?;
        let graph = StoredGraph::new(&self.map.graph)
            .ok_or(io::Error::other("the map has factors of a user's own"))?;
        let listed = parameters.robots.iter().zip(&self.tracks).zip(&self.floors);
        let robots = listed.map(|((name, track), floor)| (name, track, floor));
        let robots: Vec<_> =
            robots.chain(self.absent.iter().map(|(name, track, floor)| (name, track, floor))).collect();
        let map = (graph, &*self.map.origins, self.map.stamp, &self.map.folds);
        let state = (map, robots, &self.observations, (&self.gnss, &self.gravity));
        let bytes = cdr_encoding::to_vec::<_, LittleEndian>(&state).map_err(io::Error::other)?;
        let waiting = self.waiting.items().map(|(_, observation)| Record::Observation(observation.clone()));
        Ok([Record::Checkpoint(bytes)].into_iter().chain(waiting).collect())
    }

    /// Takes the state of a checkpoint, with its history in `folder`, and the survey of these parameters.
    pub fn restore(&mut self, parameters: &Parameters, bytes: &[u8], folder: &Path) -> Result<(), Unusable> {
        let (((graph, origins, stamp, folds), mut robots, observations, navigation), _) =
            cdr_encoding::from_bytes::<(StoredMap, Robots, Observations, (Fixes, Attitudes)), LittleEndian>(
                bytes,
            )
            .map_err(|_| Unusable::Unreadable)?;
        let mut graph = graph.graph().map_err(|_| Unusable::Unreadable)?;
        if graph.dimension() != parameters.dimension() {
            return Err(Unusable::Dimension(graph.dimension()));
        }
        for id in parameters.surveyed_landmarks.keys() {
            survey(parameters, &mut graph, id).map_err(|_| Unusable::Unreadable)?;
        }
        self.map.replace_graph(graph);
        (self.map.origins, self.map.stamp, self.map.folds) = (Arc::new(origins), stamp, folds);
        // These know a robot by its place in the list.
        if robots.iter().zip(&parameters.robots).all(|((name, ..), listed)| name == listed) {
            (self.gnss, self.gravity) = navigation;
        }
        for (name, track, floor) in robots.extract_if(.., |(name, ..)| parameters.find_robot(name).is_some())
        {
            if let Some(robot) = parameters.find_robot(&name) {
                (self.tracks[robot], self.floors[robot]) = (track, floor);
            }
        }
        (self.absent, self.observations) = (robots, observations);
        self.keep_history_in(parameters, folder);
        self.tracks.iter_mut().for_each(|track| track.follow(parameters, &self.map.folds));
        Ok(())
    }
}
