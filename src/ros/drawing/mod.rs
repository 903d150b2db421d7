//! The map as RViz markers.
//!
//! RViz sizes everything in metres, draws in 32-bit floats, and cannot be told to zoom. So the node works out
//! where a [`Camera`] must stand to see the whole map, draws in that camera's pixels around an origin near the
//! map, and publishes frames that the shipped layout follows.

mod camera;
mod caption;
mod map;
mod painter;
mod pen;
mod robots;
mod view;

use std::sync::Arc;

pub(super) use camera::{Camera, FRAMES, ORIGIN_FRAME};
pub(super) use caption::{Caption, SteadyProof};
pub(super) use map::map_markers;
pub(super) use painter::{Notices, Painter};

use crate::online::MapEstimate;

/// All that a picture of the map is made from.
#[derive(Clone)]
pub(super) struct Scene {
    pub estimate: Arc<MapEstimate>,
    pub camera: Camera,
    pub caption: Caption,
}
