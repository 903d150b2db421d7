//! Between the types that the loop works with and the plain ones that are stored, bit for bit.

use std::array::from_fn;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use nalgebra::{Complex, Isometry3, Matrix3, Matrix6, UnitQuaternion, Vector3};

use super::format;
use crate::graph::{FactorKey, LandmarkKey, Pose, PoseKey};
use crate::online::model::messages::square;
use crate::online::model::{
    Drift, PackedDrift, Provenance, Role, SensorId, Viewpoint, from_triangle, triangle,
};

/// A quaternion whose length is this near to 1 was written as a rotation, and keeps its bits.
const UNIT_LENGTH: f64 = 1e-9;

/// A type that is stored as `Plain`.
pub trait Stored<Plain> {
    fn stored(&self) -> Plain;
    fn restored(plain: Plain) -> Self;
}

/// Implements [`Stored`] for a struct whose fields have the names of the plain one's, or for any type by two closures.
///
/// A field that either struct gains is a compile error here, so the format cannot change by accident. Those after
/// `skip` are not stored, and are restored as their defaults.
macro_rules! stored_as {
    ($type:ty => $plain:ident { $($field:ident),* } $(skip { $($skipped:ident),* })?) => {
        impl $crate::online::store::Stored<$crate::online::store::format::$plain> for $type {
            fn stored(&self) -> $crate::online::store::format::$plain {
                use $crate::online::store::{Stored, format};
                format::$plain { $($field: Stored::stored(&self.$field)),* }
            }

            fn restored(plain: $crate::online::store::format::$plain) -> Self {
                use $crate::online::store::Stored;
                Self { $($field: Stored::restored(plain.$field),)* $($($skipped: Default::default(),)*)? }
            }
        }
    };
    ($type:ty as $plain:ty, $to:expr, $from:expr) => {
        impl $crate::online::store::Stored<$plain> for $type {
            fn stored(&self) -> $plain {
                let to: fn(&Self) -> $plain = $to;
                to(self)
            }

            fn restored(plain: $plain) -> Self {
                let from: fn($plain) -> Self = $from;
                from(plain)
            }
        }
    };
}
pub(crate) use stored_as;

macro_rules! stored_as_they_are {
    ($($type:ty),*) => { $(stored_as!($type as $type, Clone::clone, |plain| plain);)* };
}

stored_as_they_are!(bool, u32, u64, i64, f32, f64, String);
stored_as!(usize as u64, |count| *count as u64, |count| count as usize);
stored_as!(Option<u64> as u64, |value| value.unwrap_or(u64::MAX), |value| (value != u64::MAX).then_some(value));
stored_as!(PoseKey as u32, |key| key.0, PoseKey);
stored_as!(LandmarkKey as u32, |key| key.0, LandmarkKey);
stored_as!(FactorKey as u32, |key| key.0, FactorKey);
stored_as!(SensorId as u32, |sensor| sensor.0, SensorId);
stored_as!(Complex<f64> as [f64; 2], |number| [number.re, number.im], |[re, im]| Complex::new(re, im));
stored_as!(Vector3<f64> as format::Point, |vector| (*vector).into(), Vector3::from);
stored_as!(Matrix3<f64> as format::Matrix<3>, |matrix| (*matrix).into(), Matrix3::from);
stored_as!(Matrix6<f64> as format::Triangle, triangle, from_triangle);
stored_as!(Drift as format::Matrix<6>, |drift| drift.0.into(), |matrix| Drift(matrix.into()));
stored_as!(PackedDrift as [f32; 21], |drift| drift.0, PackedDrift);
stored_as!(Viewpoint => Viewpoint { keyframe_from_base, base_from_sensor, twist });
stored_as!(Provenance => Provenance { sensor, stamp, from_stamp, ends, rise });

impl Stored<format::Role> for Role {
    fn stored(&self) -> format::Role {
        match self {
            Self::Keyframe => format::Role::Keyframe,
            Self::Saved => format::Role::Saved,
        }
    }

    fn restored(plain: format::Role) -> Self {
        match plain {
            format::Role::Keyframe => Self::Keyframe,
            format::Role::Saved => Self::Saved,
        }
    }
}

