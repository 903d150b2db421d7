//! A record that is too long for one payload, as folds and checkpoints are: compressed, and cut into pieces.
//!
//! A piece is five `u32` and its share of the Zstandard frame: [`MARK`], whether the record is a checkpoint, the
//! frame's CRC-32, the piece's number and the number of pieces. A checkpoint holds the whole map, so its pieces are
//! written twice, and either copy of each will do.

use std::collections::BTreeMap;
use std::io;

use byteorder::{ByteOrder, LittleEndian};

pub const MARK: u32 = 4;
const HEAD_BYTES: usize = 20;
const PIECE_BYTES: usize = 2000;

/// Hands out the payloads that hold `long`.
pub fn cut(long: &[u8], is_checkpoint: bool, mut each: impl FnMut(&[u8])) -> io::Result<()> {
    let frame = zstd::bulk::compress(long, 1)?;
    let (checksum, count) = (crc32fast::hash(&frame), frame.len().div_ceil(PIECE_BYTES) as u32);
    for _ in 0..=u32::from(is_checkpoint) {
        for (piece, number) in frame.chunks(PIECE_BYTES).zip(0..) {
            let head = [MARK, is_checkpoint.into(), checksum, number, count].map(u32::to_le_bytes);
            each(&[head.as_flattened(), piece].concat());
        }
    }
    Ok(())
}

/// Puts pieces together as they are read.
#[derive(Debug, Default)]
pub struct Pieces {
    /// The checksum of the record that they are of.
    checksum: Option<u32>,
    /// `None` once it has been handed out.
    found: Option<BTreeMap<u32, Vec<u8>>>,
    /// A checkpoint has begun, and is not whole or does not decode.
    pub lacks_checkpoint: bool,
    pub checkpoint_bytes: u64,
}

impl Pieces {
    /// What `decode` makes of the long payload, if this piece was the last that it lacked.
    pub fn add<T>(&mut self, payload: &[u8], decode: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let (head, piece) = payload.split_at_checked(HEAD_BYTES)?;
        let [_, is_checkpoint, checksum, number, count] =
            std::array::from_fn(|at| LittleEndian::read_u32(&head[4 * at..]));
        if self.checksum.replace(checksum) != Some(checksum) {
            self.found = Some(BTreeMap::new());
            self.lacks_checkpoint |= is_checkpoint == 1;
        }
        self.checkpoint_bytes += u64::from(is_checkpoint == 1) * payload.len() as u64;
        self.found.as_mut()?.insert(number, piece.to_vec());
        let pieces = self.found.take_if(|found| found.len() == count as usize)?;
        let long = zstd::decode_all(&pieces.into_values().collect::<Vec<_>>().concat()[..]).ok()?;
        decode(&long).inspect(|_| self.lacks_checkpoint &= is_checkpoint != 1)
    }
}
