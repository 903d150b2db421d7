//! Goes on from a saved map, in which a robot may be switched on anywhere.
//!
//! One tag leaves the heading open, and ranges from a straight line have a mirror image. A solve that began with
//! those would settle on one answer, and reject what came later. So a robot's measurements of the saved map are
//! held back (`placing`), and turned into statements about its present pose (`clues`). A search from many starts
//! (`search`) says when they allow one place and no other. Only then do they go into the journal and the graph.

mod closures;
mod clues;
mod placing;
mod restart;
mod search;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use placing::Placing;
pub use restart::restart_segment;

use crate::graph::{Ends, Entry, Graph, Point, Pose, PoseKey, Site};
use crate::online::building::{Observation, Origin, Reading, Snapshot, Source, Track};
use crate::online::model::{BadInput, Datum, Stamp, fix_frame, holds_a_position, mend_anchors};
use crate::online::parameters::Parameters;

/// The robots of earlier sessions are `saved.1`, `saved.2/a` and so on, which no robot of `robots` can be.
const EARLIER: &str = "saved.";

/// The map that `map_file` names, as [`saved_map`](crate::io::file::saved_map) reads it.
#[derive(Clone, Debug)]
pub struct SavedMap {
    /// Every variable has its value, and every pose is of an earlier session.
    graph: Arc<Graph>,
    /// Tells the journal of one map from that of another.
    pub(in crate::online) checksum: u32,
    /// For each robot of each session, the stamps of its keyframes in ascending order.
    paths: BTreeMap<Arc<str>, Vec<(Stamp, PoseKey)>>,
}

impl SavedMap {
    /// Takes a solved graph, whose initial values are its estimate.
    pub(crate) fn new(mut graph: Graph, checksum: u32) -> Self {
        let number = |name: &str| name.strip_prefix(EARLIER)?.split('/').next()?.parse::<u32>().ok();
        let session =
            graph.poses().filter_map(|(_, id)| number(id)).max().map_or(1, |last| u64::from(last) + 1);
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for (index, (mut id, mut info)) in std::mem::take(&mut graph.poses).into_iter().enumerate() {
            if number(&id).is_none() {
                let robot = info.robot.map(|robot| format!("/{robot}")).unwrap_or_default();
                info.robot = Some(format!("{EARLIER}{session}{robot}").into());
                id = format!("{EARLIER}{session}/{id}").into();
            }
            if let Some((robot, stamp)) = info.robot.clone().zip(info.stamp) {
                paths.entry(robot).or_default().push((stamp, PoseKey(index as u32)));
            }
            graph.poses.insert(id, info);
        }
        paths.values_mut().for_each(|path| path.sort_unstable());
        Self { graph: Arc::new(graph), checksum, paths }
    }

    /// Makes an empty map into this one.
    pub(super) fn seed(&self, parameters: &Parameters, map: &mut Snapshot) {
        let mut graph = if parameters.localize_only {
            Graph::new(self.graph.dimension())
        } else {
            Graph::clone(&self.graph)
        };
        if parameters.localize_only {
            (graph.landmarks, graph.datum) = (self.graph.landmarks.clone(), self.graph.datum);
            graph.landmarks.values_mut().for_each(|landmark| landmark.fixed = true);
        } else {
            fix_frame(&mut graph);
            mend_anchors(&mut graph, |_| true);
        }
        map.origins =
            Arc::new(vec![Origin { kind: Source::Settled, ..Origin::default() }; graph.factor_count()]);
        map.graph = Arc::new(graph);
    }

    /// Whether an observation says where its robot is in this map. A loop closure into an earlier session is
    /// restated from one of its keyframes in `map`.
    pub(super) fn claims(
        &self,
        parameters: &Parameters,
        (map, tracks): (&mut Snapshot, &[Track]),
        observation: &mut Observation,
    ) -> Result<bool, BadInput> {
        let id = match &mut observation.reading {
            Reading::Sighting(sighting) => &sighting.id,
            Reading::Range(range) if parameters.find_robot(&range.target).is_none() => &range.target,
            Reading::Closure(closure) => {
                let track = parameters.find_robot(&closure.from_robot).map(|robot| &tracks[robot]);
                let is_new = track.is_some_and(|track| track.odom_from_base(closure.from_stamp).is_some());
                return Ok(!is_new && self.restate(parameters, map, closure)?);
            }
            Reading::Fix(_) => return Ok(true),
            Reading::Range(_) | Reading::Attitude(_) => return Ok(false),
        };
        let is_known = self.landmark(parameters, id).is_some();
        if parameters.localize_only && !is_known {
            let detail = format!("{id:?} is not in `map_file`, and `localize_only` leaves that map as it is");
            return Err(BadInput::new("not in the saved map", detail).about(&id.escape_debug().to_string()));
        }
        Ok(is_known)
    }

    /// Whether a factor ties a keyframe of `track`'s present segment to this map.
    pub(super) fn ties(&self, graph: &Graph, track: &Track) -> bool {
        let segment = track.head().map(|(_, head)| head.segment);
        let is_own =
            |key: PoseKey| track.keyframe(key).is_some_and(|keyframe| Some(keyframe.segment) == segment);
        let is_own = |site: Site| site.pose().is_some_and(is_own);
        let is_saved = |site: Site| match site {
            Site::Landmark(key) => key.index() < self.graph.landmark_count(),
            Site::Pose(key, _) => is_saved(graph, key),
        };
        let ties = |entry: &Entry| match entry.measurement.ends() {
            Some(Ends { from: None, to }) => is_own(to) && holds_a_position(entry, graph),
            Some(ends) => ends.sites().any(is_own) && ends.sites().any(is_saved),
            None => false,
        };
        graph.factors().iter().any(ties)
    }

    pub(super) fn datum(&self) -> Option<Datum> {
        self.graph.datum().and_then(Datum::new)
    }

    /// Where a saved or surveyed landmark is.
    fn landmark(&self, parameters: &Parameters, id: &str) -> Option<Point> {
        let surveyed = || {
            let position = parameters.surveyed_landmarks.get(id)?;
            Some(std::array::from_fn(|axis| position.get(axis).copied().unwrap_or_default()))
        };
        self.graph.landmarks.get(id).and_then(|landmark| landmark.initial).or_else(surveyed)
    }

    fn keyframe(&self, id: &str) -> Option<Pose> {
        self.graph.poses.get(id)?.initial
    }
}

/// Whether a pose is a keyframe of an earlier session.
pub fn is_saved(graph: &Graph, key: PoseKey) -> bool {
    graph.poses[key.index()].robot.as_ref().is_some_and(|robot| robot.starts_with(EARLIER))
}