impl Stored<format::Pose> for Pose {
    fn stored(&self) -> format::Pose {
        (self.position(), self.quaternion())
    }

    fn restored((position, turn): format::Pose) -> Self {
        let rotation = UnitQuaternion::new_unchecked(turn.into());
        if (rotation.coords.norm() - 1.0).abs() < UNIT_LENGTH {
            Self(Isometry3::from_parts(position.into(), rotation))
        } else {
            Self::spatial(position, turn).unwrap_or_default()
        }
    }
}

impl<const N: usize> Stored<format::Covariance> for [[f64; N]; N] {
    fn stored(&self) -> format::Covariance {
        let diagonal: Vec<f64> = (0..N).map(|axis| self[axis][axis]).collect();
        format::Covariance(match () {
            () if *self == [[0.0; N]; N] => Vec::new(),
            () if *self == from_diagonal(&diagonal) => diagonal,
            () => self.as_flattened().into(),
        })
    }

    fn restored(format::Covariance(entries): format::Covariance) -> Self {
        if entries.len() == N { from_diagonal(&entries) } else { square(&entries) }
    }
}

fn from_diagonal<const N: usize>(diagonal: &[f64]) -> [[f64; N]; N] {
    from_fn(|row| from_fn(|column| if row == column { diagonal[row] } else { 0.0 }))
}

impl<Plain, T: Stored<Plain>, const N: usize> Stored<[Plain; N]> for [T; N] {
    fn stored(&self) -> [Plain; N] {
        self.each_ref().map(T::stored)
    }

    fn restored(plain: [Plain; N]) -> Self {
        plain.map(T::restored)
    }
}

impl<Plain, T: Stored<Plain>> Stored<Option<Plain>> for Option<T> {
    fn stored(&self) -> Option<Plain> {
        self.as_ref().map(T::stored)
    }

    fn restored(plain: Option<Plain>) -> Self {
        plain.map(T::restored)
    }
}

macro_rules! stored_as_lists {
    ($($list:ident $(: $bound:ident)?),*) => {
        $(impl<Plain, T: Stored<Plain> $(+ $bound)?> Stored<Vec<Plain>> for $list<T> {
            fn stored(&self) -> Vec<Plain> {
                self.iter().map(T::stored).collect()
            }

            fn restored(plain: Vec<Plain>) -> Self {
                plain.into_iter().map(T::restored).collect()
            }
        })*
    };
}

stored_as_lists!(Vec, VecDeque, BTreeSet: Ord);

impl<PlainKey, Plain, Key: Stored<PlainKey> + Ord, T: Stored<Plain>> Stored<Vec<(PlainKey, Plain)>>
    for BTreeMap<Key, T>
{
    fn stored(&self) -> Vec<(PlainKey, Plain)> {
        self.iter().map(|(key, value)| (key.stored(), value.stored())).collect()
    }

    fn restored(plain: Vec<(PlainKey, Plain)>) -> Self {
        plain.into_iter().map(Stored::restored).collect()
    }
}

macro_rules! stored_as_tuples {
    ($(($($at:tt: $part:ident as $plain:ident),*)),*) => {
        $(impl<$($plain, $part: Stored<$plain>),*> Stored<($($plain,)*)> for ($($part,)*) {
            fn stored(&self) -> ($($plain,)*) {
                ($(self.$at.stored(),)*)
            }

            fn restored(plain: ($($plain,)*)) -> Self {
                ($($part::restored(plain.$at),)*)
            }
        })*
    };
}

stored_as_tuples!((0: A as P, 1: B as Q), (0: A as P, 1: B as Q, 2: C as R));

macro_rules! stored_as_their_contents {
    ($($pointer:ident),*) => {
        $(impl<Plain, T: Stored<Plain>> Stored<Plain> for $pointer<T> {
            fn stored(&self) -> Plain {
                T::stored(self)
            }

            fn restored(plain: Plain) -> Self {
                Self::new(T::restored(plain))
            }
        })*
    };
}

stored_as_their_contents!(Box, Arc);
