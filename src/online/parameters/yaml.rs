//! Reads ROS 2 parameter files and `NAME:=VALUE` arguments.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use serde_yaml::Value;

use super::{ParameterError, ParameterValue, Parameters};

const MAX_FILE_BYTES: u64 = 16 << 20;
const SECTION: &str = "ros__parameters";

type Pairs = Vec<(String, ParameterValue)>;

impl Parameters {
    /// The parameters in the text of a ROS 2 parameter file.
    ///
    /// # Errors
    /// As [`Parameters::pairs_from_yaml`] and [`Parameters::from_pairs`].
    pub fn from_yaml(text: &str) -> Result<Self, ParameterError> {
        Self::from_pairs(Self::pairs_from_yaml(text)?)
    }

    /// The parameters in a ROS 2 parameter file.
    ///
    /// # Errors
    /// As [`Parameters::pairs_from_file`] and [`Parameters::from_pairs`].
    pub fn from_file(path: &Path) -> Result<Self, ParameterError> {
        Self::from_pairs(Self::pairs_from_file(path)?)
    }

    /// The flat names and values in the text of a ROS 2 parameter file: those under a wildcard, then those
    /// of this node. That is the node named `cfgo`, or else the only node, or else the only one whose
    /// parameters are cfgo's.
    ///
    /// # Errors
    /// It is no parameter file, or does not say which of its nodes is this one.
    pub fn pairs_from_yaml(text: &str) -> Result<Vec<(String, ParameterValue)>, ParameterError> {
        select_pairs(text, |sections| {
            let (mut chosen, named): (Vec<_>, _) =
                sections.into_iter().partition(|(node, _)| node.ends_with('*'));
            chosen.extend(own_sections(named, !chosen.is_empty())?);
            Ok(chosen)
        })
    }

    /// As [`Parameters::pairs_from_yaml`], from a file.
    ///
    /// # Errors
    /// Also, the file cannot be read, or is larger than 16 MiB.
    pub fn pairs_from_file(path: &Path) -> Result<Vec<(String, ParameterValue)>, ParameterError> {
        read_file(path, Self::pairs_from_yaml)
    }

    /// The flat names and values that a ROS 2 parameter file holds for the node with this full name, such as
    /// `/robot/cfgo`. As in ROS, `*` stands for one part of a name and `**` for any number of them.
    ///
    /// # Errors
    /// The file cannot be read, is larger than 16 MiB, or is no parameter file.
    pub fn pairs_for_node(path: &Path, node: &str) -> Result<Vec<(String, ParameterValue)>, ParameterError> {
        read_file(path, |text| {
            select_pairs(text, |all| {
                Ok(all.into_iter().filter(|(pattern, _)| names(pattern, node)).collect())
            })
        })
    }

    /// The name and value in `NAME:=VALUE`, where the value is YAML, as after `ros2 run ... -p`.
    ///
    /// # Errors
    /// There is no `:=`.
    pub fn pair_from_argument(argument: &str) -> Result<(String, ParameterValue), ParameterError> {
        let (name, text) = argument
            .split_once(":=")
            .ok_or_else(|| ParameterError::Syntax(format!("`{argument}` is not NAME:=VALUE")))?;
        let value = serde_yaml::from_str(text).ok().and_then(|value| convert(name, &value));
        Ok((name.to_owned(), value.unwrap_or_else(|| ParameterValue::Text(text.to_owned()))))
    }
}

/// A node's full name, and what stands under its `ros__parameters`.
type Section<'a> = (String, &'a Value);

fn read_file(
    path: &Path,
    parse: impl Fn(&str) -> Result<Pairs, ParameterError>,
) -> Result<Pairs, ParameterError> {
    let refuse = |reason: String| ParameterError::File { path: path.to_owned(), reason };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(error.to_string()))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(refuse("larger than 16 MiB, the limit for a parameter file".into()));
    }
    // A byte-order mark overrules this guess.
    let encoding = match bytes[..] {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => UTF_8,
    };
    parse(&encoding.decode(&bytes).0).map_err(|error| refuse(error.to_string()))
}

fn select_pairs(
    text: &str,
    select: impl Fn(Vec<Section<'_>>) -> Result<Vec<Section<'_>>, ParameterError>,
) -> Result<Pairs, ParameterError> {
    let document: Value = serde_yaml::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|error| ParameterError::Syntax(format!("not YAML: {error}")))?;
    let mut sections = Vec::new();
    find_sections(&document, "", &mut sections);
    if sections.is_empty() {
        let reason = format!("no `{SECTION}`: start with the two lines `/**:` and `  {SECTION}:`");
        return Err(ParameterError::Syntax(reason));
    }
    let mut pairs = Vec::new();
    for (_, section) in select(sections)? {
        flatten("", section, &mut pairs)?;
    }
    Ok(pairs)
}

