//! The fields of one line, as words, numbers, points and poses.

use std::str::SplitWhitespace;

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
    rest: SplitWhitespace<'a>,
    /// How many fields have been taken, the tag included.
    taken: usize,
    line: usize,
    commas: &'a mut Commas,
}

impl<'a> Fields<'a> {
    /// `None` for a blank line or a comment.
    pub fn new(text: &'a str, line: usize, commas: &'a mut Commas) -> Option<Self> {
        // Files that were joined have a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
        let mut rest = text.trim_matches(['\u{feff}', '\u{1a}']).split_whitespace();
        let tag = rest.next().filter(|tag| !tag.starts_with(['#', '%']) && !tag.starts_with("//"))?;
        Some(Self { tag, rest, taken: 1, line, commas })
    }

    pub fn tag(&self) -> &'a str {
        self.tag
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// The fields that are left, without taking them.
    pub fn remaining(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.rest.clone().take_while(|field| !field.starts_with('#'))
    }

    /// Whether the rest of the line is this comment.
    pub fn has_comment(&self, comment: &str) -> bool {
        self.rest.clone().map(str::to_ascii_lowercase).eq(comment.split(' '))
    }

    pub fn is_empty(&self) -> bool {
        self.remaining().next().is_none()
    }

    pub fn skip_rest(&mut self) {
        self.rest = "".split_whitespace();
    }

    /// Refuses fields that nobody took.
    pub fn end(&self) -> Result<(), Fault> {
        match self.remaining().count() {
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
        self.taken += 1;
        self.rest.next().filter(|field| !field.starts_with('#')).ok_or_else(|| {
            let (tag, field) = (quoted(self.tag), self.taken);
            Fault::new(format!("the line is too short: {tag} needs {what} in field {field}"))
        })
    }

    /// Blames the field that was taken last.
    pub fn expected(&self, what: &str, found: &str) -> Fault {
        Fault::new(format!("field {} should be {what}, but is {}", self.taken, quoted(found)))
    }

    /// A finite number, with a decimal point or a decimal comma.
    pub fn number(&mut self) -> Result<f64, Fault> {
        let word = self.word("a number")?;
        self.commas.points = self.commas.points || word.contains('.');
        let number = word.parse::<f64>().ok().or_else(|| {
            self.commas.note(word, self.line);
            word.replacen(',', ".", 1).replace('\u{2212}', "-").parse().ok()
        });
        number.filter(|number| number.is_finite()).ok_or_else(|| self.expected("a finite number", word))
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
