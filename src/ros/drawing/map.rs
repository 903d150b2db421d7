//! Landmarks, measurements, findings and the certificate: a few lists with fixed names, whatever the map's size.

use r2r::std_msgs::msg::Header;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::Scene;
use super::pen::{self, BLUE, GREEN, MAGENTA, ORANGE, PURPLE, Pen, RED, WHITE, deletion, faint};
use crate::graph::Point;
use crate::online::{Finding, LandmarkEstimate};
use crate::ros::bounds::{MAX_ELLIPSES, MAX_LABELS};

/// Sizes, in pixels.
pub(super) const LABEL_HEIGHT: f64 = 15.0;
const STATUS_HEIGHT: f64 = 22.0;
const STATUS_PLACE: [f64; 2] = [0.0, 347.0];
const CROSS_SIZE: f64 = 10.0;
const LINE_WIDTH: f64 = 1.5;
const DIAMOND_SIZE: f64 = 16.0;

/// `~/markers`, in the map's own coordinates. It names every marker that any run can draw, and deletes those
/// that are not in this map. So a subscriber is right again after one array, whatever it has seen or missed.
pub(in crate::ros) fn map_markers(header: &Header, scene: &Scene) -> MarkerArray {
    let pen = Pen { camera: scene.camera, origin: [0.0; 3] };
    let mut labels = by_need_of_label(&scene.estimate.landmarks).map(|landmark| label(&pen, landmark));
    let numbered = |id| Marker { id, ..labels.next().unwrap_or_else(|| deletion("labels")) };
    let markers = lists(&pen, scene).into_iter().chain((0..MAX_LABELS as i32).map(numbered));
    MarkerArray { markers: markers.map(|marker| Marker { header: header.clone(), ..marker }).collect() }
}

/// All but the labels.
pub(super) fn lists(pen: &Pen, Scene { estimate, caption, .. }: &Scene) -> [Marker; 7] {
    let (landmarks, closures, rejected) = (&estimate.landmarks, &estimate.loop_closures, &estimate.rejected);
    let doubtful = landmarks.iter().filter(|landmark| landmark.poorly_determined);
    let crosses = doubtful.flat_map(|landmark| cross(landmark.position, CROSS_SIZE * pen.camera.pixel()));
    let left_out = rejected.iter().map(|rejection| rejection.ends);
    let places = estimate.findings.iter().filter_map(Finding::finite_position);
    let diamonds = places.flat_map(|place| diamond(place, DIAMOND_SIZE * pen.camera.pixel()));
    [
        spheres(pen, landmarks),
        pen.lines("ellipses", faint(BLUE, opacity(landmarks.len())), LINE_WIDTH, ellipses(landmarks)),
        pen.lines("poorly_determined", ORANGE, LINE_WIDTH, crosses),
        pen.lines("loop_closures", faint(GREEN, 0.6), LINE_WIDTH, closures.iter().copied()),
        pen.lines("rejected", faint(RED, opacity(rejected.len())), LINE_WIDTH, left_out),
        pen.lines("findings", MAGENTA, 2.0 * LINE_WIDTH, diamonds),
        if caption.text.is_empty() {
            deletion("status")
        } else {
            pen.text("status", &caption.text, caption.colour, STATUS_HEIGHT, pen.camera.at(STATUS_PLACE, 1.0))
        },
    ]
}

/// One line is plain to see, and hundreds are a haze that the map shows through.
fn opacity(count: usize) -> f32 {
    (2.0 / (count as f32).sqrt()).clamp(0.1, 0.6)
}

/// Poorly determined landmarks are the first to get a label.
pub(super) fn by_need_of_label(landmarks: &[LandmarkEstimate]) -> impl Iterator<Item = &LandmarkEstimate> {
    let with = |doubt: bool| landmarks.iter().filter(move |landmark| landmark.poorly_determined == doubt);
    with(true).chain(with(false))
}

pub(super) fn label(pen: &Pen, landmark: &LandmarkEstimate) -> Marker {
    let place = pen.beside(landmark.position, LABEL_HEIGHT - 3.0, LABEL_HEIGHT);
    if landmark.poorly_determined {
        pen.text("labels", &format!("{} (poorly determined)", landmark.id), ORANGE, LABEL_HEIGHT, place)
    } else {
        pen.text("labels", &landmark.id, [0.55, 0.8, 1.0, 1.0], LABEL_HEIGHT, place)
    }
}

/// The more there are, the smaller.
fn spheres(pen: &Pen, landmarks: &[LandmarkEstimate]) -> Marker {
    let colour = |landmark: &LandmarkEstimate| match landmark {
        LandmarkEstimate { poorly_determined: true, .. } => ORANGE,
        LandmarkEstimate { surveyed: true, .. } => WHITE,
        LandmarkEstimate { beacon: true, .. } => PURPLE,
        _ => BLUE,
    };
    let size = (100.0 / (landmarks.len() as f64).sqrt()).clamp(4.0, 11.0);
    let spheres = Marker {
        colors: landmarks.iter().map(|landmark| pen::rgba(colour(landmark))).collect(),
        ..pen.marker("landmarks", Marker::SPHERE_LIST as i32, BLUE, size)
    };
    pen.list(spheres, landmarks.iter().map(|landmark| landmark.position))
}

fn cross([x, y, z]: Point, size: f64) -> [[Point; 2]; 2] {
    [-size, size].map(|rise| [[x - size, y - rise, z], [x + size, y + rise, z]])
}

fn diamond([x, y, z]: Point, size: f64) -> [[Point; 2]; 4] {
    let corners = [[x + size, y, z], [x, y + size, z], [x - size, y, z], [x, y - size, z]];
    std::array::from_fn(|side| [corners[side], corners[(side + 1) % 4]])
}

/// The outlines of the most uncertain landmarks.
fn ellipses(landmarks: &[LandmarkEstimate]) -> impl Iterator<Item = [Point; 2]> {
    let spread = |covariance: &[[f64; 3]; 3]| covariance[0][0] + covariance[1][1];
    let mut uncertain: Vec<_> = landmarks
        .iter()
        .filter_map(|landmark| Some((landmark.position, landmark.covariance?)))
        .filter(|(_, covariance)| spread(covariance).is_normal())
        .collect();
    uncertain.sort_by(|(_, first), (_, second)| spread(second).total_cmp(&spread(first)));
    uncertain
        .into_iter()
        .take(MAX_ELLIPSES)
        .flat_map(|(centre, covariance)| pen::ellipse(centre, &covariance))
}
