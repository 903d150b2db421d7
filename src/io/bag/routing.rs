//! Which topic of a bag feeds which input of the state machine, and what to say where none does.

use std::fmt::Write;

use super::Topic;
use crate::online::{self, Parameters, TopicKind};

/// At most so many of a bag's topics are listed.
const LISTED: usize = 200;

pub(super) struct Routing<'a> {
    inputs: &'a [online::Topic],
    topics: &'a [Topic],
    /// For each input, the name that it is looked for under.
    pub sources: Vec<String>,
    remapped: Vec<bool>,
    /// The warnings about remappings of inputs that are turned off.
    idle: Vec<String>,
}

fn absolute(name: &str) -> String {
    format!("/{}", name.trim_start_matches('/'))
}

impl Topic {
    /// Whether it has a type that an input of this kind takes.
    pub(super) fn suits(&self, kind: TopicKind) -> bool {
        kind.type_names().contains(&self.type_name.as_str())
    }
}

/// Whether the parameters name the topics of this kind, one by one.
fn is_listed(kind: TopicKind) -> bool {
    matches!(kind, TopicKind::Range | TopicKind::Poses | TopicKind::MoreOdometry)
}

impl<'a> Routing<'a> {
    /// A remapping may name the input first, as for a node, or the bag's topic, as for `ros2 bag play`.
    /// `__ns` moves every relative input into a namespace.
    pub fn new(
        inputs: &'a [online::Topic],
        topics: &'a [Topic],
        remaps: &[(String, String)],
    ) -> Result<Self, String> {
        let namespace =
            remaps.iter().rfind(|(from, _)| from == "__ns").map_or("", |(_, to)| to.trim_matches('/'));
        let resolve = |name: &str| match name.starts_with('/') {
            true => name.to_owned(),
            false => absolute(&format!("{namespace}/{name}")),
        };
        let names: Vec<String> = inputs.iter().map(|input| resolve(&input.name)).collect();
        let mut routing = Self {
            inputs,
            topics,
            sources: names.clone(),
            remapped: vec![false; inputs.len()],
            idle: Vec::new(),
        };
        for (from, to) in remaps.iter().filter(|(from, _)| from != "__ns") {
            let readings = [(resolve(from), resolve(to)), (resolve(to), resolve(from))];
            let Some((input, source)) = readings.into_iter().find(|(input, _)| names.contains(input)) else {
                if Parameters::is_optional_topic(from) || Parameters::is_optional_topic(to) {
                    routing
                        .idle
                        .push(format!("--remap {from}:={to} is unused: the parameters turn that input off"));
                    continue;
                }
                let (names, listing) = (names.join(", "), routing.listing());
                return Err(format!("--remap {from}:={to} names none of the inputs: {names}\n{listing}"));
            };
            for index in (0..names.len()).filter(|&index| names[index] == input) {
                (routing.sources[index], routing.remapped[index]) = (source.clone(), true);
            }
        }
        Ok(routing)
    }

