//! A robot that never stops: do the time of a cycle, the memory and the journal stay flat?
//!
//! `cargo bench --bench endurance`. One robot drives on one floor, with tags, ranges and loop closures, and every
//! message goes through the mapper. Solving once a second would take days, so the hours pass with a long period.
//! Now and then the real period takes over until a fold has come and gone, and those cycles are
//! timed. The node climbs behind the estimate, so no climb is timed.
//!
//! The cost of the run follows the distance, so the robot is slow by default. A timed cycle then takes in as much
//! of its way as a period does at half a metre a second. With `--speed 0.5` that is the period itself.

use std::error::Error;
use std::iter::Peekable;
use std::path::Path;
use std::time::{Duration, Instant};

use cfgo::online::{Estimator, MapEstimate, Mapper, ParameterValue, Parameters, Stamp};
use cfgo::sim::{Drive, Scenario};
use clap::{Parser, value_parser};

const HOUR: u64 = 3600;

#[derive(Parser)]
struct Args {
    /// Simulated hours
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u64).range(1..=270))]
    hours: u64,
    /// How often cycles are timed. Growth is taken from the first fifth of the hours on
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(2..=100))]
    samples: u64,
    /// The most timed cycles in a sample, if no fold ends it
    #[arg(long, default_value_t = 120, value_parser = value_parser!(u64).range(2..=1000))]
    cycles: u64,
    /// Seconds between two solves outside the samples
    #[arg(long, default_value_t = 2400, value_parser = value_parser!(u64).range(1..))]
    long_period: u64,
    /// In place of the default
    #[arg(long)]
    max_keyframes: Option<i64>,
    /// Metres a second
    #[arg(long, default_value_t = 0.1)]
    speed: f64,
    /// The share of each hour that the robot stands on its dock
    #[arg(long, default_value_t = 0.0)]
    docked: f64,
    /// The rate of odometry, in Hz
    #[arg(long, default_value_t = 4.0)]
    odometry_rate: f64,
    /// The rate of the camera and of UWB, in Hz
    #[arg(long, default_value_t = 1.0)]
    sensor_rate: f64,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

struct Run {
    mapper: Mapper,
    estimator: Estimator,
    events: Peekable<Drive>,
    start: Stamp,
    second: u64,
}

/// The cycles of one sample in ascending order, and the memory after them in MB.
type Sample = (Vec<Duration>, f64);

fn main() -> Result<(), Box<dyn Error>> {
    let (args, folder) = (Args::parse(), tempfile::tempdir()?);
    let mut scenario = Scenario::default();
    // The last sample runs on beyond the last hour.
    let hours = args.hours + 1;
    (scenario.seconds, scenario.shifts, scenario.docked) =
        ((hours * HOUR) as f64, hours as usize, args.docked);
    (scenario.landmarks, scenario.beacons, scenario.old_closures) = (12, 4, 0.5);
    (scenario.odometry_rate, scenario.sensor_rate) = (args.odometry_rate, args.sensor_rate);
    scenario.speed = args.speed;
    let stride = (0.5 / args.speed).clamp(1.0, 10.0).round() as u64;

    let state_dir = ("state_dir".to_owned(), ParameterValue::Text(folder.path().display().to_string()));
    let limit = args.max_keyframes.map(|limit| ("max_keyframes".to_owned(), ParameterValue::Integer(limit)));
    let parameters = Parameters::from_pairs(limit.into_iter().chain([state_dir]))?;
    let (truth, mut events) = (scenario.drive()?, scenario.drive()?.peekable());
    let (estimator, start) = (Estimator::new(&parameters), events.peek().map_or(0, |event| event.time));
    let mut run = Run { mapper: Mapper::open(parameters.clone())?, estimator, events, start, second: 0 };

    println!(
        "| Hour | Keyframes | Folded | Factors | Error, m | Memory, MB | Journal, MB | History, MB | Median cycle, ms | Slowest, ms |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|");
    let mut samples = Vec::new();
    for sample in 1..=args.samples {
        let end = args.hours * HOUR * sample / args.samples;
        while run.second < end {
            run.cycle(args.long_period.min(end - run.second))?;
        }
        let times = run.sample(args.cycles, stride)?;
        let (map, statistics) = (run.estimator.latest().ok_or("no estimate")?, run.mapper.statistics());
        let memory = resident_megabytes().unwrap_or(f64::NAN);
        println!(
            "| {:.0} | {} | {} | {} | {:.3} | {memory:.0} | {:.1} | {:.1} | {} | {} |",
            end as f64 / HOUR as f64,
            map.graph.pose_count(),
            statistics.folded,
            map.graph.factor_count(),
            error(map, &truth),
            statistics.journal.map_or(0, |journal| journal.bytes) as f64 / 1e6,
            megabytes_in(&folder.path().join("history")),
            times[times.len() / 2].as_millis(),
            times[times.len() - 1].as_millis(),
        );
        samples.push((times, memory));
    }
    print_targets(&samples, args.hours, parameters.solve_period());
    drop(run);
    let start = Instant::now();
    let resumed = Mapper::open(parameters)?.snapshot().graph().pose_count();
    println!("\nResuming {resumed} keyframes from the journal took {} ms.", start.elapsed().as_millis());
    Ok(())
}

