//! From the checkpoint of journal 2 to the sections of journal 3.
//!
//! Journal 2 did not keep a factor's sensor. It had only one for each shape of factor, so here, and nowhere else, the
//! shape tells the sensor. Nor did it keep the mount and the velocity, which come out as zeros.

use super::checkpoint::{self as old, Checkpoint, Origin, Source};
use crate::online::store::format::*;

/// `None` if the checkpoint contradicts itself.
pub fn sections(checkpoint: Checkpoint) -> Option<Sections> {
    let Checkpoint { graph, origins, stamp, folds, calibration, robots, observations, .. } = checkpoint;
    let name = |robot: u64| Some(robots.get(robot as usize)?.name.clone());
    let mut sensors = Sensors { graph: &graph, antennas: &observations.antennas, known: Vec::new() };
    let mut sections = Sections::default();

    let (mut sightings, mut ranges) = (Vec::new(), Vec::new());
    // The antenna of a range is known where its average is still open.
    let mut of_factor = vec![None; origins.len()];
    for (pairing, slot) in observations.slots {
        let slots = if pairing.antenna.is_some() { &mut ranges } else { &mut sightings };
        let pairing = sensors.pairing(pairing)?;
        for (factor, _) in &slot.factors {
            *of_factor.get_mut(*factor as usize)? = Some(pairing.sensor);
        }
        slots.push((pairing, slot.into()));
    }
    let recent =
        observations.recent.into_iter().map(|(key, recent)| Some((sensors.pairing(key)?, recent.into())));
    let recent = recent.collect::<Option<_>>()?;
    let [among_sightings, among_ranges] = observations.disagreement;
    let averages = Averages { slots: sightings, disagreement: among_sightings, merged: observations.merged };
    sections.put(&Sightings { averages, recent });
    sections.put(&Ranges { averages: Averages { slots: ranges, disagreement: among_ranges, merged: 0 } });
    sections.put(&Closures { counts: observations.closures });

    let receivers = checkpoint
        .receivers
        .into_iter()
        .map(|(robot, receiver)| Some((name(robot)?, sensors.receiver(receiver)?)));
    sections.put(&Gnss { receivers: receivers.collect::<Option<_>>()? });
    let newest = checkpoint.newest_attitudes.into_iter().map(|(robot, serial)| Some((name(robot)?, serial)));
    let with_yaw = checkpoint.with_yaw.into_iter().map(name).collect::<Option<_>>()?;
    sections.put(&Imu { newest: newest.collect::<Option<_>>()?, with_yaw });

    let mut factors = Vec::new();
    for ((origin, factor), known) in origins.into_iter().zip(&graph.factors).zip(of_factor) {
        let Origin { stamp, from_stamp, kind, offsets, rise } = origin;
        factors.push(match kind {
            Source::Settled => None,
            kind => {
                let sensor = known.or_else(|| sensors.of_shape(&factor.measurement, kind))?;
                Some(Provenance { sensor, stamp, from_stamp, ends: ends(offsets), rise })
            }
        });
    }
    let role = |(.., robot): &(_, _, Option<String>)| {
        let is_tracked = robots.iter().any(|known| known.name == robot.as_deref().unwrap_or_default());
        if is_tracked { Role::Keyframe } else { Role::Saved }
    };
    sections.put(&Sources { sensors: sensors.known, factors, roles: graph.poses.iter().map(role).collect() });

    let apart = |old::Robot { name, track, jumps, odometer, tracking, floor }| {
        ((name.clone(), track), (name, Wheels { jumps, odometer, tracking, floor }))
    };
    let (tracks, wheels) = robots.into_iter().map(apart).unzip();
    sections.put(&Tracks { stamp, robots: tracks });
    sections.put(&Odometry { robots: wheels });
    sections.put(&graph);
    sections.put(&folds);
    sections.put(&Calibration { values: calibration.unwrap_or_default() });
    Some(sections)
}

/// Lists the sensors as they turn up.
struct Sensors<'a> {
    graph: &'a Graph,
    antennas: &'a [String],
    known: Vec<SensorInfo>,
}

