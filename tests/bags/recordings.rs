//! Writes the same messages in each of the layouts that rosbag2 has, without cfgo's writer.

use std::path::Path;
use std::sync::LazyLock;

use cfgo::io::bag::{Bag, BagError};
use mcap::records::MessageHeader;
use mcap::{Compression, WriteOptions};
use rusqlite::Connection;

use crate::support::{record, scenario};

#[derive(Clone, Debug, PartialEq)]
pub struct Stored {
    pub topic: String,
    pub type_name: String,
    pub time: i64,
    pub data: Vec<u8>,
}

/// A simulated minute, as 2,000 serialised messages.
pub static MINUTE: LazyLock<Vec<Stored>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    record(&scenario(60.0), &folder.path().join("bag"));
    read(&folder.path().join("bag")).unwrap().0
});

/// All messages but those of cameras, and the warnings.
pub fn read(path: &Path) -> Result<(Vec<Stored>, String), BagError> {
    let (mut bag, mut messages) = (Bag::open(path)?, Vec::new());
    bag.read(
        |topic| topic.name != "/image",
        |topic, time, data| {
            let (topic, type_name) = (topic.name.clone(), topic.type_name.clone());
            messages.push(Stored { topic, type_name, time, data: data.to_vec() });
            Ok(())
        },
    )?;
    Ok((messages, bag.warnings().join("\n")))
}

pub fn image(time: i64, size: usize) -> Stored {
    Stored { topic: "/image".into(), type_name: "sensor_msgs/msg/Image".into(), time, data: vec![1; size] }
}

/// Chunks of each compression, no chunks, and no index.
pub fn mcap_layouts() -> Vec<WriteOptions> {
    let chunked = |compression| WriteOptions::new().chunk_size(Some(50_000)).compression(compression);
    vec![
        chunked(None),
        chunked(Some(Compression::Zstd)).compression_threads(0),
        chunked(Some(Compression::Lz4)),
        WriteOptions::new().use_chunks(false),
        chunked(Some(Compression::Lz4)).emit_message_indexes(false).emit_summary_records(false),
        chunked(None).emit_summary_records(false),
    ]
}

pub fn write_mcap(path: &Path, options: WriteOptions, messages: &[Stored]) {
    let mut writer = options.create(std::io::Cursor::new(Vec::new())).unwrap();
    for message in messages {
        let schema = writer.add_schema(&message.type_name, "ros2msg", b"").unwrap();
        let channel_id = writer.add_channel(schema, &message.topic, "cdr", &Default::default()).unwrap();
        let header =
            MessageHeader { channel_id, sequence: 0, log_time: message.time as u64, publish_time: 0 };
        writer.write_to_known_channel(&header, &message.data).unwrap();
    }
    writer.finish().unwrap();
    std::fs::write(path, writer.into_inner().into_inner()).unwrap();
}

/// The connection stays open for as long as it is kept.
pub fn write_sqlite(path: &Path, pragma: &str, messages: &[Stored]) -> Connection {
    let database = Connection::open(path).unwrap();
    let schema = "PRAGMA synchronous = OFF; BEGIN;
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT UNIQUE, type TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
        CREATE INDEX timestamp_idx ON messages(timestamp);";
    database.execute_batch(&format!("{pragma}; {schema}")).unwrap();
    for Stored { topic, type_name, time, data } in messages {
        database.execute("INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?)", (topic, type_name)).unwrap();
        let insert = "INSERT INTO messages SELECT NULL, id, ?, ? FROM topics WHERE name = ?";
        database.execute(insert, (time, data, topic)).unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
    database
}

/// A file in each layout: those of MCAP, SQLite, and a compressed file.
pub fn every_layout(messages: &[Stored]) -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bag");
    write_sqlite(&path, "", messages);
    let mut files = vec![std::fs::read(&path).unwrap()];
    for options in mcap_layouts() {
        write_mcap(&path, options, messages);
        files.push(std::fs::read(&path).unwrap());
    }
    files.extend([pack(&files[0]), pack(&files[1])]);
    files
}

pub fn pack(bytes: &[u8]) -> Vec<u8> {
    zstd::bulk::compress(bytes, 1).unwrap()
}

pub fn read_bytes(bytes: &[u8]) -> Result<(Vec<Stored>, String), BagError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read(file.path())
}
