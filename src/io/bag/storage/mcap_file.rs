//! The MCAP storage. Opening a file steps over its chunks without unpacking them, so it needs no summary.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use mcap::records::op;

use super::mcap_chunks::{Cursor, Ending, Frame, MESSAGE_HEADER, Stretch, message_header};
use super::{CUT_OFF, Storage, Visit, Wanted};
use crate::io::bag::error::MAX_CHUNK;
use crate::io::bag::{BagError, Topic};

/// Messages outside chunks are read in runs of about this many bytes.
const RUN: u64 = 1 << 20;
/// ROS allows 255 bytes for the name of a topic or a type.
const MAX_NAME: usize = 1024;
/// Chunks that overlap in time are merged in at most this much memory, and after that in file order.
const MAX_WAITING: usize = 64 << 20;

pub(super) struct McapFile {
    name: PathBuf,
    file: Cursor,
    catalogue: Catalogue,
    parts: Vec<Part>,
    cut_off: bool,
    damaged_parts: usize,
}

/// A stretch of the file, and what is known of it without reading it.
struct Part {
    stretch: Stretch,
    is_chunk: bool,
    start_time: u64,
    /// The number of messages on each channel. Empty if the file does not say.
    counts: BTreeMap<u16, u64>,
}

#[derive(Default)]
struct Catalogue {
    type_names: BTreeMap<u16, String>,
    /// Each channel's topic and schema.
    channels: BTreeMap<u16, (String, u16)>,
}

impl Catalogue {
    /// A schema starts with its id and name, and a channel with its id, its schema's id and its topic.
    fn note(&mut self, opcode: u8, body: &[u8]) {
        let id = |at: usize| Some(u16::from_le_bytes(*body.get(at..)?.first_chunk()?));
        let text = |at: usize| {
            let (length, rest) = body.get(at..)?.split_first_chunk()?;
            let name =
                rest.get(..u32::from_le_bytes(*length) as usize).filter(|name| name.len() < MAX_NAME)?;
            Some(String::from_utf8_lossy(name).into_owned())
        };
        if opcode == op::SCHEMA
            && let (Some(id), Some(name)) = (id(0), text(2))
        {
            self.type_names.entry(id).or_insert(name);
        } else if opcode == op::CHANNEL
            && let (Some(id), Some(schema), Some(topic)) = (id(0), id(2), text(4))
        {
            self.channels.entry(id).or_insert((topic, schema));
        }
    }

    fn knows(&self, channel: u16) -> bool {
        self.channels.get(&channel).is_some_and(|(_, id)| *id == 0 || self.type_names.contains_key(id))
    }
}

impl McapFile {
    pub fn open(path: &Path, name: &Path) -> Result<Self, BagError> {
        let file = File::open(path).and_then(Cursor::new).map_err(BagError::io(name))?;
        let (catalogue, parts) = Default::default();
        let mut this =
            Self { name: name.to_owned(), file, catalogue, parts, cut_off: true, damaged_parts: 0 };
        this.survey().map_err(BagError::io(name))?;
        let too_large = |part: &Part| match part.stretch {
            Stretch::Compressed { unpacked_size, .. } => unpacked_size > MAX_CHUNK,
            Stretch::Plain { .. } => false,
        };
        if this.parts.iter().any(too_large) {
            return Err(BagError::too_large(name, "an unpacked chunk", MAX_CHUNK));
        }
        this.fill_gaps().map_err(BagError::io(name))?;
        this.parts.sort_by_key(|part| part.start_time);
        Ok(this)
    }

    /// Steps through the records outside chunks.
    fn survey(&mut self) -> io::Result<()> {
        let mut position = mcap::MAGIC.len() as u64;
        while let Some(frame) = self.file.frame(position)? {
            position = frame.body.end;
            match frame.opcode {
                op::CHUNK => self.parts.extend(chunk_part(&frame, &self.file.body(&frame, 64)?)),
                _ if position > self.file.length => break,
                op::SCHEMA | op::CHANNEL => {
                    self.catalogue.note(frame.opcode, &self.file.body(&frame, MAX_NAME as u64 + 8)?)
                }
                op::MESSAGE => self.note_loose_message(&frame)?,
                op::MESSAGE_INDEX => self.note_index(&frame)?,
                op::FOOTER => {
                    self.cut_off = false;
                    return Ok(());
                }
                _ => {}
            }
        }
        // The cut may have taken some of the last chunk's indexes.
        if let Some(last) = self.parts.last_mut() {
            last.counts.clear();
        }
        Ok(())
    }

    /// An index has a channel, a length, and 16 bytes for each message of the chunk before it.
    fn note_index(&mut self, frame: &Frame) -> io::Result<()> {
        if let Some(&channel) = self.file.body(frame, 2)?.first_chunk()
            && let Some(chunk) = self.parts.last_mut().filter(|part| part.is_chunk)
            && frame.size() > 16
        {
            *chunk.counts.entry(u16::from_le_bytes(channel)).or_default() += frame.size() / 16;
        }
        Ok(())
    }

    fn note_loose_message(&mut self, frame: &Frame) -> io::Result<()> {
        let Some((channel, time)) = message_header(&self.file.body(frame, MESSAGE_HEADER as u64)?) else {
            return Ok(());
        };
        if let Some(Part { stretch: Stretch::Plain { records, .. }, is_chunk: false, start_time, counts }) =
            self.parts.last_mut()
            && frame.start - records.start < RUN
        {
            (records.end, *start_time) = (frame.body.end, time.min(*start_time));
            *counts.entry(channel).or_default() += 1;
        } else {
            let stretch = Stretch::Plain { records: frame.start..frame.body.end, checksum: 0 };
            self.parts.push(Part {
                stretch,
                is_chunk: false,
                start_time: time,
                counts: [(channel, 1)].into(),
            });
        }
        Ok(())
    }

