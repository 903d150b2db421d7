//! What there is to see in a map, as layers of lines and marks in the map frame.

use plotters::style::RGBColor;

use super::Plot;
use super::canvas::{INK, palette, printable};
use crate::graph::{Ends, Measurement, Point, Pose, PoseKey, Values};
use crate::io::file::Map;

const ODOMETRY: RGBColor = RGBColor(240, 160, 60);
const CLOSURE: RGBColor = RGBColor(150, 165, 180);
const REJECTED: RGBColor = RGBColor(225, 20, 30);
const MANY_REJECTED: RGBColor = RGBColor(248, 190, 190);
const GIVEN: RGBColor = RGBColor(215, 110, 10);
const TRUTH: RGBColor = RGBColor(190, 225, 190);
/// With more landmarks than this, their labels would hide the map.
const MAX_LABELS: usize = 40;
/// More rejected measurements than this would hide it too, so they are drawn thin and pale, and beneath it.
const MAX_BOLD_REJECTIONS: usize = 30;

/// Things of one look, under one name in the legend.
pub(super) struct Layer {
    /// Empty for one that the legend leaves out.
    pub name: String,
    pub colour: RGBColor,
    /// Of a line, in dots. A mark's radius follows from it.
    pub width: u32,
    pub lines: Vec<[Point; 2]>,
    pub marks: Vec<Point>,
    /// One for each mark, or none.
    pub labels: Vec<String>,
    /// Whether it is in the left panel, and in the right.
    pub panels: [bool; 2],
}

impl Layer {
    fn new(name: impl Into<String>, colour: RGBColor, width: u32, panels: [bool; 2]) -> Self {
        let (lines, marks, labels) = Default::default();
        Self { name: name.into(), colour, width, lines, marks, labels, panels }
    }

    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.lines.iter().flatten().chain(&self.marks)
    }
}

/// The layers, from the bottom up. None is empty.
pub(super) struct Scene(pub Vec<Layer>);

const LEFT: [bool; 2] = [true, false];
const RIGHT: [bool; 2] = [false, true];
const BOTH: [bool; 2] = [true, true];

impl Scene {
    pub fn new(plot: &Plot, values: &Values) -> Self {
        let map = &plot.map;
        let (steps, [closures, rejected]) = sort_measurements(map, values);
        let (odometry, mut paths) = trajectories(map, values, &steps);
        let mut layers = vec![truth(plot)];
        match plot.check {
            Some(check) => {
                paths.iter_mut().for_each(|path| path.panels = RIGHT);
                layers.extend(given(map, check.given(), &steps));
            }
            None => layers.push(odometry),
        }
        let (beneath, above) = match map.rejected.len() > MAX_BOLD_REJECTIONS {
            true => (Some(Layer { colour: MANY_REJECTED, width: 1, ..rejected }), None),
            false => (None, Some(rejected)),
        };
        layers.extend(beneath.into_iter().chain([closures]).chain(paths).chain(above));
        layers.push(landmarks(map, values));
        layers.retain(|layer| layer.points().next().is_some());
        Self(layers)
    }
}

/// The map that was judged, in one colour.
fn given(map: &Map, values: &Values, steps: &[[PoseKey; 2]]) -> [Layer; 2] {
    let (_, [closures, _]) = sort_measurements(map, values);
    let mut path = Layer::new("as given", GIVEN, 3, LEFT);
    path.lines = steps.iter().map(|step| step.map(|key| values.poses[key.index()].position())).collect();
    path.marks.clone_from(&values.landmarks);
    [Layer { name: String::new(), panels: LEFT, ..closures }, path]
}

fn truth(plot: &Plot) -> Layer {
    let mut layer = Layer::new("truth", TRUTH, 11, BOTH);
    let steps = plot.true_paths.iter().flat_map(|path| path.windows(2));
    layer.lines = steps.map(|step| [step[0], step[1]]).collect();
    layer.marks = plot.true_landmarks.to_vec();
    layer
}

fn landmarks(map: &Map, values: &Values) -> Layer {
    let is_few = values.landmarks.len() <= MAX_LABELS;
    let mut layer = Layer::new("landmarks", INK, if is_few { 6 } else { 3 }, RIGHT);
    layer.marks.clone_from(&values.landmarks);
    layer.labels = map.graph.landmarks().filter(|_| is_few).map(|(_, id)| printable(id, 24)).collect();
    layer
}

/// The steps of odometry in the order of their poses, then the loop closures and what was rejected.
fn sort_measurements(map: &Map, values: &Values) -> (Vec<[PoseKey; 2]>, [Layer; 2]) {
    let mut closures = Layer::new("loop closures", CLOSURE, 2, RIGHT);
    let mut rejected = Layer::new("rejected", REJECTED, 2, RIGHT);
    let mut steps = Vec::new();
    for (index, entry) in map.graph.factors().iter().enumerate() {
        let Some(Ends { from, to }) = entry.measurement.ends() else { continue };
        let Some(from) = from else {
            rejected.marks.extend(values.point(to).filter(|_| map.is_rejected(index)));
            continue;
        };
        let layer = match (&entry.measurement, map.is_rejected(index)) {
            (_, true) => &mut rejected,
            (Measurement::Between(edge), _) if entry.trusted || edge.from.0.abs_diff(edge.to.0) == 1 => {
                steps.push([edge.from.min(edge.to), edge.from.max(edge.to)]);
                continue;
            }
            (Measurement::Between(_), _) => &mut closures,
            _ => continue,
        };
        layer.lines.push([from, to].map(|end| values.point(end).unwrap_or_default()));
    }
    steps.sort_unstable();
    (steps, [closures, rejected])
}

/// The odometry of all robots, and the solved path of each. A robot's odometry starts at its solved first pose.
fn trajectories(map: &Map, values: &Values, steps: &[[PoseKey; 2]]) -> (Layer, Vec<Layer>) {
    let start = map.graph.odometry_values();
    let trajectories = map.trajectories();
    let width = if steps.len() > 50_000 { 1 } else { 3 };
    let (mut odometry, mut paths) = (Layer::new("odometry", ODOMETRY, width, LEFT), Vec::new());
    let mut is_joined = vec![false; values.poses.len()];
    steps.iter().flatten().for_each(|key| is_joined[key.index()] = true);
    for (index, (robot, poses)) in trajectories.iter().enumerate() {
        let name =
            robot.filter(|_| trajectories.len() > 1).map(|name| format!("robot {}", printable(name, 16)));
        let mut path = Layer::new(name.as_deref().unwrap_or("solution"), palette(index), width, BOTH);
        if let Some(track) = map.unfolded(poses, values) {
            // Its odometry went into the factors of the folds.
            path.lines = track.windows(2).map(|step| [step[0].1.position(), step[1].1.position()]).collect();
            paths.push(path);
            continue;
        }
        let first = poses[0].index();
        let map_from_odom: Pose = values.poses[first] * start.poses[first].inverse();
        let solved = |key: PoseKey| values.poses[key.index()].position();
        let reckoned = |key: PoseKey| map_from_odom.transform(start.poses[key.index()].position());
        for &pose in poses {
            for step in steps[steps.partition_point(|step| step[0] < pose)..]
                .iter()
                .take_while(|step| step[0] == pose)
            {
                path.lines.push(step.map(solved));
                odometry.lines.push(step.map(reckoned));
            }
            path.marks.extend((!is_joined[pose.index()]).then(|| solved(pose)));
        }
        paths.push(path);
    }
    (odometry, paths)
}
