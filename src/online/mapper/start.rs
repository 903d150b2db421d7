//! What a mapper starts from: nothing, a saved map, a journal, or both.

use std::time::Duration;

use super::builder::Builder;
use super::checkpoint::Unusable;
use super::last_poses::LastPoses;
use super::record::Record;
use super::statistics::Meter;
use super::{Mapper, Robot};
use crate::online::building::Mailbox;
use crate::online::intake::{Mounts, Sequencer};
use crate::online::model::Ledger;
use crate::online::parameters::Parameters;
use crate::online::relocalise::{Placing, SavedMap};
use crate::online::store::{HISTORY_NAME, Journal, JournalError, Stored};

impl Mapper {
    /// A mapper with an empty map and no journal, whatever `state_dir` and `map_file` say.
    pub fn new(parameters: Parameters) -> Self {
        Self::new_on(parameters, None)
    }

    /// As [`Mapper::new`], going on from the map that [`saved_map`](crate::io::file::saved_map) gave for these
    /// parameters.
    pub fn new_on(mut parameters: Parameters, saved: Option<SavedMap>) -> Self {
        if let Some(path) = parameters.map_file().filter(|_| saved.is_none()) {
            tracing::warn!(
                "`map_file` {} is unused: read it with `saved_map`, for `Mapper::open_on`",
                path.display()
            );
            parameters.localize_only = false;
        }
        let topics = parameters.inputs();
        let mut ledger = Ledger::new(topics.iter().map(|topic| topic.name.clone()).collect());
        for robot in (0..parameters.robots.len()).filter(|_| parameters.odometry_from_tf) {
            let [odom, base] = parameters.odometry_frames(robot);
            ledger.rename_topic(Parameters::odometry_topic(robot), &format!("/tf ({odom} to {base})"));
        }
        let mut mapper = Self {
            meters: vec![Meter::default(); topics.len()],
            robots: parameters.robots.iter().map(|_| Robot::default()).collect(),
            mounts: Mounts::new(parameters.robots.len()),
            builder: Builder::new(&parameters, 0),
            journal: None,
            mailbox: Mailbox::default(),
            saved,
            is_resumed: false,
            first_fixes: None,
            clock_origin: None,
            has_seen_fiducial: false,
            last_look: Duration::ZERO,
            changed: None,
            is_stateful: false,
            last_poses: LastPoses::default(),
            ledger,
            topics,
            parameters,
        };
        mapper.begin_map(0);
        mapper
    }

    /// A mapper that locks `state_dir`, rebuilds the map from the journal there, and goes on writing it.
    /// With no `state_dir` it is [`Mapper::new`].
    ///
    /// # Errors
    /// Another mapper has the folder, or it cannot be used. The journal is of a later release, has been compacted in
    /// the other dimension, or has a checkpoint that cannot be read.
    pub fn open(parameters: Parameters) -> Result<Self, JournalError> {
        Self::open_on(parameters, None)
    }

    /// As [`Mapper::open`], going on from a saved map. A journal is resumed only on the map that it was begun on;
    /// any other is kept under another name. Under `localize_only` the journal is neither read nor written, and
    /// only the robots' last poses are kept.
    ///
    /// # Errors
    /// As [`Mapper::open`].
    pub fn open_on(parameters: Parameters, saved: Option<SavedMap>) -> Result<Self, JournalError> {
        let mut mapper = Self::new_on(parameters, saved);
        mapper.open_state().map(|()| mapper)
    }

