//! A recording as a whole: its files, its topics, and its messages in order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::BagError;
use super::error::MAX_MESSAGE;
use super::metadata::Metadata;
use super::storage::{self, Storage, ZSTD_MAGIC};

/// A topic of a bag.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Topic {
    /// The name, from the root: `/odom`.
    pub name: String,
    /// The type of its messages: `nav_msgs/msg/Odometry`.
    pub type_name: String,
    /// How many messages were recorded.
    pub count: u64,
}

impl Topic {
    pub(super) fn new(name: &str, type_name: &str, count: u64) -> Self {
        // The first releases of rosbag2 wrote `nav_msgs/Odometry`.
        let type_name = match type_name.split_once('/') {
            Some((package, name)) if !name.contains('/') => format!("{package}/msg/{name}"),
            _ => type_name.to_owned(),
        };
        Self { name: format!("/{}", name.trim_start_matches('/')), type_name, count }
    }

    pub(super) fn too_large(&self, path: &Path) -> BagError {
        BagError::too_large(path, format!("a message on {}", self.name.escape_debug()), MAX_MESSAGE)
    }
}

/// A rosbag2 recording: MCAP or SQLite, a folder or a bare file, split or compressed.
#[derive(Debug)]
pub struct Bag {
    path: PathBuf,
    files: Vec<PathBuf>,
    topics: Vec<Topic>,
    warnings: Vec<String>,
}

impl Bag {
    /// Finds a recording's files and topics.
    ///
    /// # Errors
    /// There is no recording at `path`, or nothing of it can be read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, BagError> {
        let path = path.as_ref().to_owned();
        let mut bag = Self { files: vec![path.clone()], path, topics: Vec::new(), warnings: Vec::new() };
        if bag.path.is_dir() {
            bag.list_folder(&bag.path.clone())?;
        } else if bag.path.ends_with(Metadata::FILE) && bag.path.is_file() {
            bag.list_folder(&Path::new(".").join(bag.path.with_file_name("")))?;
        }
        if bag.topics.is_empty() {
            let mut topics = Vec::new();
            bag.for_each_file(|_, storage| storage.topics().map(|found| topics.extend(found)))?;
            bag.topics = topics;
        }
        bag.topics = merged(std::mem::take(&mut bag.topics));
        Ok(bag)
    }

    /// The topics, by name.
    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    /// What has been found missing, cut off or damaged so far. Reading the messages may find more.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Streams the messages of the `wanted` topics, file by file in the order of their recording times.
    /// `visit` gets the topic, that time in nanoseconds, and the serialised message.
    ///
    /// # Errors
    /// No file can be read, something is past a limit, or `visit` failed.
    pub fn read(
        &mut self,
        wanted: impl Fn(&Topic) -> bool,
        mut visit: impl FnMut(&Topic, i64, &[u8]) -> Result<(), BagError>,
    ) -> Result<(), BagError> {
        let mut unpacker = zstd::bulk::Decompressor::new().map_err(BagError::io(&self.path))?;
        let mut unpacked = Vec::new();
        self.for_each_file(|path, storage| {
            storage.read(&wanted, &mut |topic, time, stored| {
                let mut data = stored;
                // No serialised message starts as a compressed one does.
                if data.starts_with(ZSTD_MAGIC) {
                    let stated = zstd::zstd_safe::get_frame_content_size(data).unwrap_or(Some(0));
                    if stated.is_some_and(|size| size > MAX_MESSAGE) {
                        return Err(topic.too_large(path));
                    }
                    unpacked.clear();
                    unpacked.reserve(stated.unwrap_or(MAX_MESSAGE) as usize);
                    // What does not unpack is handed on as it is, to be counted as one bad message.
                    if unpacker.decompress_to_buffer(data, &mut unpacked).is_ok() {
                        data = &unpacked;
                    }
                }
                if data.len() as u64 > MAX_MESSAGE {
                    Err(topic.too_large(path))
                } else {
                    visit(topic, time, data)
                }
            })
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Takes the files that the metadata lists, or else those that are there.
    fn list_folder(&mut self, folder: &Path) -> Result<(), BagError> {
        let present = recordings_in(folder).map_err(BagError::io(folder))?;
        let metadata = Metadata::read(folder).unwrap_or_else(|error| {
            self.warn(format!("{error}; reading the folder's files without it"));
            None
        });
        let Some(metadata) = metadata.filter(|metadata| metadata.file_names().next().is_some()) else {
            self.files = present;
            return Ok(());
        };
        let (listed, missing): (Vec<_>, Vec<_>) =
            metadata.file_names().map(|name| folder.join(name)).partition(|path| path.exists());
        if listed.is_empty() {
            // The files were renamed or unpacked by hand.
            self.files = present;
        } else {
            self.files = listed;
            self.topics = if missing.is_empty() { metadata.topics() } else { Vec::new() };
            missing.iter().for_each(|path| self.warn(format!("{}: this part is missing", path.display())));
        }
        Ok(())
    }

    /// Opens each file in turn. One that is unreadable costs a warning, unless all are.
    fn for_each_file(
        &mut self,
        mut work: impl FnMut(&Path, &mut dyn Storage) -> Result<(), BagError>,
    ) -> Result<(), BagError> {
        let mut failures = Vec::new();
        for path in self.files.clone() {
            match storage::open(&path) {
                Ok(mut file) => {
                    work(&path, &mut *file)?;
                    if let Some(damage) = file.damage() {
                        self.warn(format!("{}: {damage}", path.display()));
                    }
                }
                Err(error @ BagError::Unreadable { .. }) => failures.push(error),
                Err(error) => return Err(error),
            }
        }
        if failures.len() == self.files.len() {
            let empty =
                || BagError::unreadable(&self.path, "this folder is no bag: it has no .mcap or .db3 file");
            return Err(failures.into_iter().next().unwrap_or_else(empty));
        }
        failures.iter().for_each(|error| self.warn(format!("{error}; skipped this part")));
        Ok(())
    }
}

/// The storage files of a folder, in the order in which they were recorded.
fn recordings_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut found = BTreeMap::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let plain = name.strip_suffix(".zstd").or(name.strip_suffix(".zst")).unwrap_or(&name);
        if let Some(stem) = plain.strip_suffix(".mcap").or(plain.strip_suffix(".db3"))
            && !name.starts_with('.')
        {
            // A recorder that is killed while it compresses leaves a part twice, and the plain one is whole.
            let slot = found.entry((natural_order(stem), plain.to_owned())).or_insert(path.clone());
            if plain == name {
                *slot = path;
            }
        }
    }
    Ok(found.into_values().collect())
}

/// A key that sorts `part_9` before `part_10`.
pub(super) fn natural_order(name: &str) -> Vec<(bool, usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let key = |run: &[u8]| {
        let digits = run[0].is_ascii_digit();
        let run: Vec<u8> = run.iter().copied().skip_while(|&byte| byte == b'0').collect();
        (!digits, if digits { run.len() } else { 0 }, run)
    };
    runs.map(key).collect()
}

/// One entry for each name and type, with the counts of all files.
fn merged(topics: Vec<Topic>) -> Vec<Topic> {
    let mut counts = BTreeMap::<_, u64>::new();
    for Topic { name, type_name, count } in topics {
        let total = counts.entry((name, type_name)).or_default();
        *total = total.saturating_add(count);
    }
    counts.into_iter().map(|((name, type_name), count)| Topic { name, type_name, count }).collect()
}
