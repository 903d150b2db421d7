//! The SQLite storage. A recording is never written to, and no file appears beside it.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Row};
use tempfile::TempDir;

use super::sqlite_salvage::{MessageRow, Pages};
use super::{CUT_OFF, Storage, Visit, Wanted, scratch_folder};
use crate::io::bag::error::MAX_MESSAGE;
use crate::io::bag::{BagError, Topic};

pub(super) struct SqliteFile {
    name: PathBuf,
    connection: Connection,
    pages: Pages,
    topics: BTreeMap<i64, Topic>,
    /// SQLite cannot be trusted to reach every row, so the pages are searched instead.
    broken: bool,
    had_log: bool,
}

/// A message's recording time and row id: the order in which messages are read.
pub(super) type Place = (i64, i64);

impl SqliteFile {
    pub fn open(path: &Path, name: &Path) -> Result<Self, BagError> {
        let scratch = with_log_applied(path)?;
        let path = scratch.as_ref().map_or(path.to_owned(), |folder| folder.path().join("bag"));
        let pages = Pages::open(&path).map_err(BagError::io(name))?;
        let no_bag =
            |error| BagError::unreadable(name, format!("cannot read a bag's topics from it: {error}"));
        let connection = open_immutable(&path).map_err(no_bag)?;
        let topics = read_topics(&connection).map_err(no_bag)?;
        let (broken, had_log) = (pages.is_cut_off(), scratch.is_some());
        Ok(Self { name: name.to_owned(), connection, pages, topics, broken, had_log })
    }

    fn count_messages(&self) -> rusqlite::Result<Vec<(i64, i64)>> {
        let mut query =
            self.connection.prepare("SELECT topic_id, count(*) FROM messages GROUP BY topic_id")?;
        query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
    }

    /// Reads through SQLite, and notes in `last` how far it got. `None` if SQLite gave up before the end.
    fn query(
        &self,
        topics: &BTreeMap<i64, Topic>,
        last: &mut Option<Place>,
        visit: &mut Visit,
    ) -> Result<Option<()>, BagError> {
        let ids = topics.keys().map(i64::to_string).collect::<Vec<_>>().join(",");
        let sql = format!(
            "SELECT timestamp, id, topic_id, CASE WHEN length(data) <= {MAX_MESSAGE} THEN data END \
             FROM messages WHERE topic_id IN ({ids}) ORDER BY timestamp, id"
        );
        let Ok(mut statement) = self.connection.prepare(&sql) else { return Ok(None) };
        let mut rows = statement.raw_query();
        loop {
            let (place, topic, data) = match rows.next().and_then(|row| row.map(columns).transpose()) {
                Ok(Some(columns)) => columns,
                Ok(None) => return Ok(Some(())),
                Err(_) => return Ok(None),
            };
            // Rows out of order come from a damaged tree, which may even be a loop.
            let Some(topic) = topics.get(&topic).filter(|_| Some(place) > *last) else { return Ok(None) };
            *last = Some(place);
            visit(topic, place.0, data.ok_or_else(|| topic.too_large(&self.name))?)?;
        }
    }
}

fn columns<'a>(row: &'a Row) -> rusqlite::Result<(Place, i64, Option<&'a [u8]>)> {
    Ok(((row.get(0)?, row.get(1)?), row.get(2)?, row.get_ref(3)?.as_blob_or_null()?))
}

impl Storage for SqliteFile {
    fn topics(&mut self) -> Result<Vec<Topic>, BagError> {
        let mut topics = self.topics.clone();
        let mut add = |id, count| topics.get_mut(&id).into_iter().for_each(|topic| topic.count += count);
        if let Some(Ok(counts)) = (!self.broken).then(|| self.count_messages()) {
            counts.into_iter().for_each(|(id, count)| add(id, count as u64));
        } else {
            self.broken = true;
            self.pages.find_messages(|row| add(row.topic, 1)).map_err(BagError::io(&self.name))?;
        }
        Ok(topics.into_values().collect())
    }

