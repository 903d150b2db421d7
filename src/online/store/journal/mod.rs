//! Keeps every accepted measurement on disk, so that a node can go on after a crash.

mod archive;
mod compaction;
mod error;
mod framing;
mod lock;
mod pieces;

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

pub use error::JournalError;
use lock::Lock;

use crate::online::store::format::Record;

const FILE_NAME: &str = "journal";
/// The folder beside it with the folded keyframes and the odometry between them.
pub const HISTORY_NAME: &str = "history";
/// So many bytes are gathered before they are written without waiting for a tick.
const BATCH_BYTES: usize = 1 << 16;
/// The most bytes that are held for a disk that takes none. Later records are lost.
const MAX_BACKLOG_BYTES: usize = 16 << 20;

/// The state of the journal.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct JournalStatistics {
    /// The file.
    pub path: PathBuf,
    /// Its size.
    pub bytes: u64,
    /// How many records were read back at the start.
    pub resumed: u64,
    /// How many records never reached the disk.
    pub lost: u64,
    /// Why the last write or sync failed, until one succeeds again.
    pub error: Option<String>,
}

/// Forces the journal to the disk. That can block for long, so a driver does it on a thread of its own.
#[derive(Clone, Debug)]
pub struct JournalSync(Arc<Handle>);

#[derive(Debug)]
struct Handle {
    file: File,
    /// Until the file's entry in it has been synced.
    new_in_folder: Mutex<Option<PathBuf>>,
    error: Mutex<Option<String>>,
}

impl JournalSync {
    /// Returns when what has been written would survive a power cut. A failure goes into the statistics.
    pub fn run(&self) {
        let mut folder = self.0.new_in_folder.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = folder.as_ref().map_or(Ok(()), |folder| File::open(folder)?.sync_all());
        folder.take_if(|_| entry.is_ok());
        let error = self.0.file.sync_data().and(entry).err().map(|error| error.to_string());
        let before = std::mem::replace(&mut *self.error(), error.clone());
        if let (None, Some(error)) = (before, error) {
            tracing::error!("cannot sync the journal: {error}");
        }
    }

    fn error(&self) -> std::sync::MutexGuard<'_, Option<String>> {
        self.0.error.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub struct Journal {
    folder: PathBuf,
    _lock: Lock,
    /// `None` until a write has made the file.
    file: Option<JournalSync>,
    /// The file on disk belongs to an earlier map, and has to be renamed before anything is written.
    outdated: bool,
    /// The file on disk has another header, and a copy has to be kept before anything is written.
    inherited: bool,
    /// The file on disk has records that the graph lacks, and a copy has to be kept before it is compacted.
    is_precious: bool,
    /// The size of the file when it was last compacted.
    compacted: u64,
    /// What has not been written yet, and the number of records in it.
    backlog: (Vec<u8>, u64),
    statistics: JournalStatistics,
}

impl Journal {
    /// Locks the folder, and hands out the whole records of the journal in it. Once `each` has refused one it gets no
    /// more, and nothing is written.
    pub fn open(
        folder: &Path,
        mut each: impl FnMut(&Path, Record) -> Result<(), JournalError>,
    ) -> Result<Self, JournalError> {
        let failed = |error| JournalError::Io { path: folder.to_owned(), error };
        let (lock, path) = (Lock::on(folder)?, folder.join(FILE_NAME));
        let start = read_start(&path).map_err(failed)?;
        if let Some(format) = framing::other_format(&start) {
            return Err(JournalError::Format { path, format });
        }
        let (mut scan, mut refusal) = (framing::Scan::default(), None);
        if !start.is_empty() {
            let offer = |record| refusal = refusal.take().or_else(|| each(&path, record).err());
            scan = File::open(&path).and_then(|file| framing::scan(file, offer)).map_err(failed)?;
            if scan.lacks_checkpoint {
                return Err(JournalError::Unreadable {
                    path,
                    reason: "both of its copies are damaged".to_owned(),
                });
            }
            refusal.map_or(Ok(()), Err)?;
            log_scan(&path, &scan).map_err(failed)?;
        }
        // From here on, dropping it writes to the file.
        let mut journal = Self {
            folder: folder.to_owned(),
            _lock: lock,
            file: None,
            // A file that is no journal is kept too.
            outdated: scan.records == 0 && !framing::is_journal(&start),
            inherited: scan.records > 0 && !start.starts_with(framing::HEADER),
            is_precious: false,
            compacted: scan.checkpoint,
            backlog: Default::default(),
            statistics: JournalStatistics {
                path,
                resumed: scan.records,
                bytes: scan.end,
                ..Default::default()
            },
        };
        // A kill may have cut a compaction short.
        drop(fs::remove_file(folder.join(compaction::DRAFT_NAME)));
        // A full disk may have room later, but a folder that is not ours to write in stays so.
        match journal.try_write() {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem
                ) =>
            {
                return Err(failed(error));
            }
            outcome => journal.note(outcome),
        }
        Ok(journal)
    }

