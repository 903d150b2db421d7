//! `cfgo solve`: one graph file in, one certified estimate out.

use std::borrow::Cow;
use std::path::PathBuf;
use std::time::Duration;

use cfgo::io::file::{Map, Report};
use cfgo::solver::{self, Init, Radii};
use cfgo::{Options, Status};

use crate::failure::Failure;
use crate::{input, output};

#[derive(clap::Args)]
pub struct Args {
    /// The graph: g2o, TORO, pyfg or .cfgo, which may be gzipped; - for standard input
    file: PathBuf,
    /// The objective of a g2o, TORO or pyfg file
    #[arg(long, value_enum, default_value_t = input::Noise::Isotropic)]
    noise: input::Noise,
    /// Where to start. The optimum does not depend on it; the time does
    #[arg(long, value_enum, default_value_t = Start::Auto)]
    init: Start,
    /// Seeds the random start and the random roundings
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,
    /// Threads for a large graph; 0 for one on each core
    #[arg(long, value_name = "N", default_value_t = Options::default().threads)]
    threads: usize,
    /// Stop after this many local steps, over the whole solve. The bound stays valid
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,
    /// Stop after about this many seconds. The bound stays valid
    #[arg(long, value_name = "S", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// Climb at most this many steps of the staircase
    #[arg(long, value_name = "N", default_value_t = Options::default().max_level)]
    max_level: usize,
    /// Reject false loop closures, sightings and ranges. Odometry and priors are trusted
    #[arg(long)]
    reject_outliers: bool,
    /// With --reject-outliers, reject false priors too, such as GNSS fixes
    #[arg(long, requires = "reject_outliers")]
    reject_priors: bool,
    /// Prove how far each pose and landmark can be from the estimate, and give the largest radius
    #[arg(long)]
    radius: bool,
    /// Exit with status 3 unless the estimate is proven optimal
    #[arg(long)]
    require_optimal: bool,
    #[command(flatten)]
    input: input::Args,
    #[command(flatten)]
    output: output::Args,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Start {
    /// Chordal rotations, then positions by one linear solve
    Auto,
    /// The chained odometry
    Odometry,
    /// The values in the file, and odometry where it has none
    File,
    /// Random rotations, from the seed
    Random,
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    seconds
        .map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
        .ok_or("it must be a number of seconds, not below zero")
}

impl Args {
    fn options(&self) -> Options {
        let mut options = Options::default();
        options.init = match self.init {
            Start::Auto => Init::Auto,
            Start::Odometry => Init::Odometry,
            Start::File => Init::File,
            Start::Random => Init::Random,
        };
        options.seed = self.seed;
        options.threads = self.threads;
        options.max_iterations = self.max_iterations;
        options.time_limit = self.time_limit;
        options.max_level = self.max_level;
        options.reject_outliers = self.reject_outliers;
        options
    }
}

/// The first sentence of the first few warnings, one a line. Standard error has them whole.
fn headlines(warnings: &[impl ToString]) -> String {
    const SHOWN: usize = 5;
    let first_sentence = |text: String| text.split(". ").next().unwrap_or_default().to_owned();
    let mut lines: Vec<_> =
        warnings.iter().take(SHOWN).map(ToString::to_string).map(first_sentence).collect();
    lines.extend((warnings.len() > SHOWN).then(|| format!("and {} more", warnings.len() - SHOWN)));
    lines.join("\n")
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let mut file = args.input.read(&args.file, args.noise)?;
    if args.reject_priors {
        file.distrust_priors();
    }
    // The rejections that a saved graph carries stand, unless they are to be decided afresh.
    let graph = if args.reject_outliers { Cow::Borrowed(file.graph()) } else { file.kept_graph() };
    let solution = cfgo::solve(&graph, &args.options())?;
    let rejected = if args.reject_outliers { solution.rejected() } else { file.rejected() };
    for warning in
        file.omission_warning().into_iter().chain(file.isotropy_warning(solution.values(), rejected))
    {
        output::warn(format_args!("{}: {warning}", args.file.display()));
    }

    let lines = rejected.iter().filter_map(|&key| file.line(key)).collect();
    let mut report = Report::new(file.graph(), &solution).with_rejected(lines);
    let radii = args.radius.then(|| Radii::new(&graph, &solution)).transpose()?;
    if let Some(largest) = radii.as_ref().map(Radii::largest) {
        let text = largest.map_or_else(
            || "none is proven for the whole map".to_owned(),
            |metres| format!("{:.3} m at most, proven", (metres * 1e3).ceil() / 1e3),
        );
        report = report.with_json("proven_radius", largest).with_line("radius", text);
    }
    let doubts = solver::warnings(&graph, &solution);
    doubts.iter().for_each(output::warn);
    if !doubts.is_empty() {
        report = report.with_line("in doubt", headlines(&doubts));
    }
    let map = Map::solved(file.graph(), &solution).with_rejected(rejected).with_matrices_of(&file);
    let map = radii.as_ref().map_or(map, |radii| map.with_radii(radii));
    args.output.deliver(&report, &map, &args.file.file_name().unwrap_or_default().to_string_lossy())?;

    match solution.certificate().status() {
        status if args.require_optimal && status != Status::Optimal => {
            Err(Failure::not_optimal(format_args!("the status is {status}, and --require-optimal was given")))
        }
        _ => Ok(()),
    }
}
