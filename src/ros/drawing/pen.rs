//! Markers whose sizes are given in pixels.

use std::f64::consts::TAU;

use r2r::geometry_msgs::msg::{self as geometry, Vector3};
use r2r::std_msgs::msg::ColorRGBA;
use r2r::visualization_msgs::msg::Marker;

use super::Camera;
use crate::graph::{Point, Pose};
use crate::ros::messages;

pub(super) type Colour = [f32; 4];
pub(super) const BLUE: Colour = [0.25, 0.6, 1.0, 1.0];
pub(super) const GREEN: Colour = [0.1, 0.85, 0.3, 1.0];
pub(super) const GREY: Colour = [0.7, 0.7, 0.7, 1.0];
pub(super) const LIGHT_RED: Colour = [1.0, 0.4, 0.35, 1.0];
pub(super) const MAGENTA: Colour = [1.0, 0.25, 0.75, 1.0];
pub(super) const ORANGE: Colour = [1.0, 0.6, 0.0, 1.0];
pub(super) const PURPLE: Colour = [0.7, 0.4, 1.0, 1.0];
pub(super) const RED: Colour = [1.0, 0.0, 0.0, 1.0];
pub(super) const WHITE: Colour = [1.0; 4];
pub(super) const YELLOW: Colour = [1.0, 0.9, 0.1, 1.0];

/// The width of a space, as a share of the text's height. RViz draws half of it, and for zero a fixed length.
const SPACE: f64 = 0.6;
const ELLIPSE_SEGMENTS: usize = 24;
const CIRCLE_SEGMENTS: usize = 96;
/// The radius that holds 95% of a planar Gaussian, in standard deviations: `sqrt(-2 ln 0.05)`.
const SIGMAS_95: f64 = 2.4477;

/// It takes points of the map, and draws them relative to `origin`.
pub(super) struct Pen {
    pub camera: Camera,
    pub origin: Point,
}

impl Pen {
    pub fn point(&self, point: Point) -> geometry::Point {
        messages::point(std::array::from_fn(|axis| point[axis] - self.origin[axis]))
    }

    pub fn marker(&self, name: &str, shape: i32, colour: Colour, size: f64) -> Marker {
        let size = size * self.camera.pixel();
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

    /// RViz takes an empty list for an error, so that becomes a deletion.
    pub fn list(&self, marker: Marker, points: impl Iterator<Item = Point>) -> Marker {
        let points: Vec<_> = points.map(|point| self.point(point)).collect();
        if points.is_empty() { deletion(&marker.ns) } else { Marker { points, ..marker } }
    }

    pub fn lines(
        &self,
        name: &str,
        colour: Colour,
        width: f64,
        segments: impl Iterator<Item = [Point; 2]>,
    ) -> Marker {
        self.list(self.marker(name, Marker::LINE_LIST as i32, colour, width), segments.flatten())
    }

    pub fn text(&self, name: &str, text: &str, colour: Colour, height: f64, middle: Point) -> Marker {
        let mut marker = self.marker(name, Marker::TEXT_VIEW_FACING as i32, colour, height);
        (marker.scale.x, marker.scale.y) = (SPACE * marker.scale.z, 0.0);
        marker.pose.position = self.point(middle);
        Marker { text: messages::text(text), ..marker }
    }

    /// A point that is this many pixels further north and higher.
    pub fn beside(&self, [x, y, z]: Point, north: f64, higher: f64) -> Point {
        [x, y + north * self.camera.pixel(), z + higher * self.camera.pixel()]
    }
}

pub(super) fn faint([red, green, blue, _]: Colour, opacity: f32) -> Colour {
    [red, green, blue, opacity]
}

pub(super) fn rgba([r, g, b, a]: Colour) -> ColorRGBA {
    ColorRGBA { r, g, b, a }
}

pub(super) fn deletion(name: &str) -> Marker {
    Marker { ns: name.to_owned(), action: Marker::DELETE as i32, ..Marker::default() }
}

pub(super) fn circle([x, y, z]: Point, radius: f64) -> impl Iterator<Item = [Point; 2]> {
    outline(CIRCLE_SEGMENTS, move |sin, cos| [x + radius * cos, y + radius * sin, z])
}

/// The 95% ellipse of `x` and `y`: the image of a circle under the Cholesky factor `[a 0; b c]`.
pub(super) fn ellipse<const N: usize>(
    [x, y, z]: Point,
    covariance: &[[f64; N]; N],
) -> impl Iterator<Item = [Point; 2]> + use<N> {
    let a = covariance[0][0].max(0.0).sqrt();
    let b = if a > 0.0 { covariance[1][0] / a } else { 0.0 };
    let c = (covariance[1][1] - b * b).max(0.0).sqrt();
    outline(ELLIPSE_SEGMENTS, move |sin, cos| {
        [x + SIGMAS_95 * a * cos, y + SIGMAS_95 * (b * cos + c * sin), z]
    })
}

/// A closed line through the points that `at` gives for the sine and cosine of evenly spaced angles.
fn outline(segments: usize, at: impl Fn(f64, f64) -> Point) -> impl Iterator<Item = [Point; 2]> {
    let corner = move |index: usize| {
        let (sin, cos) = (TAU * index as f64 / segments as f64).sin_cos();
        at(sin, cos)
    };
    (0..segments).map(move |index| [corner(index), corner(index + 1)])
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
