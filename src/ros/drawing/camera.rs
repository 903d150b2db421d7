//! Where the camera of `config/cfgo.rviz` must stand to see the whole map.

use std::f64::consts::FRAC_PI_8;

use nalgebra::Vector3;

use crate::graph::Point;
use crate::online::MapEstimate;

/// RViz's fixed frame. It is the map frame, unless the map lies far from that frame's origin.
pub(in crate::ros) const ORIGIN_FRAME: &str = "cfgo_origin";
/// The children of the map frame that [`Camera::frames`] places.
pub(in crate::ros) const FRAMES: [&str; 3] = [ORIGIN_FRAME, "cfgo_centre", "cfgo_camera"];

/// The layout's first view looks north and down by this angle, from this many metres behind `cfgo_camera`.
const PITCH: f64 = 1.3;
const ORBIT_DISTANCE: f64 = 40.0;
/// Half of RViz's vertical field of view, and half the height of its view in pixels.
const HALF_ANGLE: f64 = FRAC_PI_8;
const HALF_HEIGHT: f64 = 400.0;
/// How many pixels the map may reach from the middle, sideways and up or down. Text takes the rest.
const EXTENT: [f64; 2] = [420.0, 300.0];

const MIN_DISTANCE: f64 = 4.0;
/// The camera steps back this much further than it must, so that a growing map seldom moves it.
const SLACK: f64 = 1.15;
/// It comes closer again once the map would fit from this share of its distance.
const SHRINKAGE: f64 = 0.6;
/// Within this many metres of the origin, a 32-bit float is exact to half a millimetre.
const SHARP_RANGE: f64 = 5e3;
/// What lies further than this from the main robot is left out: RViz draws nothing beyond 100 km.
const MAX_RANGE: f64 = 2e4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::ros) struct Camera {
    /// The point in the middle of the view, and how far away it is.
    centre: Vector3<f64>,
    distance: f64,
    origin: Vector3<f64>,
    /// The height of the lowest point.
    floor: f64,
}

impl Default for Camera {
    fn default() -> Self {
        Self { centre: Vector3::zeros(), distance: MIN_DISTANCE, origin: Vector3::zeros(), floor: 0.0 }
    }
}

impl Camera {
    /// Moves, if it must, to see the paths and the landmarks.
    pub fn follow(&mut self, estimate: &MapEstimate) {
        let paths = estimate.robots.iter().map(|robot| &robot.path);
        let main = paths.clone().max_by_key(|path| path.len()).and_then(|path| path.last());
        let poses = paths.flatten().map(|(_, pose)| pose.position());
        let points = poses.chain(estimate.landmarks.iter().map(|landmark| landmark.position));
        let anchor = main.map(|(_, pose)| Vector3::from(pose.position()));
        let is_near = |point: &Vector3<f64>| (point - anchor.unwrap_or(*point)).norm() < MAX_RANGE;
        self.fit(&points.map(Vector3::from).filter(is_near).collect::<Vec<_>>());
    }

    fn fit(&mut self, points: &[Vector3<f64>]) {
        let Some(&first) = points.first() else { return *self = Self::default() };
        let (low, high) =
            points.iter().fold((first, first), |(low, high), point| (low.inf(point), high.sup(point)));
        let centre = (low + high) / 2.0;
        let needed = distance_to_see(points, centre);
        if distance_to_see(points, self.centre) > self.distance || needed < SHRINKAGE * self.distance {
            (self.centre, self.distance) = (centre, SLACK * needed);
        }
        if self.centre.norm() < SHARP_RANGE {
            self.origin = Vector3::zeros();
        } else if (self.centre - self.origin).norm() > SHARP_RANGE {
            self.origin = self.centre.map(f64::round);
        }
        self.floor = low.z;
    }

    /// The metres that a pixel covers in the middle of the view.
    pub fn pixel(&self) -> f64 {
        self.distance / focal_length()
    }

