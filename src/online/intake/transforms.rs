//! Sorts what comes on tf: mounts, sightings of fiducials, and odometry.

use std::collections::BTreeSet;

use super::frames::MAX_FRAMES;
use super::mounts::Mounts;
use crate::graph::Pose;
use crate::online::model::{BadInput, LandmarkPose, LandmarkPoses, Odometry, Stamp, Transform};
use crate::online::parameters::Parameters;
use crate::online::sensors::Subject;

/// A frame with a word that starts like one of these, and a number, is likely to be a fiducial.
const TAG_WORDS: [&str; 5] = ["tag", "apriltag", "aruco", "marker", "fiducial"];
/// So is a moving child of a frame with one of these, unless it has one too.
const CAMERA_WORDS: [&str; 2] = ["cam", "optical"];
/// The most frames that a warning lists.
const LISTED: usize = 12;

/// What a transform was.
pub enum Heard {
    /// A link of the tree, and no more.
    Link,
    /// By the robot with this index, with a warning if it came the wrong way round.
    Sighting((usize, LandmarkPoses), Option<BadInput>),
    /// Of the robot with this index.
    Odometry(usize, Box<Odometry>),
}

impl Mounts {
    /// Takes a transform into the tree, unless it is a fiducial's.
    pub fn add_transform(
        &mut self,
        parameters: &Parameters,
        transform: &Transform,
        is_static: bool,
    ) -> Result<Heard, BadInput> {
        let stamp = transform.stamp;
        let subject = Subject { what: "the transform of", name: Some(&transform.child), stamp };
        let (parent, child) = (subject.frame(&transform.parent)?, subject.frame(&transform.child)?);
        let pose = subject.pose(&transform.pose)?;
        if parent.is_empty() || child.is_empty() || parent == child {
            return Err(subject.bad_input("bad frame names", "does not join two different frames"));
        }
        let own = parameters.landmark_frame_prefix();
        if !own.is_empty() && parent == parameters.map_frame && child.starts_with(own) {
            return Ok(Heard::Link);
        }
        let id = |frame| fiducial_id(parameters, frame).filter(|_| !is_static);
        if let Some(id) = id(child) {
            return Ok(Heard::Sighting(self.sighting(parameters, &subject, parent, id, &pose)?, None));
        }
        // In the tree, this would tear the camera off its robot.
        if let Some(id) = id(parent).filter(|_| self.is_on_a_robot(child) || has_word(child, &CAMERA_WORDS)) {
            let seen = self.sighting(parameters, &subject, child, id, &pose.inverse())?;
            let detail = format!(
                "{parent:?} is the parent of {child:?} on /tf. It counts as a sighting from there, but other \
                 nodes lose that frame's mount: have the detector publish tags as children of the camera"
            );
            return Ok(Heard::Sighting(seen, Some(BadInput::new("a tag is the parent of a camera", detail))));
        }
        if !self.frames.insert(parent, child, (!is_static).then_some(stamp), pose) {
            return Err(
                subject.bad_input("too many frames", &format!("is beyond the limit of {MAX_FRAMES} frames"))
            );
        }
        let is_odometry = parameters.odometry_from_tf && !is_static;
        Ok(is_odometry
            .then(|| self.odometry(parameters, child, stamp, &pose))
            .flatten()
            .unwrap_or(Heard::Link))
    }

