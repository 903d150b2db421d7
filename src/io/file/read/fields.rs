//! The fields of one line, as words, numbers, points and poses.

use std::borrow::Cow;

use nalgebra::UnitQuaternion;

use super::Fault;
use crate::graph::{Dimension, Point, Pose};

/// How a record spells a pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    /// `x y yaw`
    Planar,
    /// `x y z qx qy qz qw`
    Quaternion,
    /// `x y z roll pitch yaw`
    Euler,
}

impl Layout {
    pub fn dimension(self) -> Dimension {
        if self == Self::Planar { Dimension::Planar } else { Dimension::Spatial }
    }
}

/// What is left of a line after its tag. A field that starts with `#` starts a comment.
pub(super) struct Fields<'a> {
    tag: &'a str,
    /// The whole line: the tag, the other fields, and the words of a comment.
    words: Vec<&'a str>,
    /// How many of the words are fields.
    count: usize,
    /// How many fields have been taken, the tag included.
    taken: usize,
    line: usize,
    commas: &'a mut Commas,
}

impl<'a> Fields<'a> {
    /// `None` for a blank line or a comment.
    pub fn new(text: &'a str, line: usize, commas: &'a mut Commas) -> Option<Self> {
        // Files that were joined have a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
        let words = words(text.trim_matches(['\u{feff}', '\u{1a}']));
        let tag = *words.first().filter(|tag| !tag.starts_with(['#', '%']) && !tag.starts_with("//"))?;
        let count = words.iter().position(|word| word.starts_with('#')).unwrap_or(words.len());
        Some(Self { tag, words, count, taken: 1, line, commas })
    }

    pub fn tag(&self) -> &'a str {
        self.tag
    }

    pub fn tag_in_capitals(&self) -> Cow<'a, str> {
        match self.tag.bytes().any(|byte| byte.is_ascii_lowercase()) {
            true => self.tag.to_ascii_uppercase().into(),
            false => self.tag.into(),
        }
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// The fields that are left, without taking them.
    pub fn remaining(&self) -> &[&'a str] {
        &self.words[self.taken..self.count]
    }

    /// Whether the rest of the line is this comment.
    pub fn has_comment(&self, comment: &str) -> bool {
        self.words[self.taken..].iter().map(|word| word.to_ascii_lowercase()).eq(comment.split(' '))
    }

    pub fn is_empty(&self) -> bool {
        self.remaining().is_empty()
    }

    pub fn skip_rest(&mut self) {
        self.words.truncate(self.taken);
        self.count = self.taken;
    }

    /// Refuses fields that nobody took.
    pub fn end(&self) -> Result<(), Fault> {
        match self.remaining().len() {
            0 => Ok(()),
            extra => Err(Fault::new(format!(
                "the line is too long: {} takes {} fields, and this has {}",
                quoted(self.tag),
                self.taken,
                self.taken + extra
            ))),
        }
    }

    /// The next field. `what` names it in the error.
    pub fn word(&mut self, what: &str) -> Result<&'a str, Fault> {
        let word = *self.remaining().first().ok_or_else(|| self.missing(what))?;
        self.taken += 1;
        Ok(word)
    }

    #[cold]
    fn missing(&self, what: &str) -> Fault {
        let (tag, field) = (quoted(self.tag), self.taken + 1);
        Fault::new(format!("the line is too short: {tag} needs {what} in field {field}"))
    }

    /// Blames the field that was taken last.
    pub fn expected(&self, what: &str, found: &str) -> Fault {
        Fault::new(format!("field {} should be {what}, but is {}", self.taken, quoted(found)))
    }

    /// A finite number, with a decimal point or a decimal comma.
    pub fn number(&mut self) -> Result<f64, Fault> {
        let word = self.word("a number")?;
        self.commas.points = self.commas.points || word.contains('.');
        let number = fast_float2::parse::<f64, _>(word).ok().or_else(|| self.typeset_number(word));
        number.filter(|number| number.is_finite()).ok_or_else(|| self.expected("a finite number", word))
    }

    /// A number with a decimal comma, or with a typesetter's minus sign.
    #[cold]
    fn typeset_number(&mut self, word: &str) -> Option<f64> {
        self.commas.note(word, self.line);
        word.replacen(',', ".", 1).replace('\u{2212}', "-").parse().ok()
    }

    pub fn numbers<const N: usize>(&mut self) -> Result<[f64; N], Fault> {
        let mut numbers = [0.0; N];
        for number in &mut numbers {
            *number = self.number()?;
        }
        Ok(numbers)
    }

    pub fn point(&mut self, dimension: Dimension) -> Result<Point, Fault> {
        match dimension {
            Dimension::Planar => self.numbers().map(|[x, y]| [x, y, 0.0]),
            Dimension::Spatial => self.numbers(),
        }
    }

    pub fn pose(&mut self, layout: Layout) -> Result<Pose, Fault> {
        let position = self.point(layout.dimension())?;
        let quaternion = match layout {
            Layout::Planar => return Ok(Pose::planar(position[0], position[1], self.number()?)),
            Layout::Quaternion => self.numbers()?,
            Layout::Euler => {
                let [roll, pitch, yaw] = self.numbers()?;
                UnitQuaternion::from_euler_angles(roll, pitch, yaw).coords.into()
            }
        };
        Ok(Pose::spatial(position, quaternion)?)
    }
}

/// Splits at any white space. That of ASCII is found much faster, but leaves out the vertical tab.
fn words(text: &str) -> Vec<&str> {
    /// Enough for a spatial edge with its matrix.
    const USUAL_WORDS: usize = 32;
    let mut words = Vec::with_capacity(USUAL_WORDS);
    if text.is_ascii() && memchr::memchr(0x0b, text.as_bytes()).is_none() {
        words.extend(text.split_ascii_whitespace());
    } else {
        words.extend(text.split_whitespace());
    }
    words
}

/// What a file's numbers show about its commas. `1,250` is a decimal, unless the file has decimal points
/// and no comma that can only be a decimal one.
#[derive(Default)]
pub(super) struct Commas {
    points: bool,
    decimal: bool,
    doubtful: Option<(usize, String)>,
}

impl Commas {
    fn note(&mut self, word: &str, line: usize) {
        let Some((whole, part)) = word.trim_start_matches(['-', '+']).split_once(',') else { return };
        if part.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0') {
            self.doubtful.get_or_insert_with(|| (line, quoted(word)));
        } else {
            self.decimal = true;
        }
    }

    pub fn check(&self) -> Result<(), Fault> {
        match &self.doubtful {
            Some((line, word)) if self.points && !self.decimal => Err(Fault::new(format!(
                "the comma in {word} may mark decimals or thousands, since other numbers have decimal points: \
                 write it without a comma"
            ))
            .at(*line)),
            _ => Ok(()),
        }
    }
}

/// A piece of the file for a message: short, and with no control characters for the terminal to act on.
pub(super) fn quoted(text: &str) -> String {
    let mut characters = text.chars();
    let start: String = characters.by_ref().take(40).flat_map(char::escape_debug).collect();
    format!("`{start}{}`", if characters.next().is_some() { "..." } else { "" })
}
