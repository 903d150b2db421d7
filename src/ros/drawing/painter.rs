//! The thread that keeps RViz up to date. It draws only while somebody looks.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use r2r::QosProfile;
use r2r::tf2_msgs::msg::TFMessage;
use r2r::visualization_msgs::msg::MarkerArray;

use super::{Camera, FRAMES, Scene, robots, view};
use crate::online::Parameters;
use crate::ros::outputs::{LATCHED, MapOutputs, Output, REPEAT_PERIOD};
use crate::ros::tf::Places;
use crate::ros::{StartError, lock, messages};

/// How often the robots are drawn.
const FRAME_PERIOD: Duration = Duration::from_millis(100);
/// The map is drawn no more often than this, however quickly estimates come.
const MIN_MAP_PERIOD: Duration = Duration::from_millis(300);

/// The warnings of the last diagnostics.
pub(in crate::ros) type Notices = Arc<Mutex<Vec<String>>>;

pub(in crate::ros) struct Painter {
    parameters: Parameters,
    outputs: Arc<Mutex<MapOutputs>>,
    places: Places,
    notices: Notices,
    map: Output<MarkerArray>,
    robots: Output<MarkerArray>,
    frames: Output<TFMessage>,
    /// What was last drawn, and when.
    shown: Option<(Option<Scene>, Instant)>,
}

impl Painter {
    pub fn spawn(
        node: &mut r2r::Node,
        parameters: &Parameters,
        outputs: Arc<Mutex<MapOutputs>>,
        places: Places,
        notices: Notices,
    ) -> Result<(), StartError> {
        let mut painter = Self {
            parameters: parameters.clone(),
            outputs,
            places,
            notices,
            map: Output::new(node, "~/view", LATCHED)?,
            robots: Output::new(node, "~/view/robots", QosProfile::default().keep_last(1))?,
            frames: Output::new(node, "/tf_static", LATCHED)?,
            shown: None,
        };
        std::thread::Builder::new().name("painter".into()).spawn(move || {
            loop {
                std::thread::sleep(FRAME_PERIOD);
                painter.paint(Instant::now());
            }
        })?;
        Ok(())
    }

    fn paint(&mut self, now: Instant) {
        let scene = lock(&self.outputs).refresh(now);
        let places = lock(&self.places).clone();
        if !self.map.is_heard() {
            self.shown = None;
        } else if self.is_outdated(scene.as_ref(), now) {
            let notices = lock(&self.notices).clone();
            let is_unplaced =
                |robot: usize| matches!(places.get(robot), Some(Some(place)) if !place.is_placed());
            self.publish_frames(&scene.as_ref().map(|scene| scene.camera).unwrap_or_default());
            self.map.publish(&view::map(scene.as_ref(), is_unplaced, &notices));
            self.shown = Some((scene.clone(), now));
        }
        if self.robots.is_heard() {
            let names = self.parameters.robots().iter().map(String::as_str);
            let places = places.into_iter().map(|place| Some(place?.localization));
            self.robots.publish(&robots::robots(scene.as_ref(), &names.zip(places).collect::<Vec<_>>()));
        }
    }

    fn is_outdated(&self, scene: Option<&Scene>, now: Instant) -> bool {
        let Some((shown, then)) = &self.shown else { return true };
        let identity = |scene: &Scene| (Arc::as_ptr(&scene.estimate), scene.caption.clone());
        let is_same = shown.as_ref().map(identity) == scene.map(identity);
        now - *then >= if is_same { REPEAT_PERIOD } else { MIN_MAP_PERIOD }
    }

    /// They are static, so that they hold on any clock and outlast RViz's Reset.
    fn publish_frames(&mut self, camera: &Camera) {
        let header = messages::header(0, self.parameters.map_frame());
        let link =
            |(frame, position)| messages::transform(header.clone(), frame, position, [0.0, 0.0, 0.0, 1.0]);
        let transforms = FRAMES.into_iter().zip(camera.frames()).map(link).collect();
        self.frames.publish(&TFMessage { transforms });
    }
}
