//! Rotation averaging: the orientations of eight cameras from noisy relative rotations, proven optimal.

use cfgo::{Between, Dimension, Graph, Options, Pose, Status};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let truth =
        |camera: u32| Pose::spatial([0.0; 3], [0.3 * f64::from(camera), 0.0, f64::from(camera).sin(), 1.0]);
    let mut graph = Graph::new(Dimension::Spatial);
    for (i, j) in (0..8).flat_map(|i| [(i, (i + 1) % 8), (i, (i + 3) % 8)]) {
        let error = Pose::spatial(
            [0.0; 3],
            [0.02 * f64::from(i * j).cos(), 0.02 * f64::from(i + j).sin(), 0.0, 1.0],
        )?;
        let (from, to) = (graph.pose(i.to_string()), graph.pose(j.to_string()));
        graph.add(Between::rotation(from, to, truth(i)?.inverse() * truth(j)? * error, 0.03))?;
    }

    let solution = cfgo::solve(&graph, &Options::default())?;
    println!("{:?}", solution.certificate());
    for (key, id) in graph.poses() {
        let estimate = solution.values().pose(key).ok_or("every pose has a value")?;
        let angle = 2.0 * (truth(id.parse()?)?.inverse() * estimate).quaternion()[3].abs().min(1.0).acos();
        println!("camera {id} is {:.1} degrees from the truth", angle.to_degrees());
        assert!(angle < 0.1);
    }
    assert_eq!(solution.certificate().status(), Status::Optimal);
    Ok(())
}
