//! The `cfgo` command. It needs no ROS.

mod check;
mod convert;
mod failure;
mod heap;
mod input;
mod landmarks;
mod output;
mod replay;
mod simulate;
mod solve;
mod warnings;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{ArgAction, Parser, Subcommand};
use tracing::Level;
use tracing_subscriber::prelude::*;

/// Certified factor graph optimisation: solves a SLAM problem, and proves how far from the best the answer can be.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 solved, 1 bad input, 2 bad usage, 3 not optimal under --require-optimal, \
                  or in the wrong basin."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log the solver's steps on standard error; twice for more
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 100)]
    verbose: u8,
}

// Only the chosen command's flags are built. A doc comment on a struct of flags would replace its summary.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Solve and certify a graph file: g2o, TORO, pyfg or .cfgo
    Solve(solve::Args),
    /// Judge whether another solver's map of a graph file is the global optimum
    Check(check::Args),
    /// Run the node's state machine on a ROS 2 bag, as fast as it can
    Replay(replay::Args),
    /// List, remove, rename or survey the landmarks of a saved map
    Landmarks(landmarks::Args),
    /// Write a graph file as the bag of messages that its robots would have published
    Convert(convert::Args),
    /// Write a seeded, simulated graph or bag with its ground truth
    Simulate(simulate::Args),
}

fn main() -> ExitCode {
    heap::prepare();
    let cli = Cli::parse();
    start_logging(cli.verbose);
    let outcome = match &cli.command {
        Command::Solve(args) => solve::run(args),
        Command::Check(args) => check::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Landmarks(args) => landmarks::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Simulate(args) => simulate::run(args),
    };
    outcome.map_or_else(failure::Failure::exit, |()| ExitCode::SUCCESS)
}

fn start_logging(verbosity: u8) {
    let level = [Level::WARN, Level::DEBUG].get(usize::from(verbosity)).copied().unwrap_or(Level::TRACE);
    let logger = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .log_internal_errors(false);
    if verbosity == 0 {
        logger.without_time().finish().with(warnings::FromLog).init();
    } else {
        logger.with_timer(tracing_subscriber::fmt::time::uptime()).finish().with(warnings::FromLog).init();
    }
}
