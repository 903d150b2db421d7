//! One file of a recording, in either of rosbag2's storages. The content decides which, not the name.

mod mcap_chunks;
mod mcap_file;
mod sqlite;
mod sqlite_salvage;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use tempfile::TempDir;

use super::error::max_unpacked;
use super::{BagError, Topic};
use mcap_file::McapFile;
use sqlite::SqliteFile;

pub(super) const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
const CUT_OFF: &str = "the recording was cut off; using the messages that are whole";

/// Receives a message: its topic, when it was recorded (in nanoseconds), and its bytes as stored.
pub(super) type Visit<'a> = dyn FnMut(&Topic, i64, &[u8]) -> Result<(), BagError> + 'a;
/// Says whether a topic's messages should be read.
pub(super) type Wanted<'a> = dyn Fn(&Topic) -> bool + 'a;

pub(super) trait Storage {
    /// The topics, with their message counts.
    fn topics(&mut self) -> Result<Vec<Topic>, BagError>;

    /// Visits the messages of the wanted topics in the order of their recording times.
    fn read(&mut self, wanted: &Wanted, visit: &mut Visit) -> Result<(), BagError>;

    /// What has been found missing or damaged so far.
    fn damage(&self) -> Option<String>;
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Storage>, BagError> {
    if !first_bytes(path)?.starts_with(ZSTD_MAGIC) {
        return open_plain(path, path);
    }
    let scratch = scratch_folder()?;
    let plain = scratch.path().join("unpacked");
    unpack(path, &plain)?;
    open_plain(&plain, path)
}

/// Opens `path`, which messages call `name`.
fn open_plain(path: &Path, name: &Path) -> Result<Box<dyn Storage>, BagError> {
    let start = first_bytes(path)?;
    if start.starts_with(mcap::MAGIC) {
        Ok(Box::new(McapFile::open(path, name)?))
    } else if start.starts_with(b"SQLite format 3\0") {
        Ok(Box::new(SqliteFile::open(path, name)?))
    } else if start.starts_with(b"#ROSBAG V") {
        Err(BagError::unreadable(name, "this is a ROS 1 bag: convert it first, with `rosbags-convert`"))
    } else if start.is_empty() {
        Err(BagError::unreadable(name, "the file is empty"))
    } else {
        Err(BagError::unreadable(name, "this is no bag: it is neither an MCAP nor an SQLite file"))
    }
}

fn first_bytes(path: &Path) -> Result<Vec<u8>, BagError> {
    // Opening a pipe would block, and both storages need to seek.
    if !path.metadata().map_err(BagError::io(path))?.is_file() {
        return Err(BagError::unreadable(path, "this is not a regular file"));
    }
    let mut start = Vec::new();
    File::open(path).and_then(|file| file.take(16).read_to_end(&mut start)).map_err(BagError::io(path))?;
    Ok(start)
}

/// A folder for a copy. It is removed as soon as the copy is open, so a replay that is killed leaves nothing.
fn scratch_folder() -> Result<TempDir, BagError> {
    tempfile::Builder::new().prefix("cfgo-bag-").tempdir().map_err(BagError::io(&std::env::temp_dir()))
}

/// Unpacks as much as is whole. The storage then notices by itself if its end is missing.
fn unpack(packed: &Path, plain: &Path) -> Result<(), BagError> {
    let limit = max_unpacked(packed.metadata().map_err(BagError::io(packed))?.len());
    let mut source = File::open(packed).and_then(zstd::Decoder::new).map_err(BagError::io(packed))?;
    let mut target = File::create(plain).map_err(BagError::io(plain))?;
    let (mut buffer, mut size) = (vec![0; 1 << 17], 0);
    loop {
        let count = match source.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(count) => count,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof && size > 0 => return Ok(()),
            Err(error) => return Err(BagError::unreadable(packed, format!("cannot unpack it: {error}"))),
        };
        size += count as u64;
        if size > limit {
            return Err(BagError::too_large(packed, "the unpacked file", limit));
        }
        target.write_all(&buffer[..count]).map_err(BagError::io(plain))?;
    }
}