    /// A warning about the moving frames that look like fiducials and are not taken as such. If `none_matched`,
    /// any moving frame will do.
    pub fn unused_fiducials(&self, parameters: &Parameters, none_matched: bool) -> Option<BadInput> {
        let is_tag = |&(parent, child): &(&str, &str)| {
            (has_word(child, &TAG_WORDS) && child.contains(|letter: char| letter.is_ascii_digit()))
                || (has_word(parent, &CAMERA_WORDS) && !has_word(child, &CAMERA_WORDS))
                || (has_word(parent, &TAG_WORDS) && has_word(child, &CAMERA_WORDS))
        };
        let tags = self.frames.moving().filter(is_tag);
        let tags =
            listed(tags.map(|(parent, child)| if has_word(child, &CAMERA_WORDS) { parent } else { child }));
        let Parameters { fiducial_prefix: prefix, fiducial_frames: frames, .. } = parameters;
        let is_set = !prefix.is_empty() || frames.iter().any(|frame| !frame.is_empty());
        let settings = match is_set {
            true => format!("`fiducial_prefix` is {prefix:?} and `fiducial_frames` {frames:?}"),
            false => "`fiducial_prefix` is unset".to_owned(),
        };
        let remedy =
            "Set `fiducial_prefix` to the start of the tags' names, or list them in `fiducial_frames`";
        if !tags.is_empty() {
            let detail = format!("{tags} look like tags, but {settings}. {remedy}");
            return Some(BadInput::new("tags on /tf are unused", detail));
        }
        (is_set && none_matched).then(|| {
            let detail =
                format!("{settings}, which no frame has matched so far. {}. {remedy}", self.moving_frames());
            BadInput::new("no fiducial seen", detail)
        })
    }

    /// A sentence that lists the links that change.
    pub fn moving_frames(&self) -> String {
        let links: Vec<_> =
            self.frames.moving().map(|(parent, child)| format!("{parent} -> {child}")).collect();
        match listed(links.iter().map(String::as_str)) {
            links if links.is_empty() => "No frame on /tf has moved".to_owned(),
            links => format!("What moves on /tf: {links}"),
        }
    }

    fn sighting(
        &self,
        parameters: &Parameters,
        subject: &Subject,
        camera: &str,
        id: &str,
        camera_from_tag: &Pose,
    ) -> Result<(usize, LandmarkPoses), BadInput> {
        let robot = self.owner(parameters, camera).ok_or_else(|| {
            let complaint = format!("is from {camera:?}, which tf joins to no one robot's base frame");
            subject.bad_input("camera of no known robot", &complaint).about(camera)
        })?;
        let seen = LandmarkPose { id: id.to_owned(), pose: (*camera_from_tag).into(), ..Default::default() };
        Ok((robot, LandmarkPoses { stamp: subject.stamp, frame: camera.to_owned(), landmarks: vec![seen] }))
    }

    /// The odometry that this change of `child` gives, if it is the moving link below a robot's odometry frame.
    fn odometry(&self, parameters: &Parameters, child: &str, stamp: Stamp, pose: &Pose) -> Option<Heard> {
        (0..parameters.robots.len()).find_map(|robot| {
            let [odom, base] = parameters.odometry_frames(robot);
            // The robots of a fleet may share one odometry frame.
            [&odom, &parameters.odom_frame].into_iter().find_map(|frame| {
                let pose = self.frames.through(frame, &base, (child, pose), stamp)?.into();
                let (frame, child_frame) = (frame.clone(), base.clone());
                Some(Heard::Odometry(
                    robot,
                    Box::new(Odometry { stamp, frame, child_frame, pose, ..Default::default() }),
                ))
            })
        })
    }
}

/// The id of the landmark that a frame stands for, if it is a fiducial's.
fn fiducial_id<'a>(parameters: &Parameters, frame: &'a str) -> Option<&'a str> {
    if parameters.fiducial_frames.iter().any(|listed| listed.trim_start_matches('/') == frame) {
        return Some(frame);
    }
    let prefix = parameters.fiducial_prefix.trim_start_matches('/');
    frame.strip_prefix(prefix).filter(|_| !prefix.is_empty())
}

fn has_word(frame: &str, starts: &[&str]) -> bool {
    let frame = frame.to_ascii_lowercase();
    frame.split(['/', '_']).any(|word| starts.iter().any(|start| word.starts_with(start)))
}

fn listed<'a>(frames: impl Iterator<Item = &'a str>) -> String {
    let frames = BTreeSet::from_iter(frames);
    let names: Vec<_> = frames.iter().take(LISTED).map(|frame| format!("{frame:?}")).collect();
    match frames.len() - names.len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}
