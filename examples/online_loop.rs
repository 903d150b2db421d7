//! The on-line loop without ROS: a robot with a crooked wheel circles a room with two tags in it.

use std::error::Error;
use std::time::Duration;

use cfgo::online::{Estimator, LandmarkObservation, Landmarks, Mapper, Odometry, Parameters};
use cfgo::solver::Budget;
use cfgo::{Pose, Status};

const TAGS: [(&str, [f64; 3]); 2] = [("door", [2.0, 4.0, 0.0]), ("desk", [-3.0, 7.0, 0.0])];

fn main() -> Result<(), Box<dyn Error>> {
    let parameters = Parameters::default();
    let mut estimator = Estimator::new(&parameters);
    let mut mapper = Mapper::new(parameters);
    let odom = mapper.find_topic("odom").ok_or("no odom")?;
    let camera = mapper.find_topic("landmarks").ok_or("no landmarks")?;

    let (mut truth, mut wheels) = (Pose::identity(), Pose::identity());
    for tick in 0..600 {
        let now = Duration::from_millis(100 * tick);
        let stamp = i64::try_from(now.as_nanos())?;
        truth = truth * Pose::planar(0.05, 0.0, 0.01);
        wheels = wheels * Pose::planar(0.05, 0.0, 0.0105);
        let seen = TAGS.map(|(id, tag)| {
            let position = truth.inverse().transform(tag);
            LandmarkObservation { id: id.into(), position, ..Default::default() }
        });
        mapper.push(odom, Odometry { stamp, pose: wheels.into(), ..Default::default() }, now);
        mapper.push(camera, Landmarks { stamp, landmarks: seen.into(), ..Default::default() }, now);
        mapper.tick(now);

        // Once a second. A robot would send the snapshot to another thread, and go on pushing meanwhile.
        if tick % 10 == 9 {
            let map = estimator.estimate(mapper.detached_snapshot())?;
            // Past `max_keyframes` there is a fold to hand back, which keeps the graph small.
            if let Some(fold) = map.and_then(|map| map.fold(mapper.parameters())) {
                mapper.apply_fold(fold);
            }
            estimator.climb(Budget::default().time(Duration::from_millis(500)))?;
        }
    }

    let map = estimator.latest().ok_or("no map")?;
    let robot = mapper.localize(0, Some(map)).ok_or("no odometry")?;
    let error = |pose: Pose| {
        let [x, y, _] = (truth.inverse() * pose).position();
        x.hypot(y)
    };
    let (status, before, after) =
        (map.solution.certificate().status(), error(wheels), error(robot.map_from_base));
    println!("{status}: odometry is {before:.2} m off, the map {after:.2} m");
    assert!(status == Status::Optimal && before > 1.0 && after < 0.2);
    Ok(())
}
