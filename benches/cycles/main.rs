//! Feeds a graph file to one [`Solver`] a few poses at a time, and prints the cost of the cycles as JSON.
//!
//!     cargo bench --bench cycles -- GRAPH [--climb-ms N] [--csv FILE]
//!     cargo bench --bench cycles -- GRAPH.pyfg --paced [--params FILE] [--windows N]

mod paced;

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cfgo::graph::{GraphError, Site};
use cfgo::io::file::{self, Map, ReadOptions};
use cfgo::solver::Budget;
use cfgo::{Between, Graph, Noise, Options, Pose, PoseNoise, Range, Sighting, Solution, Solver, Status};
use clap::Parser;
use serde_json::json;

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Parser)]
struct Args {
    /// A graph of one robot, with relative poses, sightings and ranges
    graph: Option<PathBuf>,
    /// How many poses a cycle adds
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    poses: u32,
    /// After each estimate, climb for this long only. The last cycle always climbs to the end
    #[arg(long)]
    climb_ms: Option<u64>,
    /// Reject outliers
    #[arg(long)]
    reject_outliers: bool,
    /// Write every cycle to this file
    #[arg(long)]
    csv: Option<PathBuf>,
    /// Only write the graph to this file, with its dead reckoning for values, for other solvers to start from
    #[arg(long)]
    odometry: Option<PathBuf>,
    #[command(flatten)]
    pace: paced::Args,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// A measurement, with its variables by id, so that it can go into a graph that is still growing.
struct Arrival {
    /// The place of its latest pose in the whole graph.
    pose: usize,
    /// Its line of the `.cfgo` format, in fields.
    fields: Vec<String>,
    numbers: Vec<f64>,
}

struct Cycle {
    is_odometry_only: bool,
    /// From the first new measurement to the estimate, and to the end of the climb.
    milliseconds: [f64; 2],
    factorisations: usize,
    iterations: usize,
    status: Status,
}

fn main() -> Outcome<()> {
    let args = Args::parse();
    let Some(path) = &args.graph else {
        eprintln!("cycles: no graph was given; scripts/bench runs this on the benchmarks");
        return Ok(());
    };
    if args.pace.paced {
        println!("{:#}", paced::run(path, &args.pace)?);
        return Ok(());
    }
    let whole = file::read(path, &ReadOptions::default())?.into_graph();
    if let Some(path) = &args.odometry {
        file::write(path, &Map::new(&whole).with_values(&whole.odometry_values()))?;
        return Ok(());
    }
    let mut options = Options::default();
    options.reject_outliers = args.reject_outliers;
    let (cycles, last) = feed(&whole, &args, &options)?;
    let cold = cfgo::solve(&whole, &options)?;
    if let Some(path) = &args.csv {
        write_csv(path, &cycles)?;
    }
    let odometry_only = || cycles.iter().filter(|cycle| cycle.is_odometry_only);
    let answer = |solution: &Solution| {
        let certificate = solution.certificate();
        json!({"objective": certificate.objective(), "status": certificate.status().to_string()})
    };
    let report = json!({
        "cycles": cycles.len(),
        "estimate_ms": percentiles(cycles.iter().map(|cycle| cycle.milliseconds[0])),
        "cycle_ms": percentiles(cycles.iter().map(|cycle| cycle.milliseconds[1])),
        "unverified_cycles": cycles.iter().filter(|cycle| cycle.status == Status::Unverified).count(),
        "odometry_cycles": odometry_only().count(),
        "odometry_factorisations": odometry_only().map(|cycle| cycle.factorisations).sum::<usize>(),
        "last": answer(&last),
        "cold": answer(&cold),
    });
    println!("{report:#}");
    Ok(())
}

fn feed(whole: &Graph, args: &Args, options: &Options) -> Outcome<(Vec<Cycle>, Solution)> {
    let arrivals = arrivals(whole)?;
    let cycle_of = |arrival: &Arrival| arrival.pose / args.poses as usize;
    let batches: Vec<_> = arrivals.chunk_by(|before, after| cycle_of(before) == cycle_of(after)).collect();
    let (mut graph, mut solver) = (Arc::new(Graph::new(whole.dimension())), Solver::new(options.clone()));
    let (mut cycles, mut last) = (Vec::new(), None);
    for (index, batch) in batches.iter().enumerate() {
        let start = Instant::now();
        batch.iter().try_for_each(|arrival| arrival.add_to(Arc::make_mut(&mut graph)))?;
        let estimate = solver.estimate(&graph)?;
        let estimated = start.elapsed();
        let limit = args.climb_ms.filter(|_| index + 1 < batches.len()).map(Duration::from_millis);
        let climbed =
            solver.climb(limit.map_or_else(Budget::default, |time| Budget::default().time(time)))?;
        cycles.push(Cycle {
            is_odometry_only: index > 0 && batch.iter().all(Arrival::is_odometry),
            milliseconds: [estimated, start.elapsed()].map(|time| 1e3 * time.as_secs_f64()),
            factorisations: estimate.effort().factorisations,
            iterations: estimate.effort().iterations,
            status: climbed.as_ref().unwrap_or(&estimate).certificate().status(),
        });
        last = Some(climbed.unwrap_or(estimate));
    }
    Ok((cycles, last.ok_or("the graph has no measurement")?))
}

/// The measurements in the order in which a robot would make them. A graph does not hand its factors
/// out, so they are taken from its `.cfgo` text.
fn arrivals(whole: &Graph) -> Outcome<Vec<Arrival>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("graph.cfgo");
    file::write(&path, &Map::new(whole))?;
    let mut arrivals = Vec::new();
    for line in std::fs::read_to_string(path)?.lines() {
        let fields: Vec<String> = line.split_whitespace().map(str::to_owned).collect();
        let poses = match fields[0].as_str() {
            "cfgo" | "pose" | "landmark" | "end" => continue,
            "between" => vec![2, 3],
            "sighting" if fields[3] == "landmark" => vec![2],
            "range" if fields[2] == "pose" && fields[7] == "landmark" => vec![3],
            _ => return Err(format!("this benchmark cannot feed `{line}`").into()),
        };
        let pose =
            poses.iter().filter_map(|&at| whole.find_pose(&fields[at])).max().ok_or("no pose")?.index();
        let numbers = fields.iter().map(|field| field.parse().unwrap_or(f64::NAN)).collect();
        arrivals.push(Arrival { pose, fields, numbers });
    }
    arrivals.sort_by_key(|arrival| (arrival.pose, !arrival.is_odometry()));
    Ok(arrivals)
}

