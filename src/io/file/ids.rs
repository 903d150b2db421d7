//! What the spelling of an id says: whose trajectory a pose is on, and where along it.

use std::borrow::Cow;
use std::fmt::Write;

/// An id taken apart. Ids sort by this in their natural order: `2` before `10`, `A9` before `A10` and `B0`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place<'a> {
    /// The letters of `A12`, or those packed into a GTSAM symbol key. Empty for a plain number.
    pub robot: Cow<'a, str>,
    /// `None` for an id that does not end in a number.
    pub number: Option<i128>,
}

impl<'a> Place<'a> {
    pub fn of(id: &'a str) -> Self {
        match id.parse::<i128>() {
            // An empty text that points nowhere, as `""` does, is compared many times more slowly under AVX-512.
            Ok(number) => Self {
                robot: symbol_letters(number).map_or(id[..0].into(), Cow::Owned),
                number: Some(number),
            },
            Err(_) => {
                let robot = id.trim_end_matches(|letter: char| letter.is_ascii_digit());
                Self { robot: robot.into(), number: id[robot.len()..].parse().ok() }
            }
        }
    }

    /// Whether both are numbered poses of one robot.
    pub fn shares_trajectory(&self, other: &Place) -> bool {
        self.robot == other.robot && self.number.is_some() && other.number.is_some()
    }
}

/// GTSAM keeps a letter in the top byte of a 64-bit key, and perhaps a label in the next, above a small index.
fn symbol_letters(key: i128) -> Option<String> {
    match u64::try_from(key).map(u64::to_be_bytes) {
        Ok([letter, 0, 0, ..]) if letter.is_ascii_alphabetic() => Some(char::from(letter).into()),
        Ok([letter, label, 0, ..]) if letter.is_ascii_alphabetic() && label.is_ascii_alphabetic() => {
            Some([letter, label].map(char::from).iter().collect())
        }
        _ => None,
    }
}

/// Any text as one field of a `.cfgo` line: `%XX` stands for a byte, and a lone `%` for the empty text.
pub(super) fn escape(text: &str) -> Cow<'_, str> {
    let is_plain = |c: char| !(c.is_whitespace() || c.is_control() || matches!(c, '%' | '#' | '\u{feff}'));
    match text {
        "" => "%".into(),
        "-" => "%2D".into(),
        _ if text.chars().all(is_plain) => text.into(),
        _ => {
            let mut field = String::new();
            for character in text.chars() {
                if is_plain(character) {
                    field.push(character);
                } else {
                    for byte in character.encode_utf8(&mut [0; 4]).bytes() {
                        let _ = write!(field, "%{byte:02X}");
                    }
                }
            }
            field.into()
        }
    }
}

/// The inverse of [`escape`]. `None` for a field that it cannot have made.
pub(super) fn unescape(field: &str) -> Option<Cow<'_, str>> {
    if field == "%" || !field.contains('%') {
        return Some(field.trim_start_matches('%').into());
    }
    let (mut bytes, mut rest) = (Vec::new(), field.bytes());
    while let Some(byte) = rest.next() {
        let mut digit = || char::from(rest.next()?).to_digit(16);
        bytes.push(if byte == b'%' { (digit()? * 16 + digit()?) as u8 } else { byte });
    }
    String::from_utf8(bytes).ok().map(Cow::Owned)
}
