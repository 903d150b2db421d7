//! Takes a sensor's errors out of one observation.

use nalgebra::{Isometry3, Vector3};

use super::cell::{Errors, Term};
use crate::graph::{Dimension, Entry, Measurement, Noise, Pose, PoseKey, Site, Values};
use crate::online::model::{Length, Provenance, Stamp, Viewpoint, angle, unpacked};

/// An observation's covariance is turned with it from so many radians on.
const TURNED: f64 = 0.1;

/// How an observation was made, and a map that has its poses.
pub struct Setting<'a> {
    pub provenance: &'a Provenance,
    pub values: &'a Values,
    pub dimension: Dimension,
    /// The true difference in height between the ends of a range, as far as the map leaves that out.
    pub rise: f64,
}

impl Setting<'_> {
    /// `None` if it stays as it is. `offsets` gives the true way from a keyframe to its robot at one end of the
    /// observation, and the way that was read.
    pub fn put_right(
        &self,
        entry: &Entry,
        errors: &Errors,
        offsets: impl Fn(PoseKey, (&Viewpoint, Stamp), &Errors) -> [Pose; 2],
    ) -> Option<Entry> {
        let Self { provenance, values, dimension, rise } = *self;
        let carry = |keyframe, end: (&Viewpoint, Stamp), errors: &Errors| {
            remount(offsets(keyframe, end, errors), end.0, errors)
        };
        let [near, far] =
            [(&provenance.ends[0], provenance.from_stamp), (&provenance.ends[1], provenance.stamp)];
        let (shift, scale) = (errors[Term::Shift], errors.scale(Term::Scale));
        let shift_site = |site: Site, end, errors: &Errors, by: Vector3<f64>| {
            let Site::Pose(key, point) = site else { return site };
            let point = carry(key, end, errors).map_or(point, |shift| shift.transform(point));
            key.offset((Vector3::from(point) - in_frame(values, key, by)).into())
        };
        let measurement = match entry.measurement {
            Measurement::Between(closure) => {
                let shifts = [carry(closure.from, near, errors), carry(closure.to, far, errors)];
                let [from, to] = (shifts != [None; 2]).then(|| shifts.map(Option::unwrap_or_default))?;
                let measurement = Measurement::Between(closure.with_sensors(from, to));
                return turned(Entry { measurement, ..entry.clone() }, (&to, TURNED), dimension);
            }
            Measurement::Sighting(mut seen) => {
                let carried = carry(seen.from, near, errors);
                if carried.is_none() && *errors == Errors::default() {
                    return None;
                }
                let base = unpacked(&near.0.keyframe_from_base);
                let mut mount = unpacked(&near.0.base_from_sensor).0.translation.vector;
                mount.z *= f64::from(dimension == Dimension::Spatial);
                let mut ray = (Vector3::from(base.inverse().transform(seen.position)) - mount) / scale;
                ray.y *= if errors.has(Term::Mirror) { -1.0 } else { 1.0 };
                let carried = carried.unwrap_or_default();
                let position = Vector3::from((carried * base).transform((mount + ray).into()));
                seen.position = (position - in_frame(values, seen.from, shift)).into();
                let entry = Entry { measurement: Measurement::Sighting(seen), ..entry.clone() };
                return Some(turned(entry, (&carried, TURNED), dimension)?.scaled(scale * scale));
            }
            Measurement::Range(mut range) => {
                // The far antenna is on another robot, with a mount of its own.
                let late = errors.only(Term::Delay);
                range.from = shift_site(range.from, near, errors, shift);
                range.to = shift_site(range.to, far, &late, Vector3::zeros());
                if (scale, errors[Term::Offset].x, errors[Term::Height].x) != (1.0, 0.0, 0.0) {
                    let read = Length { metres: range.distance, variance: 1.0 / range.noise.weight() };
                    let slant = read.slanted(provenance.rise.map_or(0.0, f64::from));
                    let level = slant.calibrated(scale, errors[Term::Offset].x).levelled(rise);
                    (range.distance, range.noise) = (level.metres, Noise::variance(level.variance));
                }
                Measurement::Range(range)
            }
            Measurement::PointPrior(mut fix) => {
                fix.site = shift_site(fix.site, near, errors, Vector3::zeros());
                fix.position = (Vector3::from(fix.position) - shift).into();
                Measurement::PointPrior(fix)
            }
            Measurement::PosePrior(mut attitude) => {
                if errors.has(Term::Mirror) {
                    let yaw = (attitude.measured * unpacked(&near.0.keyframe_from_base)).yaw();
                    attitude.measured = Pose::planar(0.0, 0.0, -2.0 * yaw) * attitude.measured;
                }
                let carried = carry(attitude.pose, near, errors);
                let measurement =
                    Measurement::PosePrior(carried.map_or(attitude, |carried| attitude.with_sensor(carried)));
                // Gravity must leave the heading exactly free, so its information turns by however little.
                return turned(
                    Entry { measurement, ..entry.clone() },
                    (&carried.unwrap_or_default(), 0.0),
                    dimension,
                );
            }
            Measurement::Custom(_) => return None,
        };
        Some(Entry { measurement, ..entry.clone() })
    }
}

/// What takes a point on a keyframe from where the reading put it to where it was. `None` if that is the same.
fn remount([offset, read]: [Pose; 2], end: &Viewpoint, errors: &Errors) -> Option<Pose> {
    let (position, rotation) = (errors[Term::Position], errors[Term::Rotation]);
    if offset == read && (position, rotation) == Default::default() {
        return None;
    }
    let mount = unpacked(&end.base_from_sensor).0.translation;
    let remount = Isometry3::new(mount.vector + position, rotation) * mount.inverse();
    Some(offset * Pose(remount) * read.inverse())
}

/// A vector of the map, along a keyframe's axes.
pub fn in_frame(values: &Values, keyframe: PoseKey, vector: Vector3<f64>) -> Vector3<f64> {
    values.pose(keyframe).map_or(vector, |pose| pose.0.rotation.inverse() * vector)
}

/// A factor with its information turned by the rotation of `pose`, if that is of more than `least` radians.
fn turned(entry: Entry, (pose, least): (&Pose, f64), dimension: Dimension) -> Option<Entry> {
    if entry.information.is_none() || angle(pose) <= least {
        return Some(entry);
    }
    let information =
        pose.turn_matrix() * entry.information_matrix(dimension) * pose.turn_matrix().transpose();
    let full = Entry::full(entry.measurement, entry.trusted, information.symmetric_part(), dimension).ok()?;
    Some(Entry { share: entry.share, ..full })
}
