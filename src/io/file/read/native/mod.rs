//! Reads `.cfgo`, the format that holds any graph exactly. `docs/files.md` specifies it.

mod custom;
mod factors;

use std::borrow::Cow;
use std::sync::Arc;

use super::fields::{Fields, Layout, quoted};
use super::{Fault, GraphFile};
use crate::graph::{Dimension, Entry, Graph, Orientation, Pose};
use crate::io::file::ids::unescape;
use crate::io::file::{DOUBLED_ROTATION_WEIGHTS, NATIVE_VERSION};
use custom::Custom;

#[derive(Default)]
pub(super) struct Parser {
    /// From the header on, with the version.
    file: Option<(GraphFile, u32)>,
    /// The user's factor whose lines are being read.
    custom: Option<Custom>,
    has_ended: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Trusted,
    Kept,
    Rejected,
}

impl Parser {
    pub fn record(&mut self, fields: &mut Fields) -> Result<(), Fault> {
        let Some((file, version)) = &mut self.file else {
            self.file = Some(header(fields)?);
            return Ok(());
        };
        if self.has_ended {
            return Err(Fault::new("the file goes on after its `end`"));
        }
        let tag = fields.tag().to_ascii_lowercase();
        if let Some(custom) = &mut self.custom
            && Custom::has(&tag, *version)
        {
            return custom.record(&tag, fields, &file.graph);
        }
        if let Some(custom) = self.custom.take() {
            let entry = Entry::isotropic(custom.measurement(file.graph.dimension()), false);
            add(file, custom.line, custom.standing, entry)?;
        }
        match tag.as_str() {
            "pose" => pose(fields, &mut file.graph)?,
            "landmark" => landmark(fields, &mut file.graph)?,
            "bearing" => drop(file.graph.bearing(text(fields)?)),
            "custom" => self.custom = Some(Custom::new(fields.line(), standing(fields)?)),
            "datum" if *version > 1 && file.graph.datum.is_none() => file.graph.datum = Some(datum(fields)?),
            "share" if *version > 1 => share(fields, &mut file.graph)?,
            "orientation" if *version > 2 => orientation(fields, &mut file.graph)?,
            "end" => {
                self.has_ended = true;
                file.graph.doubled_rotation_weights = fields.has_comment(DOUBLED_ROTATION_WEIGHTS);
            }
            _ => {
                let (standing, mut entry) = factors::read(&tag, fields, &file.graph, *version)?;
                entry.trusted = *version == 1 && entry.measurement.is_prior();
                add(file, fields.line(), standing, entry)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<GraphFile, Fault> {
        let file = self.file.filter(|_| self.has_ended).map(|(file, _)| file);
        file.ok_or_else(|| Fault::new("the file is cut off: it has no `end`"))
    }
}

pub(super) fn recognises(first: &Fields) -> bool {
    first.tag().eq_ignore_ascii_case("cfgo")
}

fn header(fields: &mut Fields) -> Result<(GraphFile, u32), Fault> {
    if !recognises(fields) {
        return Err(Fault::new("a .cfgo file starts with `cfgo`, its version and its dimension"));
    }
    let word = fields.word("a version")?;
    let version = word.parse().ok().filter(|version| (1..=NATIVE_VERSION).contains(version)).ok_or_else(|| {
        let version = quoted(word);
        Fault::new(format!(
            "the file has version {version}, and this release of cfgo reads up to version {NATIVE_VERSION}"
        ))
    })?;
    let graph =
        Graph::new(choice(fields, &[("planar", Dimension::Planar), ("spatial", Dimension::Spatial)])?);
    Ok((GraphFile::new(graph), version))
}

/// Of the factor above it.
fn share(fields: &mut Fields, graph: &mut Graph) -> Result<(), Fault> {
    let share = fields.number()?;
    let entry = graph.factors_mut().last_mut().filter(|_| share > 0.0);
    entry.ok_or_else(|| Fault::new("a share is above zero, and follows its factor"))?.share = share;
    Ok(())
}

fn datum(fields: &mut Fields) -> Result<[f64; 3], Fault> {
    let [latitude, longitude, height] = fields.numbers()?;
    if latitude.abs() > 90.0 || longitude.abs() > 360.0 || height.abs() > 1e7 {
        return Err(Fault::new("a datum is a latitude and a longitude in degrees, and a height in metres"));
    }
    Ok([latitude, longitude, height])
}

fn add(file: &mut GraphFile, line: usize, standing: Standing, entry: Entry) -> Result<(), Fault> {
    let key =
        file.graph.push_entry(Entry { trusted: entry.trusted || standing == Standing::Trusted, ..entry });
    let key = key.map_err(|error| Fault::from(error).at(line))?;
    file.lines.push(line);
    file.rejected.extend((standing == Standing::Rejected).then_some(key));
    Ok(())
}

fn choice<T: Copy>(fields: &mut Fields, choices: &[(&str, T)]) -> Result<T, Fault> {
    let word = fields.word("a keyword")?;
    choices.iter().find(|(name, _)| word.eq_ignore_ascii_case(name)).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        fields.expected(&format!("one of {}", names.join(", ")), word)
    })
}

fn standing(fields: &mut Fields) -> Result<Standing, Fault> {
    choice(
        fields,
        &[("trusted", Standing::Trusted), ("kept", Standing::Kept), ("rejected", Standing::Rejected)],
    )
}

fn text<'a>(fields: &mut Fields<'a>) -> Result<Cow<'a, str>, Fault> {
    let word = fields.word("an id")?;
    unescape(word).ok_or_else(|| fields.expected("text in which % is followed by two hex digits", word))
}