impl Arrival {
    fn is_odometry(&self) -> bool {
        self.fields[..2] == ["between", "trusted"]
    }

    fn at<const N: usize>(&self, first: usize) -> [f64; N] {
        std::array::from_fn(|index| self.numbers[first + index])
    }

    fn add_to(&self, graph: &mut Graph) -> Result<(), GraphError> {
        let ids = &self.fields;
        let noise = |at: usize| Noise::from_weight(self.numbers[at]);
        match ids[0].as_str() {
            "between" => {
                let (measured, [tau, kappa]) = (Pose::spatial(self.at(4), self.at(7))?, self.at(14));
                let (from, to) = (graph.pose(&ids[2]), graph.pose(&ids[3]));
                let lever = Pose::spatial(self.at(11), [0.0, 0.0, 0.0, 1.0])?;
                let edge = Between::new(from, to, measured, PoseNoise::from_weights(tau, kappa))
                    .with_sensors(Pose::identity(), lever);
                if self.is_odometry() { graph.add_trusted(edge) } else { graph.add(edge) }
            }
            "sighting" => {
                let (from, target) = (graph.pose(&ids[2]), graph.landmark(&ids[4]));
                graph.add(Sighting::new(from, target, self.at(5), noise(8)))
            }
            _ => {
                let (antenna, beacon): (Site, _) =
                    (graph.pose(&ids[3]).offset(self.at(4)), graph.landmark(&ids[8]));
                graph.add(Range::new(antenna, beacon, self.numbers[9], noise(10)))
            }
        }
        .map(drop)
    }
}

fn percentiles(values: impl Iterator<Item = f64>) -> serde_json::Value {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    let at = |percent: usize| sorted[(sorted.len() * percent).div_ceil(100) - 1];
    json!({"p50": at(50), "p95": at(95), "max": at(100)})
}

fn write_csv(path: &Path, cycles: &[Cycle]) -> Outcome<()> {
    let mut text = "cycle,odometry_only,estimate_ms,cycle_ms,factorisations,iterations,status\n".to_owned();
    for (index, cycle) in cycles.iter().enumerate() {
        let Cycle { is_odometry_only, milliseconds: [estimate, total], factorisations, iterations, status } =
            cycle;
        writeln!(
            text,
            "{index},{is_odometry_only},{estimate:.3},{total:.3},{factorisations},{iterations},{status}"
        )?;
    }
    Ok(std::fs::write(path, text)?)
}
