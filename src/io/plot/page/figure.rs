//! What the page's figures share: the frame with its axes, the numbered pins, and the legend.

use std::ops::Range;

use maud::{Markup, html};
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

use super::thinning::Dot;
use crate::io::plot::canvas::tick;
use crate::online::Finding;

/// The width of the plotting area, and the room around it, in dots.
pub(super) const WIDTH: i32 = 1780;
const LEFT: i32 = 180;
const RIGHT: i32 = 40;
const ABOVE: i32 = 24;
const BELOW: i32 = 90;
const PIN_RADIUS: i32 = 22;

pub(super) struct Axis {
    pub name: &'static str,
    /// Never empty.
    pub range: Range<f64>,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// With up to `most` ticks at round numbers.
    pub fn linear(name: &'static str, range: Range<f64>, most: usize) -> Self {
        let places = RangedCoordf64::from(range.clone()).key_points(most);
        let ticks = places.into_iter().map(|place| (place, tick(place, range.end - range.start))).collect();
        Self { name, range, ticks }
    }

    /// What is off the axis is put at its end.
    fn dots(&self, value: f64, length: i32) -> i32 {
        let share = (value - self.range.start) / (self.range.end - self.range.start);
        (share.clamp(0.0, 1.0) * f64::from(length)).round() as i32
    }
}

pub(super) struct Figure {
    pub across: Axis,
    pub up: Axis,
    pub height: i32,
}

impl Figure {
    /// From the top left corner of the plotting area.
    pub fn dot(&self, across: f64, up: f64) -> Dot {
        [self.across.dots(across, WIDTH), self.height - self.up.dots(up, self.height)]
    }

    /// `description` is for those who cannot see it.
    pub fn draw(&self, description: &str, content: Markup) -> Markup {
        let height = self.height;
        let columns = self.across.ticks.iter().map(|(place, text)| (self.dot(*place, 0.0)[0], text));
        let rows = self.up.ticks.iter().map(|(place, text)| (self.dot(0.0, *place)[1], text));
        let view = format!("{} {} {} {}", -LEFT, -ABOVE, LEFT + WIDTH + RIGHT, ABOVE + height + BELOW);
        html! {
            figure {
                svg viewBox=(view) role="img" aria-label=(description) {
                    @for (x, text) in columns {
                        path.grid d=(format!("M{x} 0v{height}")) {}
                        text x=(x) y=(height + 36) text-anchor="middle" { (text) }
                    }
                    @for (y, text) in rows {
                        path.grid d=(format!("M0 {y}h{WIDTH}")) {}
                        text x="-14" y=(y + 9) text-anchor="end" { (text) }
                    }
                    rect.border width=(WIDTH) height=(height) {}
                    text x=(WIDTH / 2) y=(height + 76) text-anchor="middle" { (self.across.name) }
                    text transform="rotate(-90)" x=(-height / 2) y=(28 - LEFT) text-anchor="middle" {
                        (self.up.name)
                    }
                    (content)
                }
            }
        }
    }
}

/// The number of a finding, which links to it.
pub(super) fn pin(number: usize, finding: &Finding, [x, y]: Dot) -> Markup {
    html! {
        a.pin href={ "#finding-" (number) } {
            title { (finding.cause) }
            circle cx=(x) cy=(y) r=(PIN_RADIUS) {}
            text x=(x) y=(y + 9) { (number) }
        }
    }
}

/// An entry of a legend. Its sample is drawn around the origin.
pub(super) fn key(name: &str, sample: Markup) -> Markup {
    html! { span { svg viewBox="-24 -16 48 32" width="24" height="16" { (sample) } (name) } }
}
