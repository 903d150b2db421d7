//! The page of a map: heading, certificate, panels and legend.

use plotters::prelude::*;

use super::Plot;
use super::canvas::{Area, Drawing, Drawn, INK, Kind, MUTED, font, printable, write_text};
use super::panel::{self, FRAME, extent};
use super::scene::{Layer, Scene};
use crate::io::file::{Verdict, counted, significant};
use crate::solver::{Certificate, Status};

const GOOD: RGBColor = RGBColor(25, 135, 84);
const DOUBT: RGBColor = RGBColor(200, 120, 0);

/// In dots.
const WIDTH: u32 = 3000;
const HEADING: u32 = 200;
const LEGEND: u32 = 90;
const INDENT: i32 = 60;

pub(super) struct Picture<'a> {
    plot: &'a Plot<'a>,
    scene: Scene,
    /// For each row of panels: the coordinate that points up, and the height.
    rows: Vec<(usize, u32)>,
}

impl<'a> Picture<'a> {
    pub fn new(plot: &'a Plot<'a>, scene: Scene) -> Self {
        let span = |axis: usize| {
            let solved = scene
                .0
                .iter()
                .filter(|layer| layer.panels[1] || plot.check.is_some())
                .flat_map(Layer::points);
            let range = extent(solved.map(|point| point[axis]));
            (range.end - range.start).max(1e-9)
        };
        let height = |up: usize, least: f64| {
            let inner = f64::from(WIDTH / 2 - FRAME.0) * (span(up) / span(0)).clamp(least, 1.1);
            (up, inner as u32 / 2 * 2 + FRAME.1)
        };
        let mut rows = vec![height(1, 0.6)];
        rows.extend((plot.map.graph.dimension().axes() == 3).then(|| height(2, 0.25)));
        Self { plot, scene, rows }
    }

    fn draw_heading<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let (map, graph) = (&self.plot.map, self.plot.map.graph);
        let mut x = INDENT;
        if !self.plot.title.is_empty() {
            x = write_text(area, &printable(&self.plot.title, 50), &font(56, INK), (x, 66))? + 60;
        }
        let counts = [
            (graph.pose_count(), "pose"),
            (graph.landmark_count(), "landmark"),
            (graph.factor_count(), "measurement"),
        ];
        let mut sizes: Vec<_> = counts.into_iter().filter(|count| count.0 > 0).map(counted).collect();
        sizes.extend((!map.rejected.is_empty()).then(|| format!("{} rejected", map.rejected.len())));
        write_text(area, &sizes.join(", "), &font(38, MUTED), (x, 70))?;
        let mut x = INDENT;
        if let Some(check) = self.plot.check {
            let colour =
                if matches!(check.verdict(), Verdict::Optimal | Verdict::SameBasin) { GOOD } else { DOUBT };
            let figure = format!("as given: objective {}", significant(check.objective(), 6));
            draw_finding(area, x, (&check.verdict().to_string().replace('_', " "), colour), &figure)?;
            x += WIDTH as i32 / 2;
        }
        if let Some(certificate) = map.certificate {
            x = self.draw_certificate(area, x, certificate)? + 60;
        }
        match self.plot.remark.as_str() {
            "" => Ok(()),
            remark => write_text(area, &printable(remark, 50), &font(38, DOUBT), (x, 146)).map(drop),
        }
    }

    fn draw_certificate<B: DrawingBackend>(
        &self,
        area: &Area<B>,
        x: i32,
        proof: &Certificate,
    ) -> Drawn<B, i32> {
        let colour = match proof.status() {
            Status::Optimal if self.plot.remark.is_empty() => GOOD,
            Status::Optimal | Status::Bounded => DOUBT,
            Status::Unverified => MUTED,
        };
        let [objective, bound] =
            [proof.objective(), proof.lower_bound()].map(|figure| significant(figure, 7));
        let mut figures = format!("objective {objective}, proven lower bound {bound}");
        if self.plot.check.is_none() {
            figures += &format!(", gap {}%", significant(100.0 * proof.relative_gap(), 2));
        }
        draw_finding(area, x, (&proof.status().to_string(), colour), &figures)
    }

    fn draw_legend<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let (mut x, y) = (INDENT, LEGEND as i32 / 2 - 10);
        // In a large fleet the last robots go unnamed, and not the landmarks or the rejections.
        let mut robots = 0;
        for layer in self.scene.0.iter().filter(|layer| !layer.name.is_empty()) {
            robots += usize::from(layer.name.starts_with("robot "));
            if robots > 6 && layer.name.starts_with("robot ") {
                continue;
            }
            if layer.lines.is_empty() {
                area.draw(&Circle::new((x + 36, y), 9, layer.colour.filled()))?;
            } else {
                area.draw(&Rectangle::new([(x, y - 4), (x + 50, y + 4)], layer.colour.filled()))?;
            }
            x = write_text(area, &layer.name, &font(36, INK), (x + 66, y))? + 56;
        }
        Ok(())
    }
}

/// A coloured word and its figures, in the second row of the heading. Gives the x at which they end.
fn draw_finding<B: DrawingBackend>(
    area: &Area<B>,
    x: i32,
    word: (&str, RGBColor),
    figures: &str,
) -> Drawn<B, i32> {
    let x = write_text(area, word.0, &font(48, word.1), (x, 144))?;
    write_text(area, figures, &font(38, INK), (x + 40, 146))
}

impl Drawing for Picture<'_> {
    fn size(&self) -> (u32, u32) {
        (WIDTH, HEADING + self.rows.iter().map(|row| row.1).sum::<u32>() + LEGEND)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>, kind: Kind) -> Drawn<B> {
        let (heading, mut rest) = area.split_vertically(HEADING);
        self.draw_heading(&heading)?;
        for &(up, height) in &self.rows {
            let row;
            (row, rest) = rest.split_vertically(height);
            for (side, area) in row.split_evenly((1, 2)).iter().enumerate() {
                let layers: Vec<_> = self.scene.0.iter().filter(|layer| layer.panels[side]).collect();
                let all = Vec::from_iter(&self.scene.0);
                panel::draw(
                    area,
                    kind,
                    [&layers, if self.plot.check.is_some() { &all } else { &layers }],
                    up,
                )?;
            }
        }
        self.draw_legend(&rest)
    }
}
