//! What the loop asks of a sensor, and what it gives one to work with.

use std::collections::BTreeMap;

use super::checks::Sender;
use super::observation::{Header, Observation};
use crate::graph::{Entry, Factor, GraphError, LandmarkKey, Measurement, Pose, PoseKey};
use crate::online::building::{Miss, Placement, Renumbering, Snapshot, Track};
use crate::online::model::{BadInput, Message, SensorId, Stamp};
use crate::online::parameters::Parameters;
use crate::online::relocalise::{Claim, Clues, SavedMap};
use crate::online::store::{Stored, format};

/// The observations of one message.
pub type Checked = Vec<Result<Observation, BadInput>>;

/// One kind of sensor, on all robots. A value of it is what it remembers of one map.
///
/// A message goes through [`Sensor::check`], and then has its mount looked up and is written to the journal. That
/// comes to [`Sensor::add`], now and at every later start, so what `add` does must follow from the parameters and the
/// observations alone.
pub trait Sensor: Default + Stored<Self::Section> {
    /// One measurement as it was sent, with no noise or keyframe setting applied.
    type Reading;
    /// Its part of a checkpoint.
    type Section: format::Section;
    const PROFILE: Profile;

    /// The observations in a message, or what is wrong with each. `None` if the message is not for this sensor.
    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked>;

    /// Puts a reading into the graph, with its provenance. It changes nothing before [`Context::place`] has answered
    /// for all of its stamps, since a reading that has to wait comes again.
    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        reading: &Self::Reading,
    ) -> Result<(), Refusal>;

    /// A reading as a factor of its own, for the live pose. `None` if only a solve can use it.
    fn alone(&self, _view: &View<'_>, _header: &Header, _reading: &Self::Reading) -> Option<Lone> {
        None
    }

    /// The robot at the far end of a reading, if the mount of its antenna is needed too.
    fn far_antenna(_parameters: &Parameters, _reading: &Self::Reading) -> Option<usize> {
        None
    }

    /// The latitude, longitude and height that a reading names. One that names any needs the map to have a datum.
    fn place_on_earth(_reading: &Self::Reading) -> Option<[f64; 3]> {
        None
    }

    /// What a reading has to do with a saved map. It may be restated in that map's terms.
    fn claim(
        _saved: &SavedMap,
        _context: &mut Context<'_>,
        _reading: &mut Self::Reading,
    ) -> Result<Claim, BadInput> {
        Ok(Claim::Nothing)
    }

    /// What a claimed reading, made at `odom_from_base`, says of where its robot is in a saved map.
    fn clues(
        _parameters: &Parameters,
        _saved: &SavedMap,
        _observed: (&Header, &Self::Reading),
        _odom_from_base: &Pose,
    ) -> Option<Clues> {
        None
    }

    /// The robot's track has a new keyframe, after `last`.
    fn follow_keyframe(
        &mut self,
        _context: &mut Context<'_>,
        _last: Option<PoseKey>,
    ) -> Result<(), GraphError> {
        Ok(())
    }

    /// A fold has changed the keys.
    fn renumber(&mut self, _renumbering: &Renumbering) {}

    /// A checkpoint is due, and should not grow with what is remembered of any but the `open` keyframes.
    fn trim(&mut self, _open: &[PoseKey]) {}

    /// How many readings were averaged into an earlier one.
    fn merged(&self) -> u64 {
        0
    }
}

/// How a sensor is spoken of to the user.
pub struct Profile {
    pub name: &'static str,
    /// What to do when its fit is poor.
    pub advice: &'static str,
    /// One of its factors in words, given those for its two ends.
    pub describe: fn(&Measurement, from: &str, to: &str) -> String,
}

/// Why a reading did not go into the graph.
pub enum Refusal {
    /// That robot's odometry has no pose for that stamp, or none yet.
    NoPose {
        robot: usize,
        stamp: Stamp,
        miss: Miss,
    },
    Bad(BadInput),
}

impl<Cause: Into<BadInput>> From<Cause> for Refusal {
    fn from(cause: Cause) -> Self {
        Self::Bad(cause.into())
    }
}

/// The map, as the sensors of one robot see it.
pub struct Context<'a> {
    pub parameters: &'a Parameters,
    pub map: &'a mut Snapshot,
    /// Those of all robots.
    pub tracks: &'a mut [Track],
    pub robot: usize,
    /// What the user should know, although it cost no reading.
    pub warnings: Vec<BadInput>,
}

impl Context<'_> {
    /// Where a robot was at a stamp.
    pub fn place(&self, robot: usize, stamp: Stamp) -> Result<Placement, Refusal> {
        self.tracks[robot].place(stamp, self.map).map_err(|miss| Refusal::NoPose { robot, stamp, miss })
    }
}

/// As [`Context`], to look at.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub parameters: &'a Parameters,
    pub map: &'a Snapshot,
    pub tracks: &'a [Track],
    pub robot: usize,
}

/// One reading as a factor on [`Lone::ROBOT`], with the noise that its sensor states.
pub struct Lone {
    pub entry: Entry,
    pub far: Far,
    /// As in a [`Provenance`](crate::online::model::Provenance).
    pub rise: Option<f32>,
}

/// What is at the other end of a [`Lone`] factor.
pub enum Far {
    World,
    /// The id of [`Lone::LANDMARK`].
    Landmark(String),
    /// The serial number of [`Lone::KEYFRAME`].
    Keyframe(u64),
}

impl Lone {
    /// The robot at the reading's stamp.
    pub const ROBOT: PoseKey = PoseKey(0);
    pub const KEYFRAME: PoseKey = PoseKey(1);
    pub const LANDMARK: LandmarkKey = LandmarkKey(0);

    pub fn new(view: &View<'_>, factor: impl Factor + 'static, far: Far) -> Self {
        Self { entry: Entry::new(factor, false, view.parameters.dimension()), far, rise: None }
    }
}

/// What a sensor remembers of the robot with this name, which is nothing at first.
pub fn of_robot<'a, State: Default>(states: &'a mut BTreeMap<String, State>, robot: &str) -> &'a mut State {
    states.entry(robot.to_owned()).or_default()
}
