//! Input that is too large, or no graph at all, gets a clear refusal. The sources here never end.

use std::io::{self, Read};

use cfgo::io::file::{self, ReadOptions};

use crate::support::*;

/// The same bytes, for ever.
struct Endless(Vec<u8>, usize);

impl Read for Endless {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (&self.0[self.1..]).read(buffer)?;
        self.1 = (self.1 + count) % self.0.len();
        Ok(count)
    }
}

fn refusal_of_endless(bytes: Vec<u8>) -> String {
    file::read_from(Endless(bytes, 0), "a.g2o", &ReadOptions::default()).unwrap_err().to_string()
}

#[test]
fn a_line_may_have_a_mebibyte_and_no_more() {
    let scan = format!("{SQUARE}ROBOTLASER1{}\n", " 10.5".repeat(200_000));
    assert_eq!(g2o(scan).graph().factor_count(), 5);
    assert_says(refusal_of_endless(vec![b'7'; 4096]), &["a.g2o:1:", "1 MiB"]);
}

#[test]
fn gzip_that_unpacks_without_end_is_refused() {
    let packed = gzip(format!("#{}\n", " ".repeat(500_000)));
    assert_says(refusal_of_endless(packed), &["decompressed size"]);
}

#[test]
fn gzip_that_is_cut_off_is_refused() {
    let packed = gzip(SQUARE);
    for length in 2..packed.len() {
        assert_says(refusal("a.g2o.gz", &packed[..length]), &["cut off"]);
    }
}

#[test]
fn what_is_not_text_is_named() {
    assert_says(refusal_of_endless(vec![0; 4096]), &["not text"]);
    assert_says(refusal("a.mcap", b"\x89MCAP0\r\n\x01"), &["cfgo replay"]);
    assert_says(refusal("a.db3", b"SQLite format 3\0"), &["cfgo replay"]);
}

#[test]
fn messages_stay_short_and_harmless() {
    let message = refusal("a.g2o", format!("\x1b[2J{}", "x".repeat(100_000)));
    assert!(message.len() < 300 && !message.contains('\x1b'), "{message}");
    let kinds: String = (0..5000).map(|kind| format!("VERTEX_KIND{kind} 0\n")).collect();
    assert_eq!(g2o(kinds + SQUARE).warnings().len(), 51);
}
