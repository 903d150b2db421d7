//! The bytes of a journal: a header line, then records that each carry their length and a checksum.
//!
//! ```text
//! "cfgo journal 4\n"   ( length: u32   crc32 of the payload: u32   payload: CDR )*   all little-endian
//! ```
//!
//! A payload's first `u32` says what it holds: [`MARK`] a [`Record`], [`pieces::MARK`] a piece of a long one, and
//! [`MARK_2`] a record of journal 2. Any other payload is a record of journal 1. So an earlier journal needs only a new
//! header to be carried on, and no record depends on the header being whole.

use std::io::{self, Read};

use byteorder::{ByteOrder, LittleEndian};
use serde::de::DeserializeOwned;

use super::pieces::{self, Pieces};
use crate::online::store::format::{Record, journal_1, journal_2};

pub const HEADER: &[u8] = b"cfgo journal 4\n";
const EARLIER_HEADERS: [&[u8]; 3] = [b"cfgo journal 1\n", b"cfgo journal 2\n", b"cfgo journal 3\n"];
const MARK: u32 = 5;
/// The first choice that journal 1 does not have.
const MARK_2: u32 = 3;
const MAGIC: &[u8] = b"cfgo journal ";
const PREFIX_BYTES: usize = 8;
/// More than a record with the longest names takes.
const MAX_PAYLOAD_BYTES: usize = 2048;
const CHUNK_BYTES: u64 = 1 << 16;

/// The format that a file says it has, if this release does not read it.
pub fn other_format(start: &[u8]) -> Option<u32> {
    let line = start.strip_prefix(MAGIC)?.split(|byte| *byte == b'\n').next()?;
    std::str::from_utf8(line).ok()?.parse().ok().filter(|format| !matches!(format, 1..=4))
}

/// Whether a file starts as a journal does, as far as it goes.
pub fn is_journal(start: &[u8]) -> bool {
    [HEADER]
        .iter()
        .chain(&EARLIER_HEADERS)
        .any(|header| start.iter().zip(*header).all(|(byte, wanted)| byte == wanted))
}

pub fn encode(record: &Record, bytes: &mut Vec<u8>) -> io::Result<()> {
    let payload = cdr_encoding::to_vec::<_, LittleEndian>(&(MARK, record)).map_err(io::Error::other)?;
    let mut put = |payload: &[u8]| {
        bytes.extend((payload.len() as u32).to_le_bytes());
        bytes.extend(crc32fast::hash(payload).to_le_bytes());
        bytes.extend(payload);
    };
    match record {
        Record::Checkpoint(_) => pieces::cut(&payload, true, put)?,
        _ if payload.len() > MAX_PAYLOAD_BYTES => pieces::cut(&payload, false, put)?,
        _ => put(&payload),
    }
    Ok(())
}

/// The whole payload that `bytes` start with.
fn payload(bytes: &[u8]) -> Option<&[u8]> {
    let (prefix, rest) = bytes.split_at_checked(PREFIX_BYTES)?;
    let length = LittleEndian::read_u32(prefix) as usize;
    let payload = rest.get(..length).filter(|_| (1..=MAX_PAYLOAD_BYTES).contains(&length))?;
    (crc32fast::hash(payload) == LittleEndian::read_u32(&prefix[4..])).then_some(payload)
}

fn decode(payload: &[u8]) -> Option<Record> {
    fn read<T: DeserializeOwned>(payload: &[u8]) -> Option<T> {
        Some(cdr_encoding::from_bytes::<T, LittleEndian>(payload).ok()?.0)
    }
    match u32::from_le_bytes(*payload.first_chunk()?) {
        MARK => Some(read::<(u32, Record)>(payload)?.1),
        MARK_2 => read::<(u32, journal_2::Record)>(payload)?.1.migrated(),
        _ => journal_2::Record::from(read::<journal_1::Record>(payload)?).migrated(),
    }
}

/// What [`scan`] found.
#[derive(Debug, Default)]
pub struct Scan {
    pub records: u64,
    /// Where the last whole record ends; zero if there is none.
    pub end: u64,
    /// The bytes before that which belong to no whole record.
    pub damaged: u64,
    /// The bytes that the checkpoint takes, and whether it is there but cannot be read.
    pub checkpoint: u64,
    pub lacks_checkpoint: bool,
}

/// Hands out every whole record, in constant memory. After damage it goes on at the next whole one.
pub fn scan(mut file: impl Read, mut each: impl FnMut(Record)) -> io::Result<Scan> {
    let (mut scan, mut buffer, mut pieces) = (Scan::default(), Vec::new(), Pieces::default());
    // The place of `buffer` in the file, and the place to look at in `buffer`.
    let (mut start, mut cursor) = (0, HEADER.len());
    loop {
        let more = file.by_ref().take(CHUNK_BYTES).read_to_end(&mut buffer)? > 0;
        let needed = if more { PREFIX_BYTES + MAX_PAYLOAD_BYTES } else { PREFIX_BYTES };
        while cursor + needed <= buffer.len() {
            let found = payload(&buffer[cursor..]).and_then(|payload| {
                let record = match payload.starts_with(&pieces::MARK.to_le_bytes()) {
                    true => pieces.add(payload, decode),
                    false => Some(decode(payload)?),
                };
                Some((record, PREFIX_BYTES + payload.len()))
            });
            let Some((record, size)) = found else {
                cursor += 1;
                continue;
            };
            scan.damaged += start + cursor as u64 - scan.end.max(HEADER.len() as u64);
            cursor += size;
            (scan.records, scan.end) = (scan.records + u64::from(record.is_some()), start + cursor as u64);
            record.into_iter().for_each(&mut each);
        }
        if !more {
            return Ok(Scan {
                checkpoint: pieces.checkpoint_bytes,
                lacks_checkpoint: pieces.lacks_checkpoint,
                ..scan
            });
        }
        let used = buffer.drain(..cursor.min(buffer.len())).len();
        (start, cursor) = (start + used as u64, cursor - used);
    }
}
