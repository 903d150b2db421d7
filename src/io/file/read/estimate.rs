//! Reads another solver's values for a graph's variables: the vertices of a graph file, JSON, or a trajectory.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use super::fields::{Layout, quoted};
use super::lines::Lines;
use super::{Fault, Parser, ReadError, ReadOptions, each_record, format_of, open};
use crate::graph::{Dimension, Graph, GraphError, Point, Pose};

/// The most text that a JSON estimate may have: some five million poses.
const MAX_JSON: usize = 1 << 30;

/// Values for the variables of a graph, from wherever they came. Some may be missing.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub(in crate::io::file) poses: Vec<Option<Pose>>,
    pub(in crate::io::file) landmarks: Vec<Option<Point>>,
}

impl Estimate {
    /// The graph's own initial values: for that of a file, its vertices.
    pub fn of(graph: &Graph) -> Self {
        let poses = graph.poses.values().map(|info| info.initial).collect();
        Self { poses, landmarks: graph.landmarks.values().map(|info| info.initial).collect() }
    }

    /// Reads values for `graph`, by id: from a `.json` file as cfgo writes it, from the vertices of a graph file,
    /// which needs no edges, or from a trajectory. Its lines are TUM's, or `time x y yaw`, and the times are the
    /// ids or else give the order of the poses.
    ///
    /// # Errors
    /// The file cannot be read or breaks its format, or a value leaves the plane of a planar graph.
    pub fn read(path: impl AsRef<Path>, graph: &Graph) -> Result<Self, ReadError> {
        let path = path.as_ref();
        let variables = open(path).and_then(|source| match format_of(path).as_str() {
            "json" => json(source),
            _ => records(source, path, graph),
        });
        let estimate = variables.and_then(|variables| Self::by_id(&variables, graph));
        estimate.map_err(|fault| ReadError { path: path.to_owned(), fault })
    }

    fn by_id(variables: &Graph, graph: &Graph) -> Result<Self, Fault> {
        let poses: Vec<_> = graph.poses.keys().map(|id| variables.poses.get(id)?.initial).collect();
        let landmarks: Vec<_> =
            graph.landmarks.keys().map(|id| variables.landmarks.get(id)?.initial).collect();
        let mut checker = Graph::new(graph.dimension());
        let (pose, landmark) = (checker.pose(""), checker.landmark(""));
        poses.iter().flatten().try_for_each(|value| checker.set_initial_pose(pose, *value))?;
        landmarks.iter().flatten().try_for_each(|value| checker.set_initial_landmark(landmark, *value))?;
        Ok(Self { poses, landmarks })
    }
}

/// A trajectory if the first line starts with a number, and else a graph file.
fn records(source: impl Read, name: &Path, graph: &Graph) -> Result<Graph, Fault> {
    let options = ReadOptions { skip_unknown: true, ..ReadOptions::default() };
    let (mut parser, mut rows) = (None, Vec::new());
    each_record(source, |fields| {
        let time = fields.tag().replace(',', ".").parse::<f64>().ok().filter(|time| time.is_finite());
        if parser.is_some() || time.is_none() && rows.is_empty() {
            return parser.get_or_insert_with(|| Parser::choose(name, fields, &options)).record(fields);
        }
        let time = time.ok_or_else(|| fields.expected("a time or an id", fields.tag()))?;
        let layout = if fields.remaining().len() == 3 { Layout::Planar } else { Layout::Quaternion };
        rows.push((time, fields.pose(layout)?));
        fields.end()
    })?;
    match parser {
        Some(Parser::G2o(draft) | Parser::Pyfg(draft)) => Ok(draft.variables()),
        Some(Parser::Native(native)) => Ok(native.finish()?.into_graph()),
        None if rows.is_empty() => Err(Fault::new("the file is empty")),
        None => trajectory(rows, graph),
    }
}

fn json(source: impl Read) -> Result<Graph, Fault> {
    #[derive(serde::Deserialize)]
    struct Stored {
        poses: HashMap<String, [f64; 7]>,
        #[serde(default)]
        landmarks: HashMap<String, Point>,
    }
    let (mut lines, mut text) = (Lines::new(source)?.up_to(MAX_JSON), String::new());
    while let Some((line, next)) = lines.next()? {
        text.extend([next.trim_start_matches('\u{feff}'), "\n"]);
        if text.len() > MAX_JSON {
            return Err(Fault::new("the file is past the limit of 1024 MiB for JSON").at(line));
        }
    }
    let stored: Stored = serde_json::from_str(&text).map_err(Fault::new)?;
    let mut variables = Graph::new(Dimension::Spatial);
    let blame = |id: &str, error: GraphError| Fault::new(format!("{}: {error}", quoted(id)));
    for (id, [x, y, z, quaternion @ ..]) in stored.poses {
        let key = variables.pose(&id);
        let set =
            Pose::spatial([x, y, z], quaternion).and_then(|value| variables.set_initial_pose(key, value));
        set.map_err(|error| blame(&id, error))?;
    }
    for (id, value) in stored.landmarks {
        let key = variables.landmark(&id);
        variables.set_initial_landmark(key, value).map_err(|error| blame(&id, error))?;
    }
    Ok(variables)
}

fn trajectory(mut rows: Vec<(f64, Pose)>, graph: &Graph) -> Result<Graph, Fault> {
    let mut variables = Graph::new(Dimension::Spatial);
    let mut set = |id: &str, value: Pose| {
        let key = variables.pose(id);
        variables.set_initial_pose(key, value)
    };
    let by_time: HashMap<String, Pose> =
        rows.iter().map(|(time, value)| (time.to_string(), *value)).collect();
    let is_fleet = graph.poses.values().any(|info| info.robot != graph.poses[0].robot);
    if graph.poses().all(|(_, id)| by_time.contains_key(id)) {
        by_time.iter().try_for_each(|(id, value)| set(id, *value))?;
    } else if rows.len() == graph.pose_count() && !is_fleet {
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        graph.poses().zip(rows).try_for_each(|((_, id), (_, value))| set(id, value))?;
    } else {
        return Err(Fault::new(format!(
            "its {} times are not the ids of the graph's {} poses, nor one for each pose of a single robot",
            rows.len(),
            graph.pose_count()
        )));
    }
    Ok(variables)
}
