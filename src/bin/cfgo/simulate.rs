//! `cfgo simulate`: a seeded graph or bag, with its ground truth.

mod drive;

use std::path::{Path, PathBuf};

use cfgo::Dimension;
use cfgo::io::bag::BagWriter;
use cfgo::io::file::{self, Format, GraphFile, Map};
use cfgo::sim::{Layout, Scenario, SimulatedGraph};
use clap::value_parser;

use self::drive::DriveArgs;
use crate::convert::describe_bag;
use crate::failure::Failure;
use crate::output;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// What to write: a graph (.cfgo, .g2o, .pyfg), or else a bag (a new folder, or a new .mcap file)
    path: PathBuf,
    /// Where to write the ground truth, as .json or .tum. May be repeated [default: NAME.truth.json, beside PATH]
    #[arg(long, value_name = "FILE", value_parser = output::checked_path(|path| Format::of(path).map(drop)))]
    truth: Vec<PathBuf>,
    /// Write no file of the ground truth, which is held in memory. A bag still has it as a topic
    #[arg(long, conflicts_with = "truth")]
    no_truth: bool,
    /// Seeds the routes, the noise and the false measurements
    #[arg(long, value_name = "N", default_value_t = Scenario::default().seed)]
    seed: u64,
    /// 2 or 3
    #[arg(long, value_name = "D", default_value_t = 2, value_parser = value_parser!(u8).range(2..=3))]
    dimension: u8,
    /// The number of robots, up to 25
    #[arg(long, value_name = "N", default_value_t = Scenario::default().robots)]
    robots: usize,
    /// Landmarks, seen as points [default: 0 in a graph, 20 in a bag]
    #[arg(long, value_name = "N")]
    landmarks: Option<usize>,
    /// Beacons, measured by range [default: 0 in a graph, 4 in a bag]
    #[arg(long, value_name = "N")]
    beacons: Option<usize>,
    /// Multiplies every standard deviation; 0 gives exact measurements
    #[arg(long, value_name = "FACTOR", default_value_t = Scenario::default().noise)]
    noise: f64,
    /// The share of the chances for a loop closure that give one
    #[arg(long, value_name = "SHARE", default_value_t = Scenario::default().closures)]
    closures: f64,
    #[command(flatten, next_help_heading = "False measurements")]
    outliers: OutlierArgs,
    #[command(flatten, next_help_heading = "For a graph")]
    graph: GraphArgs,
    #[command(flatten, next_help_heading = "For a bag")]
    bag: Box<DriveArgs>,
}

#[derive(clap::Args)]
struct OutlierArgs {
    /// The share of false measurements, of each kind that no flag below sets
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    outliers: f64,
    /// The share of loop closures that join two random poses
    #[arg(long, value_name = "SHARE")]
    false_closures: Option<f64>,
    /// The share of sightings with the id of another landmark
    #[arg(long, value_name = "SHARE")]
    wrong_ids: Option<f64>,
    /// The share of ranges that are 2 to 10 m too long
    #[arg(long, value_name = "SHARE")]
    long_ranges: Option<f64>,
}

#[derive(clap::Args, Default, PartialEq)]
struct GraphArgs {
    /// The number of poses, over all robots [default: 1000]
    #[arg(long, value_name = "N")]
    poses: Option<usize>,
    /// Sweep a square or cubic lattice, in place of a city's streets
    #[arg(long)]
    grid: bool,
}

impl Args {
    /// `markers` are the numbers of landmarks and beacons where no flag gives them.
    fn scenario(&self, markers: [usize; 2]) -> Scenario {
        let Self { outliers, graph, bag, .. } = self;
        let mut scenario = Scenario::default();
        scenario.seed = self.seed;
        scenario.dimension = if self.dimension == 3 { Dimension::Spatial } else { Dimension::Planar };
        scenario.robots = self.robots;
        scenario.landmarks = self.landmarks.unwrap_or(markers[0]);
        scenario.beacons = self.beacons.unwrap_or(markers[1]);
        scenario.noise = self.noise;
        scenario.closures = self.closures;
        scenario.false_closures = outliers.false_closures.unwrap_or(outliers.outliers);
        scenario.wrong_ids = outliers.wrong_ids.unwrap_or(outliers.outliers);
        scenario.long_ranges = outliers.long_ranges.unwrap_or(outliers.outliers);
        scenario.layout = if graph.grid { Layout::Grid } else { Layout::City };
        scenario.poses = graph.poses.unwrap_or(scenario.poses);
        bag.apply_to(&mut scenario);
        scenario
    }

