//! What the shipped layout shows: the map with its paths and a grid, around the camera's origin.

use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::map::{self, LABEL_HEIGHT};
use super::pen::{Colour, GREY, ORANGE, Pen, WHITE, faint};
use super::{ORIGIN_FRAME, Scene};
use crate::graph::Point;
use crate::online::{LandmarkEstimate, RobotEstimate};
use crate::ros::bounds::MAX_LABELS;
use crate::ros::messages;

/// Sizes, in pixels. What is lifted is drawn over the rest.
pub(super) const PATH_WIDTH: f64 = 2.5;
const PATH_LIFT: f64 = 3.0;
const MIN_GRID_CELL: f64 = 45.0;
const GRID_REACH: f64 = 700.0;
const NOTES_PLACE: [f64; 2] = [0.0, -355.0];
const LEGEND_PLACE: [f64; 2] = [-380.0, 370.0];
/// The room that a letter takes, as a share of its height.
pub(super) const LETTER_WIDTH: f64 = 0.55;

/// The bottom of the view lies under the ground, so text there comes this much nearer.
const NOTES_DEPTH: f64 = 0.85;

const UNPLACED_OPACITY: f32 = 0.25;

const MAX_NOTES: usize = 3;
const MAX_NOTE_LETTERS: usize = 110;

/// `~/view`. The path of a robot that is unplaced is faint, since it could lie anywhere.
pub(super) fn map(
    scene: Option<&Scene>,
    is_unplaced: impl Fn(usize) -> bool,
    warnings: &[String],
) -> MarkerArray {
    let pen = pen_of(scene);
    let mut markers = Vec::from(grid(&pen));
    markers.extend(notes(&pen, warnings));
    if let Some(scene) = scene {
        let robots = &scene.estimate.robots;
        let paths = robots.iter().enumerate().map(|(index, robot)| {
            let opacity = if is_unplaced(index) { UNPLACED_OPACITY } else { 1.0 };
            path(&pen, robot, faint(colour(index, robots.len()), opacity))
        });
        markers.extend(map::lists(&pen, scene).into_iter().chain(paths));
        markers.extend(spaced_labels(&pen, &scene.estimate.landmarks));
    }
    replacing_all(markers)
}

pub(super) fn pen_of(scene: Option<&Scene>) -> Pen {
    let camera = scene.map(|scene| scene.camera).unwrap_or_default();
    Pen { camera, origin: camera.origin() }
}

/// An array that takes the place of all that came before, in this run or another. It has no stamp, so RViz
/// needs no clock to place it.
pub(super) fn replacing_all(markers: Vec<Marker>) -> MarkerArray {
    let clear = Marker { action: Marker::DELETEALL as i32, ..Marker::default() };
    let drawn = markers.into_iter().filter(|marker| marker.action == Marker::ADD as i32);
    let place = |(marker, id): (Marker, i32)| {
        // RViz's font leaves a wide gap for any other letter.
        let text = marker.text.replace(|letter: char| !letter.is_ascii(), "?");
        Marker { header: messages::header(0, ORIGIN_FRAME), id, text, ..marker }
    };
    MarkerArray { markers: std::iter::once(clear).chain(drawn).zip(0..).map(place).collect() }
}

/// White for a lone robot. A fleet shares out the hues, leaving red to what was rejected.
pub(super) fn colour(index: usize, count: usize) -> Colour {
    if count == 1 {
        return WHITE;
    }
    let hue = 0.7 + 4.6 * index as f32 / (count - 1) as f32;
    let channel = |phase: f32| 0.25 + 0.75 * (((hue + phase) % 6.0 - 3.0).abs() - 1.0).clamp(0.0, 1.0);
    [channel(0.0), channel(4.0), channel(2.0), 1.0]
}

fn path(pen: &Pen, robot: &RobotEstimate, colour: Colour) -> Marker {
    let mut points: Vec<_> = robot.path.iter().map(|(_, pose)| pose.position()).collect();
    points.dedup();
    let name = if robot.name.is_empty() { "path".to_owned() } else { format!("path {}", robot.name) };
    let mut line = pen.marker(&name, Marker::LINE_STRIP as i32, colour, PATH_WIDTH);
    line.pose.position.z = PATH_LIFT * pen.camera.pixel();
    // RViz takes a line of one point for an error.
    let is_line = points.len() > 1;
    pen.list(line, points.into_iter().filter(|_| is_line))
}

/// The labels that do not cover one another.
fn spaced_labels(pen: &Pen, landmarks: &[LandmarkEstimate]) -> Vec<Marker> {
    let mut taken: Vec<([f64; 2], f64)> = Vec::new();
    let has_room = |landmark: &LandmarkEstimate| {
        let (label, [x, y]) = (map::label(pen, landmark), pen.camera.project(landmark.position));
        let reach = (label.text.len() + 2) as f64 * LETTER_WIDTH * LABEL_HEIGHT / 2.0;
        let covers = |&([other_x, other_y], other_reach): &([f64; 2], f64)| {
            (x - other_x).abs() < reach + other_reach && (y - other_y).abs() < 1.3 * LABEL_HEIGHT
        };
        (!taken.iter().any(covers)).then(|| {
            taken.push(([x, y], reach));
            label
        })
    };
    map::by_need_of_label(landmarks).filter_map(has_room).take(MAX_LABELS).collect()
}

/// Lines at round coordinates of the map, under its lowest point, and how far apart they are.
fn grid(pen: &Pen) -> [Marker; 2] {
    let cell = round_up(MIN_GRID_CELL * pen.camera.pixel());
    let count = (GRID_REACH * pen.camera.pixel() / cell).ceil();
    let [x, y, z] = pen.beside(pen.camera.ground(), 0.0, -PATH_LIFT);
    let corner = |east: f64, north: f64| -> Point {
        [((x / cell).round() + east) * cell, ((y / cell).round() + north) * cell, z]
    };
    let both = |line: f64| {
        [[corner(line, -count), corner(line, count)], [corner(-count, line), corner(count, line)]]
    };
    let lines = (-count as i32..=count as i32).map(f64::from).flat_map(both);
    let legend = format!("grid {} m", cell as f32);
    [
        pen.lines("grid", [0.23, 0.23, 0.25, 1.0], 1.2, lines),
        pen.text("grid", &legend, GREY, LABEL_HEIGHT, pen.camera.at(LEGEND_PLACE, 1.0)),
    ]
}

/// The next of 1, 2, 5, 10, 20 and so on.
fn round_up(length: f64) -> f64 {
    let decade = 10_f64.powf(length.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|step| step * decade >= length).unwrap_or(10.0) * decade
}

/// The beginnings of the first warnings. The diagnostics have them all.
fn notes(pen: &Pen, warnings: &[String]) -> Option<Marker> {
    let shorten = |warning: &String| match warning.char_indices().nth(MAX_NOTE_LETTERS) {
        Some((end, _)) => format!("{}...", &warning[..end]),
        None => warning.clone(),
    };
    let mut rows: Vec<_> =
        warnings.iter().take(MAX_NOTES).map(|row| shorten(row).replace('\n', " ")).collect();
    let more = warnings.len() - rows.len();
    rows.extend((more > 0).then(|| format!("and {more} more in /diagnostics")));
    let place = pen.camera.at(NOTES_PLACE, NOTES_DEPTH);
    (!rows.is_empty())
        .then(|| pen.text("warnings", &rows.join("\n"), ORANGE, NOTES_DEPTH * LABEL_HEIGHT, place))
}
