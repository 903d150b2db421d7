//! The groups of parameters that each add an input topic: `range_topics`, `pose_topics` and `odometry_topics`.

use super::topics::is_relative_name;
use super::value::Setting;
use super::{ParameterError, ParameterValue, Parameters, TopicKind};
use crate::online::model::MAX_NAME_BYTES;

/// No standard deviation of a member is larger.
const MAX_SIGMA: f64 = 1e3;

/// One such group.
pub struct Group {
    pub name: &'static str,
    pub kind: TopicKind,
    texts: &'static [&'static str],
    /// The standard deviations that a member has, with their defaults.
    sigmas: &'static [(&'static str, f64)],
}

pub const GROUPS: [Group; 3] = [
    Group {
        name: "range_topics",
        kind: TopicKind::Range,
        texts: &["topic", "target", "robot", "frame"],
        sigmas: &[],
    },
    Group {
        name: "pose_topics",
        kind: TopicKind::Poses,
        texts: &["topic", "robot", "frame"],
        sigmas: &[("translation_sigma", 0.1), ("rotation_sigma", 0.05)],
    },
    Group {
        name: "odometry_topics",
        kind: TopicKind::MoreOdometry,
        texts: &["topic", "robot"],
        sigmas: &[
            ("translation_sigma", 0.05),
            ("heading_sigma", 0.02),
            ("rotation_sigma", 0.05),
            ("slip_sigma", 0.02),
        ],
    },
];

/// One member of a group.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mapping {
    pub label: String,
    pub topic: String,
    pub target: String,
    pub robot: String,
    /// Takes the place of the sensor's frame in the messages, unless it is empty.
    pub frame: String,
    /// In the order of its group's.
    pub sigmas: [f64; 4],
}

impl Mapping {
    fn text(&mut self, field: &str) -> &mut String {
        match field {
            "topic" => &mut self.topic,
            "target" => &mut self.target,
            "robot" => &mut self.robot,
            _ => &mut self.frame,
        }
    }
}

impl Group {
    fn member(&self, label: &str) -> Mapping {
        let sigmas = std::array::from_fn(|at| self.sigmas.get(at).map_or(0.0, |(_, default)| *default));
        Mapping { label: label.to_owned(), sigmas, ..Mapping::default() }
    }

    fn path(&self, label: &str, field: &str) -> String {
        format!("{}.{label}.{field}", self.name)
    }
}

impl Parameters {
    /// The members of all groups.
    pub(super) fn members(&self) -> impl Iterator<Item = (&'static Group, &Mapping)> {
        GROUPS.iter().zip(&self.mappings).flat_map(|(group, all)| all.values().map(move |one| (group, one)))
    }

    /// The standard deviations of the member with this label. A journal may have one that is no longer listed.
    pub(in crate::online) fn sigmas_of(&self, kind: TopicKind, label: &str) -> Option<[f64; 4]> {
        let mut members = self.members();
        members.find(|(group, one)| group.kind == kind && one.label == label).map(|(_, one)| one.sigmas)
    }

    pub(in crate::online) fn has_pose_topics(&self) -> bool {
        self.members().any(|(group, _)| group.kind == TopicKind::Poses)
    }

    pub(super) fn mapping_pairs(&self) -> Vec<(String, ParameterValue)> {
        let mut pairs = Vec::new();
        for (group, mapping) in self.members() {
            let texts = group.texts.iter().map(|&field| (field, mapping.clone().text(field).to_value()));
            let sigmas =
                group.sigmas.iter().zip(mapping.sigmas).map(|(&(field, _), own)| (field, own.to_value()));
            pairs
                .extend(texts.chain(sigmas).map(|(field, value)| (group.path(&mapping.label, field), value)));
        }
        pairs
    }

    /// Sets `GROUP.LABEL.FIELD`. False if the name is of no such group.
    pub(super) fn set_mapping(&mut self, name: &str, value: &ParameterValue) -> Result<bool, ParameterError> {
        let (start, member) = name.split_once('.').unwrap_or_default();
        let Some(at) = GROUPS.iter().position(|group| group.name == start) else { return Ok(false) };
        let (group, (label, field)) = (&GROUPS[at], member.rsplit_once('.').unwrap_or((member, "")));
        let mapping = self.mappings[at].entry(label.to_owned()).or_insert_with(|| group.member(label));
        let sigmas = group.sigmas.iter().map(|(field, _)| field);
        if let Some(at) = sigmas.clone().position(|known| *known == field) {
            let sigma = f64::from_value(value).filter(|sigma| (0.0..=MAX_SIGMA).contains(sigma));
            mapping.sigmas[at] = sigma.ok_or_else(|| {
                ParameterError::invalid(name, format!("from 0 to {MAX_SIGMA}"), value.clone())
            })?;
        } else if group.texts.contains(&field) {
            *mapping.text(field) = String::read(name, value)?;
        } else {
            let known = group.texts.iter().chain(sigmas).map(|field| group.path(label, field));
            return Err(ParameterError::unknown(name, known));
        }
        Ok(true)
    }

    pub(super) fn check_mappings(&self) -> Result<(), ParameterError> {
        let topics = self.topics();
        for (group, mapping) in self.members() {
            let Mapping { label, topic, target, robot, frame, .. } = mapping;
            let require = |field: &str, value: &String, sound: bool, expected: &str| match sound {
                true => Ok(()),
                false if value.is_empty() => Err(ParameterError::Missing(group.path(label, field))),
                false => Err(ParameterError::invalid(&group.path(label, field), expected, value.to_value())),
            };
            let relative = topic.strip_prefix('/').unwrap_or(topic);
            require("topic", topic, is_relative_name(relative), "a topic's name")?;
            let uses = topics.iter().filter(|other| other.name == *topic).count();
            require("topic", topic, uses == 1, "a topic that has no other use")?;
            let sender = self.sender(mapping);
            require("robot", robot, sender.is_some(), "one of `robots`")?;
            if group.kind == TopicKind::Range {
                let is_sound =
                    (1..=MAX_NAME_BYTES).contains(&target.len()) && self.find_robot(target) != sender;
                require("target", target, is_sound, "a landmark or another robot")?;
            } else {
                require("topic", label, label.len() <= MAX_NAME_BYTES, "under a shorter label")?;
                require("frame", frame, frame.len() <= MAX_NAME_BYTES, "a frame's name")?;
            }
        }
        Ok(())
    }

    pub(super) fn sender(&self, mapping: &Mapping) -> Option<usize> {
        if mapping.robot.is_empty() && self.robots.len() == 1 {
            Some(0)
        } else {
            self.find_robot(&mapping.robot)
        }
    }
}
