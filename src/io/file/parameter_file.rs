//! The parameter file that mends what a map found.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use super::{WriteError, write_atomically};
use crate::online::{FitVerdict, MapEstimate, ParameterValue, Parameters};

type Pair = (String, ParameterValue);

const USE_SIM_TIME: &str = "use_sim_time";
/// YAML wants a `?` before a key of about 1024 bytes or more.
const MAX_SIMPLE_KEY_BYTES: usize = 1000;

/// A ROS 2 parameter file for any node name: the parameters that differ from their defaults, with
/// [`MapEstimate::recommended`] over them. `Display` gives its text.
#[derive(Clone, Debug)]
pub struct ParameterFile {
    given: Vec<Pair>,
    found: Vec<Pair>,
    notes: Vec<String>,
}

impl ParameterFile {
    /// From the parameters that `map` was made with.
    pub fn new(parameters: &Parameters, map: &MapEstimate) -> Self {
        let defaults = Parameters::default().pairs();
        let mut given = parameters.pairs();
        given.retain(|pair| !defaults.contains(pair));
        given.extend(parameters.use_sim_time().then(|| (USE_SIM_TIME.into(), ParameterValue::Bool(true))));
        let (found, notes) = if map.fit.verdict == FitVerdict::Poor {
            (Vec::new(), vec!["the fit is poor, so only the parameters that were given are kept".into()])
        } else {
            accepted(&given, &map.recommended)
        };
        given.retain(|(name, _)| found.iter().all(|(other, _)| other != name));
        Self { given, found, notes }
    }

    /// What was left out, and why.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Writes the file atomically.
    ///
    /// # Errors
    /// The file system fails.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        write_atomically(path, |out| write!(out, "{self}"))
    }

    pub(crate) fn found_count(&self) -> usize {
        self.found.len()
    }
}

/// The recommended values that can be read back, each in the type of its parameter, and why the others cannot.
fn accepted(given: &[Pair], recommended: &[Pair]) -> (Vec<Pair>, Vec<String>) {
    let load = |found: &[Pair]| Parameters::from_pairs(given.iter().chain(found).cloned());
    let (mut found, mut notes) = (recommended.to_vec(), Vec::new());
    if load(&found).is_err() {
        found.clear();
        for pair in recommended {
            found.push(pair.clone());
            if let Err(error) = load(&found) {
                found.pop();
                notes.push(format!("a value that was found is left out: {error}"));
            }
        }
    }
    let typed: BTreeMap<_, _> = load(&found).iter().flat_map(Parameters::pairs).collect();
    for (name, value) in &mut found {
        if let Some(typed) = typed.get(name) {
            value.clone_from(typed);
        }
    }
    (found, notes)
}

impl fmt::Display for ParameterFile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for note in &self.notes {
            writeln!(out, "# Note: {}.", note.replace(|letter| !matches!(letter, ' '..='~'), "?"))?;
        }
        let is_empty = self.given.is_empty() && self.found.is_empty();
        writeln!(out, "/**:\n  ros__parameters:{}", if is_empty { " {}" } else { "" })?;
        for (heading, pairs) in [("Found from the drive", &self.found), ("As given", &self.given)] {
            if !pairs.is_empty() {
                writeln!(out, "    # {heading}")?;
            }
            for (name, value) in pairs {
                writeln!(out, "    {}: {}", key(name), yaml(value))?;
            }
        }
        Ok(())
    }
}

fn key(name: &str) -> String {
    let is_plain = name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_.".contains(letter));
    let key = if is_plain { name.to_owned() } else { quoted(name) };
    if key.len() > MAX_SIMPLE_KEY_BYTES { format!("? {key}\n    ") } else { key }
}

fn yaml(value: &ParameterValue) -> String {
    match value {
        ParameterValue::Bool(_) | ParameterValue::Integer(_) => value.to_string(),
        // With a point and no exponent: the Python tools of ROS take `1e-6` for a string.
        ParameterValue::Float(number) if number.fract() == 0.0 => format!("{number:.1}"),
        ParameterValue::Float(number) => number.to_string(),
        ParameterValue::Text(text) => quoted(text),
        ParameterValue::List(items) => format!("[{}]", items.iter().map(yaml).collect::<Vec<_>>().join(", ")),
    }
}

/// ROS takes a bare `y`, `on` or `inf` for a boolean or a number, and `serde_yaml` would leave those bare. It has no
/// switch for quotes, but it puts a text with a NUL into double ones, on one line.
fn quoted(text: &str) -> String {
    let marked = serde_yaml::to_string(&format!("\0{text}")).unwrap_or_default();
    marked.trim_end().replacen("\\0", "", 1)
}
