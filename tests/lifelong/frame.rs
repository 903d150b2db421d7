//! A map stays in its frame. Nothing here is aligned with the truth before it is judged.

use std::fs;
use std::iter::repeat;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cfgo::graph::Point;
use cfgo::io::file::{self, Map};
use cfgo::online::{LoopClosure, MapEstimate, Message, Stamp};
use cfgo::sim::{Drive, Scenario};
use cfgo::solver::{Budget, Marginals};
use cfgo::{Dimension, Pose};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::tempdir;

use crate::rig::*;
use crate::support::*;

fn save(map: &MapEstimate, path: &Path) -> String {
    file::write(path, &Map::solved(&map.graph, &map.solution)).unwrap();
    format!("map_file: {path:?}")
}

fn visit_among_tags(visit: u64, seconds: f64) -> Scenario {
    let mut scenario = Scenario::default();
    (scenario.seed, scenario.visit, scenario.seconds) = (3, visit, seconds);
    (scenario.landmarks, scenario.closures) = (20, 0.0);
    (scenario.odometry_rate, scenario.sensor_rate) = (5.0, 1.0);
    scenario
}

#[test]
fn a_tag_stays_while_a_folded_map_is_saved_and_continued_again_and_again() {
    let folder = tempdir().unwrap();
    let (mut map_file, mut first) = (String::new(), None);
    for visit in 0..5 {
        let (_, map) = mapped(&visit_among_tags(visit, 600.0), &format!("max_keyframes: 300, {map_file}"), 4);
        let tag = landmark(&map, "tag1").position;
        assert_near(tag, *first.get_or_insert(tag), 0.1);
        map_file = save(&map, &folder.path().join(format!("{visit}.cfgo")));
    }
}

#[test]
fn under_gravity_no_fold_turns_the_first_pose() {
    let mut scenario = Scenario::default();
    (scenario.dimension, scenario.seconds) = (Dimension::Spatial, 200.0);
    (scenario.landmarks, scenario.imu_rate) = (20, 10.0);
    let (rig, map) = mapped(&scenario, "max_keyframes: 100", 4);
    assert!(rig.mapper.statistics().folded > 100);
    let (_, first) = map.robots[0].path[0];
    assert!(first.yaw().abs() < 1e-3 && first.position() == [0.0; 3], "{first:?}");
}

/// Release 7d53cf0 saved this map after four visits. Its fixed pose hangs by one edge that holds nothing, and the
/// rest of it has left for another place.
#[test]
fn a_map_whose_anchor_was_pruned_goes_on_from_where_it_is() {
    let (folder, damaged) = (tempdir().unwrap(), repository("tests/lifelong/pruned-anchor.cfgo.gz"));
    let text = file::read(&damaged, &Default::default()).unwrap();
    let was =
        |id: &str| text.graph().initial_values().point(text.graph().find_landmark(id).unwrap()).unwrap();
    assert!(distance(was("tag1"), [2.6, -2.0, 0.0]) > 10.0);
    let mut map_file = format!("map_file: {damaged:?}");
    for visit in 4..7 {
        let (rig, map) =
            mapped(&visit_among_tags(visit, 300.0), &format!("max_keyframes: 60, {map_file}"), 4);
        assert!(rig.mapper.statistics().folded > 200 && rig.notices().is_empty());
        map.landmarks.iter().for_each(|tag| assert_near(tag.position, was(&tag.id), 0.15));
        let marginals = Marginals::new(&map.graph, &map.solution).unwrap();
        assert!(map.graph.landmarks().all(|(key, _)| marginals.landmark(key).unwrap()[0][0] < 0.1));
        map_file = save(&map, &folder.path().join(format!("{visit}.cfgo")));
    }
}

/// What ties a map to the world, if anything does.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reference {
    Nothing,
    /// It leaves the heading to the first pose.
    OneSurveyed,
    ThreeSurveyed,
    Gnss,
    /// It leaves the position to the first pose.
    Compass,
    /// A localiser's.
    Poses,
}

/// A robot or two that map a site, are killed once in each visit, save the map and come back to it.
#[derive(Clone, Debug)]
struct Life {
    scenario: Scenario,
    reference: Reference,
    settings: String,
    /// The share of each visit after which the process is killed.
    killed: f64,
}

