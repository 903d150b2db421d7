//! `cfgo check`: is another solver's map the global optimum?

use std::path::PathBuf;
use std::time::Duration;

use cfgo::Options;
use cfgo::io::file::{Check, CheckError, Estimate, Verdict};
use cfgo::io::plot::Plot;

use crate::failure::Failure;
use crate::{input, output, solve};

#[derive(clap::Args)]
pub struct Args {
    /// The graph: g2o, TORO, pyfg or .cfgo, which may be gzipped; - for standard input
    file: PathBuf,
    /// The map to judge, in place of the graph's own vertices: a graph file, .json or .tum
    #[arg(long, value_name = "FILE")]
    estimate: Option<PathBuf>,
    /// The objective of a g2o, TORO or pyfg file
    #[arg(long, value_enum, default_value_t = input::Noise::Full)]
    noise: input::Noise,
    /// Threads for a large graph; 0 for one on each core
    #[arg(long, value_name = "N", default_value_t = Options::default().threads)]
    threads: usize,
    /// Leave out the measurements that `cfgo solve --reject-outliers` rejects, as a robust kernel would
    #[arg(long)]
    reject_outliers: bool,
    /// Stop the search for a better map after about this many seconds
    #[arg(long, value_name = "S", value_parser = solve::seconds)]
    time_limit: Option<Duration>,
    #[command(flatten)]
    input: input::Args,
    #[command(flatten)]
    output: output::Args,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let file = args.input.read(&args.file, args.noise)?;
    let estimate = match &args.estimate {
        Some(path) => Estimate::read(path, file.graph())?,
        None => Estimate::of(file.graph()),
    };
    let mut options = Options::default();
    options.threads = args.threads;
    options.time_limit = args.time_limit;
    options.reject_outliers = args.reject_outliers;
    let judged = args.estimate.as_ref().unwrap_or(&args.file);
    let check = Check::new(&file, &estimate, &options).map_err(|error| {
        let needs_values = args.estimate.is_none() && matches!(error, CheckError::MissingPoses { .. });
        let hint = if needs_values { "; give a solver's result with --estimate" } else { "" };
        Failure::input(format_args!("{}: {error}{hint}", judged.display()))
    })?;
    check.warnings().iter().for_each(output::warn);

    let map = check.best_map();
    let plot =
        Plot::new(&map).title(judged.file_name().unwrap_or_default().to_string_lossy()).checking(&check);
    args.output.deliver_with(&check.report(), &map, &plot)?;
    match check.verdict() {
        Verdict::WrongBasin => Err(Failure::not_optimal("the map is in the basin of a local minimum")),
        _ => Ok(()),
    }
}
