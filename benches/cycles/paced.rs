//! A recording at its own pace, with each period spent as the node spends it: the estimate, and then the
//! climb until the next period. The clock is the recording's, so idle time costs nothing.

use std::collections::HashMap;
use std::iter::Peekable;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use cfgo::online::{Estimator, Mapper, Message, Odometry, Parameters, RangeObservation, Ranges, Stamp};
use cfgo::solver::Budget;
use cfgo::{Pose, Status};
use serde_json::json;

use crate::{Outcome, percentiles};

/// The cycles of a window, which follow one another.
const WINDOW: u32 = 12;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Play a planar .pyfg file of one robot through the node's state machine, at the pace of its stamps
    #[arg(long)]
    pub paced: bool,
    /// A parameter file for that
    #[arg(long, requires = "paced")]
    params: Option<PathBuf>,
    /// Solve only in so many windows of cycles, each from a settled certificate [default: every cycle]
    #[arg(long, requires = "paced", value_parser = clap::value_parser!(u32).range(1..))]
    windows: Option<u32>,
}

/// A message, with its topic and the time since the first.
type Event = (Duration, &'static str, Message);

struct Node<Events: Iterator> {
    events: Peekable<Events>,
    mapper: Mapper,
    estimator: Estimator,
}

impl<Events: Iterator<Item = Event>> Node<Events> {
    fn listen_until(&mut self, now: Duration) {
        while let Some((time, topic, message)) = self.events.next_if(|(time, ..)| *time <= now) {
            if let Some(topic) = self.mapper.find_topic(topic) {
                self.mapper.push(topic, message, time);
            }
        }
        self.mapper.tick(now);
    }

    /// Solves, and climbs while there is work and `time`. Gives the time to the estimate, if there is a new one.
    fn cycle(&mut self, time: Duration) -> Outcome<Option<Duration>> {
        let start = Instant::now();
        let estimated = self.estimator.estimate(self.mapper.snapshot())?.map(|_| start.elapsed());
        while self.estimator.can_climb() && start.elapsed() < time {
            self.estimator.climb(Budget::default().time(time.saturating_sub(start.elapsed())))?;
        }
        Ok(estimated)
    }
}

pub fn run(path: &Path, args: &Args) -> Outcome<serde_json::Value> {
    const TO_THE_END: Duration = Duration::from_secs(3600);
    let pairs = args.params.as_deref().map(Parameters::pairs_from_file).transpose()?;
    let parameters = Parameters::from_pairs(pairs.unwrap_or_default())?;
    let (events, period) = (events(path)?, parameters.solve_period());
    let periods = events.last().ok_or("the graph has no pose")?.0.div_duration_f64(period).ceil() as u32;
    let stride = args.windows.map_or(1, |windows| periods / windows).max(1);
    let estimator = Estimator::new(&parameters);
    let mut node = Node { events: events.into_iter().peekable(), mapper: Mapper::new(parameters), estimator };

    let (mut estimates, mut cycles, mut unverified) = (Vec::new(), Vec::new(), 0);
    // By how much the last cycle overran, which the next one lacks.
    let mut delay = Duration::ZERO;
    for index in 1..=periods {
        node.listen_until(period * index);
        let left_in_stride = (stride - index % stride) % stride;
        if left_in_stride == WINDOW {
            node.cycle(TO_THE_END)?;
            delay = Duration::ZERO;
        } else if left_in_stride < WINDOW {
            let start = Instant::now();
            if let Some(estimated) = node.cycle(period.saturating_sub(delay))? {
                let last_word = node.estimator.latest().map(|map| map.solution.certificate().status());
                unverified += usize::from(last_word == Some(Status::Unverified));
                estimates.push(1e3 * estimated.as_secs_f64());
                cycles.push(1e3 * start.elapsed().as_secs_f64());
            }
            delay = (delay + start.elapsed()).saturating_sub(period).min(period);
        }
    }
    node.mapper.finish();
    node.cycle(TO_THE_END)?;
    let map = node.estimator.latest().filter(|_| !cycles.is_empty()).ok_or("no cycle had news")?;
    let certificate = map.solution.certificate();
    Ok(json!({
        "periods": periods,
        "cycles": cycles.len(),
        "unverified_cycles": unverified,
        "estimate_ms": percentiles(estimates.into_iter()),
        "cycle_ms": percentiles(cycles.into_iter()),
        "poses": map.graph.pose_count(),
        "last": {"objective": certificate.objective(), "status": certificate.status().to_string()},
    }))
}

/// What the robot of a `.pyfg` file published: its odometry, and each range at the stamp of its pose.
fn events(path: &Path) -> Outcome<Vec<Event>> {
    let text = std::fs::read_to_string(path)?;
    let (mut stamps, mut events) = (HashMap::<&str, Stamp>::new(), Vec::new());
    let mut latest: Option<(&str, Pose)> = None;
    for line in text.lines() {
        let fields: Vec<_> = line.split_whitespace().collect();
        let numbers: Vec<f64> = fields.iter().skip(4).map(|field| field.parse()).collect::<Result<_, _>>()?;
        let stamp_of = |id| stamps.get(id).copied().ok_or_else(|| format!("{id} is no pose"));
        match (&fields[..], &numbers[..]) {
            ([] | ["VERTEX_XY", ..], _) => {}
            (&["VERTEX_SE2", seconds, id, ..], _) => {
                let stamp = (seconds.parse::<f64>()? * 1e9) as Stamp;
                stamps.insert(id, stamp);
                if latest.is_none() {
                    latest = Some((id, Pose::identity()));
                    events.push((stamp, "odom", Odometry { stamp, ..Default::default() }.into()));
                }
            }
            (&["EDGE_SE2", _, from, to, ..], &[x, y, yaw, xx, _, _, yy, _, turning]) => {
                let (_, before) = latest.filter(|(id, _)| *id == from).ok_or("an edge is not odometry")?;
                let (stamp, pose) = (stamp_of(to)?, before * Pose::planar(x, y, yaw));
                let mut odometry = Odometry { stamp, pose: pose.into(), ..Default::default() };
                let seconds = (stamp - stamp_of(from)?) as f64 / 1e9;
                // A planar file weighs rotation twice as much as a message of the same variance does.
                for (axis, variance) in [(0, xx), (1, yy), (5, turning / 2.0)] {
                    odometry.twist_covariance[axis][axis] = variance / (seconds * seconds);
                }
                latest = Some((to, pose));
                events.push((stamp, "odom", odometry.into()));
            }
            (&["EDGE_RANGE", _, from, target, ..], &[range, variance]) => {
                let ranges = vec![RangeObservation { target: target.to_owned(), range, variance }];
                let stamp = stamp_of(from)?;
                events.push((stamp, "ranges", Ranges { stamp, ranges, ..Default::default() }.into()));
            }
            _ => return Err(format!("this benchmark cannot play `{line}`").into()),
        }
    }
    events.sort_by_key(|(stamp, ..)| *stamp);
    let first = events.first().map_or(0, |(stamp, ..)| *stamp);
    let timed =
        |(stamp, topic, message)| (Duration::from_nanos(Stamp::abs_diff(stamp, first)), topic, message);
    Ok(events.into_iter().map(timed).collect())
}
