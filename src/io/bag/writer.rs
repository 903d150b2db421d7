//! Writes a rosbag2 recording in the MCAP storage.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use mcap::records::MessageHeader;
use tempfile::TempDir;

use super::metadata::{self, Metadata};
use super::{BagError, Topic};
use crate::io::messages::{definition, encode};
use crate::online::{Message, Odometry, Stamp};

/// Writes messages into a new bag. The bag appears whole at [`BagWriter::finish`], or not at all.
pub struct BagWriter {
    path: PathBuf,
    file_name: String,
    writer: mcap::Writer<BufWriter<File>>,
    channels: BTreeMap<String, Channel>,
    times: Option<[Stamp; 2]>,
    /// Beside `path`, so that a rename finishes the bag.
    staging: TempDir,
}

struct Channel {
    id: u16,
    topic: Topic,
    last_odometry: Option<Odometry>,
}

const STAGED: &str = "bag";

fn is_bare(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mcap"))
}

impl BagWriter {
    /// Starts a bag: a folder, or a bare file if `path` ends in `.mcap`.
    ///
    /// # Errors
    /// Something other than an empty folder is at `path`, since a recording is never overwritten, or its
    /// parent folder cannot be written.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, BagError> {
        let path = path.as_ref();
        let empty = !is_bare(path) && path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        if path.symlink_metadata().is_ok() && !empty {
            return Err(BagError::unwritable(path, "it exists already, and a bag is never overwritten"));
        }
        if path.extension().is_some_and(|extension| extension == "db3") {
            return Err(BagError::unwritable(
                path,
                "bags are written as MCAP: name a folder or an .mcap file",
            ));
        }
        let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(BagError::unwritable(path, "a bag needs a name"));
        };
        let parent = Path::new(".").join(parent);
        parent.metadata().map_err(|cause| BagError::unwritable(path, cause))?;
        let staging =
            tempfile::Builder::new().prefix(".cfgo-").tempdir_in(parent).map_err(BagError::io(path))?;
        let (folder, file_name) = (staging.path().join(STAGED), format!("{}_0.mcap", name.to_string_lossy()));
        let file = std::fs::create_dir(&folder).and_then(|()| File::create(folder.join(&file_name)));
        let options = mcap::WriteOptions::new().profile("ros2").library("cfgo").compression_threads(0);
        let writer = options.create(BufWriter::new(file.map_err(BagError::io(path))?));
        let writer = writer.map_err(|cause| BagError::unwritable(path, cause))?;
        Ok(Self { path: path.to_owned(), file_name, writer, channels: BTreeMap::new(), times: None, staging })
    }

    /// Adds a message, recorded at `time`, to a topic such as `odom` or `/a/odom`.
    ///
    /// # Errors
    /// The topic has messages of another type, ROS cannot hold a time, or the disk refuses.
    pub fn write(&mut self, topic: &str, time: Stamp, message: &Message) -> Result<(), BagError> {
        self.try_write(topic, time, message).map_err(|cause| BagError::unwritable(&self.path, cause))
    }

    fn try_write(
        &mut self,
        name: &str,
        time: Stamp,
        message: &Message,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let name = name.trim_start_matches('/');
        let previous = self.channels.get(name).and_then(|channel| channel.last_odometry.as_ref());
        let (kind, bytes) = encode(message, previous).ok_or("a stamp is beyond the year 2038")?;
        let log_time = u64::try_from(time).map_err(|_| "a recording time is negative")?;
        if !self.channels.contains_key(name) {
            let topic = Topic::new(name, kind.type_name(), 0);
            let schema = self.writer.add_schema(
                &topic.type_name,
                "ros2msg",
                definition(&topic.type_name).as_bytes(),
            )?;
            let qos = [("offered_qos_profiles".to_owned(), metadata::offered_qos(&topic.name))].into();
            let id = self.writer.add_channel(schema, &topic.name, "cdr", &qos)?;
            self.channels.insert(name.to_owned(), Channel { id, topic, last_odometry: None });
        }
        let channel =
            self.channels.get_mut(name).filter(|channel| channel.topic.type_name == kind.type_name());
        let channel = channel.ok_or_else(|| format!("/{name} would have messages of two types"))?;
        let sequence = channel.topic.count as u32;
        let header = MessageHeader { channel_id: channel.id, sequence, log_time, publish_time: log_time };
        self.writer.write_to_known_channel(&header, &bytes)?;
        channel.topic.count += 1;
        if let Message::Odometry(odometry) = message {
            channel.last_odometry = Some(odometry.clone());
        }
        self.times = Some(self.times.map_or([time; 2], |[first, last]| [first.min(time), last.max(time)]));
        Ok(())
    }

    /// Completes the bag and puts it in its place. Returns its topics.
    ///
    /// # Errors
    /// The disk refuses.
    pub fn finish(self) -> Result<Vec<Topic>, BagError> {
        let path = self.path.clone();
        self.try_finish().map_err(|cause| BagError::unwritable(&path, cause))
    }

    fn try_finish(mut self) -> Result<Vec<Topic>, Box<dyn std::error::Error>> {
        let topics: Vec<Topic> = self.channels.into_values().map(|channel| channel.topic).collect();
        let document = metadata::document(&self.file_name, &topics, self.times.unwrap_or_default());
        let yaml = serde_yaml::to_string(&document)?;
        self.writer.finish()?;
        self.writer.into_inner().into_inner()?.sync_all()?;

        let folder = self.staging.path().join(STAGED);
        if is_bare(&self.path) {
            std::fs::rename(folder.join(&self.file_name), &self.path)?;
        } else {
            let mut file = File::create(folder.join(Metadata::FILE))?;
            file.write_all(yaml.as_bytes())?;
            file.sync_all()?;
            std::fs::rename(folder, &self.path)?;
        }
        Ok(topics)
    }
}
