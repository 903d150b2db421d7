//! The lines of a user's own factor in a `.cfgo` file.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::factors::{landmark_key, pose_key};
use super::{Standing, choice, declared};
use crate::graph::{
    BearingKey, Coupling, Dimension, Direction, Graph, GraphError, Measurement, Pose, PoseKey, Rows, Term,
};
use crate::io::file::read::Fault;
use crate::io::file::read::fields::{Fields, Layout};

pub(super) struct Custom {
    pub line: usize,
    pub standing: Standing,
    directions: usize,
    rows: Vec<(f64, Vec<Term>)>,
    frame: Option<(Option<PoseKey>, Pose)>,
    /// The root of the coupling, by rows.
    root: Vec<Vec<f64>>,
    freedom: Option<usize>,
}

impl Custom {
    pub fn new(line: usize, standing: Standing) -> Self {
        let (directions, rows, frame, root, freedom) = Default::default();
        Self { line, standing, directions, rows, frame, root, freedom }
    }

    /// Whether a record with this tag belongs to the factor above it, in a file of this version.
    pub fn has(tag: &str, version: u32) -> bool {
        matches!((tag, version), ("direction" | "row" | "term", _) | ("frame" | "root" | "freedom", 2..))
    }

    pub fn record(&mut self, tag: &str, fields: &mut Fields, graph: &Graph) -> Result<(), Fault> {
        match (tag, self.rows.last_mut()) {
            ("direction", _) => self.directions += 1,
            ("row", _) => self.rows.push((fields.number()?, Vec::new())),
            ("frame", _) => self.frame = Some(frame(fields, graph)?),
            ("root", _) if self.frame.is_none() => return Err(Fault::new("a root comes before its frame")),
            ("root", _) => {
                let length = self.root.first().map_or(fields.remaining().len(), Vec::len);
                self.root.push((0..length).map(|_| fields.number()).collect::<Result<_, _>>()?);
            }
            ("freedom", _) => {
                let word = fields.word("a count")?;
                self.freedom =
                    Some(word.parse::<u16>().map_err(|_| fields.expected("a count", word))?.into());
            }
            (_, Some((_, terms))) => terms.push(term(fields, graph)?),
            (_, None) => return Err(Fault::new("a term comes before any row")),
        }
        Ok(())
    }

    pub fn measurement(&self, dimension: Dimension) -> Measurement {
        let mut rows = Rows::new(dimension);
        for _ in 0..self.directions {
            rows.direction();
        }
        for (weight, terms) in &self.rows {
            terms.iter().fold(rows.row(*weight), |row, term| row.term(*term));
        }
        rows.freedom = self.freedom;
        rows.coupling = self.frame.zip(self.root.first()).map(|((frame, turn), first)| {
            let root = DMatrix::from_row_slice(self.root.len(), first.len(), &self.root.concat());
            Coupling { frame, turn, root: Arc::new(root) }
        });
        Measurement::Custom(Arc::new(rows))
    }
}

fn frame(fields: &mut Fields, graph: &Graph) -> Result<(Option<PoseKey>, Pose), Fault> {
    let is_pose = choice(fields, &[("pose", true), ("world", false)])?;
    let (pose, turn) =
        (is_pose.then(|| pose_key(fields, graph)).transpose()?, fields.pose(Layout::Quaternion)?);
    if graph.dimension() == Dimension::Planar && !turn.is_planar() {
        return Err(GraphError::NotPlanar.into());
    }
    Ok((pose, turn))
}

fn term(fields: &mut Fields, graph: &Graph) -> Result<Term, Fault> {
    Ok(match fields.word("the kind of term")? {
        "position" => Term::Position(pose_key(fields, graph)?, fields.number()?),
        "rotated" => Term::Rotated(pose_key(fields, graph)?, fields.numbers()?),
        "landmark" => Term::Landmark(landmark_key(fields, graph)?, fields.number()?),
        "bearing" => {
            let index = declared(fields, "bearing", |id| graph.bearings.get_index_of(id))?;
            Term::Bearing(BearingKey(index as u32), fields.number()?)
        }
        "direction" => {
            let index = declared(fields, "direction", |index| index.parse().ok())?;
            Term::Direction(Direction(index), fields.number()?)
        }
        "world_point" => Term::WorldPoint(fields.numbers()?, fields.number()?),
        "world_vector" => Term::WorldVector(fields.numbers()?),
        other => return Err(fields.expected("a kind of term", other)),
    })
}