impl Life {
    fn draw(seed: u64) -> Self {
        use Reference::*;
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let dimension = [Dimension::Planar, Dimension::Spatial][seed as usize % 2];
        let reference = [Nothing, OneSurveyed, ThreeSurveyed, Gnss, Compass]
            .get(seed as usize % 5)
            .copied()
            .filter(|_| seed < 10)
            .unwrap_or(Poses);
        let sensors = [Sensor::Tags, Sensor::Ranges, Sensor::All, Sensor::Closures];
        let is_surveyed = matches!(reference, OneSurveyed | ThreeSurveyed);
        let sensor = sensors[random.random_range(0..4 - usize::from(is_surveyed))];
        let mut scenario = scenario(dimension, sensor, 100.0, seed);
        scenario.robots = random.random_range(1..=2);
        scenario.gnss_rate = if reference == Gnss { 2.0 } else { 0.0 };
        scenario.imu_rate = if reference == Compass || random.random_bool(0.75) { 5.0 } else { 0.0 };

        let killed = random.random_range(0.5..0.9);
        scenario.pose_rate = if reference == Poses { 2.0 } else { 0.0 };
        (scenario.lidar_rate, scenario.lidar_tilt) = (if seed % 3 == 1 { 5.0 } else { 0.0 }, 0.4);
        (scenario.odometry_of_lidar, scenario.oriented_tags) = (seed % 4 == 3 || seed == 6, seed >= 7);

        let drive = scenario.drive().unwrap();
        let mut settings: Vec<_> = drive.parameters().iter().map(|one| one.replacen(":=", ": ", 1)).collect();
        settings.push(format!("max_keyframes: 40, use_imu_yaw: {}", reference == Compass));
        let count =
            [OneSurveyed, ThreeSurveyed].iter().position(|&one| one == reference).map_or(0, |at| 2 * at + 1);
        let places = drive.landmarks();
        for (id, place) in places.iter().step_by(places.len().max(3) / 3).take(count) {
            settings.push(format!("surveyed_landmarks.{id}: {place:?}"));
        }
        Self { scenario, reference, settings: settings.join(", "), killed }
    }

    fn truth(&self, visit: u64) -> Drive {
        let mut scenario = self.scenario.clone();
        scenario.visit = visit;
        scenario.drive().unwrap()
    }

    /// The last map of a visit. `earlier` is that of the visit before, with the setting that names its file.
    fn visit(
        &self,
        visit: u64,
        state: &Path,
        earlier: Option<&(Arc<MapEstimate>, String)>,
    ) -> Arc<MapEstimate> {
        let mut scenario = self.scenario.clone();
        // So many messages fill the journal before the kill, so that it is mostly resumed from a checkpoint.
        let is_compacted = visit == scenario.seed % 3;
        (scenario.visit, scenario.odometry_rate) =
            (visit, if is_compacted { 300.0 / scenario.robots as f64 } else { 10.0 });
        let map_file = earlier.map_or("", |(_, map_file)| map_file);
        let settings = format!("state_dir: {state:?}, {}, {map_file}", self.settings);
        let (truth, mut rig) = (scenario.drive().unwrap(), Rig::new(&settings));
        rig.estimator.set_covariances(false);
        let mut second = 0;
        for mut event in scenario.drive().unwrap() {
            if event.time >= truth.stamp(f64::from(second + 1)) {
                second += 1;
                if second == (self.killed * scenario.seconds) as u32 {
                    rig.mapper.flush();
                    drop(rig);
                    rig = Rig::new(&settings);
                    rig.estimator.set_covariances(false);
                    let mounts = scenario.drive().unwrap().next().unwrap();
                    rig.send(&mounts.topic, mounts.message);
                }
                if let Some((map, _)) = earlier.filter(|_| scenario.landmarks + scenario.beacons == 0) {
                    self.close_loops_into((map, visit - 1), &mut rig, &truth, second);
                }
                rig.mapper.tick(Duration::from_secs(second.into()));
                if second % 4 == 0 {
                    rig.estimate();
                    rig.estimator.climb(Budget::default().steps(25)).unwrap();
                }
            }
            if let (Message::Imu(imu), Reference::Compass) = (&mut event.message, self.reference) {
                let robot = usize::from(event.topic.starts_with("b/"));
                (imu.frame, imu.linear_acceleration) = (String::new(), [0.0; 3]);
                imu.orientation = truth.pose(robot, imu.stamp).quaternion();
            }
            if rig.mapper.find_topic(&event.topic).is_some() {
                rig.send(&event.topic, event.message);
            }
        }
        let (map, statistics) = (rig.estimate(), rig.mapper.statistics());
        assert!(statistics.folded > 40, "{statistics:?}");
        assert!(!is_compacted || statistics.journal.unwrap().bytes < 3_000_000, "it was never compacted");
        map
    }