impl Sensors<'_> {
    fn on(&mut self, keyframe: u32, kind: &str, frame: &str) -> Option<u32> {
        let robot = self.graph.poses.get(keyframe as usize)?.2.clone().unwrap_or_default();
        let sensor = SensorInfo { robot, kind: kind.to_owned(), frame: frame.to_owned() };
        if !self.known.contains(&sensor) {
            self.known.push(sensor.clone());
        }
        Some(self.known.iter().position(|known| *known == sensor)? as u32)
    }

    fn pairing(&mut self, old::Pairing { keyframe, target, antenna }: old::Pairing) -> Option<Pairing> {
        let sensor = match antenna {
            Some(antenna) => self.on(keyframe, Ranges::NAME, self.antennas.get(antenna as usize)?),
            None => self.on(keyframe, Sightings::NAME, ""),
        };
        Some(Pairing { keyframe, target, sensor: sensor? })
    }

    /// Each average gets a slot of its own. What its prior says is left unknown, so that is written again when it is due.
    fn receiver(&mut self, receiver: old::Receiver) -> Option<Receiver> {
        let old::Receiver { scatter, errors, recent, span, period, spread } = receiver;
        let in_a_slot = |average: old::FixAverage| {
            let old::FixAverage { keyframe, stamp, count, lever, position, information, independent, .. } =
                average;
            let fixes = Fixes { stamp, count, lever, position, information, independent, ..Fixes::default() };
            let factors = average.factor.map(|key| (key, WeightedFixes::default())).into_iter().collect();
            let slot = Slot { clusters: vec![fixes], factors, mistaken: 0 };
            Some(KeyframeFixes { keyframe, sensor: self.on(keyframe, Gnss::NAME, "")?, slot })
        };
        let recent = recent.into_iter().map(in_a_slot).collect::<Option<_>>()?;
        Some(Receiver { scatter, errors, recent, span, period, spread })
    }

    fn of_shape(&mut self, measurement: &Measurement, source: Source) -> Option<u32> {
        let (keyframe, kind) = match *measurement {
            Measurement::Pose { to, .. } if source == Source::Odometry => (to, Odometry::NAME),
            Measurement::Pose { from: Some(_), to, .. } => (to, Closures::NAME),
            Measurement::Pose { from: None, to, .. } => (to, Imu::NAME),
            Measurement::Point { from: Some(from), .. } => (from, Sightings::NAME),
            Measurement::Point { to: Site::Pose(to, _), .. } => (to, Gnss::NAME),
            Measurement::Range(Site::Pose(from, _), ..) => (from, Ranges::NAME),
            _ => return None,
        };
        let frame = match self.antennas {
            [only] if kind == Ranges::NAME => only,
            _ => "",
        };
        self.on(keyframe, kind, frame)
    }
}

fn ends(offsets: [Packed; 2]) -> [Viewpoint; 2] {
    offsets.map(|keyframe_from_base| Viewpoint { keyframe_from_base, ..Viewpoint::default() })
}

impl From<old::Slot> for Slot {
    fn from(old::Slot { clusters, factors, mistaken }: old::Slot) -> Self {
        let factors = factors.into_iter().map(|(key, merged)| (key, merged.into())).collect();
        Self { clusters: clusters.into_iter().map(Cluster::from).collect(), factors, mistaken }
    }
}

impl From<old::Cluster> for Cluster {
    fn from(cluster: old::Cluster) -> Self {
        let old::Cluster { count, weight, point, far_point, range, variances, fusion, offsets, rise } =
            cluster;
        let ends = ends(offsets.each_ref().map(|offset| offset.mean.map(|number| number as f32)));
        Self { count, weight, point, far_point, range, variances, fusion, offsets, ends, rise }
    }
}

impl From<old::Merged> for Merged {
    fn from(merged: old::Merged) -> Self {
        let old::Merged { point, far_point, range, sensor_variance, offset_variance, noise, offsets, rise } =
            merged;
        Self { point, far_point, range, sensor_variance, offset_variance, noise, ends: ends(offsets), rise }
    }
}

impl From<old::Recent> for Recent {
    fn from(old::Recent { earlier, sightings }: old::Recent) -> Self {
        let remembered = |(stamp, sighting, base_from_sensor, merged): (_, _, _, old::Merged)| Remembered {
            stamp,
            base_from_sensor,
            sighting,
            merged: merged.into(),
        };
        Self { earlier: earlier.into(), sightings: sightings.into_iter().map(remembered).collect() }
    }
}
