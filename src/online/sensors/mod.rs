//! The sensors. Each is one file or folder, behind the trait [`Sensor`], and has one line in the list below.
//!
//! `docs/architecture.md` says how to add one.

mod checks;
mod closure;
mod gnss;
mod imu;
mod observation;
mod odometry;
mod poses;
mod range;
mod sensor;
mod sighting;

pub use checks::{Sender, Subject, check_hint};
pub use observation::Observation;
pub use odometry::{OdometryReading, Wheels, unknown_motion};
use sensor::{Checked, Profile, Sensor};
pub use sensor::{Context, Far, Lone, Refusal, View};
use sighting::SightingReading;

use crate::graph::{GraphError, Pose, PoseKey};
use crate::online::building::{Renumbering, Track};
use crate::online::model::{BadInput, Message, SensorKind, Stamp};
use crate::online::parameters::Parameters;
use crate::online::relocalise::{Claim, Clues, SavedMap};
use crate::online::store::{Stored, format};

/// Defines [`Reading`] and [`Sensors`], and passes each call on to the sensor that it is for. A choice has one name in
/// [`Reading`], in [`SensorKind`] and in the stored format.
macro_rules! sensors {
    ($($field:ident: $kind:ident => $type:ty,)*) => {
        /// What a sensor has read.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Reading {
            $($kind(<$type as Sensor>::Reading),)*
        }

        /// All sensors of one map, each with what it remembers.
        #[derive(Debug, Default)]
        pub struct Sensors {
            $(pub $field: $type,)*
        }

        impl SensorKind {
            pub(in crate::online) const ALL: &[Self] = &[$(Self::$kind),*];

            pub(in crate::online) fn profile(self) -> &'static Profile {
                match self {
                    $(Self::$kind => &<$type>::PROFILE,)*
                }
            }

            /// The name under which it is stored.
            pub(in crate::online) fn stored_name(self) -> &'static str {
                match self {
                    $(Self::$kind => <<$type as Sensor>::Section as format::Section>::NAME,)*
                }
            }
        }

        impl Reading {
            pub(in crate::online) fn kind(&self) -> SensorKind {
                match self {
                    $(Self::$kind(_) => SensorKind::$kind,)*
                }
            }

            pub fn far_antenna(&self, parameters: &Parameters) -> Option<usize> {
                match self {
                    $(Self::$kind(reading) => <$type>::far_antenna(parameters, reading),)*
                }
            }

            pub fn place_on_earth(&self) -> Option<[f64; 3]> {
                match self {
                    $(Self::$kind(reading) => <$type>::place_on_earth(reading),)*
                }
            }

            pub fn claim(&mut self, saved: &SavedMap, context: &mut Context<'_>) -> Result<Claim, BadInput> {
                match self {
                    $(Self::$kind(reading) => <$type>::claim(saved, context, reading),)*
                }
            }
        }

        impl Observation {
            pub fn clues(&self, parameters: &Parameters, saved: &SavedMap, odom_from_base: &Pose) -> Option<Clues> {
                match &self.reading {
                    $(Reading::$kind(reading) => <$type>::clues(parameters, saved, (&self.header, reading), odom_from_base),)*
                }
            }
        }

        impl Sensors {
            /// Every observation in a message, each sound or not on its own.
            pub fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Checked {
                None$(.or_else(|| self.$field.check(sender, message)))*.unwrap_or_else(|| {
                    vec![Err(BadInput::new("wrong type", format!("the topic takes {}", sender.kind.type_name())))]
                })
            }

            pub fn add(&mut self, context: &mut Context<'_>, observation: &Observation) -> Result<(), Refusal> {
                let Observation { header, reading } = observation;
                let sensor = context.map.sensor(&header.robot, reading.kind(), observation.device());
                match reading {
                    $(Reading::$kind(reading) => self.$field.add(context, sensor, header, reading),)*
                }
            }

            pub fn alone(&self, view: &View<'_>, Observation { header, reading }: &Observation) -> Option<Lone> {
                match reading {
                    $(Reading::$kind(reading) => self.$field.alone(view, header, reading),)*
                }
            }

            pub fn follow_keyframe(&mut self, context: &mut Context<'_>, last: Option<PoseKey>) -> Result<(), GraphError> {
                $(self.$field.follow_keyframe(context, last)?;)*
                Ok(())
            }

            pub fn renumber(&mut self, renumbering: &Renumbering) {
                $(self.$field.renumber(renumbering);)*
            }

            pub fn trim(&mut self, open: &[PoseKey]) {
                $(self.$field.trim(open);)*
            }

            pub fn merged(&self) -> u64 {
                [$(self.$field.merged()),*].iter().sum()
            }

            pub fn put_into(&self, sections: &mut format::Sections) {
                $(sections.put::<<$type as Sensor>::Section>(&self.$field.stored());)*
            }

            pub fn from_sections(sections: &format::Sections) -> Self {
                Self { $($field: restored_or_new(sections),)* }
            }
        }

        impl Stored<format::Reading> for Reading {
            fn stored(&self) -> format::Reading {
                match self {
                    Self::Sightings(seen @ SightingReading { facing: Some(facing), .. }) => {
                        format::Reading::Tag(seen.stored(), facing.stored())
                    }
                    $(Self::$kind(reading) => format::Reading::$kind(reading.stored()),)*
                }
            }

            fn restored(plain: format::Reading) -> Self {
                match plain {
                    $(format::Reading::$kind(reading) => Self::$kind(Stored::restored(reading)),)*
                    format::Reading::Tag(seen, facing) => {
                        Self::Sightings(SightingReading { facing: Some(Stored::restored(facing)), ..Stored::restored(seen) })
                    }
                }
            }
        }
    };
}

sensors! {
    odometry: Odometry => odometry::OdometrySensor,
    sightings: Sightings => sighting::SightingSensor,
    ranges: Ranges => range::RangeSensor,
    closures: Closures => closure::ClosureSensor,
    gnss: Gnss => gnss::GnssSensor,
    imu: Imu => imu::ImuSensor,
    poses: Poses => poses::PoseSensor,
    more_odometry: MoreOdometry => odometry::MoreOdometrySensor,
}

impl Observation {
    /// What tells its sensor from the robot's others of that kind: the label of its topic, or else its frame.
    pub fn device(&self) -> &str {
        match &self.reading {
            Reading::Poses(reading) => &reading.source,
            Reading::MoreOdometry(reading) => &reading.source,
            _ => &self.header.frame,
        }
    }

    /// The same from a level robot, if its own is on a slope that the map leaves out.
    pub fn levelled(
        &self,
        track: &Track,
        odom_from_base: impl FnOnce(Stamp) -> Option<Pose>,
    ) -> Option<Self> {
        let observation::Header { stamp, base_from_sensor, .. } = self.header;
        let has_lever =
            matches!(self.reading.kind(), SensorKind::Sightings | SensorKind::Ranges | SensorKind::Gnss);
        let odom_from_base = (has_lever && track.slope.is_known()).then(|| odom_from_base(stamp))??;
        let base_from_sensor = track.slope.level_from_base(stamp, &odom_from_base)? * base_from_sensor;
        Some(Self {
            header: observation::Header { base_from_sensor, ..self.header.clone() },
            reading: self.reading.clone(),
        })
    }
}

fn restored_or_new<S: Sensor>(sections: &format::Sections) -> S {
    if !sections.has::<S::Section>() {
        return S::default();
    }
    sections.get::<S::Section>().map(S::restored).unwrap_or_else(|reason| {
        tracing::warn!("the map is whole, but the checkpoint has no memory of {}: {reason}", S::PROFILE.name);
        S::default()
    })
}