impl Run {
    fn drive(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.second += 1;
            let end = self.start + self.second as i64 * 1_000_000_000;
            while let Some(event) = self.events.next_if(|event| event.time <= end) {
                if let Some(topic) = self.mapper.find_topic(&event.topic) {
                    let now = Duration::from_nanos((event.time - self.start) as u64);
                    self.mapper.push(topic, event.message, now);
                }
            }
            self.mapper.tick(Duration::from_secs(self.second));
        }
    }

    /// Drives, and times the estimate with the tick after it, which applies a fold.
    fn cycle(&mut self, seconds: u64) -> Result<Duration, Box<dyn Error>> {
        self.drive(seconds);
        let start = Instant::now();
        self.estimator.estimate(self.mapper.snapshot())?;
        self.mapper.tick(Duration::from_secs(self.second));
        Ok(start.elapsed())
    }

    /// Times cycles of `stride` seconds, up to the first one after a fold.
    fn sample(&mut self, cycles: u64, stride: u64) -> Result<Vec<Duration>, Box<dyn Error>> {
        self.cycle(1)?;
        let (folded, mut times) = (self.mapper.statistics().folded, Vec::new());
        while self.mapper.statistics().folded == folded && (times.len() as u64) < cycles - 1 {
            times.push(self.cycle(stride)?);
        }
        times.push(self.cycle(stride)?);
        times.sort();
        Ok(times)
    }
}

/// Growth is from the earlier half of the samples, from a fifth of the way on, to the later half.
fn print_targets(samples: &[Sample], hours: u64, period: Duration) {
    let target = |is_met: bool, text: String, figure: String| {
        println!("target\t{}\t{text}\t{figure}", if is_met { "met" } else { "missed" });
    };
    let times = || samples.iter().flat_map(|(times, _)| times);
    let late = times().filter(|&&time| time > period).count();
    let text = format!("In {hours} hours no timed cycle outlasts the period of {period:?}");
    target(late == 0, text, format!("{late} of {}", times().count()));

    let settled = &samples[(samples.len() / 5).saturating_sub(1)..];
    let (earlier, later) = (&settled[..settled.len() / 2], &settled[settled.len().div_ceil(2)..]);
    let growth = |name: &str, figure: fn(&Sample) -> f64| {
        let [earlier, later] = [earlier, later].map(|samples| samples.iter().map(figure).sum::<f64>());
        let (percent, from) = (100.0 * (later / earlier - 1.0), hours as f64 / 5.0);
        target(
            percent < 10.0,
            format!("From hour {from} on, {name} grows by under 10%"),
            format!("{percent:+.1}%"),
        );
    };
    growth("the median cycle", |(times, _)| times[times.len() / 2].as_secs_f64());
    growth("the memory", |(_, memory)| *memory);
}

/// The RMS distance of the graph's keyframes from the truth, with no alignment.
fn error(map: &MapEstimate, truth: &Drive) -> f64 {
    let path = &map.robots[0].path;
    let squares = path.iter().flat_map(|(stamp, pose)| (truth.pose(0, *stamp).inverse() * *pose).position());
    (squares.map(|off| off * off).sum::<f64>() / path.len() as f64).sqrt()
}

fn megabytes_in(folder: &Path) -> f64 {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten();
    files.filter_map(|file| Some(file.metadata().ok()?.len())).sum::<u64>() as f64 / 1e6
}

fn resident_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}
