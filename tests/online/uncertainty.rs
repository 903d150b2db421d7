//! Covariances, and beacons that the data does not place.

use cfgo::Pose;

use crate::rig::*;

const BEACON: [f64; 3] = [4.0, 3.0, 0.0];

fn is_poorly_determined(settings: &str, route: fn(f64) -> Pose, ranged: impl Iterator<Item = f64>) -> bool {
    let mut rig = Rig::new(settings);
    rig.drive("odom", 0.0, 40.0, route);
    for time in ranged {
        rig.send(
            "ranges",
            range(time, "B", distance(route(time).position(), BEACON) + 0.05 * (7.0 * time).sin()),
        );
    }
    let map = rig.solve();
    let beacon = landmark(&map, "B");
    assert!(beacon.beacon && beacon.position.iter().all(|coordinate| coordinate.is_finite()));
    assert_eq!(beacon.covariance.is_none(), beacon.poorly_determined);
    beacon.poorly_determined
}

#[test]
fn a_beacon_is_poorly_determined_by_one_range_or_from_a_straight_line() {
    assert!(is_poorly_determined("", circle, [3.0].into_iter()));
    assert!(is_poorly_determined("", line, times(0.0, 15.0, 5.0)));
    assert!(!is_poorly_determined("", circle, times(0.0, 40.0, 5.0)));
    assert!(is_poorly_determined("dimension: 3", circle, times(0.0, 40.0, 5.0)));
}

#[test]
fn a_landmark_seen_once_from_the_start_has_the_sensors_covariance() {
    let mut rig = Rig::new("landmark_sigma: 0.3, landmark_sigma_per_metre: 0");
    rig.drive("odom", 0.0, 5.0, line);
    rig.send("landmarks", sighting(0.0, line(0.0), "tag", BEACON));
    let map = rig.solve();
    let tag = landmark(&map, "tag");
    assert!(!tag.beacon && !tag.poorly_determined);
    assert_close(tag.covariance.unwrap()[0][0], 0.09);
    assert_close(tag.covariance.unwrap()[1][1], 0.09);
}

#[test]
fn the_pose_covariance_grows_with_odometry_and_shrinks_at_a_loop_closure() {
    let mut rig = Rig::new("");
    let variances = |rig: &mut Rig| {
        let map = rig.solve();
        let covariance = rig.mapper.localize(0, Some(&map)).unwrap().covariance;
        [covariance[0][0], covariance[1][1], covariance[5][5]]
    };
    // A random walk: 0.05^2 a metre along the way, 0.02^2 a metre in heading, and its integral across.
    let expected = |way: f64| [0.0025 * way, 0.0025 * way + 0.0004 * way.powi(3) / 3.0, 0.0004 * way];
    for way in [10.0, 20.0] {
        rig.drive("odom", way - 10.0, way, line);
        let found = variances(&mut rig);
        assert!(
            found.iter().zip(expected(way)).all(|(found, wanted)| (found / wanted - 1.0).abs() < 0.1),
            "{found:?}"
        );
    }
    rig.send("loop_closures", closure(0.0, 20.0, line(20.0)));
    assert!(variances(&mut rig).iter().all(|variance| (1e-4..0.02).contains(variance)));
}

#[test]
fn ten_thousand_landmarks_get_their_covariances_a_few_at_a_time() {
    let mut rig = Rig::new("max_covariances: 50");
    rig.drive("odom", 0.0, 100.0, line);
    let see = |rig: &mut Rig, ids: std::ops::Range<u32>| {
        for id in ids {
            let time = f64::from(id % 10_000) / 100.0;
            rig.send("landmarks", sighting(time, line(time), &id.to_string(), [time, 2.0, 0.0]));
        }
        let map = rig.solve();
        (map.landmarks.len(), map.landmarks.iter().filter(|landmark| landmark.covariance.is_some()).count())
    };
    assert_eq!(see(&mut rig, 0..10_000), (10_000, 50));
    assert_eq!(see(&mut rig, 10_000..10_001), (10_001, 100));
}

#[test]
fn a_large_graph_gets_its_covariances_behind_the_estimate() {
    let mut rig = Rig::new("merge_measurements: false, reject_outliers: false");
    rig.drive("odom", 0.0, 30.0, circle);
    for time in times(0.0, 30.0, 700.0) {
        rig.send("landmarks", sighting(time, circle(time), "tag", [2.0, 3.0, 0.0]));
    }
    let first = rig.estimate();
    assert!(first.graph.factor_count() > 20_000 && first.landmarks[0].covariance.is_none());
    assert!(rig.solve().landmarks[0].covariance.is_some());
}
