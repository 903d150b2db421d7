//! The graph follows the site, not the age of the robot.

use cfgo::Dimension;
use cfgo::io::file::{self, Map};
use cfgo::online::{Estimator, Mapper};

use crate::rig::*;
use crate::support::*;

#[test]
fn the_same_tags_beacons_and_closures_add_no_more_factors_lap_after_lap() {
    let mut scenario = scenario(Dimension::Planar, Sensor::All, 2400.0, 1);
    (scenario.old_closures, scenario.odometry_rate) = (0.5, 4.0);
    let (mut rig, truth) = (Rig::new("max_keyframes: 60"), scenario.drive().unwrap());
    rig.estimator.set_covariances(false);
    let mut sizes = Vec::new();
    for (at, event) in scenario.drive().unwrap().enumerate() {
        if rig.mapper.find_topic(&event.topic).is_some() {
            rig.send(&event.topic, event.message);
        }
        if at % 400 == 399 {
            let map = rig.estimate();
            rig.wait(0.0);
            let graph = rig.graph();
            assert!(graph.pose_count() <= 70, "{} keyframes", graph.pose_count());
            sizes.push((graph.factor_count(), map));
        }
    }
    let most = |third: usize| {
        sizes.chunks(sizes.len() / 3).nth(third).unwrap().iter().map(|size| size.0).max().unwrap()
    };
    assert!(most(2) * 10 < most(1) * 11, "{} factors, then {}", most(1), most(2));

    let map = &sizes[sizes.len() - 1].1;
    assert_eq!((rig.mapper.statistics().folded / 2000, map.solution.components()), (1, 1));
    let error = squared_error(&trajectory(map, 0), |stamp| truth.pose(0, stamp).position()).sqrt();
    println!("{} factors, {error:.3} m, {}", most(2), rig.dropped());
    assert!(error < 0.08, "{error}");
}

#[test]
fn a_site_that_outgrows_the_limit_gets_a_warning_and_mapping_goes_on() {
    let mut small = Rig::new("max_keyframes: 60");
    laps(&mut small, 0..200);
    assert!(small.mapper.statistics().folded > 100 && small.problem("the site outgrows").is_none());

    let mut endless = Rig::new("max_keyframes: 60");
    for second in (0..400).step_by(10).map(f64::from) {
        times(second, second + 9.5, 2.0)
            .for_each(|time| _ = endless.send("odom", odometry(time, line(time))));
        endless.estimate();
    }
    let map = endless.estimate();
    assert!(endless.problem("the site outgrows `max_keyframes`").is_some() && map.graph.pose_count() <= 80);
    let trajectory = trajectory(&map, 0);
    assert_eq!(trajectory.len(), 800);
    trajectory
        .iter()
        .for_each(|(stamp, pose)| assert_near(pose.position(), line(seconds(*stamp)).position(), 1e-5));
}

#[test]
fn nothing_is_folded_under_the_limit_or_with_covariances_as_given() {
    for settings in
        ["max_keyframes: 0", "max_keyframes: 100", "max_keyframes: 20, covariances_as_given: true"]
    {
        let mut rig = Rig::new(settings);
        laps(&mut rig, 0..100);
        assert_eq!((rig.mapper.statistics().folded, rig.graph().pose_count()), (0, 84), "{settings}");
    }
}

#[test]
fn a_fleet_is_folded_and_stays_together() {
    let mut scenario = scenario(Dimension::Planar, Sensor::All, 120.0, 2);
    scenario.robots = 2;
    let (truth, (rig, map)) =
        (scenario.drive().unwrap(), mapped(&scenario, "robots: [a, b], max_keyframes: 50", 6));
    assert!(rig.mapper.statistics().folded > 150 && map.solution.components() == 1);
    for robot in 0..2 {
        let trajectory = trajectory(&map, robot);
        assert!(trajectory.len() > 110);
        let error = squared_error(&trajectory, |stamp| truth.pose(robot, stamp).position()).sqrt();
        assert!(error < 0.08, "{error} m");
    }
}

#[test]
fn a_robot_that_only_localises_keeps_a_short_window() {
    for sensor in [Sensor::Tags, Sensor::Ranges] {
        let (folder, mut scenario) =
            (tempfile::tempdir().unwrap(), scenario(Dimension::Planar, sensor, 160.0, 4));
        let ((_, saved), path) =
            (mapped(&scenario, "max_keyframes: 60", 10), folder.path().join("floor.cfgo"));
        file::write(&path, &Map::solved(&saved.graph, &saved.solution)).unwrap();

        (scenario.visit, scenario.seconds) = (1, 400.0);
        let parameters = parameters(&format!("map_file: {path:?}, localize_only: true"));
        let (estimator, map) = (Estimator::new(&parameters), file::saved_map(&parameters).unwrap());
        let mut rig = Rig { mapper: Mapper::new_on(parameters, map), estimator, now: Default::default() };
        let mut drive = scenario.drive().unwrap();
        rig.play(&mut drive, 10);
        let map = rig.estimate();
        assert!(map.graph.pose_count() < 115 && rig.problem("the site outgrows").is_none());
        let trajectory = trajectory(&map, 0);
        let error = squared_error(&trajectory, |stamp| drive.pose(0, stamp).position()).sqrt();
        assert!(trajectory.len() > 400 && error < 0.12, "{sensor:?}: {error}");
    }
}
