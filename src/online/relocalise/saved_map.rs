//! A map that an earlier run saved.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::placing::Claim;
use crate::graph::{Ends, Entry, Graph, Orientation, Point, Pose, PoseKey, Site};
use crate::online::building::{Snapshot, Track};
use crate::online::model::{
    BadInput, Datum, Role, Sources, Stamp, apart, fix_frame, holds_a_position, median,
};
use crate::online::parameters::Parameters;

/// The robots of earlier sessions are `saved.1`, `saved.2/a` and so on, which no robot of `robots` can be.
const EARLIER: &str = "saved.";

/// The map that `map_file` names, as [`saved_map`](crate::io::file::saved_map) reads it.
#[derive(Clone, Debug)]
pub struct SavedMap {
    /// Every variable has its value, and every pose is of an earlier session.
    pub(super) graph: Arc<Graph>,
    /// Tells the journal of one map from that of another.
    pub(in crate::online) checksum: u32,
    /// For each robot of each session, the stamps of its keyframes in ascending order.
    pub(super) paths: BTreeMap<Arc<str>, Vec<(Stamp, PoseKey)>>,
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

    /// One with nothing in it but a datum, for a robot that has only a survey or fixes to be placed by.
    pub(in crate::online) fn blank(map: &Snapshot) -> Self {
        let mut graph = Graph::new(map.graph.dimension());
        graph.datum = map.graph.datum;
        Self { graph: Arc::new(graph), checksum: 0, paths: BTreeMap::new() }
    }

    /// Whether it is in the frame of another map: both have one datum, or most landmarks that both have are within so
    /// many metres.
    pub(in crate::online) fn shares_frame(
        &self,
        datum: Option<[f64; 3]>,
        place_of: impl Fn(&str) -> Option<Point>,
        metres: f64,
    ) -> bool {
        let gaps =
            self.graph.landmarks.iter().filter_map(|(id, own)| Some(apart(own.initial?, place_of(id)?)));
        median(gaps).map_or(datum.is_some() && self.graph.datum() == datum, |gap| gap <= metres)
    }

    /// Makes an empty map into this one.
    pub(in crate::online) fn seed(&self, parameters: &Parameters, map: &mut Snapshot) {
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
        }
        let (factors, roles) = (vec![None; graph.factor_count()], vec![Role::Saved; graph.pose_count()]);
        (map.graph, map.sources) =
            (Arc::new(graph), Arc::new(Sources { sensors: Vec::new(), factors, roles }));
    }

    /// The claim of a measurement of this landmark.
    pub(in crate::online) fn claim_landmark(
        &self,
        parameters: &Parameters,
        id: &str,
    ) -> Result<Claim, BadInput> {
        let is_known = self.landmark(parameters, id).is_some();
        if parameters.localize_only && !is_known {
            let detail = format!("{id:?} is not in `map_file`, and `localize_only` leaves that map as it is");
            return Err(BadInput::new("not in the saved map", detail).about(&id.escape_debug().to_string()));
        }
        Ok(if is_known { Claim::Held } else { Claim::Nothing })
    }

    /// Whether a factor ties a keyframe of `track`'s present segment to this map.
    pub(in crate::online) fn ties(&self, map: &Snapshot, track: &Track) -> bool {
        let (graph, segment) = (&map.graph, track.head().map(|(_, head)| head.segment));
        let is_own =
            |key: PoseKey| track.keyframe(key).is_some_and(|keyframe| Some(keyframe.segment) == segment);
        let is_own = |site: Site| site.pose().is_some_and(is_own);
        let is_saved = |site: Site| match site {
            Site::Landmark(key) => key.index() < self.graph.landmark_count(),
            Site::Pose(key, _) => map.sources.is_saved(key),
        };
        let ties = |entry: &Entry| match entry.measurement.ends() {
            Some(Ends { from: None, to }) => is_own(to) && holds_a_position(entry, graph),
            Some(ends) => ends.sites().any(is_own) && ends.sites().any(is_saved),
            None => false,
        };
        graph.factors().iter().any(ties)
    }

    pub(in crate::online) fn datum(&self) -> Option<Datum> {
        self.graph.datum().and_then(Datum::new)
    }

    /// Where a saved or surveyed landmark is.
    pub(in crate::online) fn landmark(&self, parameters: &Parameters, id: &str) -> Option<Point> {
        self.graph.landmarks.get(id).and_then(|landmark| landmark.initial).or(parameters.surveyed(id))
    }

    pub(in crate::online) fn has_orientations(&self) -> bool {
        self.graph.landmarks.values().any(|landmark| landmark.orientation.is_some())
    }

    /// Which way a saved tag faces.
    pub(in crate::online) fn orientation(&self, id: &str) -> Option<Orientation> {
        self.graph.landmarks.get(id)?.orientation
    }

    /// Where the keyframe with this id was saved.
    pub(in crate::online) fn keyframe(&self, id: &str) -> Option<Pose> {
        self.graph.poses.get(id)?.initial
    }
}
