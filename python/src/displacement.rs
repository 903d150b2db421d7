//! The vector from one point to another, in the world frame: GTSAM's between factor on points.

use cfgo::graph::{Factor, Point, Rows, Site};
use cfgo::{Dimension, PointInformation};

pub struct Displacement {
    pub ends: [Site; 2],
    pub vector: Point,
    pub information: PointInformation,
}

impl Factor for Displacement {
    fn rows(&self, rows: &mut Rows) {
        rows.row(0.0).point(self.ends[0], 1.0).point(self.ends[1], -1.0).world_vector(self.vector);
        let matrix @ [[xx, xy, _], [yx, yy, _], _] = self.information.matrix();
        match rows.dimension() {
            Dimension::Planar => rows.information(None, [[xx, xy], [yx, yy]]),
            Dimension::Spatial => rows.information(None, matrix),
        }
    }
}
