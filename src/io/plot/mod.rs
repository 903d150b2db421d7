//! Pictures of a map, and line charts, as PNG or SVG; and the HTML [`Page`] of a drive.
//!
//! ```no_run
//! use cfgo::io::file::{self, Map, ReadOptions};
//! use cfgo::io::plot::Plot;
//!
//! let graph = file::read("intel.g2o", &ReadOptions::default())?.into_graph();
//! let solution = cfgo::solve(&graph, &cfgo::Options::default())?;
//! Plot::new(&Map::solved(&graph, &solution)).title("Intel Research Lab").save("intel.png")?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod canvas;
mod chart;
mod page;
mod panel;
mod picture;
mod scene;

use std::path::Path;

pub use chart::Chart;
pub use page::Page;

use super::file::{Check, Map, WriteError};
use crate::graph::Point;

/// Checks that a plot could be saved under this name.
///
/// # Errors
/// The extension is neither `.png` nor `.svg`.
pub fn check(path: impl AsRef<Path>) -> Result<(), WriteError> {
    canvas::Kind::of(path.as_ref()).map(drop)
}

/// A picture of a map, with equal axes and its certificate.
///
/// The left panel sets the odometry against the solution. The right one shows the solution with its loop
/// closures and landmarks, and rejected measurements in red. A spatial map is seen from above and from the side.
#[derive(Clone, Debug)]
pub struct Plot<'a> {
    map: Map<'a>,
    title: String,
    remark: String,
    check: Option<&'a Check<'a>>,
    true_paths: Vec<&'a [Point]>,
    true_landmarks: &'a [Point],
}

impl<'a> Plot<'a> {
    /// A picture of `map`, with no title.
    pub fn new(map: &Map<'a>) -> Self {
        let (title, remark, check, true_paths, true_landmarks) = Default::default();
        Self { map: *map, title, remark, check, true_paths, true_landmarks }
    }

    /// Sets the heading.
    #[must_use]
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Sets a caveat that stands beside the certificate.
    #[must_use]
    pub fn remark(self, remark: impl Into<String>) -> Self {
        Self { remark: remark.into(), ..self }
    }

    /// Shows in the left panel the map that `check` judged, with its verdict, and both panels at one scale.
    #[must_use]
    pub fn checking(self, check: &'a Check<'a>) -> Self {
        Self { check: Some(check), ..self }
    }

    /// Adds the true path of one robot, in the map frame.
    #[must_use]
    pub fn truth(mut self, path: &'a [Point]) -> Self {
        self.true_paths.push(path);
        self
    }

    /// Sets the true positions of the landmarks, in the map frame.
    #[must_use]
    pub fn true_landmarks(self, true_landmarks: &'a [Point]) -> Self {
        Self { true_landmarks, ..self }
    }

    /// Draws the picture, and writes it atomically as PNG or SVG, by extension.
    ///
    /// # Errors
    /// The extension is another, the estimate is not of this graph, or the file system fails.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        let path = path.as_ref();
        let values = self.map.values().ok_or_else(|| WriteError::stale_estimate(path))?;
        if self.check.is_some_and(|check| self.map.with_values(check.given()).values().is_none()) {
            return Err(WriteError::stale_estimate(path));
        }
        canvas::save(path, &picture::Picture::new(self, scene::Scene::new(self, &values)))
    }
}
