//! The map from above, and a spatial one from the side too, with a pin where each finding happened.

use maud::{Markup, html};
use plotters::style::RGBColor;

use super::figure::{self, Axis, Figure, WIDTH};
use super::thinning::{self, Dot};
use crate::graph::Point;
use crate::io::plot::panel::extent;
use crate::io::plot::scene::{Layer, Scene};
use crate::online::{Finding, MapEstimate};

/// The most lines of one view, and the most marks, which its layers share.
const MAX_LINES: usize = 16_000;
const MAX_MARKS: usize = 8_000;
/// The least and the greatest height of a view, in dots.
const HEIGHTS: [f64; 2] = [360.0, 1200.0];
/// A view is so many times as large as what it shows, and is at least so many metres wide.
const MARGIN: f64 = 1.12;
const MIN_WIDTH: f64 = 1.0;
/// The room that a letter of a label takes, in dots.
const LETTER: Dot = [16, 28];

pub(super) fn section(scene: &Scene, map: &MapEstimate) -> Markup {
    let layers: Vec<_> = scene.0.iter().filter(|layer| layer.panels[1]).collect();
    let numbered = map.findings.iter().zip(1..);
    let pins: Vec<_> = numbered
        .filter_map(|(finding, number)| Some(Pin { number, finding, position: finding.finite_position()? }))
        .collect();
    html! {
        p.legend {
            @for layer in &layers {
                (figure::key(&layer.name, match layer.lines.is_empty() {
                    true => stroke(layer, mark_width(layer), "M0 0h0"),
                    false => stroke(layer, 6, "M-20 0h40"),
                }))
            }
            @if !pins.is_empty() { (figure::key("findings", html! { g.pin { circle r="14" {} } })) }
        }
        @for up in 1..map.graph.dimension().axes() { (view(&layers, &pins, up)) }
    }
}

struct Pin<'a> {
    number: usize,
    finding: &'a Finding,
    position: Point,
}

/// With x across, and the coordinate `up` upwards.
fn view(layers: &[&Layer], pins: &[Pin], up: usize) -> Markup {
    let points = layers.iter().flat_map(|layer| layer.points()).chain(pins.iter().map(|pin| &pin.position));
    let figure = framing(&points.collect::<Vec<_>>(), up);
    let project = |point: &Point| figure.dot(point[0], point[up]);
    let most_lines = MAX_LINES / layers.iter().filter(|layer| !layer.lines.is_empty()).count().max(1);
    let content = html! {
        @for layer in layers {
            @let lines: Vec<_> = layer.lines.iter().map(|line| line.each_ref().map(project)).collect();
            @let marks: Vec<_> = layer.marks.iter().map(project).collect();
            (stroke(layer, layer.width + 1, &thinning::lines(&lines, most_lines)))
            @if up == 1 { (labels(&layer.labels, &marks)) }
            (stroke(layer, mark_width(layer), &thinning::marks(&marks, MAX_MARKS / layers.len(), "h0")))
        }
        // The gravest is drawn last, over the others.
        @for pin in pins.iter().rev() { (figure::pin(pin.number, pin.finding, project(&pin.position))) }
    };
    figure.draw(if up == 1 { "The map from above" } else { "The map from the side" }, content)
}

/// A figure with equal axes that holds all the points.
fn framing(points: &[&Point], up: usize) -> Figure {
    let extents = [0, up].map(|axis| extent(points.iter().map(|point| point[axis])));
    // Never so close that the ticks of a far-away map are lost in rounding.
    let least = extents.iter().map(|range| range.end.abs() * 1e-6).fold(MIN_WIDTH, f64::max);
    let [across, upwards] = extents.each_ref().map(|range| MARGIN * (range.end - range.start));
    let width = f64::from(WIDTH);
    let metres_per_dot = (across.max(least) / width).max(upwards / HEIGHTS[1]);
    let height = (upwards / metres_per_dot).clamp(HEIGHTS[0], HEIGHTS[1]).round();
    let axis = |name, side: usize, dots: f64| {
        let (middle, half) = (extents[side].start.midpoint(extents[side].end), metres_per_dot * dots / 2.0);
        Axis::linear(name, middle - half..middle + half, (dots / 150.0).max(4.0) as usize)
    };
    let up = axis(if up == 1 { "y [m]" } else { "z [m]" }, 1, height);
    Figure { across: axis("x [m]", 0, width), up, height: height as i32 }
}

fn mark_width(layer: &Layer) -> u32 {
    2 * layer.width + 4
}

fn stroke(layer: &Layer, width: u32, data: &str) -> Markup {
    let RGBColor(red, green, blue) = layer.colour;
    html! {
        @if !data.is_empty() {
            path stroke=(format!("#{red:02x}{green:02x}{blue:02x}")) stroke-width=(width) d=(data) {}
        }
    }
}

/// Each goes to the first corner of its mark where it covers no other and stays in the view, or is left out.
fn labels(texts: &[String], marks: &[Dot]) -> Markup {
    let mut taken: Vec<[i32; 3]> = Vec::new();
    let place = |(text, &[x, y]): (&String, &Dot)| {
        let width = LETTER[0] * text.chars().count() as i32;
        let corners =
            [[x + 10, y - 10], [x + 10, y + 28], [x - 10 - width, y - 10], [x - 10 - width, y + 28]];
        let [left, y] = corners.into_iter().find(|&[left, y]| {
            let covers = |other: &[i32; 3]| {
                left < other[1] && other[0] < left + width && (y - other[2]).abs() < LETTER[1]
            };
            left >= 0 && left + width <= WIDTH && !taken.iter().any(covers)
        })?;
        taken.push([left, left + width, y]);
        let (x, anchor) = if left > x { (left, "start") } else { (left + width, "end") };
        Some(html! { text.label x=(x) y=(y) text-anchor=(anchor) { (text) } })
    };
    html! { @for label in texts.iter().zip(marks).filter_map(place) { (label) } }
}
