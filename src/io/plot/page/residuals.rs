//! Each sensor's residuals over time, with the spells in which it was wrong.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::Span;
use super::figure::{self, Axis, Figure};
use super::thinning;
use crate::online::{Finding, MapEstimate, Residual, SensorKind};

/// The most marks of all charts together, and of the used or the unused readings of one.
const MAX_MARKS: usize = 20_000;
const MAX_MARKS_OF_SERIES: usize = 2_500;
/// In dots.
const HEIGHT: i32 = 300;
const MIN_SPELL_WIDTH: i32 = 6;
/// In standard deviations. A chart ends at the first that holds its residuals, from the third on.
const TICKS: [f64; 8] = [0.0, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0];
const DOT: &str = "h0";
const CROSS: &str = "m-6-6l12 12m0-12l-12 12";

/// One kind of sensor on one robot.
#[derive(Default)]
struct Chart<'a> {
    residuals: Vec<&'a Residual>,
    /// Each with its number.
    spells: Vec<(usize, &'a Finding)>,
}

pub(super) fn section(map: &MapEstimate, span: Span, is_folded: bool) -> Markup {
    let charts = charts(map);
    let most = (MAX_MARKS / (2 * charts.len()).max(1)).min(MAX_MARKS_OF_SERIES);
    html! {
        p {
            "How far each reading is from the map, in standard deviations. Those of a sound sensor are mostly "
            "below 1, and seldom above 3."
            @if is_folded { " Readings of keyframes that were folded away are not shown." }
        }
        p.legend {
            (figure::key("used", html! { path.used d={ "M0 0" (DOT) } {} }))
            (figure::key("rejected or set aside", html! { path.unused d={ "M0 0" (CROSS) } {} }))
            (figure::key("the spell of a finding", html! { rect.spell x="-20" y="-16" width="40" height="32" {} }))
        }
        @for ((robot, sensor), chart) in &charts {
            @let sensor = sensor.name().replace('_', " ");
            (chart.draw(&if robot.is_empty() { sensor } else { format!("{robot}/{sensor}") }, span, most))
        }
    }
}

fn charts(map: &MapEstimate) -> BTreeMap<(&str, SensorKind), Chart<'_>> {
    let mut charts = BTreeMap::<_, Chart>::new();
    for residual in map.residuals.iter() {
        let robot = map.robots.get(residual.robot).map_or("", |robot| robot.name.as_str());
        charts.entry((robot, residual.sensor)).or_default().residuals.push(residual);
    }
    for (finding, number) in map.findings.iter().zip(1..).filter(|(finding, _)| finding.start.is_some()) {
        // A finding that names no robot is about them all.
        let is_blamed = |&(robot, sensor): &(&str, SensorKind)| {
            sensor == finding.sensor && finding.robot.as_deref().is_none_or(|name| name == robot)
        };
        let mut blamed: Vec<_> = charts.keys().copied().filter(is_blamed).collect();
        if blamed.is_empty() {
            blamed.push((finding.robot.as_deref().unwrap_or_default(), finding.sensor));
        }
        for key in blamed {
            charts.entry(key).or_default().spells.push((number, finding));
        }
    }
    charts
}

impl Chart<'_> {
    fn draw(&self, name: &str, span: Span, most: usize) -> Markup {
        let across = Axis::linear("seconds into the drive", 0.0..span.seconds().max(1.0), 12);
        let figure = Figure { across, up: self.sigmas(), height: HEIGHT };
        let dots = |is_used: bool| -> Vec<_> {
            let series = self.residuals.iter().filter(|residual| residual.is_used == is_used);
            series.map(|residual| figure.dot(span.at(residual.stamp), residual.sigmas.asinh())).collect()
        };
        let (used, unused) = (dots(true), dots(false));
        let edges = |finding: &Finding| {
            let ends = [finding.start.unwrap_or(span.first), finding.end.unwrap_or(span.last)];
            let [left, right] = ends.map(|stamp| figure.dot(span.at(stamp), 0.0)[0]);
            (left, (right - left).max(MIN_SPELL_WIDTH))
        };
        let content = html! {
            @for (left, width) in self.spells.iter().map(|(_, finding)| edges(finding)) {
                rect.spell x=(left) width=(width) height=(HEIGHT) {}
            }
            path.used d=(thinning::marks(&used, most, DOT)) {}
            path.unused d=(thinning::marks(&unused, most, CROSS)) {}
            @for &(number, finding) in self.spells.iter().rev() {
                @let (left, width) = edges(finding);
                (figure::pin(number, finding, [left + width / 2, 0]))
            }
        };
        html! {
            h3 { (name) " " span.muted { (used.len()) " used, " (unused.len()) " unused" } }
            (figure.draw(&format!("The residuals of {name} over time"), content))
        }
    }

    /// On the scale of `asinh`: even near zero, where the sound readings are, and logarithmic for the outliers.
    fn sigmas(&self) -> Axis {
        let largest = self.residuals.iter().map(|residual| residual.sigmas).fold(TICKS[2], f64::max);
        let last = TICKS.iter().position(|tick| *tick >= largest).unwrap_or(TICKS.len() - 1);
        let ticks = TICKS[..=last].iter().map(|tick| (tick.asinh(), tick.to_string())).collect();
        Axis { name: "sigmas", range: 0.0..TICKS[last].asinh(), ticks }
    }
}
