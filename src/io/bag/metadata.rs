//! A bag's `metadata.yaml`. Only what every version of it has is read.

use std::ffi::OsStr;
use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use super::error::MAX_METADATA;
use super::{BagError, Topic};

/// The version that is written: Humble's, which later releases read too.
const VERSION: u32 = 5;

#[derive(Deserialize)]
struct Document {
    rosbag2_bagfile_information: Metadata,
}

#[derive(Deserialize)]
pub(super) struct Metadata {
    relative_file_paths: Vec<String>,
    #[serde(default)]
    topics_with_message_count: Vec<Counted>,
}

#[derive(Deserialize)]
struct Counted {
    topic_metadata: Named,
    message_count: u64,
}

#[derive(Deserialize)]
struct Named {
    name: String,
    r#type: String,
}

impl Metadata {
    pub const FILE: &str = "metadata.yaml";

    /// `None` if the folder has none.
    pub fn read(folder: &Path) -> Result<Option<Self>, BagError> {
        let path = folder.join(Self::FILE);
        let Some(file) = path.metadata().ok().filter(|file| file.is_file()) else { return Ok(None) };
        if file.len() > MAX_METADATA {
            return Err(BagError::too_large(&path, "the file", MAX_METADATA));
        }
        let text = std::fs::read(&path).map_err(BagError::io(&path))?;
        let document: Document =
            serde_yaml::from_slice(&text).map_err(|error| BagError::unreadable(&path, error))?;
        Ok(Some(document.rosbag2_bagfile_information))
    }

    /// The names of the storage files, each once. Old versions put the folder's name in front, and dropping
    /// that also keeps every file inside the folder.
    pub fn file_names(&self) -> impl Iterator<Item = &OsStr> {
        let names = self.relative_file_paths.iter().filter_map(|path| Path::new(path).file_name());
        names.collect::<indexmap::IndexSet<_>>().into_iter()
    }

    pub fn topics(&self) -> Vec<Topic> {
        let topic = |Counted { topic_metadata: named, message_count }: &Counted| {
            Topic::new(&named.name, &named.r#type, *message_count)
        };
        self.topics_with_message_count.iter().map(topic).collect()
    }
}

/// The quality of service that a topic is played with, in the numbers of `rmw`: reliable, and for
/// `/tf_static` transient local. Empty leaves it to the player.
pub(super) fn offered_qos(topic: &str) -> String {
    if topic != "/tf_static" {
        return String::new();
    }
    let unset = json!({"sec": 0, "nsec": 0});
    let profile = json!([{
        "history": 1, "depth": 100, "reliability": 1, "durability": 1, "deadline": unset, "lifespan": unset,
        "liveliness": 1, "liveliness_lease_duration": unset, "avoid_ros_namespace_conventions": false,
    }]);
    serde_yaml::to_string(&profile).unwrap_or_default()
}

/// The metadata of a bag with one MCAP file, whose messages are from `first` to `last`.
pub(super) fn document(file: &str, topics: &[Topic], [first, last]: [i64; 2]) -> serde_json::Value {
    let (start, duration) = (json!({"nanoseconds_since_epoch": first}), json!({"nanoseconds": last - first}));
    let count: u64 = topics.iter().map(|topic| topic.count).sum();
    let counted = topics.iter().map(|topic| {
        let named = json!({
            "name": topic.name, "type": topic.type_name, "serialization_format": "cdr",
            "offered_qos_profiles": offered_qos(&topic.name),
        });
        json!({"topic_metadata": named, "message_count": topic.count})
    });
    json!({"rosbag2_bagfile_information": {
        "version": VERSION,
        "storage_identifier": "mcap",
        "duration": duration,
        "starting_time": start,
        "message_count": count,
        "topics_with_message_count": counted.collect::<Vec<_>>(),
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [file],
        "files": [{"path": file, "starting_time": start, "duration": duration, "message_count": count}],
    }})
}
