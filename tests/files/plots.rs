//! Pictures: their axes, their text, and awkward maps.

use std::fs;

use cfgo::io::file::Map;
use cfgo::io::plot::{Chart, Plot};
use cfgo::{Dimension, Graph};

use crate::native::VERSION_1_FLEET;
use crate::support::*;

fn saved(name: &str, plot: &Plot) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    plot.save(folder.path().join(name)).unwrap();
    fs::read(folder.path().join(name)).unwrap()
}

fn svg(plot: &Plot) -> String {
    String::from_utf8(saved("a.svg", plot)).unwrap()
}

/// The value of an attribute in each `element` of an SVG.
fn attribute(svg: &str, element: &str, name: &str) -> Vec<f64> {
    let elements = svg.split(element).skip(1);
    elements
        .map(|rest| {
            rest.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().parse().unwrap()
        })
        .collect()
}

#[test]
fn a_metre_is_as_long_on_both_axes() {
    let graph = g2o("LANDMARK2 0 1 0 0\nLANDMARK2 0 2 30 0\nLANDMARK2 0 3 0 10").into_graph();
    let picture = svg(&Plot::new(&Map::new(&graph)));
    // The pose in both panels, then the three landmarks.
    let [x, y] = ["cx", "cy"].map(|name| attribute(&picture, "<circle", name)[2..5].to_vec());
    assert!(x[1] - x[0] > 500.0);
    assert_close((x[1] - x[0]) / (y[0] - y[2]), 3.0, 0.01);
}

#[test]
fn the_certificate_and_every_layer_are_named() {
    let graph = g2o(format!("{SQUARE}LANDMARK2 0 77 2 2")).into_graph();
    let solution = solve(&graph);
    let truth = [[0.0; 3], [1.0, 0.0, 0.0]];
    let picture = svg(&Plot::new(&Map::solved(&graph, &solution)).title("yard").truth(&truth));
    let names =
        ["yard", "optimal", "lower bound", "odometry", "solution", "loop closures", "landmarks", "truth"];
    assert_says(&picture, &names);
    assert_says(picture, &["\n77\n"]);
}

#[test]
fn only_what_was_rejected_is_red() {
    let file = read("a.cfgo", VERSION_1_FLEET);
    let red_pixels = |map: Map| {
        let bytes = saved("a.PNG", &Plot::new(&map));
        let mut image = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
        let mut pixels = vec![0; image.output_buffer_size().unwrap()];
        image.next_frame(&mut pixels).unwrap();
        let is_red = |pixel: &&[u8]| pixel[0] > 200 && pixel[1] < 145 && pixel[1].abs_diff(pixel[2]) < 30;
        pixels.chunks(3).filter(is_red).count()
    };
    assert_eq!(red_pixels(Map::new(file.graph())), 0);
    assert!(red_pixels(Map::new(file.graph()).with_rejected(file.rejected())) > 400);
}

#[test]
fn many_rejections_lie_pale_beneath_the_map_and_a_remark_takes_the_green_away() {
    let seen: String =
        (0..100).map(|id| format!("sighting rejected 0 landmark {} 1 1 0 1\n", id % 2)).collect();
    let head = "cfgo 1 planar\npose 0 - - unknown\npose 1 - - unknown\nlandmark 0 fixed 3 3 0\nlandmark 1 fixed 3 0 0\n";
    let file = read("a.cfgo", format!("{head}between trusted 0 1 1 0 0 0 0 0 1 0 0 0 1 1\n{seen}end"));
    let solution = solve(&file.kept_graph());
    let map = Map::solved(file.graph(), &solution).with_rejected(file.rejected());
    let (picture, [bold, pale, path, green]) =
        (svg(&Plot::new(&map)), ["#E1141E", "#F8BEBE", "#005CAF", "#198754"]);
    let last_line = |colour| picture.rfind(&format!("stroke=\"{colour}\"")).unwrap();
    assert!(!picture.contains(bold) && last_line(pale) < last_line(path) && picture.contains(green));
    let doubted = svg(&Plot::new(&map).remark("fit: poor"));
    assert!(doubted.contains("fit: poor") && !doubted.contains(green));
}

#[test]
fn an_id_stays_text() {
    let graph = read("a.pyfg", "EDGE_SE2_XY 0 A0 <script>&\"\u{1} 1 1 1 0 1").into_graph();
    let picture = svg(&Plot::new(&Map::new(&graph)).title("</text><a>"));
    assert_says(&picture, &["&lt;script&gt;&amp;&quot;", "&lt;/text&gt;&lt;a&gt;"]);
    assert!(!picture.contains("<script") && !picture.contains('\u{1}'));
}

#[test]
fn awkward_maps_are_drawn() {
    let far = g2o("VERTEX_SE2 0 1e15 -1e15 0\nEDGE_SE2 0 1 1e-9 0 0").into_graph();
    let still = g2o("EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 1").into_graph();
    let lost = [[f64::NAN; 3], [f64::INFINITY; 3], [1e300; 3]];
    for graph in [Graph::new(Dimension::Planar), far, still, everything()] {
        let plot = Plot::new(&Map::new(&graph)).truth(&lost).true_landmarks(&lost);
        assert!(saved("a.png", &plot).starts_with(b"\x89PNG"));
        assert!(svg(&plot).trim_end().ends_with("</svg>"));
    }
}

#[test]
fn a_chart_leaves_a_gap_for_what_is_not_finite() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.svg");
    let chart =
        Chart::new("time", vec![0.0, 1.0, 2.0]).panel("cost", [("objective", vec![1.0, f64::NAN, 3.0])]);
    chart.panel("flat", [("level", vec![0.0; 3])]).panel("none", []).save(&path).unwrap();
    let picture = fs::read_to_string(path).unwrap();
    assert_says(&picture, &["time", "cost", "objective", "level"]);
    assert_eq!(picture.matches("<circle").count(), 5);
}
