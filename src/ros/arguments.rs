//! The parts of `--ros-args` that r2r keeps to itself or reads too narrowly: parameters and remappings.

use std::path::Path;

use super::{StartError, logging};
use crate::online::{ParameterValue, Parameters};

/// The command line of the node with this name.
pub(super) struct Arguments {
    namespace: String,
    name: String,
    remappings: Vec<(String, String)>,
    sources: Vec<Source>,
    /// The values of `--log-level`: `LEVEL`, or `LOGGER:=LEVEL`.
    log_levels: Vec<String>,
    rosout: bool,
}

/// Where parameters come from. A later source wins.
#[derive(Debug, PartialEq)]
enum Source {
    File(String),
    Assignment(String),
}

impl Arguments {
    pub fn parse(
        mut words: impl Iterator<Item = String>,
        namespace: &str,
        name: &str,
    ) -> Result<Self, StartError> {
        let (namespace, name) = (namespace.trim_end_matches('/').to_owned(), name.to_owned());
        let mut arguments = Self {
            namespace,
            name,
            remappings: Vec::new(),
            sources: Vec::new(),
            log_levels: Vec::new(),
            rosout: true,
        };
        let mut for_ros = false;
        while let Some(word) = words.next() {
            match word.as_str() {
                "--ros-args" => for_ros = true,
                "--" => for_ros = false,
                "--params-file" if for_ros => arguments.sources.extend(words.next().map(Source::File)),
                "-p" | "--param" if for_ros => arguments.assign(&words.next().unwrap_or_default()),
                "-r" | "--remap" if for_ros => arguments.remap(&words.next().unwrap_or_default()),
                "-e" | "--enclave" if for_ros => drop(words.next()),
                "--log-level" if for_ros => arguments.log_levels.extend(words.next()),
                "--enable-rosout-logs" if for_ros => arguments.rosout = true,
                "--disable-rosout-logs" if for_ros => arguments.rosout = false,
                option if for_ros && option.starts_with("--log-") => drop(words.next()),
                flag if for_ros && (flag.starts_with("--enable-") || flag.starts_with("--disable-")) => {}
                // Outside `--ros-args`, ROS still takes a bare rule as a remapping.
                rule if !for_ros && rule.contains(":=") => arguments.remap(rule),
                // rcl passes over what it does not know, such as an assignment without its `-p`.
                _ => {
                    return Err(StartError::Arguments(format!(
                        "unexpected argument {word:?}. Usage: backend [--ros-args [--params-file FILE] \
                         [-p NAME:=VALUE]... [-r FROM:=TO]...]"
                    )));
                }
            }
        }
        Ok(arguments)
    }

    pub fn full_name(&self) -> String {
        format!("{}/{}", self.namespace, self.name)
    }

    /// The least severity that `logger` sends to `/rosout`, unless that is turned off. The level of the most
    /// specific logger wins, and of several the last.
    pub fn rosout(&self, logger: &str) -> Option<u8> {
        let rules = self.log_levels.iter().map(|rule| rule.split_once(":=").unwrap_or(("", rule)));
        let covers = |name: &str| name.is_empty() || format!("{logger}.").starts_with(&format!("{name}."));
        let rule = rules.filter(|(name, _)| covers(name)).max_by_key(|(name, _)| name.len());
        self.rosout.then(|| rule.and_then(|(_, level)| logging::severity(level)).unwrap_or(logging::INFO))
    }

    /// Reads the parameters with the loader of `cfgo replay`, so that a file means the same to both.
    pub fn parameters(&self) -> Result<Parameters, StartError> {
        let mut pairs = Vec::new();
        for source in &self.sources {
            match source {
                Source::File(path) => pairs.extend(self.read(path)?),
                Source::Assignment(text) => pairs.push(Parameters::pair_from_argument(text)?),
            }
        }
        Ok(Parameters::from_pairs(pairs)?)
    }

    fn read(&self, path: &str) -> Result<Vec<(String, ParameterValue)>, StartError> {
        let pairs = Parameters::pairs_for_node(Path::new(path), &self.full_name())?;
        if pairs.is_empty() {
            tracing::warn!(
                "{path} sets nothing for {}. A section named /** suits any node",
                self.full_name()
            );
        }
        Ok(pairs)
    }

