//! Files as other tools saved them.

use std::fs;

use cfgo::io::file::{self, Map, ReadOptions};

use crate::common::shared_data;
use crate::support::*;

#[test]
fn every_file_solves_to_its_listed_value_and_only_the_one_with_no_edges_is_refused() {
    let Some(data) = shared_data("") else { return };
    let reference = fs::read_to_string(data.join("reference.tsv")).unwrap();
    let (mut refused, mut compared) = (Vec::new(), 0);
    for entry in fs::read_dir(data.join("wild")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        let graph = match file::read(&path, &ReadOptions::default()) {
            Ok(file) => file.into_graph(),
            Err(error) => {
                refused.push(error.to_string());
                continue;
            }
        };
        let solution = solve(&graph);
        let certificate = solution.certificate();
        assert!((0.0..=certificate.objective()).contains(&certificate.lower_bound()), "{name}");
        assert_ne!(certificate.status(), cfgo::Status::Unverified, "{name}");
        if let Some(row) = reference.lines().find(|row| row.starts_with(&format!("wild/{name}\t"))) {
            let row: Vec<_> = row.split('\t').collect();
            let [best, relaxation] = [row[1], row[2]].map(|number| number.parse::<f64>().unwrap());
            let expected = relaxation * (1.0 - 1e-5)..=best * (1.0 + 1e-5);
            assert!(expected.contains(&certificate.objective()), "{name}: {certificate:?}");
            assert_eq!(certificate.status().to_string(), row[3], "{name}");
            compared += 1;
        }
        let own = if name.ends_with(".pyfg") { "again.pyfg" } else { "again.g2o" };
        let (text, notes) = written(own, &Map::solved(&graph, &solution));
        assert_eq!(notes, [""; 0], "{name}");
        assert_close(initial_cost(read(own, text).graph()), certificate.objective(), 1e-9);
    }
    assert_eq!(compared, reference.matches("\nwild/").count());
    assert_eq!(refused.len(), 1, "{refused:?}");
    assert_says(&refused[0], &["rtabmap_vertices_only.g2o", "no edges"]);
}

#[test]
fn information_on_some_axes_is_reported() {
    let Some(path) = shared_data("wild/se3_priors.g2o") else { return };
    let file = file::read(path, &ReadOptions::default()).unwrap();
    assert_says(file.warnings().concat(), &["only some of its axes", "left out"]);
    assert_eq!(solve(file.graph()).components(), 1);
}
