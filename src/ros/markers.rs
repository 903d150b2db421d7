//! The map as RViz markers: a few lists with fixed names, whatever its size.

use std::f64::consts::TAU;

use r2r::geometry_msgs::msg::Vector3;
use r2r::std_msgs::msg::{ColorRGBA, Header};
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::messages;
use crate::graph::{Point, Pose};
use crate::online::{LandmarkEstimate, MapEstimate};
use crate::solver::Status;

/// RViz draws each label as an object of its own, and slows down with hundreds of them.
const MAX_LABELS: usize = 100;
const MAX_ELLIPSES: usize = 500;
const ELLIPSE_SEGMENTS: usize = 24;
/// The radius that holds 95% of a planar Gaussian, in standard deviations: `sqrt(-2 ln 0.05)`.
const SIGMAS_95: f64 = 2.4477;

/// Sizes, in metres.
const LANDMARK_SIZE: f64 = 0.25;
const CROSS_SIZE: f64 = 0.5;
const LINE_WIDTH: f64 = 0.03;
const LABEL_HEIGHT: f64 = 0.3;

type Colour = [f32; 3];
const BLUE: Colour = [0.25, 0.6, 1.0];
const GREEN: Colour = [0.1, 0.85, 0.3];
const GREY: Colour = [0.7, 0.7, 0.7];
const ORANGE: Colour = [1.0, 0.6, 0.0];
const PURPLE: Colour = [0.7, 0.4, 1.0];
const RED: Colour = [1.0, 0.0, 0.0];
const WHITE: Colour = [1.0, 1.0, 1.0];
const YELLOW: Colour = [1.0, 0.9, 0.1];

/// Every array describes the whole map, and deletes whatever any earlier one drew and it does not. So a
/// subscriber that missed some is right again after the next.
#[derive(Default)]
pub(super) struct Markers {
    most_labels: usize,
}

impl Markers {
    pub fn draw(&mut self, header: &Header, estimate: &MapEstimate) -> MarkerArray {
        let landmarks = &estimate.landmarks;
        let doubtful = landmarks.iter().filter(|landmark| landmark.poorly_determined);
        let mut markers = vec![
            spheres(landmarks),
            lines("ellipses", BLUE, ellipses(landmarks)),
            lines("poorly_determined", ORANGE, doubtful.flat_map(|landmark| cross(landmark.position))),
            lines("loop_closures", GREEN, estimate.loop_closures.iter().copied()),
            lines("rejected", RED, estimate.rejected.iter().map(|rejection| rejection.ends)),
            status(estimate),
        ];
        markers.extend(self.labels(landmarks));
        markers.iter_mut().for_each(|marker| marker.header = header.clone());
        MarkerArray { markers }
    }

    /// Poorly determined landmarks are the first to get a label.
    fn labels(&mut self, landmarks: &[LandmarkEstimate]) -> Vec<Marker> {
        let with = |doubt: bool| landmarks.iter().filter(move |landmark| landmark.poorly_determined == doubt);
        let mut labelled = with(true).chain(with(false));
        self.most_labels = self.most_labels.max(landmarks.len().min(MAX_LABELS));
        (0..self.most_labels as i32)
            .map(|id| Marker { id, ..labelled.next().map_or_else(|| deletion("labels"), label) })
            .collect()
    }
}

fn marker(name: &str, shape: i32, colour: Colour, size: f64) -> Marker {
    Marker {
        ns: name.to_owned(),
        type_: shape,
        action: Marker::ADD as i32,
        pose: messages::pose(&Pose::identity()),
        scale: Vector3 { x: size, y: size, z: size },
        color: rgba(colour),
        ..Marker::default()
    }
}

fn rgba([r, g, b]: Colour) -> ColorRGBA {
    ColorRGBA { r, g, b, a: 1.0 }
}

fn deletion(name: &str) -> Marker {
    Marker { ns: name.to_owned(), action: Marker::DELETE as i32, ..Marker::default() }
}

/// RViz takes an empty list for an error.
fn unless_empty(list: Marker) -> Marker {
    if list.points.is_empty() { deletion(&list.ns) } else { list }
}

fn spheres(landmarks: &[LandmarkEstimate]) -> Marker {
    let colour = |landmark: &LandmarkEstimate| match landmark {
        LandmarkEstimate { poorly_determined: true, .. } => ORANGE,
        LandmarkEstimate { surveyed: true, .. } => WHITE,
        LandmarkEstimate { beacon: true, .. } => PURPLE,
        _ => BLUE,
    };
    unless_empty(Marker {
        points: landmarks.iter().map(|landmark| messages::point(landmark.position)).collect(),
        colors: landmarks.iter().map(|landmark| rgba(colour(landmark))).collect(),
        ..marker("landmarks", Marker::SPHERE_LIST as i32, BLUE, LANDMARK_SIZE)
    })
}