    /// The bag's topic that feeds an input.
    pub fn source(&self, input: usize) -> Option<&'a Topic> {
        self.topics
            .iter()
            .find(|topic| topic.name == self.sources[input] && topic.suits(self.inputs[input].kind))
    }

    /// The warnings about inputs that go unfed. It is an error where that is odometry, or a remapped input that the
    /// map needs.
    pub fn check(&self) -> Result<Vec<String>, String> {
        let unfed = (0..self.inputs.len())
            .filter(|&input| self.source(input).is_none() && !self.inputs[input].is_replaced_by_tf);
        let odometry = if self.inputs[0].is_replaced_by_tf { TopicKind::Tf } else { TopicKind::Odometry };
        let (fatal, minor): (Vec<_>, Vec<_>) = unfed.partition(|&input| {
            self.inputs[input].kind == odometry || (self.remapped[input] && !self.inputs[input].only_levels)
        });
        let minor = minor.into_iter().filter(|&input| self.deserves_a_warning(input));
        if fatal.is_empty() {
            let warning = |input| {
                let advice = match self.remaps(&[input]) {
                    Some(remaps) => remaps,
                    None if self.inputs[input].only_levels => {
                        "A planar map does without it. To turn that input off: -p use_gravity:=false".into()
                    }
                    None => self.listing(),
                };
                format!("{}\n{advice}", self.complaint(input))
            };
            return Ok(minor
                .map(warning)
                .chain(self.idle.iter().cloned())
                .chain(self.amcl_advice())
                .collect());
        }
        let mut lines: Vec<String> = fatal.iter().map(|&input| self.complaint(input)).collect();
        lines.push(self.listing());
        let all: Vec<usize> = fatal.iter().copied().chain(minor).collect();
        let type_name = self.inputs[fatal[0]].kind.type_name();
        lines.push(match self.candidates(fatal[0]).first().and(self.remaps(&all)) {
            Some(remaps) => remaps,
            None => format!("No other topic has the type {type_name}, so no --remap would help."),
        });
        if self.inputs[fatal[0]].kind == TopicKind::Odometry {
            lines.push(
                "If odometry is only on /tf, from odom to base_link: -p odometry_from_tf:=true".to_owned(),
            );
        }
        lines.extend(self.fleet_advice());
        lines.extend(self.range_advice());
        Err(lines.join("\n"))
    }

    /// Most robots have no use for most inputs, so silence is right unless there is a sign of a mistake.
    fn deserves_a_warning(&self, input: usize) -> bool {
        is_listed(self.inputs[input].kind)
            || self.remapped[input]
            || self.topics.iter().any(|topic| topic.name == self.sources[input])
            || (self.inputs[input].kind != TopicKind::InitialPose && !self.candidates(input).is_empty())
    }

    fn complaint(&self, input: usize) -> String {
        let (name, wanted) = (&self.sources[input], self.inputs[input].kind.type_names().join(" or "));
        match self.topics.iter().find(|topic| topic.name == *name) {
            Some(other) => format!("{name} has the type {}, not {wanted}", other.type_name.escape_debug()),
            None => format!("the bag has no topic {name} ({wanted})"),
        }
    }

    /// The unused topics that could feed an input, the likeliest first. There are none for listed poses and odometry,
    /// whose types say too little: a goal or the ground truth has them too.
    fn candidates(&self, input: usize) -> Vec<&'a Topic> {
        let online::Topic { name, kind, .. } = &self.inputs[input];
        let fits = |topic: &&Topic| {
            topic.suits(*kind)
                && !matches!(kind, TopicKind::Poses | TopicKind::MoreOdometry)
                && !self.is_output(topic)
                && topic.count > 0
                && !self.sources.contains(&topic.name)
                && (*kind == TopicKind::TfStatic)
                    == (topic.name.contains("static") && topic.type_name.starts_with("tf2"))
        };
        let shared_words = |topic: &Topic| {
            name.split('/').filter(|word| topic.name.split('/').any(|own| own == *word)).count()
        };
        let mut candidates: Vec<_> = self.topics.iter().filter(fits).collect();
        candidates.sort_by_key(|topic| {
            std::cmp::Reverse((shared_words(topic), topic.name.contains("odom"), topic.count))
        });
        candidates
    }

    /// Whether a cfgo node published it, as it does `~/landmarks` and `~/fix`.
    fn is_output(&self, topic: &Topic) -> bool {
        let node = topic.name.rsplit_once('/').map_or("", |(node, _)| node);
        let is_certificate = |other: &Topic| other.name.strip_suffix("/certificate") == Some(node);
        node.ends_with("/cfgo") || self.topics.iter().any(is_certificate)
    }

    /// The flags that would feed these inputs, each from a topic of its own, in one namespace if possible.
    fn remaps(&self, inputs: &[usize]) -> Option<String> {
        let namespace = |topic: &'a Topic| topic.name.rsplit_once('/').map(|(namespace, _)| namespace);
        let (mut taken, mut flags) = (Vec::<&Topic>::new(), String::new());
        for &input in inputs {
            let free = self.candidates(input).into_iter().filter(|topic| !taken.contains(topic));
            if let Some(topic) =
                free.min_by_key(|topic| taken.first().map(|first| namespace(first) != namespace(topic)))
            {
                let _ = write!(flags, " --remap {}:={}", self.inputs[input].name, topic.name.escape_debug());
                taken.push(topic);
            }
        }
        (!taken.is_empty()).then(|| format!("Try:{flags}"))
    }

    fn fleet_advice(&self) -> Option<String> {
        let is_listed = |topic: &Topic| {
            self.inputs
                .iter()
                .zip(&self.sources)
                .any(|(input, source)| is_listed(input.kind) && *source == topic.name)
        };
        let odometry =
            self.topics.iter().filter(|topic| topic.suits(TopicKind::Odometry) && !is_listed(topic));
        let robots: Vec<_> = odometry.filter_map(|topic| topic.name[1..].strip_suffix("/odom")).collect();
        let advice = format!(
            "To map its robots together: -p 'robots:=[{}]'. A second odometry of one robot goes into odometry_topics.",
            robots.join(", ").escape_debug()
        );
        (robots.len() > 1).then_some(advice)
    }

    /// Only where no topic corrects odometry: a bag with other sensors may well be meant to do without AMCL.
    fn amcl_advice(&self) -> Option<String> {
        use TopicKind::{Imu, InitialPose, MoreOdometry, Odometry, Poses, Tf, TfStatic};
        let corrects = |(index, input): (usize, &online::Topic)| match input.kind {
            Odometry | MoreOdometry | Imu | InitialPose | Tf | TfStatic => false,
            kind => kind == Poses || self.source(index).is_some_and(|topic| topic.count > 0),
        };
        let is_amcl =
            |topic: &&Topic| topic.name.ends_with("/amcl_pose") && topic.suits(Poses) && topic.count > 0;
        let name = self.topics.iter().find(is_amcl)?.name.escape_debug();
        (!self.inputs.iter().enumerate().any(corrects))
            .then(|| format!("{name} is unused. For a map in its frame: -p pose_topics.amcl.topic:={name}"))
    }

    fn range_advice(&self) -> Option<String> {
        let unused = |topic: &&Topic| {
            topic.type_name == TopicKind::Range.type_name() && !self.sources.contains(&topic.name)
        };
        let name = self.topics.iter().find(unused)?.name.escape_debug();
        Some(format!(
            "If {name} is the distance to a beacon or a robot, list it in the parameter range_topics."
        ))
    }

    pub fn listing(&self) -> String {
        if self.topics.is_empty() {
            return "The bag has no topics.".to_owned();
        }
        let mut text = "The bag's topics:".to_owned();
        let width = self.topics.iter().map(|topic| topic.name.len()).max().unwrap_or(0).min(48);
        for Topic { name, type_name, count } in self.topics.iter().take(LISTED) {
            let name = name.escape_debug().to_string();
            let _ = write!(text, "\n  {name:width$}  {}, {count} messages", type_name.escape_debug());
        }
        if self.topics.len() > LISTED {
            let _ = write!(text, "\n  and {} more", self.topics.len() - LISTED);
        }
        text
    }
}