    /// The point that is seen this many pixels to the right of the middle and above it, at this share of the
    /// middle's depth.
    pub fn at(&self, [x, y]: [f64; 2], depth: f64) -> Point {
        let [right, up, back] = axes();
        (self.centre + depth * self.pixel() * (x * right + y * up) + (1.0 - depth) * self.distance * back)
            .into()
    }

    /// The pixel that a point of the map is seen at.
    pub fn project(&self, point: Point) -> [f64; 2] {
        let [x, y, towards] = axes().map(|axis| axis.dot(&(Vector3::from(point) - self.centre)));
        [x, y].map(|offset| offset * focal_length() / (self.distance - towards))
    }

    /// The point under the middle of the view, at the height of the map's lowest point.
    pub fn ground(&self) -> Point {
        [self.centre.x, self.centre.y, self.floor]
    }

    /// Where [`ORIGIN_FRAME`] is in the map.
    pub fn origin(&self) -> Point {
        self.origin.into()
    }

    /// Where each of [`FRAMES`] is in the map. Sliding the last along the line of sight is what zooms.
    pub fn frames(&self) -> [Point; 3] {
        let [.., back] = axes();
        [self.origin, self.centre, self.centre + (self.distance - ORBIT_DISTANCE) * back].map(Point::from)
    }
}

/// In pixels.
fn focal_length() -> f64 {
    HALF_HEIGHT / HALF_ANGLE.tan()
}

/// Right, up and towards the camera, in the map.
fn axes() -> [Vector3<f64>; 3] {
    let (sin, cos) = PITCH.sin_cos();
    [Vector3::x(), Vector3::new(0.0, sin, cos), Vector3::new(0.0, -cos, sin)]
}

/// The least distance from `centre` at which every point is within [`EXTENT`].
fn distance_to_see(points: &[Vector3<f64>], centre: Vector3<f64>) -> f64 {
    let axes = axes();
    let distance = |point: &Vector3<f64>| {
        let [x, y, towards] = axes.map(|axis| axis.dot(&(point - centre)));
        towards + focal_length() * (x.abs() / EXTENT[0]).max(y.abs() / EXTENT[1])
    };
    points.iter().map(distance).fold(MIN_DISTANCE, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spiral(centre: Point, size: f64, count: usize) -> Vec<Vector3<f64>> {
        let turn = |angle: f64| Vector3::new(angle.cos(), angle.sin(), 0.3) * angle * size / 100.0;
        (0..count).map(|step| Vector3::from(centre) + turn(step as f64 / 10.0)).collect()
    }

    #[test]
    fn a_map_of_any_size_and_place_fills_the_view_near_the_origin() {
        let mut camera = Camera::default();
        for (centre, size) in [([0.0; 3], 500.0), ([5e5, 4e6, 90.0], 20.0), ([1.0, 2.0, 0.0], 1.5)] {
            let points = spiral(centre, size, 1000);
            camera.fit(&points);
            let pixels = points.iter().map(|&point| camera.project(point.into()));
            let filled =
                pixels.map(|[x, y]| (x.abs() / EXTENT[0]).max(y.abs() / EXTENT[1])).fold(0.0, f64::max);
            assert!((0.7..=1.0).contains(&filled), "{filled}");
            assert!(points.iter().all(|point| (point - camera.origin).norm() < SHARP_RANGE));
            assert_eq!(camera.origin == Vector3::zeros(), centre[0] < SHARP_RANGE);
        }
    }

    #[test]
    fn a_growing_map_seldom_moves_the_camera() {
        let (mut camera, points) = (Camera::default(), spiral([0.0; 3], 100.0, 1000));
        let moves = (1..points.len()).filter(|&count| {
            let before = camera.frames();
            camera.fit(&points[..count]);
            camera.frames() != before
        });
        let moves = moves.count();
        assert!(moves < points.len() / 20, "{moves}");
    }
}