    pub fn append(&mut self, record: &Record) {
        let (bytes, records) = &mut self.backlog;
        if bytes.len() < MAX_BACKLOG_BYTES && framing::encode(record, bytes).is_ok() {
            *records += 1;
        } else {
            if self.statistics.lost == 0 {
                tracing::error!("the journal's backlog is full: measurements are mapped, but no longer kept");
            }
            self.statistics.lost += 1;
        }
        if bytes.len() >= BATCH_BYTES && self.statistics.error.is_none() {
            self.write();
        }
    }

    /// Hands the backlog to the system, after which it survives the end of the process.
    pub fn write(&mut self) {
        let outcome = self.try_write();
        self.note(outcome);
    }

    /// Keeps the present journal under another name, and starts an empty one.
    pub fn start_afresh(&mut self) {
        self.write();
        self.statistics.lost += std::mem::take(&mut self.backlog).1;
        self.outdated |= self.statistics.bytes > framing::HEADER.len() as u64;
        (self.file, self.statistics.bytes, self.inherited) = (None, 0, false);
        (self.is_precious, self.compacted) = (false, 0);
        self.write();
    }

    pub fn sync(&self) -> Option<JournalSync> {
        self.file.clone()
    }

    pub fn statistics(&self) -> JournalStatistics {
        let error = self.statistics.error.clone().or_else(|| self.file.as_ref()?.error().clone());
        JournalStatistics { error, ..self.statistics.clone() }
    }

    fn note(&mut self, outcome: io::Result<()>) {
        let (path, error) = (self.statistics.path.display(), outcome.err().map(|error| error.to_string()));
        match (&self.statistics.error, &error) {
            (None, Some(error)) => {
                tracing::error!("cannot write the journal {path}: {error}; mapping goes on")
            }
            (Some(_), None) => tracing::info!("the journal {path} is being written again"),
            _ => {}
        }
        self.statistics.error = error;
    }

    /// Writes after the last whole record, so that another try covers what a failed one left.
    fn try_write(&mut self) -> io::Result<()> {
        if self.outdated {
            archive::set_aside(&self.folder)?;
            self.outdated = false;
        }
        if self.inherited {
            archive::upgrade(&self.folder)?;
            self.inherited = false;
        }
        let handle = match &self.file {
            Some(handle) => handle,
            None => self.file.insert(self.open_file()?),
        };
        let header = if self.statistics.bytes == 0 { framing::HEADER } else { &[] };
        for bytes in [header, &self.backlog.0].into_iter().filter(|bytes| !bytes.is_empty()) {
            let mut file = &handle.0.file;
            file.seek(SeekFrom::Start(self.statistics.bytes))?;
            file.write_all(bytes)?;
            self.statistics.bytes += bytes.len() as u64;
        }
        self.backlog = Default::default();
        Ok(())
    }

    fn open_file(&self) -> io::Result<JournalSync> {
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(&self.statistics.path)?;
        if file.metadata()?.len() > self.statistics.bytes {
            file.set_len(self.statistics.bytes)?;
        }
        let new_in_folder = Mutex::new(Some(self.folder.clone()));
        Ok(JournalSync(Arc::new(Handle { file, new_in_folder, error: Mutex::default() })))
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.write();
    }
}

fn log_scan(path: &Path, scan: &framing::Scan) -> io::Result<()> {
    let torn = fs::metadata(path)?.len().saturating_sub(scan.end.max(framing::HEADER.len() as u64));
    if scan.damaged + torn > 0 {
        tracing::warn!(
            "{}: passed over {} damaged bytes, and {torn} at the end",
            path.display(),
            scan.damaged
        );
    }
    tracing::info!("{}: resumed from {} records", path.display(), scan.records);
    Ok(())
}

/// The first bytes of a file; none if there is no such file, or it is a device.
fn read_start(path: &Path) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    if path.is_file() {
        File::open(path)?.take(2 * framing::HEADER.len() as u64).read_to_end(&mut start)?;
    }
    Ok(start)
}