/// A field that may be `-`.
fn optional<T>(
    fields: &mut Fields,
    what: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Fault> {
    match fields.word(what)? {
        "-" => Ok(None),
        word => parse(word).map(Some).ok_or_else(|| fields.expected(what, word)),
    }
}

/// Whether a variable is fixed, if it has a value at all.
fn value_state(fields: &mut Fields) -> Result<Option<bool>, Fault> {
    choice(fields, &[("unknown", None), ("free", Some(false)), ("fixed", Some(true))])
}

fn declared_twice(id: &str) -> Fault {
    Fault::new(format!("{} is declared twice", quoted(id)))
}

fn pose(fields: &mut Fields, graph: &mut Graph) -> Result<(), Fault> {
    let id = text(fields)?;
    graph.find_pose(&id).map_or(Ok(()), |_| Err(declared_twice(&id)))?;
    let key = graph.pose(id);
    let robot: Option<Arc<str>> = optional(fields, "a robot", |word| unescape(word).map(Arc::from))?;
    let before = graph.poses.values().nth_back(1).map(|info| &info.robot).filter(|before| **before == robot);
    graph.poses[key.index()].robot = before.cloned().unwrap_or(robot);
    graph.poses[key.index()].stamp = optional(fields, "a stamp in nanoseconds", |word| word.parse().ok())?;
    match value_state(fields)? {
        None => Ok(()),
        Some(false) => Ok(graph.set_initial_pose(key, fields.pose(Layout::Quaternion)?)?),
        Some(true) => Ok(graph.fix_pose(key, fields.pose(Layout::Quaternion)?)?),
    }
}

fn landmark(fields: &mut Fields, graph: &mut Graph) -> Result<(), Fault> {
    let id = text(fields)?;
    graph.find_landmark(&id).map_or(Ok(()), |_| Err(declared_twice(&id)))?;
    let key = graph.landmark(id);
    match value_state(fields)? {
        None => Ok(()),
        Some(false) => Ok(graph.set_initial_landmark(key, fields.numbers()?)?),
        Some(true) => Ok(graph.fix_landmark(key, fields.numbers()?)?),
    }
}

fn orientation(fields: &mut Fields, graph: &mut Graph) -> Result<(), Fault> {
    let key = declared(fields, "landmark", |id| graph.find_landmark(id))?;
    let (rotation, variance) = (Pose::spatial([0.0; 3], fields.numbers()?)?.0.rotation, fields.number()?);
    if variance < 0.0 {
        return Err(Fault::new("the variance of an orientation cannot be negative"));
    }
    let earlier = graph.landmarks[key.index()].orientation.replace(Orientation { rotation, variance });
    earlier.map_or(Ok(()), |_| Err(Fault::new("the landmark has an orientation already")))
}

fn declared<K>(fields: &mut Fields, kind: &str, find: impl Fn(&str) -> Option<K>) -> Result<K, Fault> {
    let id = text(fields)?;
    find(&id).ok_or_else(|| Fault::new(format!("no line above declares the {kind} {}", quoted(&id))))
}
