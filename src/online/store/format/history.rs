//! The rows of the tables in `history/`. Each has one size. Journals 2 and 3 have the same.

use super::{Packed, Pose, Stamp, Triangle, plain};

plain! {
    /// A row of `keyframes`, whose number is the keyframe's serial number.
    #[derive(Default)]
    pub struct FoldedKeyframe {
        pub stamp: Stamp,
        /// Its place in the robots of [`Folds`](super::Folds).
        pub robot: u64,
        /// The number of the fold that took it. Its carriers went in later ones, if at all.
        pub fold: u64,
        pub suspension: Suspension,
    }

    #[derive(Default)]
    pub struct Suspension {
        pub first: Carried,
        pub second: Attachment,
        pub share: f64,
    }

    #[derive(Default)]
    pub struct Carried {
        pub attachment: Attachment,
        pub covariance: Triangle,
    }

    #[derive(Default)]
    pub struct Attachment {
        /// The greatest number stands for the map frame itself.
        pub carrier: u64,
        pub carrier_from_keyframe: Pose,
    }

    /// A row of `odometry.ROBOT`: a stretch of odometry that is driven evenly. They are in the order of their stamps.
    #[derive(Default)]
    pub struct Leg {
        /// Its start, and its end. They are equal before a gap.
        pub span: [Stamp; 2],
        /// The serial number of the last keyframe up to its start.
        pub keyframe: u64,
        pub keyframe_from_start: Packed,
        pub start_from_end: Packed,
        /// The most that odometry drifts from the keyframe, along any axis of translation and of rotation.
        pub variances: [f32; 2],
    }
}
