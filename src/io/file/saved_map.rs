//! Reads the map that the parameter `map_file` names.

use std::fs::File;
use std::io;
use std::path::Path;

use super::{ReadOptions, extension, read};
use crate::graph::Graph;
use crate::online::{Parameters, SavedMap};

/// Why `map_file` was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`map_file` {0}")]
pub struct MapFileError(String);

/// The map that `map_file` names, for [`Mapper::open_on`](crate::online::Mapper::open_on). `None` if it is unset.
///
/// # Errors
/// The file is missing or damaged, holds no solved map, or does not agree with `dimension` or `datum`.
pub fn saved_map(parameters: &Parameters) -> Result<Option<SavedMap>, MapFileError> {
    let Some(path) = parameters.map_file() else { return Ok(None) };
    let refuse = |cause: String| MapFileError(format!("{}: {cause}", path.display()));

    let remedy = "name a .cfgo file that `~/save` or `cfgo replay --output` wrote";
    if !is_native(path) {
        return Err(refuse(format!("only .cfgo holds a map with its estimate: {remedy}")));
    }
    let file = read(path, &ReadOptions::default()).map_err(|error| MapFileError(error.to_string()))?;
    let graph = file.kept_graph().into_owned();
    if graph.dimension() != parameters.dimension() {
        let [its, own] = [graph.dimension(), parameters.dimension()].map(|dimension| dimension.axes());
        return Err(refuse(format!("the map has {its} dimensions, but `dimension` is {own}")));
    }
    if graph.pose_count() + graph.landmark_count() == 0 {
        return Err(refuse("the map is empty".to_owned()));
    }
    if !is_solved(&graph) {
        return Err(refuse(format!("the graph has not been solved: {remedy}")));
    }
    if let Some((its, own)) = graph.datum().zip(parameters.datum()).filter(|(its, own)| *its != own.place()) {
        return Err(refuse(format!(
            "the map keeps its datum {its:?}, but `datum` is {:?}: leave it unset",
            own.place()
        )));
    }
    let mut checksum = flate2::CrcWriter::new(io::sink());
    File::open(path)
        .and_then(|mut file| io::copy(&mut file, &mut checksum))
        .map_err(|error| refuse(error.to_string()))?;
    Ok(Some(SavedMap::new(graph, checksum.crc().sum())))
}

/// Whether the name is that of a `.cfgo` file, which may be gzipped.
pub(super) fn is_native(path: &Path) -> bool {
    extension(path) == "cfgo" || extension(&path.with_extension("")) == "cfgo"
}

pub(super) fn is_solved(graph: &Graph) -> bool {
    graph.poses.values().all(|pose| pose.initial.is_some())
        && graph.landmarks.values().all(|landmark| landmark.initial.is_some())
}
