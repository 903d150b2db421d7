//! The simulator's GNSS receiver and IMU.

use cfgo::online::Datum;
use cfgo::sim::Scenario;
use cfgo::{Dimension, Pose};

use crate::support::{assert_near, distance, drive, exact, mount, root_mean_square, sent};

/// The status of each fix, and its error along east, north and up.
fn fixes(change: impl FnOnce(&mut Scenario)) -> Vec<(i8, [f64; 3])> {
    let mut scenario = exact(|s| (s.gnss_rate, s.odometry_rate) = (1.0, 1.0));
    change(&mut scenario);
    let (drive, antenna) = (drive(&scenario), mount(&scenario, "gps"));
    assert_eq!(drive.parameters(), ["datum:=[48.0, 11.0, 500.0]"]);
    let datum = Datum::new([48.0, 11.0, 500.0]).unwrap();
    let errors = sent!(&scenario, "gps/fix", NavSatFix).into_iter().map(|fix| {
        let said = datum.to_map([fix.latitude, fix.longitude, fix.altitude]);
        let real = (drive.pose(0, fix.stamp) * antenna).position();
        (fix.status, [0, 1, 2].map(|axis| said[axis] - real[axis]))
    });
    errors.collect()
}

#[test]
fn fixes_are_of_the_antenna_but_in_an_outage_or_multipath() {
    let fixes = fixes(|s| {
        s.faults.gnss_outages.push(10.0..20.0);
        s.faults.gnss_multipath.push(50.0..55.0);
    });
    assert_eq!(fixes.len(), 120);
    for (second, (status, error)) in fixes.into_iter().enumerate() {
        match second {
            10..20 => assert!(status == -1 && error[0].is_nan()),
            50..55 => assert_near(distance(error, [0.0; 3]), 15.0, 1e-3),
            _ => assert_near(distance(error, [0.0; 3]), 0.0, 1e-3),
        }
    }
}

#[test]
fn errors_that_repeat_keep_their_size() {
    for (seconds, expected) in [(0.0, 0.0), (5.0, (-0.2_f64).exp())] {
        let fixes = fixes(|s| (s.noise, s.seconds, s.faults.gnss_correlation) = (1.0, 5000.0, seconds));
        let sigma = root_mean_square(fixes.iter().map(|(_, error)| error[0]));
        let product: f64 = fixes.windows(2).map(|pair| pair[0].1[0] * pair[1].1[0]).sum();
        assert_near(sigma, 0.5, 0.05);
        assert_near(product / 5000.0 / sigma.powi(2), expected, 0.05);
    }
}

#[test]
fn the_imu_shows_where_up_is_and_a_yaw_that_starts_anywhere() {
    let scenario = exact(|s| (s.dimension, s.imu_rate) = (Dimension::Spatial, 5.0));
    let (drive, mount, mut first) = (drive(&scenario), mount(&scenario, "imu"), None);
    for imu in sent!(&scenario, "imu/data", Imu) {
        let real = Pose::spatial([0.0; 3], (drive.pose(0, imu.stamp) * mount).quaternion()).unwrap();
        let offset = Pose::spatial([0.0; 3], imu.orientation).unwrap() * real.inverse();
        let east = offset.transform([1.0, 0.0, 0.0]);
        assert!(distance(offset.transform([0.0, 0.0, 1.0]), [0.0, 0.0, 1.0]) < 1e-9);
        assert!(distance(east, *first.get_or_insert(east)) < 1e-9 && east[0] < 0.99);
        assert!(distance(real.transform(imu.linear_acceleration), [0.0, 0.0, 9.807]) < 0.2);
    }
    assert!(first.is_some());
}

#[test]
fn another_sensor_changes_no_reading_of_the_others() {
    let [bare, fitted] =
        [0.0, 3.0].map(|rate| exact(|s| (s.noise, s.gnss_rate, s.imu_rate) = (1.0, rate, rate)));
    assert!(drive(&fitted).is_sorted_by_key(|event| event.time));
    let others = drive(&fitted).filter(|event| !["gps/fix", "imu/data"].contains(&event.topic.as_str()));
    assert!(others.skip(1).eq(drive(&bare).skip(1)));
}
