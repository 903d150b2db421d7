//! A working day of one robot: is memory flat on the dock, and is each estimate out within the period?
//!
//! `cargo bench --bench endurance`. The robot drives for an hour and docks for an hour, in turn. Every
//! message goes through the state machine with the default parameters. Solving all 28,800 cycles would take
//! hours, so by default they are timed in windows: one solve catches up, and the next few are the cycles
//! that the node would run. The node climbs behind the estimate, so no climb is timed.

use std::error::Error;
use std::time::{Duration, Instant};

use cfgo::online::{Estimator, Mapper, Parameters};
use cfgo::sim::Scenario;
use clap::Parser;

const HOUR: u64 = 3600;

#[derive(Parser)]
struct Args {
    /// Simulated hours, half of them on the dock
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u64).range(1..))]
    hours: u64,
    /// Windows of timed cycles in each hour
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u64).range(1..=60))]
    windows: u64,
    /// Timed cycles in each window
    #[arg(long, default_value_t = 5)]
    cycles: u64,
    /// Solve and time every cycle
    #[arg(long)]
    every_cycle: bool,
    /// The rate of the camera and of UWB, in Hz
    #[arg(long, default_value_t = 5.0)]
    sensor_rate: f64,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

/// One timed cycle.
#[derive(Clone, Copy)]
struct Sample {
    time: Duration,
    keyframes: usize,
    measurements: usize,
}

struct Run {
    args: Args,
    mapper: Mapper,
    estimator: Estimator,
    samples: Vec<Sample>,
    /// Where the present hour starts in `samples`.
    hour_start: usize,
}

fn main() -> Result<(), Box<dyn Error>> {
    let args = Args::parse();
    let mut scenario = Scenario::default();
    let shifts = args.hours.div_ceil(2);
    (scenario.seconds, scenario.shifts, scenario.docked) = ((2 * shifts * HOUR) as f64, shifts as usize, 0.5);
    (scenario.landmarks, scenario.beacons, scenario.closures) = (12, 4, 0.0);
    (scenario.odometry_rate, scenario.sensor_rate) = (50.0, args.sensor_rate);

    let parameters = Parameters::default();
    let (estimator, mapper) = (Estimator::new(&parameters), Mapper::new(parameters));
    let mut run = Run { args, mapper, estimator, samples: Vec::new(), hour_start: 0 };
    run.print_heading();
    let mut events = scenario.drive()?.peekable();
    let start = events.peek().map_or(0, |event| event.time);
    for second in 1..=run.args.hours * HOUR {
        while let Some(event) = events.next_if(|event| event.time - start <= second as i64 * 1_000_000_000) {
            if let Some(topic) = run.mapper.find_topic(&event.topic) {
                run.mapper.push(topic, event.message, Duration::from_nanos((event.time - start) as u64));
            }
        }
        run.mapper.tick(Duration::from_secs(second));
        run.cycle(second)?;
        if second.is_multiple_of(HOUR) {
            run.print_hour(second / HOUR);
        }
    }
    run.print_verdict();
    Ok(())
}

impl Run {
    /// Each window is at the end of its part of the hour, where the graph is largest.
    fn cycle(&mut self, second: u64) -> Result<(), Box<dyn Error>> {
        let part = HOUR / self.args.windows;
        let left = if self.args.every_cycle { 0 } else { part - 1 - (second - 1) % part };
        if left > self.args.cycles {
            return Ok(());
        }
        let start = Instant::now();
        let estimate = self.estimator.estimate(self.mapper.snapshot())?;
        let time = start.elapsed();
        if let Some(map) = estimate.filter(|_| left < self.args.cycles) {
            self.samples.push(Sample {
                time,
                keyframes: map.graph.pose_count(),
                measurements: map.graph.factor_count(),
            });
        }
        Ok(())
    }

    fn print_heading(&self) {
        let Args { hours, windows, cycles, sensor_rate, .. } = self.args;
        let timed = match self.args.every_cycle {
            true => "Every cycle is timed.".to_owned(),
            false => format!("Cycles are timed in {windows} windows of {cycles} in each hour."),
        };
        println!("{hours} simulated hours: odometry at 50 Hz, tags and UWB at {sensor_rate} Hz. {timed}\n");
        println!(
            "| Hour | Robot | Keyframes | Measurements | Memory, MB | Median estimate, ms | Slowest, ms |"
        );
        println!("|---|---|---|---|---|---|---|");
    }

    fn print_hour(&mut self, hour: u64) {
        let mut times: Vec<_> = self.samples[self.hour_start..].iter().map(|sample| sample.time).collect();
        times.sort();
        self.hour_start = self.samples.len();
        let [median, slowest] = [times.get(times.len() / 2), times.last()].map(|time| {
            time.map_or("no solve".to_owned(), |time| format!("{:.0}", time.as_secs_f64() * 1e3))
        });
        let memory = resident_megabytes().map_or("unknown".to_owned(), |size| format!("{size:.1}"));
        let snapshot = self.mapper.snapshot();
        let (keyframes, measurements) = (snapshot.graph().pose_count(), snapshot.graph().factor_count());
        let robot = if hour.is_multiple_of(2) { "docked" } else { "driving" };
        println!("| {hour} | {robot} | {keyframes} | {measurements} | {memory} | {median} | {slowest} |");
    }

    fn print_verdict(&self) {
        let period = self.mapper.parameters().solve_period();
        let late: Vec<_> = self.samples.iter().filter(|sample| sample.time > period).collect();
        println!(
            "\n{} of {} timed estimates took longer than the period of {period:?}.",
            late.len(),
            self.samples.len()
        );
        if let Some(Sample { keyframes, measurements, .. }) = late.first() {
            println!("The first was at {keyframes} keyframes and {measurements} measurements.");
        } else if let Some(slowest) = self.samples.iter().max_by_key(|sample| sample.time) {
            let growth = period.div_duration_f64(slowest.time);
            let [keyframes, measurements] =
                [slowest.keyframes, slowest.measurements].map(|size| size as f64 * growth);
            println!(
                "Extrapolated linearly from the slowest, the period is full at {keyframes:.0} keyframes and \
                 {measurements:.0} measurements. More --hours measure it."
            );
        }
    }
}

fn resident_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}
