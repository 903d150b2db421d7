//! How long does a measurement take to correct the pose, in maps of several sizes?
//!
//! `cargo bench --bench latency`. One robot drives with tags, ranges and GNSS until its map has so many keyframes, none
//! of them folded. Then each message of one minute is timed, from its arrival to the end of `Mapper::localize`, with
//! its wait for whatever the thread was doing. A solve comes each second, and is not timed, since the node has a thread
//! for it. The copy of the graph that it costs is, and so is taking over from it.

use std::error::Error;
use std::time::{Duration, Instant};

use cfgo::online::{Estimator, Mapper, Message, Parameters};
use cfgo::sim::Scenario;
use cfgo::solver::Budget;
use clap::Parser;
use serde_json::json;

const TIMED_SECONDS: u64 = 60;
/// The node's timer is not in step with any sensor.
const PERIOD: Duration = Duration::from_millis(1013);
/// The seconds at the end of the way there in which solves come at their pace.
const WARMING_SECONDS: u64 = 5;

#[derive(Parser)]
struct Args {
    /// The sizes of the maps
    #[arg(long, num_args = 1.., default_values_t = [400, 4000, 20_000])]
    keyframes: Vec<u64>,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<(), Box<dyn Error>> {
    let rows: Result<Vec<_>, _> = Args::parse().keyframes.into_iter().map(time).collect();
    println!("{:#}", json!(rows?));
    Ok(())
}

fn time(keyframes: u64) -> Result<serde_json::Value, Box<dyn Error>> {
    // At a metre a second, there are about two keyframes in each.
    let (mut scenario, start) = (Scenario::default(), keyframes / 2 + WARMING_SECONDS);
    (scenario.seconds, scenario.speed, scenario.closures) = ((start + TIMED_SECONDS) as f64, 1.0, 0.0);
    (scenario.landmarks, scenario.beacons, scenario.gnss_rate) = (12, 4, 5.0);
    let mut drive = scenario.drive()?.peekable();
    let settings = scenario.drive()?.parameters().into_iter().chain(["max_keyframes:=0".to_owned()]);
    let pairs: Result<Vec<_>, _> = settings.map(|setting| Parameters::pair_from_argument(&setting)).collect();
    let parameters = Parameters::from_pairs(pairs?)?;
    let (mut estimator, mut mapper) = (Estimator::new(&parameters), Mapper::new(parameters));
    let first = drive.peek().map_or(0, |event| event.time);
    let [timed, mut next_solve] = [start, start - WARMING_SECONDS].map(Duration::from_secs);
    let (mut measurements, mut odometry, mut busy_until) = (Vec::new(), Vec::new(), Duration::ZERO);
    for event in drive {
        let now = Duration::from_nanos((event.time - first) as u64);
        if now >= next_solve {
            let (snapshot, began) = (mapper.detached_snapshot(), Instant::now());
            mapper.tick(next_solve);
            (busy_until, next_solve) = (busy_until.max(next_solve) + began.elapsed(), next_solve + PERIOD);
            estimator.estimate(snapshot)?;
            estimator.climb(Budget::default().steps(0))?;
        }
        let Some(topic) = mapper.find_topic(&event.topic) else { continue };
        let times =
            if matches!(event.message, Message::Odometry(_)) { &mut odometry } else { &mut measurements };
        let began = Instant::now();
        mapper.push(topic, event.message, now);
        if let Some(estimate) = estimator.latest() {
            std::hint::black_box(mapper.localize(0, Some(estimate)));
            busy_until = busy_until.max(now) + began.elapsed();
            times.extend((now >= timed).then(|| 1e3 * (busy_until - now).as_secs_f64()));
        }
    }
    let percentiles = |mut times: Vec<f64>| {
        times.sort_by(f64::total_cmp);
        [50, 95, 100].map(|share| times[(times.len() - 1) * share / 100])
    };
    let graph = estimator.latest().ok_or("no estimate")?.graph.clone();
    Ok(json!({
        "keyframes": graph.pose_count(),
        "factors": graph.factor_count(),
        "measurement_ms": percentiles(measurements),
        "odometry_ms": percentiles(odometry),
    }))
}
