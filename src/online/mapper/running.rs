//! Changes a mapper while it runs: a few parameters, or the map that it is on.

use std::sync::Arc;

use super::Mapper;
use super::statistics::Meter;
use crate::online::faults::GROSS;
use crate::online::parameters::{ParameterError, ParameterValue, Parameters};
use crate::online::relocalise::SavedMap;
use crate::online::store::JournalError;

impl Mapper {
    /// Changes `publish_tf`, the limits on corrections, `use_gnss`, `use_gravity` or `use_imu_yaw`. A sensor that is
    /// switched off keeps its topic and what it has measured. One that is switched on may add to [`Mapper::topics`].
    ///
    /// # Errors
    /// As [`Parameters::changed`]. Nothing changes then.
    pub fn set_parameters(
        &mut self,
        pairs: impl IntoIterator<Item = (String, ParameterValue)>,
    ) -> Result<(), ParameterError> {
        self.parameters = self.parameters.changed(pairs)?;
        self.changed = Some(Arc::new(self.parameters.clone()));
        for topic in self.parameters.topics() {
            if self.find_topic(&topic.name).is_none() {
                self.ledger.add_topic(&topic.name);
                self.meters.push(Meter::default());
                self.topics.push(topic);
            }
        }
        Ok(())
    }

    /// Goes on in a new epoch with the `map_file` and `localize_only` of `parameters`, which
    /// [`saved_map`](crate::io::file::saved_map) has read as `saved`. An
    /// [`Estimator`](crate::online::Estimator) learns of it from the next snapshot. The journal of the old map is kept under another name, as by
    /// [`Mapper::reset`]. If both maps are in one frame, each robot stays where it is, in doubt.
    ///
    /// # Errors
    /// The mapper was under `localize_only`, and cannot open the journal now. It then starts its old map again,
    /// in which nothing had been mapped.
    pub fn load(&mut self, parameters: Parameters, saved: Option<SavedMap>) -> Result<(), JournalError> {
        let stays = saved.as_ref().is_some_and(|saved| {
            let (graph, follower) = (&self.builder.map.graph, self.robots[0].live.lock());
            let place_of = |id: &str| follower.landmark(graph.find_landmark(id)?);
            saved.shares_frame(graph.datum(), place_of, GROSS[0])
                || self.saved.as_ref().is_some_and(|own| own.checksum == saved.checksum)
        });
        let pose = |robot| {
            let (follower, scene) = self.follower(robot);
            follower.pose(&scene).filter(|_| stays)
        };
        let poses: Vec<_> = (0..self.robots.len()).map(pose).collect();
        self.flush();
        self.keep_poses(true);
        let new = (parameters.map_file, parameters.localize_only && saved.is_some(), saved);
        if let Err((old, error)) = self.switch_to(new) {
            self.switch_to(old).map_err(|(_, error)| error)?;
            return Err(error);
        }
        for (robot, pose) in poses.into_iter().enumerate() {
            let (mut follower, scene) = self.follower(robot);
            pose.into_iter().for_each(|(pose, drift)| follower.recall(&scene, pose, drift));
        }
        Ok(())
    }

    /// If the journal cannot be opened, it gives back the choice that was in force.
    fn switch_to(&mut self, (map_file, localize_only, saved): Choice) -> Result<(), (Choice, JournalError)> {
        let old = (
            std::mem::replace(&mut self.parameters.map_file, map_file),
            std::mem::replace(&mut self.parameters.localize_only, localize_only),
            std::mem::replace(&mut self.saved, saved),
        );
        self.changed = Some(Arc::new(self.parameters.clone()));
        if let Some(journal) = self.journal.take_if(|_| localize_only) {
            journal.sync().iter().for_each(|sync| sync.run());
        }
        self.reset();
        if self.journal.is_none() && self.is_stateful {
            self.open_state().map_err(|error| (old, error))
        } else {
            Ok(())
        }
    }
}

/// `map_file`, `localize_only`, and that map.
type Choice = (String, bool, Option<SavedMap>);