fn lines(name: &str, colour: Colour, segments: impl Iterator<Item = [Point; 2]>) -> Marker {
    unless_empty(Marker {
        points: segments.flatten().map(messages::point).collect(),
        scale: Vector3 { x: LINE_WIDTH, y: 0.0, z: 0.0 },
        ..marker(name, Marker::LINE_LIST as i32, colour, LINE_WIDTH)
    })
}

fn text(name: &str, text: &str, colour: Colour, height: f64, position: Point) -> Marker {
    let mut marker = marker(name, Marker::TEXT_VIEW_FACING as i32, colour, height);
    marker.scale = Vector3 { x: 0.0, y: 0.0, z: height };
    marker.pose.position = messages::point(position);
    marker.text = messages::text(text);
    marker
}

fn label(landmark: &LandmarkEstimate) -> Marker {
    let [x, y, z] = landmark.position;
    let position = [x, y + LABEL_HEIGHT, z + LABEL_HEIGHT];
    if landmark.poorly_determined {
        text("labels", &format!("{} (poorly determined)", landmark.id), ORANGE, LABEL_HEIGHT, position)
    } else {
        text("labels", &landmark.id, WHITE, LABEL_HEIGHT, position)
    }
}

fn cross([x, y, z]: Point) -> [[Point; 2]; 2] {
    [-CROSS_SIZE, CROSS_SIZE].map(|rise| [[x - CROSS_SIZE, y - rise, z], [x + CROSS_SIZE, y + rise, z]])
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
    uncertain.into_iter().take(MAX_ELLIPSES).flat_map(|(centre, covariance)| ellipse(centre, &covariance))
}

/// The 95% ellipse of `x` and `y`: the image of a circle under the Cholesky factor `[a 0; b c]`.
fn ellipse([x, y, z]: Point, covariance: &[[f64; 3]; 3]) -> impl Iterator<Item = [Point; 2]> + use<> {
    let a = covariance[0][0].max(0.0).sqrt();
    let b = if a > 0.0 { covariance[1][0] / a } else { 0.0 };
    let c = (covariance[1][1] - b * b).max(0.0).sqrt();
    let corner = move |index: usize| {
        let (sin, cos) = (TAU * index as f64 / ELLIPSE_SEGMENTS as f64).sin_cos();
        [x + SIGMAS_95 * a * cos, y + SIGMAS_95 * (b * cos + c * sin), z]
    };
    (0..ELLIPSE_SEGMENTS).map(move |index| [corner(index), corner(index + 1)])
}

/// The certificate in words, along the top of the paths and in proportion to them.
fn status(estimate: &MapEstimate) -> Marker {
    let positions = estimate.robots.iter().flat_map(|robot| &robot.path).map(|(_, pose)| pose.position());
    let Some((low, high)) = bounds(positions) else { return deletion("status") };
    let height = ((high[0] - low[0]).max(high[1] - low[1]) / 30.0).max(LABEL_HEIGHT);
    let position = [f64::midpoint(low[0], high[0]), high[1] + 4.0 * height, high[2] + height];
    let (solution, proof) = (&estimate.solution, estimate.solution.certificate());
    let colour = match proof.status() {
        Status::Optimal => GREEN,
        Status::Bounded => YELLOW,
        Status::Unverified => GREY,
    };
    let (objective, gap) = (proof.objective(), 100.0 * proof.relative_gap());
    let mut rows = vec![proof.status().to_string(), format!("objective {objective:.2}, gap {gap:.3}%")];
    rows.extend((!estimate.rejected.is_empty()).then(|| format!("{} rejected", estimate.rejected.len())));
    rows.extend((solution.components() > 1).then(|| format!("{} separate parts", solution.components())));
    text("status", &rows.join("\n"), colour, height, position)
}

fn bounds(points: impl Iterator<Item = Point>) -> Option<(Point, Point)> {
    let each = |first: Point, second: Point, pick: fn(f64, f64) -> f64| {
        std::array::from_fn(|axis| pick(first[axis], second[axis]))
    };
    points
        .map(|point| (point, point))
        .reduce(|(low, high), (point, _)| (each(low, point, f64::min), each(high, point, f64::max)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ellipse_lies_at_the_95_percent_mahalanobis_distance() {
        let covariance = [[4.0, 1.0, 0.0], [1.0, 0.5, 0.0], [0.0; 3]];
        for [x, y, z] in ellipse([10.0, 20.0, 3.0], &covariance).flatten() {
            let (x, y) = (x - 10.0, y - 20.0);
            // The inverse of the covariance is [0.5 -1; -1 4].
            assert!((0.5 * x * x - 2.0 * x * y + 4.0 * y * y - 5.991).abs() < 1e-3);
            assert_eq!(z, 3.0);
        }
    }
}
