//! Reads `.cfgo`, the format that holds any graph exactly. `docs/files.md` specifies it.

use std::borrow::Cow;
use std::sync::Arc;

use super::fields::{Fields, Layout, quoted};
use super::{Fault, GraphFile};
use crate::graph::{
    BearingKey, Between, Dimension, Direction, Graph, LandmarkKey, Measurement, Noise, PointPrior, PoseKey,
    PoseNoise, PosePrior, Range, Rows, Sighting, Site, Term,
};
use crate::io::file::NATIVE_VERSION;
use crate::io::file::ids::unescape;

#[derive(Default)]
pub(super) struct Parser {
    /// From the header on.
    file: Option<GraphFile>,
    /// The user's factor whose lines are being read.
    custom: Option<Custom>,
    has_ended: bool,
}

struct Custom {
    line: usize,
    standing: Standing,
    directions: usize,
    rows: Vec<(f64, Vec<Term>)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Trusted,
    Kept,
    Rejected,
}

impl Parser {
    pub fn record(&mut self, fields: &mut Fields) -> Result<(), Fault> {
        let Some(file) = &mut self.file else {
            self.file = Some(header(fields)?);
            return Ok(());
        };
        if self.has_ended {
            return Err(Fault::new("the file goes on after its `end`"));
        }
        let tag = fields.tag().to_ascii_lowercase();
        if let Some(custom) = &mut self.custom
            && matches!(tag.as_str(), "direction" | "row" | "term")
        {
            return custom.record(&tag, fields, &file.graph);
        }
        if let Some(custom) = self.custom.take() {
            add(file, custom.line, custom.standing, custom.measurement(file.graph.dimension()))?;
        }
        match tag.as_str() {
            "pose" => pose(fields, &mut file.graph)?,
            "landmark" => landmark(fields, &mut file.graph)?,
            "bearing" => drop(file.graph.bearing(text(fields)?)),
            "custom" => {
                let (line, standing) = (fields.line(), standing(fields)?);
                self.custom = Some(Custom { line, standing, directions: 0, rows: Vec::new() });
            }
            "end" => self.has_ended = true,
            _ => {
                let (standing, measurement) = factor(&tag, fields, &file.graph)?;
                add(file, fields.line(), standing, measurement)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<GraphFile, Fault> {
        self.file.filter(|_| self.has_ended).ok_or_else(|| Fault::new("the file is cut off: it has no `end`"))
    }
}

pub(super) fn recognises(first: &Fields) -> bool {
    first.tag().eq_ignore_ascii_case("cfgo")
}

fn header(fields: &mut Fields) -> Result<GraphFile, Fault> {
    if !recognises(fields) {
        return Err(Fault::new("a .cfgo file starts with `cfgo`, its version and its dimension"));
    }
    let version = fields.word("a version")?;
    if !version.parse().is_ok_and(|version| (1..=NATIVE_VERSION).contains(&version)) {
        let version = quoted(version);
        return Err(Fault::new(format!(
            "the file has version {version}, and this release of cfgo reads up to version {NATIVE_VERSION}"
        )));
    }
    let graph =
        Graph::new(choice(fields, &[("planar", Dimension::Planar), ("spatial", Dimension::Spatial)])?);
    Ok(GraphFile::new(graph))
}

fn add(file: &mut GraphFile, line: usize, standing: Standing, measurement: Measurement) -> Result<(), Fault> {
    let key = file.graph.push(measurement, standing == Standing::Trusted);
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

fn declared<K>(fields: &mut Fields, kind: &str, find: impl Fn(&str) -> Option<K>) -> Result<K, Fault> {
    let id = text(fields)?;
    find(&id).ok_or_else(|| Fault::new(format!("no line above declares the {kind} {}", quoted(&id))))
}

fn pose_key(fields: &mut Fields, graph: &Graph) -> Result<PoseKey, Fault> {
    declared(fields, "pose", |id| graph.find_pose(id))
}

fn landmark_key(fields: &mut Fields, graph: &Graph) -> Result<LandmarkKey, Fault> {
    declared(fields, "landmark", |id| graph.find_landmark(id))
}

fn site(fields: &mut Fields, graph: &Graph) -> Result<Site, Fault> {
    if choice(fields, &[("pose", true), ("landmark", false)])? {
        Ok(pose_key(fields, graph)?.offset(fields.numbers()?))
    } else {
        Ok(landmark_key(fields, graph)?.into())
    }
}

fn factor(tag: &str, fields: &mut Fields, graph: &Graph) -> Result<(Standing, Measurement), Fault> {
    let noise = |fields: &mut Fields| fields.number().map(Noise::from_weight);
    let pose_noise =
        |fields: &mut Fields| fields.numbers().map(|[tau, kappa]| PoseNoise::from_weights(tau, kappa));
    let standing = standing(fields);
    let measurement = match (tag, &standing) {
        ("between", Ok(_)) => Measurement::Between(Between {
            from: pose_key(fields, graph)?,
            to: pose_key(fields, graph)?,
            measured: fields.pose(Layout::Quaternion)?,
            lever: fields.numbers()?,
            noise: pose_noise(fields)?,
        }),
        ("sighting", Ok(_)) => Measurement::Sighting(Sighting {
            from: pose_key(fields, graph)?,
            target: site(fields, graph)?,
            position: fields.numbers()?,
            noise: noise(fields)?,
        }),
        ("range", Ok(_)) => Measurement::Range(Range {
            from: site(fields, graph)?,
            to: site(fields, graph)?,
            distance: fields.number()?,
            noise: noise(fields)?,
        }),
        ("pose_prior", Ok(_)) => Measurement::PosePrior(PosePrior {
            pose: pose_key(fields, graph)?,
            measured: fields.pose(Layout::Quaternion)?,
            lever: fields.numbers()?,
            noise: pose_noise(fields)?,
        }),
        ("point_prior", Ok(_)) => Measurement::PointPrior(PointPrior {
            site: site(fields, graph)?,
            position: fields.numbers()?,
            noise: noise(fields)?,
        }),
        ("between" | "sighting" | "range" | "pose_prior" | "point_prior", Err(fault)) => {
            return Err(fault.clone());
        }
        _ => return Err(Fault::new(format!("a .cfgo file has no record {} here", quoted(tag)))),
    };
    Ok((standing?, measurement))
}

impl Custom {
    fn record(&mut self, tag: &str, fields: &mut Fields, graph: &Graph) -> Result<(), Fault> {
        match (tag, self.rows.last_mut()) {
            ("direction", _) => self.directions += 1,
            ("row", _) => self.rows.push((fields.number()?, Vec::new())),
            (_, Some((_, terms))) => terms.push(term(fields, graph)?),
            (_, None) => return Err(Fault::new("a term comes before any row")),
        }
        Ok(())
    }

    fn measurement(&self, dimension: Dimension) -> Measurement {
        let mut rows = Rows::new(dimension);
        for _ in 0..self.directions {
            rows.direction();
        }
        for (weight, terms) in &self.rows {
            terms.iter().fold(rows.row(*weight), |row, term| row.term(*term));
        }
        Measurement::Custom(Arc::new(rows))
    }
}

fn term(fields: &mut Fields, graph: &Graph) -> Result<Term, Fault> {
    Ok(match fields.word("the kind of term")? {
        "position" => Term::Position(pose_key(fields, graph)?, fields.number()?),
        "rotated" => Term::Rotated(pose_key(fields, graph)?, fields.numbers()?),
        "landmark" => Term::Landmark(landmark_key(fields, graph)?, fields.number()?),
        "bearing" => {
            let index = declared(fields, "bearing", |id| graph.bearings.get_index_of(id))?;
            Term::Bearing(BearingKey(index as u32), fields.number()?)
        }
        "direction" => {
            let index = declared(fields, "direction", |index| index.parse().ok())?;
            Term::Direction(Direction(index), fields.number()?)
        }
        "world_point" => Term::WorldPoint(fields.numbers()?, fields.number()?),
        "world_vector" => Term::WorldVector(fields.numbers()?),
        other => return Err(fields.expected("a kind of term", other)),
    })
}