    fn write_truth(&self, truth: &Map) -> Result<(), Failure> {
        // A dot in the name of a folder starts no extension.
        let name = if self.path.is_dir() { self.path.file_name() } else { self.path.file_stem() };
        let mut name = name.unwrap_or_default().to_owned();
        name.push(".truth.json");
        let beside = [self.path.with_file_name(name)];
        for path in if self.truth.is_empty() { &beside[..] } else { &self.truth } {
            output::write(path, truth)?;
            output::print(format_args!("wrote {}: the ground truth", path.display()))?;
        }
        Ok(())
    }
}

pub fn run(args: &Args) -> Result<(), Failure> {
    match Format::of(&args.path) {
        _ if args.truth.contains(&args.path) => {
            Err(Failure::usage("--truth must name another file than PATH"))
        }
        Ok(Format::Tum | Format::Json) => Err(Failure::usage("a graph must end in .cfgo, .g2o or .pyfg")),
        Ok(_) if *args.bag != DriveArgs::default() => Err(Failure::usage(
            "--seconds, the rates, the faults and their like are for a bag: the size of a graph is set by --poses",
        )),
        Ok(_) => write_graph(args),
        Err(_) if args.graph != GraphArgs::default() => Err(Failure::usage(
            "--poses and --grid are for a graph (.cfgo, .g2o or .pyfg): the size of a bag is set by --seconds",
        )),
        Err(_) => write_bag(args),
    }
}

fn write_graph(args: &Args) -> Result<(), Failure> {
    let simulated = args.scenario([0, 0]).graph().map_err(Failure::usage)?;
    let graph = &simulated.graph;
    output::write(&args.path, &Map::new(graph))?;
    let (poses, landmarks, measurements) = (graph.pose_count(), graph.landmark_count(), graph.factor_count());
    let path = args.path.display();
    output::print(format_args!(
        "wrote {path}: {poses} poses, {landmarks} landmarks, {measurements} measurements"
    ))?;
    if !args.no_truth {
        args.write_truth(&Map::new(truth_as_named_in(&args.path, &simulated)?.graph()))?;
    }
    if simulated.false_factors.is_empty() { Ok(()) } else { write_false_lines(&args.path, &simulated) }
}

/// The graph at its true values, with the ids that the format of `path` gives it: g2o and pyfg rename some.
fn truth_as_named_in(path: &Path, simulated: &SimulatedGraph) -> Result<GraphFile, Failure> {
    let scratch = tempfile::tempdir()?;
    let copy = scratch.path().join(path.file_name().unwrap_or_default());
    file::write(&copy, &Map::new(&simulated.graph).with_values(&simulated.truth))?;
    Ok(file::read(&copy, &file::ReadOptions::default())?)
}

/// Lists the false measurements by their lines in the file, as `cfgo solve` lists the rejected ones.
fn write_false_lines(path: &Path, simulated: &SimulatedGraph) -> Result<(), Failure> {
    let written = file::read(path, &file::ReadOptions::default())?;
    if written.graph().factor_count() != simulated.graph.factor_count() {
        output::warn("the false measurements are not listed, since the file does not hold the whole graph");
        return Ok(());
    }
    let list = path.with_extension("false_lines");
    let mut lines = simulated.false_factors.iter().filter_map(|&factor| written.line(factor));
    file::write_atomically(&list, |out| lines.try_for_each(|line| writeln!(out, "{line}")))?;
    output::print(format_args!(
        "wrote {}: the lines of {} false measurements",
        list.display(),
        simulated.false_factors.len()
    ))
}

fn write_bag(args: &Args) -> Result<(), Failure> {
    let mut drive = args.scenario([20, 4]).drive().map_err(Failure::usage)?;
    let mut writer = BagWriter::create(&args.path)?;
    for event in &mut drive {
        writer.write(&event.topic, event.time, &event.message)?;
    }
    let topics = writer.finish()?;
    if !args.no_truth {
        let (graph, values) = drive.truth();
        args.write_truth(&Map::new(&graph).with_values(&values))?;
    }
    describe_bag(&args.path, &topics, "", &drive.parameters())
}
