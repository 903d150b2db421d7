//! The ids that variables get in g2o and pyfg: their own, wherever the format can spell them.

use std::borrow::Cow;
use std::collections::HashSet;

use super::{Format, Notes};
use crate::graph::{PoseKey, Site};
use crate::io::file::ids::{Place, escape};
use crate::io::file::{Map, points};

pub(super) struct Names<'a> {
    pub poses: Vec<Cow<'a, str>>,
    pub landmarks: Vec<Cow<'a, str>>,
}

/// PyFactorGraph's letters for robots. `L` is for landmarks.
const ROBOT_LETTERS: &[u8] = b"ABCDEFGHIJKMNOPQRSTUVWXYZ";
/// GTSAM's reader makes the key `L(j)` of a landmark's id `j`, and throws unless that is below this.
const GTSAM_INDICES: i128 = 1 << 56;

impl<'a> Names<'a> {
    pub fn new(format: Format, map: &Map<'a>, notes: &mut Notes) -> Self {
        let poses = map.graph.poses().map(|(_, id)| id.into()).collect();
        let mut names = Self { poses, landmarks: map.graph.landmarks().map(|(_, id)| id.into()).collect() };
        if format == Format::G2o {
            names.make_integers(map, notes);
        } else {
            names.make_symbols(map, notes);
        }
        names
    }

    /// The name of the variable that a site moves with.
    pub fn site(&self, site: Site) -> &str {
        match site {
            Site::Pose(key, _) => &self.poses[key.index()],
            Site::Landmark(key) => &self.landmarks[key.index()],
        }
    }

    fn make_integers(&mut self, map: &Map, notes: &mut Notes) {
        let mut taken = HashSet::new();
        if !claim_integers(&self.poses, &mut taken) {
            notes.add(
                "poses were numbered from 0, robot by robot, since g2o's ids are integers",
                self.poses.len(),
            );
            for (number, key) in map.trajectories().values().flatten().enumerate() {
                self.poses[key.index()] = number.to_string().into();
            }
            taken = (0..self.poses.len() as i128).collect();
        }
        // FIX could not say which of two variables with one id it means.
        let has_fixed_landmark = map.graph.landmarks.values().any(|info| info.fixed);
        let indices: Option<Vec<_>> = self.landmarks.iter().map(|id| landmark_index(id)).collect();
        let (mut own, stripped) = (HashSet::new(), indices.as_ref().map_or(0, Vec::len));
        self.landmarks = indices.unwrap_or(std::mem::take(&mut self.landmarks));
        let are_usable =
            claim_integers(&self.landmarks, &mut own) && own.iter().all(|id| *id < GTSAM_INDICES);
        if are_usable && (own.is_disjoint(&taken) || !has_fixed_landmark) {
            notes.add("GTSAM's landmark keys L(j) were written as j, which its reader turns back", stripped);
            let caveat =
                "landmarks have the ids of poses, as in the input: GTSAM reads that, and g2o does not";
            notes.add(caveat, own.intersection(&taken).count());
        } else {
            let next = taken.iter().max().map_or(0, |last| last + 1);
            let (first, loss) = match next + self.landmarks.len() as i128 {
                ..=GTSAM_INDICES => {
                    (next, "landmarks were numbered on from the last pose, since g2o's ids are integers")
                }
                _ => {
                    (0, "landmarks were numbered from 0, since GTSAM reads only small integers as their ids")
                }
            };
            notes.add(loss, self.landmarks.len());
            let free = (first..).filter(|id| !taken.contains(id));
            self.landmarks = free.take(self.landmarks.len()).map(|id| id.to_string().into()).collect();
        }
    }

    /// pyfg takes any word, but tells the robots, and poses from landmarks, by name alone.
    fn make_symbols(&mut self, map: &Map, notes: &mut Notes) {
        let is_word = |id: &Cow<str>| escape(id) == *id;
        let trajectories = map.trajectories();
        let mut prefixes = HashSet::new();
        let tells_robots = trajectories.values().all(|poses| {
            let mut robots = poses.iter().map(|key| Place::of(&self.poses[key.index()]).robot.into_owned());
            let first = robots.next();
            trajectories.len() == 1 || robots.all(|robot| Some(robot) == first) && prefixes.insert(first)
        });
        if !tells_robots || !self.poses.iter().all(is_word) {
            notes.add(
                "poses were renamed to a robot's letter and a number, as pyfg has them",
                self.poses.len(),
            );
            for (robot, poses) in trajectories.values().enumerate() {
                let letter =
                    ROBOT_LETTERS.get(robot).map_or(format!("R{robot}_"), |&at| char::from(at).into());
                for (number, key) in poses.iter().enumerate() {
                    self.poses[key.index()] = format!("{letter}{number}").into();
                }
            }
        }
        let taken: HashSet<&str> = self.poses.iter().map(AsRef::as_ref).collect();
        let pose_points: HashSet<&str> = poses_as_points(map).map(|key| &*self.poses[key.index()]).collect();
        if !self.landmarks.iter().all(|id| is_word(id) && !pose_points.contains(id.as_ref())) {
            notes.add("landmarks were renamed to L and a number, as pyfg has them", self.landmarks.len());
            let free = (0u64..).map(|number| format!("L{number}")).filter(|id| !taken.contains(id.as_str()));
            self.landmarks = free.take(self.landmarks.len()).map(Cow::Owned).collect();
        }
    }
}

/// The poses that stand where pyfg would take a landmark of the same name for them.
fn poses_as_points<'a>(map: &Map<'a>) -> impl Iterator<Item = PoseKey> + use<'a> {
    let sites = map.graph.factors().iter().flat_map(|entry| points(&entry.measurement));
    sites.filter_map(|site| if let Site::Pose(key, _) = site { Some(key) } else { None })
}

/// The `j` of GTSAM's key `L(j)`.
fn landmark_index(id: &str) -> Option<Cow<'static, str>> {
    let key = id.parse::<i128>().ok().filter(|key| key / GTSAM_INDICES == i128::from(b'l'))?;
    Some((key % GTSAM_INDICES).to_string().into())
}

/// Whether every id is an integer of at most 64 bits that is not taken.
fn claim_integers(ids: &[Cow<str>], taken: &mut HashSet<i128>) -> bool {
    let fits = |id: &i128| (i128::from(i64::MIN)..=i128::from(u64::MAX)).contains(id);
    ids.iter().all(|id| id.parse().is_ok_and(|id| fits(&id) && taken.insert(id)))
}
