//! Line charts, one above the other, over one horizontal axis.

use std::ops::Range;
use std::path::Path;

use plotters::prelude::*;

use super::canvas::{self, Area, Drawing, Drawn, Kind, font, palette, printable, write_text};
use super::panel::{FRAME, axes, draw_lines, extent};
use crate::io::file::WriteError;

/// In dots.
const WIDTH: u32 = 2400;
const PANEL: u32 = 560;
const LEGEND: u32 = 50;

/// Figures against time, such as the objective and the bound of each cycle.
///
/// ```no_run
/// use cfgo::io::plot::Chart;
///
/// Chart::new("time [s]", vec![0.0, 1.0, 2.0])
///     .panel("cost", [("objective", vec![0.0, 3.0, 4.0]), ("lower bound", vec![0.0, 2.9, 4.0])])
///     .save("cycles.svg")?;
/// # Ok::<(), cfgo::io::file::WriteError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Chart {
    across: Series,
    panels: Vec<(String, Vec<Series>)>,
}

#[derive(Clone, Debug)]
struct Series {
    name: String,
    values: Vec<f64>,
}

impl Series {
    fn new(name: &str, values: impl Into<Vec<f64>>) -> Self {
        Self { name: printable(name, 60), values: values.into() }
    }
}

impl Chart {
    /// A chart with no panels, from the name and the values of its horizontal axis.
    pub fn new(name: &str, values: impl Into<Vec<f64>>) -> Self {
        Self { across: Series::new(name, values), panels: Vec::new() }
    }

    /// Adds a panel below the others. Each series has a name, and a value for each of the horizontal axis;
    /// one that is not finite leaves a gap.
    #[must_use]
    pub fn panel<'a>(mut self, name: &str, series: impl IntoIterator<Item = (&'a str, Vec<f64>)>) -> Self {
        let series = series.into_iter().map(|(name, values)| Series::new(name, values)).collect();
        self.panels.push((printable(name, 60), series));
        self
    }

    /// Draws the chart, and writes it atomically as PNG or SVG, by extension.
    ///
    /// # Errors
    /// The extension is another, or the file system fails.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        canvas::save(path.as_ref(), self)
    }
}

/// `range` with a margin, and never empty.
fn widened(range: Range<f64>, share: f64) -> Range<f64> {
    let span = range.end - range.start;
    let margin =
        if span > 1e-9 * range.end.abs().max(1e-9) { share * span } else { range.end.abs().max(1.0) / 2.0 };
    range.start - margin..range.end + margin
}

impl Drawing for Chart {
    fn size(&self) -> (u32, u32) {
        (WIDTH, PANEL * self.panels.len().max(1) as u32)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>, kind: Kind) -> Drawn<B> {
        let across = widened(extent(self.across.values.iter().copied()), 0.02);
        for ((name, all), area) in self.panels.iter().zip(area.split_evenly((self.panels.len().max(1), 1))) {
            let (legend, area) = area.split_vertically(LEGEND);
            let up = widened(extent(all.iter().flat_map(|series| series.values.iter().copied())), 0.05);
            let to_dot = axes(&area, [across.clone(), up], [&self.across.name, name])?;
            let mut x = FRAME.0 as i32;
            for (index, series) in all.iter().enumerate() {
                let points = self.across.values.iter().zip(&series.values);
                let dots: Vec<_> = points.map(|(&x, &y)| (x + y).is_finite().then(|| to_dot(x, y))).collect();
                let lines = dots.windows(2).filter_map(|pair| Some([pair[0]?, pair[1]?]));
                draw_lines(&area, kind, lines, palette(index).stroke_width(4))?;
                for &dot in dots.iter().flatten().filter(|_| dots.len() <= 100) {
                    area.draw(&Circle::new(dot, 6, palette(index).filled()))?;
                }
                x = write_text(&legend, &series.name, &font(36, palette(index)), (x, 30))? + 60;
            }
        }
        Ok(())
    }
}