    /// A front end that knows the earlier visit: each robot recognises the nearest keyframe of it.
    fn close_loops_into(
        &self,
        (earlier, visit): (&MapEstimate, u64),
        rig: &mut Rig,
        truth: &Drive,
        second: u32,
    ) {
        let (before, stamp) = (self.truth(visit), truth.stamp(f64::from(second) - 0.5));
        for (robot, name) in truth.robots().iter().enumerate().filter(|_| second % 5 == 1) {
            let relative = |then: Stamp| before.pose(robot, then).inverse() * truth.pose(robot, stamp);
            let way = |then: &Stamp| distance(relative(*then).position(), [0.0; 3]);
            let stamps = earlier.robots[robot].path.iter().map(|(then, _)| *then);
            let from_stamp = stamps.min_by(|one, other| way(one).total_cmp(&way(other))).unwrap();
            let closure =
                LoopClosure { stamp, from_stamp, pose: relative(from_stamp).into(), ..Default::default() };
            rig.send(format!("{name}/loop_closures").trim_start_matches('/'), closure);
        }
    }
}

fn root_mean_square(pairs: impl Iterator<Item = (Point, Point)>) -> f64 {
    let squares: Vec<_> = pairs.map(|(one, other)| distance(one, other).powi(2)).collect();
    (squares.iter().sum::<f64>() / squares.len().max(1) as f64).sqrt()
}

fn stays_in_its_frame(seed: u64) {
    let (life, folder) = (Life::draw(seed), tempdir().unwrap());
    let (mut earlier, mut first) = (None, None);
    for visit in 0..3 {
        let state = folder.path().join("state");
        let map = life.visit(visit, &state, earlier.as_ref());
        fs::remove_dir_all(state).unwrap();
        let truth = life.truth(visit);
        let poses = (0..life.scenario.robots)
            .flat_map(|robot| trajectory(&map, robot).into_iter().zip(repeat(robot)));
        let true_place = |((stamp, pose), robot): ((Stamp, Pose), usize)| {
            (pose.position(), truth.pose(robot, stamp).position())
        };
        let error = root_mean_square(poses.map(true_place));
        let first: &Arc<MapEstimate> = first.get_or_insert_with(|| Arc::clone(&map));
        let moved = root_mean_square(
            first.landmarks.iter().map(|was| (was.position, landmark(&map, &was.id).position)),
        );
        // A short first visit leaves errors of a few decimetres, which the later ones put right.
        assert!(
            error < 0.8 && moved < 0.8,
            "visit {visit} is {error} m off, and moved by {moved} m: {life:?}"
        );
        for tag in map.landmarks.iter().filter(|tag| tag.orientation.is_some()) {
            let [found, wanted] = [tag.orientation, truth.tag_orientation(&tag.id)]
                .map(|turn| Pose::spatial([0.0; 3], turn.unwrap()).unwrap());
            assert_near(found.rotate([0.0, 0.0, 1.0]), wanted.rotate([0.0, 0.0, 1.0]), 0.2);
        }
        let origin = map.solution.values().pose(map.graph.poses().next().unwrap().0).unwrap();
        let holds_position = matches!(life.reference, Reference::Nothing | Reference::Compass);
        let holds_heading = matches!(life.reference, Reference::Nothing | Reference::OneSurveyed);
        assert!(!holds_position || distance(origin.position(), [0.0; 3]) < 1e-6, "{origin:?}: {life:?}");
        assert!(!holds_heading || origin.yaw().abs() < 1e-3, "{origin:?}: {life:?}");
        let map_file = save(&map, &folder.path().join(format!("{visit}.cfgo")));
        earlier = Some((map, map_file));
    }
}

#[test]
fn whatever_features_meet_a_planar_map_stays_in_its_frame() {
    (0..12).step_by(2).for_each(stays_in_its_frame);
}

#[test]
fn whatever_features_meet_a_spatial_map_stays_in_its_frame() {
    (1..12).step_by(2).for_each(stays_in_its_frame);
}
