//! A folded keyframe rides on two that stay.

use nalgebra::Matrix6;
use serde::{Deserialize, Serialize};

use super::link::{carried_to, turned_by};
use super::stored;
use crate::graph::Pose;
use crate::online::geometry::interpolate;

/// Where a folded keyframe is, seen from a carrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::online) struct Seat {
    /// A key within one fold, and a serial number in the history. `None` for the map frame itself.
    #[serde(with = "stored::fixed_option")]
    pub carrier: Option<u64>,
    #[serde(with = "stored::pose")]
    pub carrier_from_keyframe: Pose,
}

impl Seat {
    /// The same keyframe, once its carrier is itself seated as `next` says.
    pub fn then(&self, next: &Self) -> Self {
        Self { carrier_from_keyframe: next.carrier_from_keyframe * self.carrier_from_keyframe, ..*next }
    }
}

/// A seat with its covariance, along the keyframe's own axes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::online) struct Carried {
    pub seat: Seat,
    #[serde(with = "stored::symmetric")]
    pub covariance: Matrix6<f64>,
}

impl Carried {
    /// As [`Seat::then`].
    pub fn then(&self, next: &Self) -> Self {
        let way = self.seat.carrier_from_keyframe;
        let onward = turned_by(way).transpose() * carried_to(way.position().into());
        let covariance = onward * next.covariance * onward.transpose() + self.covariance;
        Self { seat: self.seat.then(&next.seat), covariance }
    }
}

/// The first carrier takes a keyframe's late measurements. Its pose is a mean of where both put it, so that the
/// trajectory bends without a step when they move apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Ride {
    pub first: Carried,
    pub second: Seat,
    /// The second's weight in that mean.
    pub share: f64,
}

/// Where a keyframe is in the map frame, given `map_from_carrier` for at least one of its seats.
pub(super) fn in_map(seats: [Seat; 2], share: f64, carrier: impl Fn(u64) -> Option<Pose>) -> Option<Pose> {
    let place = |seat: Seat| {
        Some(seat.carrier.map_or(Some(Pose::identity()), &carrier)? * seat.carrier_from_keyframe)
    };
    let [first, second] = seats.map(place);
    Some(interpolate(&first.or(second)?, &second.or(first)?, share))
}