    /// The name that a topic has on the network.
    pub fn resolve(&self, topic: &str) -> String {
        let topic = self.expand(topic);
        let rule = self.remappings.iter().find(|(from, _)| self.expand(from) == topic);
        rule.map_or(topic, |(_, to)| self.expand(to))
    }

    fn expand(&self, topic: &str) -> String {
        let namespace = if self.namespace.is_empty() { "/" } else { &self.namespace };
        let topic =
            topic.replace("{node}", &self.name).replace("{ns}", namespace).replace("{namespace}", namespace);
        match topic.strip_prefix('~') {
            Some(rest) => format!("{}{rest}", self.full_name()),
            None if topic.starts_with('/') => topic,
            None => format!("{}/{topic}", self.namespace),
        }
    }

    fn assign(&mut self, rule: &str) {
        if let Some((name, value)) = self.own(rule) {
            self.sources.push(Source::Assignment(format!("{name}:={value}")));
        }
    }

    fn remap(&mut self, rule: &str) {
        if !rule.contains("rosservice://")
            && let Some((from, to)) = self.own(&rule.replace("rostopic://", ""))
        {
            self.remappings.push((from.to_owned(), to.to_owned()));
        }
    }

    /// The two sides of `[NODE:]LEFT:=RIGHT`, unless it is meant for another node.
    fn own<'a>(&self, rule: &'a str) -> Option<(&'a str, &'a str)> {
        let (left, right) = rule.split_once(":=")?;
        match left.split_once(':') {
            Some((node, left)) => (node == self.name).then_some((left, right)),
            None => Some((left, right)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str, namespace: &str) -> Result<Arguments, StartError> {
        Arguments::parse(line.split_whitespace().map(str::to_owned), namespace, "cfgo")
    }

    #[test]
    fn topics_resolve_as_in_ros() {
        let line = "--ros-args -r other:odom:=no -r cfgo:odom:=wheels -r odom:=late -r /tf:=tf \
                    --remap rostopic:///robot/ranges:=~/uwb -r rosservice://landmarks:=no";
        let arguments = parse(line, "/robot").unwrap();
        assert_eq!(arguments.resolve("odom"), "/robot/wheels");
        assert_eq!(arguments.resolve("/tf"), "/robot/tf");
        assert_eq!(arguments.resolve("ranges"), "/robot/cfgo/uwb");
        assert_eq!(arguments.resolve("landmarks"), "/robot/landmarks");
        assert_eq!(parse("odom:=a/{node}", "/").unwrap().resolve("odom"), "/a/cfgo");
    }

    #[test]
    fn parameters_keep_their_order_and_skip_other_nodes() {
        let line =
            "--ros-args -p a:=x:y --params-file f -p other:b:=1 --log-level debug -- --ros-args -p cfgo:c:=2";
        let expected = [
            Source::Assignment("a:=x:y".into()),
            Source::File("f".into()),
            Source::Assignment("c:=2".into()),
        ];
        assert_eq!(parse(line, "/").unwrap().sources, expected);
    }

    #[test]
    fn rosout_follows_the_level_of_the_nearest_logger() {
        let level = |line: &str| parse(&format!("--ros-args {line}"), "/robot").unwrap().rosout("robot.cfgo");
        assert_eq!(level("--log-level rcl:=debug --log-level rob:=debug"), Some(20));
        assert_eq!(level("--log-level robot:=WARN --log-level debug"), Some(30));
        assert_eq!(level("--log-level error --log-level debug"), Some(10));
        assert_eq!(level("--disable-rosout-logs"), None);
    }

    #[test]
    fn what_ros_would_pass_over_is_refused() {
        for (line, word) in
            [("--params-file f", "--params-file"), ("--ros-args dimension:=3", "dimension:=3")]
        {
            let error = parse(line, "/").err().unwrap().to_string();
            assert!(error.starts_with(&format!("unexpected argument {word:?}")), "{error}");
        }
    }
}
