//! The records of an MCAP file, and those inside one of its chunks. See <https://mcap.dev/spec>.
//!
//! The `mcap` crate unpacks chunks. Stepping from one record to the next is done here, because its readers
//! load every record, trust the lengths in it, and either need the index at the file's end or cannot seek.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;

use mcap::records::op;
use mcap::sans_io::linear_reader::{LinearReadEvent, LinearReader, LinearReaderOptions};

use crate::io::bag::error::MAX_MESSAGE;

/// A record starts with one byte of opcode and eight of length.
const RECORD_HEADER: u64 = 9;
/// A message record starts with its channel, sequence number, log time and publish time.
pub(super) const MESSAGE_HEADER: usize = 22;
/// Skipping a record that is smaller than this saves nothing, and would forgo the chunk's checksum.
const WORTH_SKIPPING: u64 = 16 << 10;

/// A file that is read in small steps, with jumps.
pub(super) struct Cursor {
    reader: BufReader<File>,
    position: u64,
    pub length: u64,
}

/// Where a record is. Its body may reach past the end of a file that was cut off.
pub(super) struct Frame {
    pub opcode: u8,
    pub start: u64,
    pub body: Range<u64>,
}

impl Frame {
    pub fn size(&self) -> u64 {
        self.body.end - self.body.start
    }
}

impl Cursor {
    pub fn new(file: File) -> io::Result<Self> {
        Ok(Self { length: file.metadata()?.len(), reader: BufReader::new(file), position: 0 })
    }

    /// Fills `buffer` from `offset`, as far as the file goes.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let offset = offset.min(self.length);
        let count = (self.length - offset).min(buffer.len() as u64) as usize;
        match offset.checked_sub(self.position) {
            Some(ahead) => self.reader.seek_relative(ahead as i64)?,
            None if self.position - offset < 64 => {
                self.reader.seek_relative(-((self.position - offset) as i64))?
            }
            None => drop(self.reader.seek(SeekFrom::Start(offset))?),
        }
        self.reader.read_exact(&mut buffer[..count])?;
        self.position = offset + count as u64;
        Ok(count)
    }

    /// The record at `start`, if its header is in the file.
    pub fn frame(&mut self, start: u64) -> io::Result<Option<Frame>> {
        let mut header = [0; RECORD_HEADER as usize];
        let whole = self.read_at(start, &mut header)? == header.len();
        let [opcode, length @ ..] = header;
        // No record has the opcode 0, but a power cut can leave a file's end filled with zeros.
        Ok((whole && opcode != 0).then(|| {
            let body = start + RECORD_HEADER;
            Frame { opcode, start, body: body..body.saturating_add(u64::from_le_bytes(length)) }
        }))
    }

    /// At most the first `limit` bytes of a record's body.
    pub fn body(&mut self, frame: &Frame, limit: u64) -> io::Result<Vec<u8>> {
        let mut body = vec![0; frame.size().min(limit).min(self.length - frame.body.start) as usize];
        self.read_at(frame.body.start, &mut body)?;
        Ok(body)
    }
}

/// A stretch of records, read as one: a chunk, or a run of messages outside any chunk.
#[derive(Clone)]
pub(super) enum Stretch {
    Plain { records: Range<u64>, checksum: u32 },
    Compressed { chunk: Range<u64>, unpacked_size: u64 },
}

/// How the reading of a stretch ended.
#[derive(PartialEq)]
pub(super) enum Ending {
    Whole,
    /// The file ends inside it. The records so far are good.
    CutOff,
    /// Any of its records may be wrong.
    Damaged,
}

/// The channel and log time of a message record.
pub(super) fn message_header(body: &[u8]) -> Option<(u16, u64)> {
    let header = body.get(..MESSAGE_HEADER)?;
    Some((u16::from_le_bytes(*header.first_chunk()?), u64::from_le_bytes(*header[6..].first_chunk()?)))
}

impl Stretch {
    /// Visits each record's opcode and body. A large message on a channel that is not `wanted` may come
    /// without its data, and a record past [`MAX_MESSAGE`] is cut to just over that size.
    pub fn read(
        &self,
        file: &mut Cursor,
        wanted: impl Fn(u16) -> bool,
        visit: impl FnMut(u8, &[u8]),
    ) -> io::Result<Ending> {
        match self.clone() {
            Self::Plain { records, checksum } => read_plain(file, records, checksum, wanted, visit),
            Self::Compressed { chunk, unpacked_size } => read_compressed(file, chunk, unpacked_size, visit),
        }
    }
}

fn read_plain(
    file: &mut Cursor,
    mut records: Range<u64>,
    checksum: u32,
    wanted: impl Fn(u16) -> bool,
    mut visit: impl FnMut(u8, &[u8]),
) -> io::Result<Ending> {
    let mut hasher = (checksum != 0).then(crc32fast::Hasher::new);
    while !records.is_empty() {
        let end = records.end.min(file.length);
        let Some(frame) = file.frame(records.start)?.filter(|frame| frame.body.end <= end) else {
            return Ok(if records.end > file.length { Ending::CutOff } else { Ending::Damaged });
        };
        let mut limit = MAX_MESSAGE + MESSAGE_HEADER as u64 + 1;
        if frame.opcode == op::MESSAGE && frame.size() > WORTH_SKIPPING {
            let header = message_header(&file.body(&frame, MESSAGE_HEADER as u64)?);
            limit = if header.is_some_and(|(channel, _)| wanted(channel)) {
                limit
            } else {
                MESSAGE_HEADER as u64
            };
        }
        let body = file.body(&frame, limit)?;
        hasher = hasher.filter(|_| frame.size() <= limit);
        if let Some(hasher) = &mut hasher {
            [&[frame.opcode], &frame.size().to_le_bytes()[..], &body]
                .iter()
                .for_each(|part| hasher.update(part));
        }
        visit(frame.opcode, &body);
        records.start = frame.body.end;
    }
    Ok(if hasher.is_none_or(|hasher| hasher.finalize() == checksum) {
        Ending::Whole
    } else {
        Ending::Damaged
    })
}

fn read_compressed(
    file: &mut Cursor,
    mut chunk: Range<u64>,
    unpacked_size: u64,
    mut visit: impl FnMut(u8, &[u8]),
) -> io::Result<Ending> {
    let options = LinearReaderOptions::default()
        .with_skip_start_magic(true)
        .with_skip_end_magic(true)
        .with_validate_chunk_crcs(true)
        .with_record_length_limit(unpacked_size.max(1 << 20) as usize);
    let mut reader = LinearReader::new_with_options(options);
    loop {
        match reader.next_event() {
            Some(Ok(LinearReadEvent::Record { opcode, data })) => visit(opcode, data),
            Some(Ok(LinearReadEvent::ReadRequest(need))) => {
                let need = (chunk.end - chunk.start).min(need as u64) as usize;
                let count = file.read_at(chunk.start, reader.insert(need))?;
                reader.notify_read(count);
                chunk.start += count as u64;
            }
            Some(Err(_)) if chunk.end > file.length => return Ok(Ending::CutOff),
            Some(Err(_)) => return Ok(Ending::Damaged),
            None => return Ok(Ending::Whole),
        }
    }
}
