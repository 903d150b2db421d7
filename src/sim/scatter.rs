//! Landmarks or beacons in the world, and which of them a sensor reaches.

use std::collections::HashMap;

use super::sampler::distance;
use crate::graph::Point;

/// Points in square cells as wide as a sensor's reach, so that a look-up costs only what is nearby.
pub(super) struct Scatter {
    pub points: Vec<Point>,
    reach: f64,
    cells: HashMap<[i64; 2], Vec<usize>>,
}

impl Scatter {
    pub fn new(points: Vec<Point>, reach: f64) -> Self {
        let mut cells = HashMap::<_, Vec<_>>::new();
        for (index, &point) in points.iter().enumerate() {
            cells.entry(cell(point, reach)).or_default().push(index);
        }
        Self { points, reach, cells }
    }

    /// The indices of the points within reach of `sensor`, in the same order on every run.
    pub fn near(&self, sensor: Point) -> Vec<usize> {
        let [x, y] = cell(sensor, self.reach);
        let around = (-1..=1).flat_map(|dx| (-1..=1).map(move |dy| [x + dx, y + dy]));
        let candidates = around.filter_map(|cell| self.cells.get(&cell)).flatten().copied();
        candidates.filter(|&index| distance(self.points[index], sensor) <= self.reach).collect()
    }
}

fn cell(point: Point, width: f64) -> [i64; 2] {
    [(point[0] / width).floor() as i64, (point[1] / width).floor() as i64]
}
