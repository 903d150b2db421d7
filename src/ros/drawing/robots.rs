//! `~/view/robots`: each robot, with its state and the radius within which it is.

use nalgebra::Vector3 as Vector;
use r2r::geometry_msgs::msg::Vector3;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::Scene;
use super::map::LABEL_HEIGHT;
use super::pen::{self, BLUE, Colour, GREEN, GREY, LIGHT_RED, Pen, WHITE, YELLOW, faint};
use super::view::{LETTER_WIDTH, PATH_WIDTH, colour, pen_of, replacing_all};
use crate::graph::Point;
use crate::online::{Localization, LocalizationState};
use crate::ros::{messages, words};

/// Sizes, in pixels. What is lifted is drawn over the rest.
const LIFT: f64 = 12.0;
/// A dart that points along x, as two triangles.
const DART: [[f64; 2]; 6] =
    [[18.0, 0.0], [-11.0, 11.0], [-5.0, 0.0], [18.0, 0.0], [-5.0, 0.0], [-11.0, -11.0]];
/// What stands for a robot whose heading is open.
const DOT_DIAMETER: f64 = 18.0;
/// A robot that is further than this from the end of its path was placed anew, and has not come from there.
const MAX_WAY: f64 = 100.0;
const RING_WIDTH: f64 = 2.5;
/// A larger ring would be far out of sight, and only its figure is shown.
const MAX_RING_RADIUS: f64 = 5e3;
const TEXT_HEIGHT: f64 = 1.3 * LABEL_HEIGHT;
const CAPTION_DROP: f64 = 34.0;
const PROVEN_RISE: f64 = 48.0;
/// How far the view reaches to either side.
const HALF_WIDTH: f64 = 450.0;
/// Where the robots that have no place are listed.
const UNPLACED_PLACE: [f64; 2] = [0.0, -290.0];
/// That lies under the ground, so the text comes this much nearer.
const UNPLACED_DEPTH: f64 = 0.85;

pub(super) fn robots(scene: Option<&Scene>, robots: &[(&str, Option<Localization>)]) -> MarkerArray {
    let (pen, mut markers, mut unplaced) = (pen_of(scene), Vec::new(), Vec::new());
    for (index, (name, place)) in robots.iter().enumerate() {
        let Some(place) = place else { continue };
        if place.state == LocalizationState::Unplaced {
            unplaced.push(*name);
            continue;
        }
        let (position, own) = (place.map_from_base.position(), colour(index, robots.len()));
        let end = scene.and_then(|scene| scene.estimate.robots.get(index)?.path.last());
        let way = end.map(|(_, end)| [end.position(), position]).filter(|[end, now]| end != now);
        let way = way.filter(|&[end, now]| {
            (Vector::from(now) - Vector::from(end)).norm() < MAX_WAY * pen.camera.pixel()
        });
        markers.push(pen.lines("latest", faint(own, 0.5), PATH_WIDTH, way.into_iter()));
        let own = if robots.len() == 1 { state_colour(place.state) } else { own };
        markers.push(body(&pen, place, own));
        markers.extend(trust(&pen, place));
        markers
            .extend(end.into_iter().flat_map(|(_, end)| proven(&pen, end.position(), place.proven_radius)));
        if !name.is_empty() {
            markers.push(pen.text("names", name, own, TEXT_HEIGHT, pen.beside(position, 25.0, 2.0 * LIFT)));
        }
    }
    markers.extend(list_of_unplaced(&pen, &unplaced));
    replacing_all(markers)
}

fn state_colour(state: LocalizationState) -> Colour {
    match state {
        LocalizationState::Unplaced => GREY,
        LocalizationState::HeadingOpen => BLUE,
        LocalizationState::Tracking => GREEN,
        LocalizationState::DeadReckoning => YELLOW,
        LocalizationState::InDoubt => LIGHT_RED,
    }
}

fn body(pen: &Pen, place: &Localization, colour: Colour) -> Marker {
    let (mut pose, pixel) = (messages::pose(&place.map_from_base), pen.camera.pixel());
    pose.position = pen.point(pen.beside(place.map_from_base.position(), 0.0, LIFT));
    if place.state == LocalizationState::HeadingOpen {
        return Marker { pose, ..pen.marker("robots", Marker::SPHERE as i32, colour, DOT_DIAMETER) };
    }
    Marker {
        pose,
        scale: Vector3 { x: 1.0, y: 1.0, z: 1.0 },
        points: DART.map(|[x, y]| messages::point([x * pixel, y * pixel, 0.0])).to_vec(),
        colors: vec![pen::rgba(colour); DART.len()],
        ..pen.marker("robots", Marker::TRIANGLE_LIST as i32, colour, 1.0)
    }
}

/// The state in words, the ring of the radius at true scale, and the 95% ellipse, which shows the weak direction.
fn trust(pen: &Pen, place: &Localization) -> Vec<Marker> {
    let (position, colour) = (place.map_from_base.position(), state_colour(place.state));
    let (mut markers, pixels) = (vec![caption(pen, place)], place.radius / pen.camera.pixel());
    if pixels < MAX_RING_RADIUS {
        markers.push(pen.lines("radius", colour, RING_WIDTH, pen::circle(position, place.radius)));
        let ellipse = pen::ellipse(position, &place.covariance);
        markers.push(pen.lines("uncertainty", faint(colour, 0.4), 1.5, ellipse));
    }
    markers
}

/// The ring of the proven radius about the last solved keyframe, at true scale, with its figure above it.
fn proven(pen: &Pen, keyframe: Point, radius: f64) -> Vec<Marker> {
    if radius / pen.camera.pixel() >= MAX_RING_RADIUS {
        return Vec::new();
    }
    let (text, above) =
        (format!("proven within {}", words::length(radius)), pen.beside(keyframe, PROVEN_RISE, 2.0 * LIFT));
    vec![
        pen.lines("proven radius", faint(WHITE, 0.7), 1.5, pen::circle(keyframe, radius)),
        pen.text("proven radius label", &text, WHITE, LABEL_HEIGHT, above),
    ]
}

/// Under the robot, and pushed aside where the edge of the view would cut it off.
fn caption(pen: &Pen, place: &Localization) -> Marker {
    let text = words::trust(place);
    let mut under = pen.beside(place.map_from_base.position(), -CAPTION_DROP, 2.0 * LIFT);
    let ([x, _], reach) = (pen.camera.project(under), text.len() as f64 * LETTER_WIDTH * TEXT_HEIGHT / 2.0);
    let overhang = (x.abs() + reach - HALF_WIDTH).max(0.0).min(reach);
    under[0] -= overhang.copysign(x) * pen.camera.pixel();
    pen.text("state", &text, state_colour(place.state), TEXT_HEIGHT, under)
}

fn list_of_unplaced(pen: &Pen, names: &[&str]) -> Option<Marker> {
    let state = LocalizationState::Unplaced;
    let text = match names {
        [] => return None,
        [""] => state.name().to_owned(),
        names => format!("{}: {}", state.name(), names.join(", ")),
    };
    let place = pen.camera.at(UNPLACED_PLACE, UNPLACED_DEPTH);
    Some(pen.text("state", &text, state_colour(state), UNPLACED_DEPTH * TEXT_HEIGHT, place))
}