    /// Takes up what `state_dir` has, in a map that has just been begun.
    pub(super) fn open_state(&mut self) -> Result<(), JournalError> {
        let epoch = self.epoch();
        self.is_stateful = true;
        self.recall_poses();
        let Self { parameters, builder, saved, .. } = self;
        let Some(folder) = parameters.state_dir().filter(|_| !parameters.localize_only) else {
            return Ok(());
        };
        let (checksum, mut belongs) = (saved.as_ref().map(|saved| saved.checksum), None);
        let (mut unheard, mut strangers) = (Ledger::default(), 0_u64);
        let history = folder.join(HISTORY_NAME);
        *builder = seeded(parameters, saved.as_ref(), epoch);
        builder.keep_history_in(parameters, &history);
        let mut journal = Journal::open(folder, |path, record| {
            let record = Record::restored(record);
            let begun_on = if let Record::SavedMap(checksum) = record { Some(checksum) } else { None };
            if !*belongs.get_or_insert(begun_on == checksum) {
                return Ok(());
            }
            match &record {
                Record::Checkpoint(sections) => {
                    builder.restore(parameters, sections, &history).map_err(|why| match why {
                        Unusable::Dimension(found) => {
                            JournalError::Dimension { path: path.into(), axes: found.axes() }
                        }
                        Unusable::Unreadable(reason) => {
                            JournalError::Unreadable { path: path.into(), reason }
                        }
                    })?
                }
                Record::Observation(observation) => {
                    strangers += u64::from(parameters.find_robot(&observation.header.robot).is_none());
                }
                _ => {}
            }
            builder.apply(parameters, 0, record, &mut unheard);
            Ok(())
        })?;
        if strangers > 0 {
            journal.keep_a_copy();
            tracing::warn!(
                "{strangers} records stay in the journal unused: their robots are not in `robots`"
            );
        }
        if belongs == Some(false) {
            tracing::warn!(
                "the journal in {} was begun with another `map_file`, so it is set aside and not resumed",
                folder.display()
            );
            journal.start_afresh();
        }
        self.journal = Some(journal);
        if belongs == Some(true) {
            self.resume()
        } else {
            self.begin_map(epoch)
        }
        Ok(())
    }

    /// Starts the map of an epoch.
    pub(super) fn begin_map(&mut self, epoch: u64) {
        (self.builder, self.is_resumed) = (seeded(&self.parameters, self.saved.as_ref(), epoch), false);
        for index in 0..self.robots.len() {
            self.robots[index].placing = Placing::default();
            let (mut follower, scene) = self.follower(index);
            follower.start_afresh(&scene, self.robots[index].latest.as_ref());
        }
        self.mailbox = Mailbox::default();
        self.name_saved_map();
        self.keep_history();
        self.mend_anchors();
    }

    /// Has the graph's anchors mended, if they need it.
    fn mend_anchors(&mut self) {
        let (graph, mended) = (&self.builder.map.graph, self.builder.with_mended_anchors());
        if mended.poses != graph.poses {
            tracing::warn!(
                "the map's anchor has come loose, so another keyframe holds the map where it is now"
            );
        }
        if mended != **graph {
            self.accept(0, Record::MendAnchors);
        }
    }

    /// Writes the first record of a journal that goes on from a saved map.
    fn name_saved_map(&mut self) {
        if let Some((journal, saved)) = self.journal.as_mut().zip(self.saved.as_ref()) {
            journal.append(&Record::SavedMap(saved.checksum).stored());
        }
    }

    /// Picks up where the journal's records have left the graph.
    fn resume(&mut self) {
        self.mend_anchors();
        let (graph, tracks) = (&self.builder.map.graph, &self.builder.tracks);
        self.is_resumed = tracks.iter().any(|track| track.head().is_some());
        for (index, robot) in self.robots.iter_mut().enumerate() {
            robot.sequencer = Sequencer::resume(self.builder.reached(index));
            robot.live.lock().resume(&self.builder.scene(&self.parameters, index));
            if self.saved.as_ref().is_some_and(|saved| saved.ties(&self.builder.map, &tracks[index])) {
                robot.placing = Placing::resumed();
            }
        }
        if let Some((own, given)) =
            graph.datum().zip(self.parameters.datum).filter(|(own, given)| *own != given.place())
        {
            let given = given.place();
            tracing::warn!(
                "the journal's map keeps its datum {own:?}; `datum` {given:?} holds from the next reset"
            );
        }
    }
}

/// A builder that has the saved map, if there is one, and nothing else.
fn seeded(parameters: &Parameters, saved: Option<&SavedMap>, epoch: u64) -> Builder {
    let mut builder = Builder::new(parameters, epoch);
    saved.into_iter().for_each(|saved| saved.seed(parameters, &mut builder.map));
    builder
}