/// Whether a name with wildcards stands for a node's full name.
fn names(pattern: &str, node: &str) -> bool {
    let parts: Vec<&str> = node.split('/').filter(|part| !part.is_empty()).collect();
    // Whether the pattern so far can stand for the first `count` parts.
    let mut covers: Vec<bool> = (0..=parts.len()).map(|count| count == 0).collect();
    for token in pattern.split('/').filter(|token| !token.is_empty()) {
        let extended = |count: usize| match token {
            "**" => covers[..=count].contains(&true),
            _ => count > 0 && covers[count - 1] && (token == "*" || token == parts[count - 1]),
        };
        covers = (0..=parts.len()).map(extended).collect();
    }
    covers[parts.len()]
}

fn find_sections<'a>(value: &'a Value, node: &str, sections: &mut Vec<Section<'a>>) {
    for (key, inner) in value.as_mapping().into_iter().flatten() {
        match key.as_str() {
            Some(SECTION) => sections.push((node.to_owned(), inner)),
            Some(name) => find_sections(inner, &format!("{node}/{}", name.trim_matches('/')), sections),
            None => {}
        }
    }
}

/// Picks this node out of a file that may hold a whole robot's parameters.
fn own_sections(mut named: Vec<Section<'_>>, has_wildcard: bool) -> Result<Vec<Section<'_>>, ParameterError> {
    let nodes = named.iter().map(|(node, _)| node.as_str()).collect::<Vec<_>>().join(", ");
    if named.iter().any(|(node, _)| node.ends_with("/cfgo")) {
        named.retain(|(node, _)| node.ends_with("/cfgo"));
    } else if named.len() > 1 || has_wildcard {
        named.retain(|(_, section)| is_mostly_known(section));
    }
    let full_names = named.iter().filter(|(node, _)| !node.contains('*')).count();
    if full_names > 1 || (named.is_empty() && !has_wildcard) {
        let reason = format!("which of the nodes {nodes} is meant? Keep one named `cfgo`, or use `/**`");
        return Err(ParameterError::Syntax(reason));
    }
    Ok(named)
}

/// Whether a section sets parameters of cfgo and few others: one that is misspelt must not hide it.
fn is_mostly_known(section: &Value) -> bool {
    let mut pairs = Vec::new();
    let readable = flatten("", section, &mut pairs).is_ok();
    pairs.retain(|(name, _)| name != "use_sim_time");
    let unknown = pairs.iter().filter(|(name, value)| {
        matches!(Parameters::default().set(name, value), Err(ParameterError::Unknown { .. }))
    });
    readable && !pairs.is_empty() && 2 * unknown.count() <= pairs.len()
}

fn flatten(name: &str, value: &Value, pairs: &mut Pairs) -> Result<(), ParameterError> {
    let refuse = || ParameterError::Syntax(format!("`{name}` holds something that no ROS parameter can"));
    match value {
        Value::Mapping(members) => {
            for (key, inner) in members {
                let key = match key {
                    Value::String(key) => key.clone(),
                    Value::Number(key) => key.to_string(),
                    _ => return Err(refuse()),
                };
                flatten(&if name.is_empty() { key } else { format!("{name}.{key}") }, inner, pairs)?;
            }
        }
        Value::Null if name.is_empty() => {}
        _ => pairs.push((name.to_owned(), convert(name, value).ok_or_else(refuse)?)),
    }
    Ok(())
}

fn convert(name: &str, value: &Value) -> Option<ParameterValue> {
    Some(match value {
        Value::Null => ParameterValue::Text(String::new()),
        Value::Bool(value) => ParameterValue::Bool(*value),
        Value::Number(number) => {
            number.as_i64().map(ParameterValue::Integer).or(number.as_f64().map(ParameterValue::Float))?
        }
        Value::String(text) => old_bool(name, text).unwrap_or_else(|| ParameterValue::Text(text.clone())),
        Value::Sequence(items) => {
            ParameterValue::List(items.iter().map(|item| convert(name, item)).collect::<Option<_>>()?)
        }
        Value::Mapping(_) | Value::Tagged(_) => return None,
    })
}

/// ROS reads `yes` and `off` as booleans, which the present YAML does not.
fn old_bool(name: &str, text: &str) -> Option<ParameterValue> {
    let value = ParameterValue::Bool(match text.to_ascii_lowercase().as_str() {
        "y" | "yes" | "on" => true,
        "n" | "no" | "off" => false,
        _ => return None,
    });
    Parameters::default().set(name, &value).is_ok().then_some(value)
}
