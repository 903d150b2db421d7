//! One HTML page about a drive. `maud` escapes all text that goes into it.

mod figure;
mod map;
mod residuals;
mod thinning;

use std::path::Path;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Plot;
use super::scene::Scene;
use crate::io::file::{Map, ParameterFile, WriteError, counted, significant, write_atomically};
use crate::online::{Finding, FitVerdict, FoldedKeyframe, MapEstimate, Parameters, Stamp};

/// The browser is to run nothing and to fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// One self-contained HTML page: the verdict, the findings, the map, each sensor's residuals over time, and the
/// [`ParameterFile`]. Its pictures are thinned, so it stays small however long the drive is.
#[derive(Clone, Debug)]
pub struct Page<'a> {
    parameters: &'a Parameters,
    map: &'a MapEstimate,
    title: String,
    warnings: Vec<String>,
}

impl<'a> Page<'a> {
    /// The page of `map`, which was made with `parameters`.
    pub fn new(parameters: &'a Parameters, map: &'a MapEstimate) -> Self {
        Self { parameters, map, title: "Drive".into(), warnings: map.other_warnings().cloned().collect() }
    }

    /// Sets the heading.
    #[must_use]
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Lists these at the end of the page, in place of the map's [other warnings](MapEstimate::other_warnings).
    #[must_use]
    pub fn warnings(self, warnings: impl IntoIterator<Item: ToString>) -> Self {
        Self { warnings: warnings.into_iter().map(|warning| warning.to_string()).collect(), ..self }
    }

    /// Writes the page atomically.
    ///
    /// # Errors
    /// The folded keyframes cannot be read, the solution is not of the map's graph, or the file system fails.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        let path = path.as_ref();
        let folded = self.map.folded_keyframes().map_err(|error| WriteError::new(path, error))?;
        let map = Map::solved(&self.map.graph, &self.map.solution).with_folded(&folded);
        let values = map.values().ok_or_else(|| WriteError::stale_estimate(path))?;
        let page = self.render(&Scene::new(&Plot::new(&map), &values), &folded);
        write_atomically(path, |out| writeln!(out, "{}", page.into_string()))
    }

    fn render(&self, scene: &Scene, folded: &[FoldedKeyframe]) -> Markup {
        let span = Span::of(self.map, folded);
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · cfgo" }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    h1 { (self.title) }
                    (verdict(self.map, span, folded.len()))
                    h2 { "Findings" }
                    (findings(self.map, span))
                    h2 { "Map" }
                    (map::section(scene, self.map))
                    h2 { "Residuals" }
                    (residuals::section(self.map, span, !folded.is_empty()))
                    h2 { "Parameters" }
                    (parameters(&ParameterFile::new(self.parameters, self.map)))
                    @if !self.warnings.is_empty() {
                        h2 { "Other warnings" }
                        ul { @for warning in &self.warnings { li { (with_code(warning)) } } }
                    }
                    footer { "cfgo " (env!("CARGO_PKG_VERSION")) }
                }
            }
        }
    }
}

/// The first and the last stamp of a drive.
#[derive(Clone, Copy)]
struct Span {
    first: Stamp,
    last: Stamp,
}

impl Span {
    fn of(map: &MapEstimate, folded: &[FoldedKeyframe]) -> Self {
        let stamps = (map.robots.iter().flat_map(|robot| &robot.path).map(|(stamp, _)| *stamp))
            .chain(folded.iter().map(|keyframe| keyframe.stamp))
            .chain(map.residuals.iter().map(|residual| residual.stamp));
        Self { first: stamps.clone().min().unwrap_or_default(), last: stamps.max().unwrap_or_default() }
    }

    /// Seconds into the drive.
    fn at(self, stamp: Stamp) -> f64 {
        stamp.saturating_sub(self.first) as f64 / 1e9
    }

    fn seconds(self) -> f64 {
        self.at(self.last)
    }
}

fn verdict(map: &MapEstimate, span: Span, folded: usize) -> Markup {
    let meaning = match map.fit.verdict {
        FitVerdict::Good => "The data supports this map.",
        FitVerdict::Unchecked => "Nothing checks the odometry, so this map may have drifted.",
        FitVerdict::Poor => "The data contradicts this map. Do not rely on it.",
    };
    let (graph, proof) = (&map.graph, map.solution.certificate());
    let sizes = [
        (graph.pose_count() + folded, "keyframe"),
        (graph.landmark_count(), "landmark"),
        (graph.factor_count(), "measurement"),
    ];
    html! {
        p class={ "verdict " (map.fit.verdict) } {
            strong {
                "Fit " (map.fit.verdict)
                @if !map.findings.is_empty() { ", " (counted((map.findings.len(), "finding"))) }
                "."
            }
            " " (meaning)
        }
        p.muted {
            (format!("{:.0} s, ", span.seconds())) (sizes.map(counted).join(", ")) ". "
            "Certificate " (proof.status()) ": objective " (significant(proof.objective(), 6))
            ", lower bound " (significant(proof.lower_bound(), 6)) "."
        }
    }
}

fn findings(map: &MapEstimate, span: Span) -> Markup {
    html! {
        @if map.findings.is_empty() {
            p { @if map.fit.verdict == FitVerdict::Poor { "No cause was found." } @else { "No fault was found." } }
        }
        @for (finding, number) in map.findings.iter().zip(1..) {
            article id={ "finding-" (number) } {
                span.number { (number) }
                div {
                    p { strong { (with_code(&finding.cause)) "." } }
                    p { (with_code(&finding.remedy)) "." }
                    p.muted { (particulars(finding, span).join(" · ")) }
                }
            }
        }
    }
}

/// A sentence, with what stands between pairs of backticks as code.
fn with_code(text: &str) -> Markup {
    let is_paired = text.matches('`').count().is_multiple_of(2);
    html! {
        @if is_paired {
            @for (part, is_code) in text.split('`').zip([false, true].into_iter().cycle()) {
                @if is_code { code { (part) } } @else { (part) }
            }
        } @else { (text) }
    }
}

fn particulars(finding: &Finding, span: Span) -> Vec<String> {
    let mut parts = vec![finding.sensor.name().replace('_', " "), finding.kind.name().replace('_', " ")];
    let names = [("robot", &finding.robot), ("frame", &finding.frame), ("target", &finding.target)];
    parts.extend(names.iter().filter_map(|(label, name)| Some(format!("{label} {}", name.as_ref()?))));
    parts.extend(match [finding.start, finding.end].map(|stamp| stamp.map(|stamp| span.at(stamp))) {
        [Some(start), Some(end)] => Some(format!("{start:.1} s to {end:.1} s into the drive")),
        [Some(start), None] => Some(format!("from {start:.1} s into the drive")),
        [None, Some(end)] => Some(format!("until {end:.1} s into the drive")),
        [None, None] => None,
    });
    parts.extend(finding.finite_position().map(|[x, y, _]| format!("at x {x:.1} m, y {y:.1} m")));
    parts
}

fn parameters(file: &ParameterFile) -> Markup {
    html! {
        p {
            @match file.found_count() {
                0 => "No change is recommended. These are the parameters that were given.",
                count => {
                    "The parameters that were given, with " (counted((count, "value"))) " from this drive. "
                    "Save them as a file for the node or for " code { "cfgo replay --params" } "."
                }
            }
        }
        pre { (file) }
    }
}