    fn read(&mut self, wanted: &Wanted, visit: &mut Visit) -> Result<(), BagError> {
        let (mut topics, mut last) = (self.topics.clone(), None);
        topics.retain(|_, topic| wanted(topic));
        self.broken = self.broken || self.query(&topics, &mut last, visit)?.is_none();
        if !self.broken {
            return Ok(());
        }
        let mut rows = Vec::new();
        let keep = |row: MessageRow| {
            if topics.contains_key(&row.topic) && Some(row.place) > last {
                rows.push(row);
            }
        };
        self.pages.find_messages(keep).map_err(BagError::io(&self.name))?;
        rows.sort_by_key(|row| row.place);
        rows.dedup_by_key(|row| row.place);
        for row in rows {
            let topic = &topics[&row.topic];
            if row.size > MAX_MESSAGE {
                return Err(topic.too_large(&self.name));
            }
            if let Some(data) = self.pages.data(&row).map_err(BagError::io(&self.name))? {
                visit(topic, row.place.0, &data)?;
            }
        }
        Ok(())
    }

    fn damage(&self) -> Option<String> {
        if self.pages.is_cut_off() {
            Some(CUT_OFF.to_owned())
        } else if self.broken {
            Some("the database is damaged; using the messages that are whole".to_owned())
        } else {
            self.had_log.then(|| format!("{CUT_OFF}, with those in its write-ahead log"))
        }
    }
}

/// A recorder that was killed leaves its latest messages in a write-ahead log, which SQLite ignores in an
/// immutable database. This applies the log to a copy, named `bag` in the folder that it returns.
fn with_log_applied(path: &Path) -> Result<Option<TempDir>, BagError> {
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    let log = PathBuf::from(log);
    if !log.metadata().is_ok_and(|log| log.is_file() && log.len() > 0) {
        return Ok(None);
    }
    let scratch = scratch_folder()?;
    for (source, name) in [(path, "bag"), (&log, "bag-wal")] {
        // Unlike `fs::copy`, this does not make the copy of a read-only file read-only.
        let target = scratch.path().join(name);
        let mut source = std::fs::File::open(source).map_err(BagError::io(source))?;
        let copied =
            std::fs::File::create(&target).and_then(|mut file| std::io::copy(&mut source, &mut file));
        copied.map_err(BagError::io(&target))?;
    }
    Connection::open(scratch.path().join("bag"))
        .and_then(|copy| copy.execute_batch("PRAGMA writable_schema = ON; PRAGMA wal_checkpoint(TRUNCATE)"))
        .map_err(|error| BagError::unreadable(&log, format!("cannot apply this write-ahead log: {error}")))?;
    Ok(Some(scratch))
}

fn open_immutable(path: &Path) -> rusqlite::Result<Connection> {
    let mut uri = String::from("file:");
    for byte in path.as_os_str().as_encoded_bytes() {
        let _ = write!(uri, "%{byte:02x}");
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let connection = Connection::open_with_flags(uri + "?immutable=1", flags)?;
    // A view could make a query run for ever.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    // This writes nothing. It makes SQLite accept a file that is shorter than its header says.
    connection.execute_batch("PRAGMA writable_schema = ON; PRAGMA cell_size_check = ON")?;
    Ok(connection)
}

/// The topics, as far as their table is whole.
fn read_topics(connection: &Connection) -> rusqlite::Result<BTreeMap<i64, Topic>> {
    let mut query = connection.prepare("SELECT id, name, type FROM topics")?;
    let topic =
        |row: &Row| Ok((row.get(0)?, Topic::new(row.get_ref(1)?.as_str()?, row.get_ref(2)?.as_str()?, 0)));
    let mut topics = BTreeMap::new();
    for row in query.query_map([], topic)? {
        match row {
            Ok((id, topic)) if !topics.contains_key(&id) => topics.insert(id, topic),
            Err(error) if topics.is_empty() => return Err(error),
            _ => break,
        };
    }
    Ok(topics)
}
