//! Finds the messages in the pages of a database that SQLite itself cannot read.
//!
//! The inner pages of a table's tree are often written after the rows that they lead to, so a file that
//! lost its end can hold thousands of whole rows and no path to them. This reads every leaf page instead.
//! The layout is that of <https://www.sqlite.org/fileformat2.html>, sections 1.3, 1.6 and 2.1.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::sqlite::Place;

const TABLE_LEAF: u8 = 0x0d;

pub(super) struct Pages {
    file: File,
    page_size: u64,
    /// The bytes of a page that hold content.
    usable: usize,
    whole_pages: u64,
    stated_pages: u64,
}

/// A row of the table `messages(id, topic_id, timestamp, data)`.
pub(super) struct MessageRow {
    pub place: Place,
    pub topic: i64,
    /// The size of the data.
    pub size: u64,
    /// Where in the file the data starts, and how much of it is there.
    first_part: (u64, usize),
    /// The page on which the data goes on.
    overflow: u32,
}

impl Pages {
    pub fn open(path: &Path) -> io::Result<Self> {
        let (mut file, mut header) = (File::open(path)?, Vec::new());
        (&mut file).take(32).read_to_end(&mut header)?;
        header.resize(32, 0);
        let page_size = match big_endian(&header[16..18]) {
            1 => 65536,
            size => size.max(512),
        };
        let usable = page_size as usize - usize::from(header[20]);
        let whole_pages = file.metadata()?.len() / page_size;
        Ok(Self { file, page_size, usable, whole_pages, stated_pages: big_endian(&header[28..32]) })
    }

    pub fn is_cut_off(&self) -> bool {
        self.whole_pages < self.stated_pages
    }

    fn read(&mut self, offset: u64, size: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; size];
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// Visits every row that has the columns of a message, in file order.
    pub fn find_messages(&mut self, mut visit: impl FnMut(MessageRow)) -> io::Result<()> {
        for offset in (self.page_size..self.whole_pages * self.page_size).step_by(self.page_size as usize) {
            let page = self.read(offset, self.usable)?;
            if page[0] == TABLE_LEAF {
                let cells = page[8..].chunks_exact(2).take(big_endian(&page[3..5]) as usize);
                cells
                    .filter_map(|cell| message_row(&page, offset, big_endian(cell) as usize))
                    .for_each(&mut visit);
            }
        }
        Ok(())
    }

    /// A row's data, unless it goes on in pages that are lost.
    pub fn data(&mut self, row: &MessageRow) -> io::Result<Option<Vec<u8>>> {
        let mut data = self.read(row.first_part.0, row.first_part.1)?;
        let (mut next, mut pages_left) = (u64::from(row.overflow), self.whole_pages);
        while (data.len() as u64) < row.size {
            if !(1..=self.whole_pages).contains(&next) || pages_left == 0 {
                return Ok(None);
            }
            let page = self.read((next - 1) * self.page_size, self.usable)?;
            data.extend_from_slice(&page[4..]);
            (next, pages_left) = (big_endian(&page[..4]), pages_left - 1);
        }
        data.truncate(row.size as usize);
        Ok(Some(data))
    }
}

/// Parses the cell at `cell` in a leaf page that starts at `offset` in the file.
fn message_row(page: &[u8], offset: u64, cell: usize) -> Option<MessageRow> {
    let mut rest = page.get(cell..)?;
    let (payload_size, id) = (varint(&mut rest)?, varint(&mut rest)?);
    let local_size = local_size(payload_size, page.len() as u64) as usize;
    let local_end = page.len() - rest.len() + local_size;
    let (mut local, after) = rest.split_at_checked(local_size)?;
    let overflow = after.first_chunk().copied().map_or(0, u32::from_be_bytes);

    let header_size = varint(&mut local)?;
    let [id_type, topic_type, time_type, data_type] = [(); 4].map(|()| varint(&mut local));
    let is_blob = |serial_type: &u64| *serial_type >= 12 && serial_type.is_multiple_of(2);
    if id_type? != 0 || header_size != (local_size - local.len()) as u64 {
        return None;
    }
    let (topic, time) = (integer(&mut local, topic_type?)?, integer(&mut local, time_type?)?);
    let size = (data_type.filter(is_blob)? - 12) / 2;
    let first_part = (offset + (local_end - local.len()) as u64, local.len());
    let consistent = size + (local_size - local.len()) as u64 == payload_size;
    consistent.then_some(MessageRow { place: (time, id as i64), topic, size, first_part, overflow })
}

/// How much of a payload is kept on the leaf page itself.
fn local_size(payload: u64, usable: u64) -> u64 {
    let (most, least) = (usable - 35, (usable - 12) * 32 / 255 - 23);
    if payload <= most {
        return payload;
    }
    Some(least + (payload - least) % (usable - 4)).filter(|&size| size <= most).unwrap_or(least)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}

fn integer(bytes: &mut &[u8], serial_type: u64) -> Option<i64> {
    let size = match serial_type {
        1..=4 => serial_type as usize,
        5 => 6,
        6 => 8,
        8 | 9 => return Some(serial_type as i64 - 8),
        _ => return None,
    };
    let unused_bits = 64 - 8 * size;
    Some((big_endian(bytes.split_off(..size)?) << unused_bits) as i64 >> unused_bits)
}
