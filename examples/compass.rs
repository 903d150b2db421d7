//! A factor that cfgo does not ship: a compass. Its one row is all that the solver and the certificate need.

use cfgo::graph::{Factor, PoseKey, Rows, check_factor};
use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Status};

/// A measured yaw in the world frame. It costs `|R x - (cos yaw, sin yaw)|^2 / sigma^2`.
struct Compass {
    pose: PoseKey,
    yaw: f64,
    sigma: f64,
}

impl Factor for Compass {
    fn rows(&self, rows: &mut Rows) {
        let heading = [-self.yaw.cos(), -self.yaw.sin(), 0.0];
        rows.row(self.sigma.powi(-2)).rotated(self.pose, [1.0, 0.0, 0.0]).world_vector(heading);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The robot drives straight, with a yaw of 1 radian. Its odometry believes that it turns.
    let mut graph = Graph::new(Dimension::Planar);
    for step in 0..50 {
        let (from, to) = (graph.pose(step.to_string()), graph.pose((step + 1).to_string()));
        graph.add_trusted(Between::new(
            from,
            to,
            Pose::planar(1.0, 0.0, 0.03),
            PoseNoise::sigmas(0.05, 0.05),
        ))?;
        graph.add(Compass { pose: to, yaw: 1.0, sigma: 0.05 })?;
    }

    // The checker holds the row against the formula that it is meant to express.
    let last = graph.pose("50");
    check_factor(&graph, &Compass { pose: last, yaw: 1.0, sigma: 0.05 }, |values| {
        values.pose(last).map_or(f64::NAN, |pose| (2.0 - 2.0 * (pose.yaw() - 1.0).cos()) / 0.05f64.powi(2))
    })?;

    let solution = cfgo::solve(&graph, &Options::default())?;
    let yaw = solution.values().pose(last).ok_or("every pose has a value")?.yaw();
    println!("{:?}\nthe last yaw is {yaw:.3}", solution.certificate());
    assert!(solution.certificate().status() == Status::Optimal && (yaw - 1.0).abs() < 0.05);
    Ok(())
}
