//! The one way into the graph.
//!
//! The graph is a function of the parameters and of the sequence of records, and of nothing else. An observation holds
//! no noise or keyframe setting, so a journal can be resumed with other ones. They then hold for what has been neither
//! folded nor put into a checkpoint.

use crate::online::building::Fold;
use crate::online::sensors::Observation;
use crate::online::store::{Stored, format};

#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Observation(Box<Observation>),
    /// Gives up all but so many of the observations that wait for odometry, the oldest first.
    KeepWaiting(u64),
    /// The latitude, longitude and height of the map's origin. A second one disowns the fixes so far.
    Datum([f64; 3]),
    /// The checksum of the saved map that the journal goes on from.
    SavedMap(u32),
    /// Keyframes that go, and the factors that stand in for them.
    Fold(Box<Fold>),
    /// Lets go of what a checkpoint does without.
    Trim,
    /// See [`mend_anchors`](crate::online::model::mend_anchors).
    MendAnchors,
    /// The state that all the records before it gave, which are gone.
    Checkpoint(format::Sections),
}

impl From<Observation> for Record {
    fn from(observation: Observation) -> Self {
        Self::Observation(Box::new(observation))
    }
}

impl Stored<format::Record> for Record {
    fn stored(&self) -> format::Record {
        match self {
            Self::Observation(observation) => format::Record::Observation(observation.stored()),
            Self::KeepWaiting(keep) => format::Record::KeepWaiting(*keep),
            Self::Datum(place) => format::Record::Datum(*place),
            Self::SavedMap(checksum) => format::Record::SavedMap(*checksum),
            Self::Fold(fold) => format::Record::Fold(fold.stored()),
            Self::Trim => format::Record::Trim,
            Self::MendAnchors => format::Record::MendAnchors,
            Self::Checkpoint(sections) => format::Record::Checkpoint(sections.clone()),
        }
    }

    fn restored(plain: format::Record) -> Self {
        match plain {
            format::Record::Observation(observation) => Self::Observation(Stored::restored(observation)),
            format::Record::KeepWaiting(keep) => Self::KeepWaiting(keep),
            format::Record::Datum(place) => Self::Datum(place),
            format::Record::SavedMap(checksum) => Self::SavedMap(checksum),
            format::Record::Fold(fold) => Self::Fold(Stored::restored(fold)),
            format::Record::Trim => Self::Trim,
            format::Record::MendAnchors => Self::MendAnchors,
            format::Record::Checkpoint(sections) => Self::Checkpoint(sections),
        }
    }
}
