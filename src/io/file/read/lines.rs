//! Bytes to lines of text: gzip, encodings, line ends, and the limits on size.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use super::Fault;

/// The longest line, in bytes. A laser scan of 10,000 beams takes a tenth of it.
const MAX_LINE: usize = 1 << 20;
/// A gzipped file may unpack to this, plus [`MAX_RATIO`] times its own size.
const FREE_UNPACKED: u64 = 32 << 20;
/// Real graphs shrink by 3 to 30 times.
const MAX_RATIO: u64 = 100;
/// The most that any gzipped file may unpack to: some twenty million spatial edges.
const MAX_UNPACKED: u64 = 8 << 30;

pub(super) struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
    max_line: usize,
}

impl<'a> Lines<'a> {
    pub fn new(source: impl Read + 'a) -> Result<Self, Fault> {
        let (mut start, mut source) = peek(source)?;
        if start.starts_with(&[0x1f, 0x8b]) {
            (start, source) =
                peek(Gunzip { decoder: MultiGzDecoder::new(source.take(u64::MAX)), unpacked: 0 })?;
        }
        if start.starts_with(b"\x89MCAP") || start.starts_with(b"SQLite f") {
            return Err(Fault::new("this is a bag, not a graph file: use `cfgo replay`"));
        }
        if let Some(encoding) = wide_encoding(&start) {
            let decoder = encoding.new_decoder_without_bom_handling();
            source = Box::new(Transcode { source, decoder, pending: Cursor::default(), finished: false });
        }
        Ok(Self {
            source: BufReader::new(source),
            line: Vec::new(),
            number: 0,
            after_return: false,
            max_line: MAX_LINE,
        })
    }

    /// For a format that may have all its text on one line.
    pub fn up_to(self, max_line: usize) -> Self {
        Self { max_line, ..self }
    }

    /// The next line with its number. LF, CRLF and CR all end one. What is not UTF-8 is taken as Latin-1.
    pub fn next(&mut self) -> Result<Option<(usize, Cow<'_, str>)>, Fault> {
        self.number += 1;
        if !self.fill_line().map_err(|fault| fault.at(self.number))? {
            return Ok(None);
        }
        let text = match std::str::from_utf8(&self.line) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => WINDOWS_1252.decode_without_bom_handling(&self.line).0,
        };
        Ok(Some((self.number, text)))
    }

    fn fill_line(&mut self) -> Result<bool, Fault> {
        self.line.clear();
        loop {
            let available = self.source.fill_buf().map_err(Fault::new)?;
            if available.is_empty() {
                return Ok(!self.line.is_empty());
            }
            if std::mem::take(&mut self.after_return) && available[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let length = memchr::memchr3(b'\n', b'\r', 0, available).unwrap_or(available.len());
            let end = available.get(length).copied();
            self.line.extend_from_slice(&available[..length]);
            self.source.consume(length + usize::from(end.is_some()));
            self.after_return = end == Some(b'\r');
            match end {
                _ if self.line.len() > self.max_line => {
                    return Err(Fault::new(format!(
                        "the line is past the limit of {} MiB",
                        self.max_line >> 20
                    )));
                }
                Some(0) => {
                    return Err(Fault::new("a zero byte: this is not text in UTF-8, UTF-16 or Latin-1"));
                }
                Some(_) => return Ok(true),
                None => {}
            }
        }
    }
}

/// The first bytes of `source`, and a reader that still gives all of it.
fn peek<'a>(mut source: impl Read + 'a) -> Result<(Vec<u8>, Box<dyn Read + 'a>), Fault> {
    let mut start = Vec::new();
    source.by_ref().take(8).read_to_end(&mut start).map_err(Fault::new)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// UTF-16 shows by its byte-order mark, or by the zero half of the first letter.
fn wide_encoding(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Unpacks gzip within the limits. The `Take` only counts the packed bytes.
struct Gunzip<R> {
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |error| io::Error::other(format!("the gzip data is damaged or cut off: {error}"));
        let count = self.decoder.read(buffer).map_err(damaged)?;
        self.unpacked += count as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        if self.unpacked > packed.saturating_mul(MAX_RATIO).saturating_add(FREE_UNPACKED).min(MAX_UNPACKED) {
            return Err(io::Error::other(
                "the gzip data is past the limit on its decompressed size (32 MiB plus 100 times its own size, \
                 and 8 GiB at most): unpack it first",
            ));
        }
        Ok(count)
    }
}

/// Turns another encoding into UTF-8.
struct Transcode<R> {
    source: R,
    decoder: Decoder,
    pending: Cursor<String>,
    finished: bool,
}

impl<R: Read> Read for Transcode<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pending.fill_buf()?.is_empty() && !self.finished {
            let mut chunk = [0; 4096];
            let count = self.source.read(&mut chunk)?;
            self.finished = count == 0;
            // Two bytes become three at most, and half a pair may be left from the last chunk.
            let mut text = String::with_capacity(2 * chunk.len());
            let _ = self.decoder.decode_to_string(&chunk[..count], &mut text, self.finished);
            self.pending = Cursor::new(text);
        }
        self.pending.read(buffer)
    }
}