    /// Reads the chunks that have no index, and then others until every channel in use is defined, which
    /// a summary does at once.
    fn fill_gaps(&mut self) -> io::Result<()> {
        let (unindexed, indexed): (Vec<_>, Vec<_>) =
            (0..self.parts.len()).partition(|&index| self.parts[index].counts.is_empty());
        unindexed.into_iter().try_for_each(|index| self.look_inside(index))?;
        let mut unknown: Vec<u16> = self.message_counts().into_keys().collect();
        for index in indexed {
            while unknown.pop_if(|channel| self.catalogue.knows(*channel)).is_some() {}
            if !unknown.is_empty() {
                self.look_inside(index)?;
            }
        }
        Ok(())
    }

    fn look_inside(&mut self, index: usize) -> io::Result<()> {
        let Part { stretch, counts, .. } = &mut self.parts[index];
        counts.clear();
        let note = |opcode, body: &[u8]| match message_header(body) {
            Some((channel, _)) if opcode == op::MESSAGE => *counts.entry(channel).or_default() += 1,
            _ => self.catalogue.note(opcode, body),
        };
        if stretch.read(&mut self.file, |_| false, note)? == Ending::Damaged {
            self.damaged_parts += 1;
            counts.clear();
        }
        Ok(())
    }

    fn message_counts(&self) -> BTreeMap<u16, u64> {
        let mut totals = BTreeMap::new();
        for (&channel, count) in self.parts.iter().flat_map(|part| &part.counts) {
            *totals.entry(channel).or_default() += count;
        }
        totals
    }

    fn channel_topics(&self) -> BTreeMap<u16, Topic> {
        let counts = self.message_counts();
        let topic = |(&id, (name, schema)): (&u16, &(String, u16))| {
            let type_name = self.catalogue.type_names.get(schema).map_or("", String::as_str);
            (id, Topic::new(name, type_name, counts.get(&id).copied().unwrap_or(0)))
        };
        self.catalogue.channels.iter().map(topic).collect()
    }
}

/// A chunk starts with its first and last time, its unpacked size, a checksum, the name of its
/// compression and the size of its records.
fn chunk_part(frame: &Frame, header: &[u8]) -> Option<Part> {
    let long = |at: usize| Some(u64::from_le_bytes(*header.get(at..)?.first_chunk()?));
    let short = |at: usize| Some(u32::from_le_bytes(*header.get(at..)?.first_chunk()?));
    let stretch = if short(28)? == 0 {
        let start = frame.body.start + 40;
        Stretch::Plain {
            records: start..start.saturating_add(long(32)?).min(frame.body.end),
            checksum: short(24)?,
        }
    } else {
        // A writer that fills in the sizes afterwards leaves them at their maximum when it is killed.
        let unpacked_size = if frame.body.end == u64::MAX { MAX_CHUNK } else { long(16)? };
        Stretch::Compressed { chunk: frame.start..frame.body.end, unpacked_size }
    };
    Some(Part { stretch, is_chunk: true, start_time: long(0)?, counts: BTreeMap::new() })
}

impl Storage for McapFile {
    fn topics(&mut self) -> Result<Vec<Topic>, BagError> {
        Ok(self.channel_topics().into_values().collect())
    }

    fn read(&mut self, wanted: &Wanted, visit: &mut Visit) -> Result<(), BagError> {
        let mut topics = self.channel_topics();
        topics.retain(|_, topic| wanted(topic));
        let is_wanted = |channel| topics.contains_key(&channel);
        let mut parts =
            self.parts.iter().filter(|part| part.counts.keys().any(|&id| is_wanted(id))).peekable();
        // By log time, and then by arrival.
        let mut waiting = BTreeMap::<(u64, u64), (u16, Vec<u8>)>::new();
        let (mut arrivals, mut waiting_bytes) = (0.., 0);
        let cost = |data: &[u8]| data.len() + 64;
        while let Some(part) = parts.next() {
            let mut found = Vec::new();
            let keep = |opcode, body: &[u8]| {
                if let Some((channel, time)) = message_header(body)
                    && opcode == op::MESSAGE
                    && is_wanted(channel)
                {
                    found.push((time, channel, body[MESSAGE_HEADER..].to_vec()));
                }
            };
            if part.stretch.read(&mut self.file, is_wanted, keep).map_err(BagError::io(&self.name))?
                == Ending::Damaged
            {
                self.damaged_parts += 1;
                found.clear();
            }
            for ((time, channel, data), arrival) in found.into_iter().zip(&mut arrivals) {
                waiting_bytes += cost(&data);
                waiting.insert((time, arrival), (channel, data));
            }
            let horizon = parts.peek().map_or(u64::MAX, |next| next.start_time);
            while let Some(first) = waiting.first_entry()
                && (first.key().0 <= horizon || waiting_bytes > MAX_WAITING)
            {
                let ((time, _), (channel, data)) = first.remove_entry();
                waiting_bytes -= cost(&data);
                visit(&topics[&channel], i64::try_from(time).unwrap_or(i64::MAX), &data)?;
            }
        }
        Ok(())
    }

    fn damage(&self) -> Option<String> {
        let chunks =
            (self.damaged_parts > 0).then(|| format!("skipped {} damaged chunk(s)", self.damaged_parts));
        chunks
            .into_iter()
            .chain(self.cut_off.then(|| CUT_OFF.to_owned()))
            .reduce(|a, b| format!("{a}, and {b}"))
    }
}
