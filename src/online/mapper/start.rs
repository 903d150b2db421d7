//! What a mapper starts from: nothing, a saved map, a journal, or both.

use std::time::Duration;

use super::statistics::Meter;
use super::{Mapper, Robot};
use crate::online::building::{Builder, Mailbox, Record, Unusable};
use crate::online::intake::{Mounts, Sequencer};
use crate::online::model::{Ledger, mend_anchors};
use crate::online::parameters::Parameters;
use crate::online::relocalise::{Placing, SavedMap, is_saved};
use crate::online::store::{HISTORY_NAME, Journal, JournalError};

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
        let topics = parameters.topics();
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
            has_seen_fiducial: false,
            last_look: Duration::ZERO,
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
    /// Another mapper has the folder, the folder cannot be used, or the journal is of a later release, or has
    /// been compacted in the other dimension.
    pub fn open(parameters: Parameters) -> Result<Self, JournalError> {
        Self::open_on(parameters, None)
    }

    /// As [`Mapper::open`], going on from a saved map. A journal is resumed only on the map that it was begun on;
    /// any other is kept under another name. Under `localize_only` the journal is neither read nor written.
    ///
    /// # Errors
    /// As [`Mapper::open`].
    pub fn open_on(parameters: Parameters, saved: Option<SavedMap>) -> Result<Self, JournalError> {
        let mut mapper = Self::new_on(parameters, saved);
        let Self { parameters, builder, saved, .. } = &mut mapper;
        let Some(folder) = parameters.state_dir().filter(|_| !parameters.localize_only) else {
            return Ok(mapper);
        };
        let (checksum, mut belongs) = (saved.as_ref().map(|saved| saved.checksum), None);
        let (mut unheard, mut strangers) = (Ledger::default(), 0_u64);
        let (history, mut unusable) = (folder.join(HISTORY_NAME), None);
        builder.keep_history_in(parameters, &history);
        let mut journal = Journal::open(folder, |record| {
            let begun_on = if let Record::SavedMap(checksum) = record { Some(checksum) } else { None };
            if *belongs.get_or_insert(begun_on == checksum) {
                if let Record::Checkpoint(state) = &record {
                    unusable = builder.restore(parameters, state, &history).err();
                }
                let robot = record.robot().map(|name| parameters.find_robot(name));
                strangers += u64::from(robot == Some(None));
                let topic = Parameters::odometry_topic(robot.flatten().unwrap_or_default());
                builder.apply(parameters, topic, record, &mut unheard);
            }
        })?;
        let path = journal.statistics().path;
        match unusable {
            Some(Unusable::Dimension(found)) => {
                return Err(JournalError::Dimension { path, axes: found.axes() });
            }
            Some(Unusable::Unreadable) => {
                tracing::error!(
                    "{}: its checkpoint cannot be read, so the map from before it is lost",
                    path.display()
                );
                journal.keep_a_copy();
            }
            None => {}
        }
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
        mapper.journal = Some(journal);
        if belongs == Some(true) {
            mapper.resume()
        } else {
            mapper.begin_map(0)
        }
        Ok(mapper)
    }

    /// Starts the map of an epoch.
    pub(super) fn begin_map(&mut self, epoch: u64) {
        (self.builder, self.is_resumed) = (Builder::new(&self.parameters, epoch), false);
        self.robots.iter_mut().for_each(|robot| robot.placing = Placing::default());
        self.mailbox = Mailbox::default();
        self.saved.iter().for_each(|saved| saved.seed(&self.parameters, &mut self.builder.map));
        self.name_saved_map();
        self.keep_history();
    }

    /// Writes the first record of a journal that goes on from a saved map.
    fn name_saved_map(&mut self) {
        if let Some((journal, saved)) = self.journal.as_mut().zip(self.saved.as_ref()) {
            journal.append(&Record::SavedMap(saved.checksum));
        }
    }

    /// Picks up where the journal's records have left the graph.
    fn resume(&mut self) {
        let mut graph = crate::Graph::clone(&self.builder.map.graph);
        mend_anchors(&mut graph, |key| is_saved(&self.builder.map.graph, key));
        self.builder.map.graph = graph.into();
        let (graph, tracks) = (&self.builder.map.graph, &self.builder.tracks);
        self.is_resumed = tracks.iter().any(|track| track.head().is_some());
        for (index, robot) in self.robots.iter_mut().enumerate() {
            robot.sequencer = Sequencer::resume(self.builder.reached(index));
            if self.saved.as_ref().is_some_and(|saved| saved.ties(graph, &tracks[index])) {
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
