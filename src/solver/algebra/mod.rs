//! Small mathematics that every step uses.

pub(super) mod dense;
pub(super) mod exponential;
pub(super) mod scalar;
pub(crate) mod sets;
