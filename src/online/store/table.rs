//! A table of small rows in a file, so that the past takes no memory.
//!
//! Each row has the same size and its own checksum. What is put after a checkpoint of the journal is put again when the
//! journal is resumed, so only a checkpoint has to wait for the disk.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use byteorder::LittleEndian;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// So many values are gathered before they are written.
const BATCH: usize = 512;

/// The default is in a temporary file that has no name. A clone shares the file.
#[derive(Debug, Default)]
pub struct DiskTable<T>(Arc<Mutex<Store>>, PhantomData<T>);

#[derive(Debug, Default)]
struct Store {
    path: Option<PathBuf>,
    /// `None` until there is something in it.
    file: Option<File>,
    /// For as long as the disk refuses them, they stay here.
    unwritten: BTreeMap<u64, Vec<u8>>,
    is_failing: bool,
}

impl<T> Clone for DiskTable<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), PhantomData)
    }
}

impl<T: Default + Serialize + DeserializeOwned> DiskTable<T> {
    /// With what the file has, if there is one.
    pub fn at(path: PathBuf) -> Self {
        let file = OpenOptions::new().read(true).write(true).open(&path).ok();
        Self(Arc::new(Mutex::new(Store { path: Some(path), file, ..Store::default() })), PhantomData)
    }

    pub fn put(&self, place: u64, value: &T) {
        let mut store = self.store();
        store.unwritten.insert(place, encode(value));
        if store.unwritten.len().is_multiple_of(BATCH) {
            let error = store.write().err();
            if let Some(error) = error.as_ref().filter(|_| !store.is_failing) {
                tracing::error!("cannot write the trajectory's history, which stays in memory: {error}");
            }
            store.is_failing = error.is_some();
        }
    }

    /// `None` where nothing was put, or the file is damaged.
    pub fn get(&self, place: u64) -> io::Result<Option<T>> {
        let store = self.store();
        if let Some(bytes) = store.unwritten.get(&place) {
            return Ok(decode(bytes));
        }
        let (Some(mut file), mut bytes) = (store.file.as_ref(), encode(&T::default())) else {
            return Ok(None);
        };
        file.seek(SeekFrom::Start(place.saturating_mul(bytes.len() as u64)))?;
        match file.read_exact(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            outcome => outcome.map(|()| decode(&bytes)),
        }
    }

    /// Returns when all that was put would survive a power cut.
    pub fn sync(&self) -> io::Result<()> {
        let mut store = self.store();
        store.write()?;
        let (Some(file), Some(folder)) = (&store.file, store.path.as_deref().and_then(Path::parent)) else {
            return Ok(());
        };
        file.sync_data()?;
        File::open(folder)?.sync_all()
    }

    fn store(&self) -> MutexGuard<'_, Store> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store {
    fn write(&mut self) -> io::Result<()> {
        while let Some(entry) = self.unwritten.first_entry() {
            let file = match (&mut self.file, &self.path) {
                (Some(file), _) => file,
                (file, None) => file.insert(tempfile::tempfile()?),
                (file, Some(path)) => {
                    path.parent().map_or(Ok(()), fs::create_dir_all)?;
                    file.insert(
                        OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)?,
                    )
                }
            };
            file.seek(SeekFrom::Start(entry.key() * entry.get().len() as u64))?;
            file.write_all(entry.get())?;
            entry.remove();
        }
        Ok(())
    }
}

fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = cdr_encoding::to_vec::<_, LittleEndian>(value).unwrap_or_default();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (payload, checksum) = bytes.split_last_chunk()?;
    let payload = Some(payload).filter(|payload| crc32fast::hash(payload).to_le_bytes() == *checksum)?;
    cdr_encoding::from_bytes::<T, LittleEndian>(payload).ok().map(|(value, _)| value)
}
