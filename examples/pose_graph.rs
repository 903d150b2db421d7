//! A pose graph in ten lines: a robot drives round a square, and the map is proven optimal.

use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Status};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut graph = Graph::new(Dimension::Planar);
    let noise = PoseNoise::sigmas(0.1, 0.05); // metres, radians
    for (from, to, distance) in [("a", "b", 2.0), ("b", "c", 2.1), ("c", "d", 1.9), ("d", "a", 2.0)] {
        let (from, to) = (graph.pose(from), graph.pose(to));
        graph.add(Between::new(from, to, Pose::planar(distance, 0.0, 1.57), noise))?;
    }
    let solution = cfgo::solve(&graph, &Options::default())?;
    println!("{:?}", solution.certificate());
    println!("c is at {:.2?}", solution.values().point(graph.pose("c")));
    assert_eq!(solution.certificate().status(), Status::Optimal);
    Ok(())
}
