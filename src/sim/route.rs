//! The true paths of a simulated graph, on a lattice of one metre, and where they close loops.

use std::collections::HashMap;
use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{Isometry3, Vector3};
use rand::Rng;

use super::sampler::{Purpose, Sampler};
use super::{Layout, Scenario};
use crate::graph::{Dimension, Pose};

/// The side of a city block, in metres.
const BLOCK: i32 = 5;
/// How often a patrol passes each metre of street, on average.
const PASSES: f64 = 2.5;
const HEADINGS: [[i32; 2]; 4] = [[1, 0], [0, 1], [-1, 0], [0, -1]];

type Cell = [i32; 3];

/// The robots move in turn: pose `i` is step `i / robots` of robot `i % robots`.
pub(super) struct Route {
    pub poses: Vec<Pose>,
    /// The earlier and the later pose of each true loop closure, in the order of the later.
    pub closures: Vec<(usize, usize)>,
}

impl Route {
    pub fn new(scenario: &Scenario) -> Self {
        let mut sampler = Sampler::new(scenario, Purpose::Route);
        let (visits, nearby): (_, &[Cell]) = match scenario.layout {
            Layout::City => (patrol(scenario, &mut sampler), &[[0; 3]]),
            Layout::Grid => (
                sweep(scenario, &mut sampler),
                &[[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0], [0, 0, -1], [0, 0, 1]],
            ),
        };
        let (mut latest, mut closures) = (HashMap::<Cell, usize>::new(), Vec::new());
        for (later, (cell, _)) in visits.iter().enumerate() {
            for offset in nearby {
                if let Some(&earlier) = latest.get(&std::array::from_fn(|axis| cell[axis] + offset[axis]))
                    && earlier + scenario.robots != later
                    && sampler.chance(scenario.closures)
                {
                    closures.push((earlier, later));
                }
            }
            latest.insert(*cell, later);
        }
        Self { poses: visits.into_iter().map(|(_, pose)| pose).collect(), closures }
    }
}

/// At each crossing a robot takes the street that has been driven least, and never turns back.
fn patrol(scenario: &Scenario, sampler: &mut Sampler) -> Vec<(Cell, Pose)> {
    let blocks = (scenario.poses as f64 / PASSES / f64::from(2 * BLOCK)).sqrt().round().max(1.0) as i32;
    let mut robots = vec![([0, 0], 0); scenario.robots];
    for (place, _) in &mut robots[1..] {
        *place = place.map(|_| BLOCK * sampler.random.random_range(0..blocks));
    }
    let mut passes = HashMap::<[i32; 2], u32>::new();
    let visit = |index: usize| {
        let (place, heading) = &mut robots[index % scenario.robots];
        let ahead = |heading: usize| [place[0] + HEADINGS[heading][0], place[1] + HEADINGS[heading][1]];
        let (cell, pose) = ([place[0], place[1], 0], on_terrain(scenario.dimension, *place, *heading));
        *passes.entry(*place).or_default() += 1;
        if place.iter().all(|coordinate| coordinate % BLOCK == 0) {
            let turns = [0, 1, 3].map(|turn| (*heading + turn) % 4).into_iter();
            let open = turns.filter(|&turn| ahead(turn).iter().all(|x| (0..=blocks * BLOCK).contains(x)));
            let least = open.min_by_key(|&turn| (passes.get(&ahead(turn)), sampler.random.random::<u32>()));
            *heading = least.unwrap_or((*heading + 2) % 4);
        }
        *place = ahead(*heading);
        (cell, pose)
    };
    (0..scenario.poses).map(visit).collect()
}

fn on_terrain(dimension: Dimension, place: [i32; 2], heading: usize) -> Pose {
    let [x, y] = place.map(f64::from);
    on_hills(dimension, x, y, heading as f64 * FRAC_PI_2)
}

/// The pose of a robot that stands on the ground, which is flat in 2D and has hills of 2 m in 3D.
pub(super) fn on_hills(dimension: Dimension, x: f64, y: f64, yaw: f64) -> Pose {
    if dimension == Dimension::Planar {
        return Pose::planar(x, y, yaw);
    }
    let (u, v) = (x / 5.0, y / 7.0);
    let (height, slope_x, slope_y) = (2.0 - u.cos() - v.cos(), u.sin() / 5.0, v.sin() / 7.0);
    let ground = Isometry3::new(Vector3::new(x, y, height), Vector3::new(slope_y, -slope_x, 0.0));
    Pose(ground) * Pose::planar(0.0, 0.0, yaw)
}

/// Back and forth through the lattice with random headings. Each robot has one stretch of that path.
fn sweep(scenario: &Scenario, sampler: &mut Sampler) -> Vec<(Cell, Pose)> {
    let (poses, robots, axes) = (scenario.poses, scenario.robots, scenario.dimension.axes());
    let side = (1..poses).find(|side| side.pow(axes as u32) >= poses).unwrap_or(poses);
    let visit = |index: usize| {
        let robot = index % robots;
        let mut along = robot * (poses / robots) + robot.min(poses % robots) + index / robots;
        let cell: Cell = std::array::from_fn(|_| {
            let place = along % side;
            along /= side;
            (if along.is_multiple_of(2) { place } else { side - 1 - place }) as i32
        });
        let turn = std::array::from_fn(|axis| match index > 0 && (axes == 3 || axis == 2) {
            true => sampler.within(PI),
            false => 0.0,
        });
        (cell, Pose(Isometry3::new(cell.map(f64::from).into(), Vector3::from(turn))))
    };
    (0..poses).map(visit).collect()
}
