//! A folded keyframe is attached to two that stay, its carriers.

use nalgebra::Matrix6;

use crate::graph::Pose;
use crate::online::model::{Drift, interpolate};
use crate::online::store::stored_as;

/// Where a folded keyframe is, seen from a carrier.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Attachment {
    /// A key within one fold, and a serial number in the history. `None` for the map frame itself.
    pub carrier: Option<u64>,
    pub carrier_from_keyframe: Pose,
}

impl Attachment {
    /// The same keyframe, once its carrier is itself attached as `next` says.
    pub fn then(&self, next: &Self) -> Self {
        Self { carrier_from_keyframe: next.carrier_from_keyframe * self.carrier_from_keyframe, ..*next }
    }
}

/// An attachment with its covariance, along the keyframe's own axes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Carried {
    pub attachment: Attachment,
    pub covariance: Matrix6<f64>,
}

impl Carried {
    /// As [`Attachment::then`].
    pub fn then(&self, next: &Self) -> Self {
        let covariance =
            Drift(next.covariance).carried(&self.attachment.carrier_from_keyframe).0 + self.covariance;
        Self { attachment: self.attachment.then(&next.attachment), covariance }
    }
}

/// A keyframe's two attachments. The first carrier takes its late measurements. Its pose is a mean of where
/// both put it, so that the trajectory bends without a step when they move apart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Suspension {
    pub first: Carried,
    pub second: Attachment,
    /// The second's weight in that mean.
    pub share: f64,
}

/// Where a keyframe is in the map frame, given `map_from_carrier` for at least one of its attachments.
pub fn in_map(
    attachments: [Attachment; 2],
    share: f64,
    carrier: impl Fn(u64) -> Option<Pose>,
) -> Option<Pose> {
    let place = |attachment: Attachment| {
        Some(attachment.carrier.map_or(Some(Pose::identity()), &carrier)? * attachment.carrier_from_keyframe)
    };
    let [first, second] = attachments.map(place);
    Some(interpolate(&first.or(second)?, &second.or(first)?, share))
}

stored_as!(Attachment => Attachment { carrier, carrier_from_keyframe });
stored_as!(Carried => Carried { attachment, covariance });
stored_as!(Suspension => Suspension { first, second, share });
