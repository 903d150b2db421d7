//! `cfgo replay`: a bag in, the node's map out.

mod remarks;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use cfgo::io::bag::{Bag, Cycle, Progress, Replay};
use cfgo::io::file::{self, Format, Map, ParameterFile, WriteError};
use cfgo::io::plot::{self, Chart, Page};
use cfgo::online::Parameters;
use cfgo::{Certificate, Status};
use clap::builder::{PathBufValueParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::failure::Failure;
use crate::{input, output, warnings};

#[derive(clap::Args)]
pub struct Args {
    /// The recording: a rosbag2 folder, or an .mcap or .db3 file
    bag: PathBuf,
    /// A parameter file of the node. May be repeated; later values win
    #[arg(long, alias = "params-file", value_name = "FILE")]
    params: Vec<PathBuf>,
    /// Set one parameter, over any file. May be repeated
    #[arg(short, long, value_name = "NAME:=VALUE", value_parser = assignment)]
    param: Vec<(String, String)>,
    /// Read an input from another topic, as in odom:=/wheel/odometry. May be repeated
    #[arg(short, long, value_name = "FROM:=TO", value_parser = remapping)]
    remap: Vec<(String, String)>,
    /// Write each cycle's size, time and certificate, by extension: .csv, .png or .svg. May be repeated
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(cycles_path))]
    cycles: Vec<PathBuf>,
    /// Write the poses of ~/pose, as the node would have published them at the time, to a .tum file; or with each
    /// state and radius, to a .csv
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(live_path))]
    live_path: Option<PathBuf>,
    /// Write the given parameters, with those that mend what was found over them, to a .yaml file
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(yaml_path))]
    write_params: Option<PathBuf>,
    /// Write one .html page with the findings, the map, each sensor's residuals and the parameters
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(html_path))]
    report: Option<PathBuf>,
    /// What the rotation block of a 3D matrix weighs in .g2o and .pyfg output
    #[arg(long, value_enum, value_name = "ERROR", default_value_t = input::Rotation::Angle)]
    rotation_error: input::Rotation,
    #[command(flatten)]
    output: output::Args,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once(":=").filter(|(name, _)| !name.is_empty());
    pair.map(|(name, value)| (name.to_owned(), value.to_owned()))
        .ok_or("it needs a name, then :=, then a value")
}

fn remapping(text: &str) -> Result<(String, String), &'static str> {
    assignment(text).ok().filter(|(_, to)| !to.is_empty()).ok_or("it needs two topics with := between them")
}

fn has_extension(path: &Path, known: &[&str]) -> bool {
    path.extension().is_some_and(|extension| known.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

fn is_csv(path: &Path) -> bool {
    has_extension(path, &["csv"])
}

fn yaml_path(path: PathBuf) -> Result<PathBuf, &'static str> {
    has_extension(&path, &["yaml", "yml"]).then_some(path).ok_or("the extension must be .yaml or .yml")
}

fn html_path(path: PathBuf) -> Result<PathBuf, &'static str> {
    has_extension(&path, &["html", "htm"]).then_some(path).ok_or("the extension must be .html or .htm")
}

fn cycles_path(path: PathBuf) -> Result<PathBuf, &'static str> {
    let known = is_csv(&path) || plot::check(&path).is_ok();
    known.then_some(path).ok_or("the extension must be .csv, .png or .svg")
}

fn live_path(path: PathBuf) -> Result<PathBuf, &'static str> {
    let known = is_csv(&path) || matches!(Format::of(&path), Ok(Format::Tum));
    known.then_some(path).ok_or("the extension must be .tum or .csv")
}

impl Args {
    fn parameters(&self) -> Result<Parameters, Failure> {
        let mut pairs = Vec::new();
        for path in &self.params {
            pairs.extend(Parameters::pairs_from_file(path)?);
        }
        for (name, value) in &self.param {
            pairs.push(Parameters::pair_from_argument(&format!("{name}:={value}"))?);
        }
        Ok(Parameters::from_pairs(pairs)?)
    }
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let (parameters, start) = (args.parameters()?, Instant::now());
    let (mut bag, mut advice) = (Bag::open(&args.bag)?, Vec::new());
    let (outcome, logged) = warnings::held_back(|| {
        let replay = Replay::new(&mut bag, parameters.clone(), &args.remap)?;
        // These come at once: whoever forgot a remapping will not want to wait for the end.
        advice = replay.warnings().to_vec();
        advice.iter().for_each(warnings::show);
        let bar = progress_bar(replay.message_count());
        let replay = if args.live_path.is_some() { replay.with_live_path() } else { replay };
        replay.run(|progress| show(&bar, &progress))
    });
    let of_bag = bag.warnings();
    let outcome = outcome.inspect_err(|_| logged.iter().chain(of_bag).for_each(warnings::show))?;
    let (map, cycles, replay_seconds) = (&*outcome.map, &outcome.cycles, start.elapsed().as_secs_f64());

    let shown = remarks::show_findings(&map.findings, args.output.is_json());
    let others = remarks::other_warnings(&outcome, of_bag, &logged);
    others.iter().for_each(warnings::show);
    advice.iter().for_each(warnings::keep);
    remarks::keep_all(&outcome, of_bag);
    let mended = args.write_params.as_ref().map(|path| (path, ParameterFile::new(&parameters, map)));
    if let Some((path, file)) = &mended {
        file.notes().iter().for_each(|note| output::warn(format_args!("{}: {note}", path.display())));
    }
    let (bag_seconds, solves) = (outcome.duration.as_secs_f64(), cycles.len());
    let _ =
        writeln!(io::stderr(), "replayed {bag_seconds:.1} s in {replay_seconds:.2} s, with {solves} solves");

    let title = args.bag.file_name().unwrap_or_default().to_string_lossy();
    let folded = map.folded_keyframes()?;
    let solved = Map::solved(&map.graph, &map.solution)
        .with_folded(&folded)
        .with_rotation_error(args.rotation_error.into());
    let report = outcome.report().with("replay_seconds", replay_seconds);
    let delivered = args.output.deliver(&report, &solved, &title);
    // A file that fails does not keep the rest from being tried.
    let mut written: Vec<_> = mended.iter().map(|(path, file)| file.write(path)).collect();
    if let Some(path) = &args.report {
        written
            .push(Page::new(&parameters, map).title(title).warnings(advice.iter().chain(&others)).save(path));
    }
    for path in &args.cycles {
        written.push(if is_csv(path) { write_table(path, cycles) } else { chart(cycles).save(path) });
    }
    if let Some((path, poses)) = args.live_path.as_ref().zip(outcome.live_path()) {
        written.push(if is_csv(path) { outcome.write_live_table(path) } else { output::write(path, &poses) });
    }
    let written = written.into_iter().map(|outcome| outcome.map_err(Failure::from));
    Failure::of_all([shown.and(delivered)].into_iter().chain(written))
}

/// It draws itself only where standard error is a terminal.
fn progress_bar(messages: u64) -> ProgressBar {
    let bar = ProgressBar::new(messages).with_finish(ProgressFinish::AndClear);
    if let Ok(style) = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>3} {wide_msg}") {
        bar.set_style(style);
    }
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar
}

fn show(bar: &ProgressBar, progress: &Progress) {
    bar.set_position(progress.messages);
    if let Some(Cycle { poses, certificate, .. }) = progress.cycle {
        bar.set_message(format!(
            "{poses} poses, objective {:.3}, {}",
            certificate.objective(),
            certificate.status()
        ));
    }
}

fn write_table(path: &Path, cycles: &[Cycle]) -> Result<(), WriteError> {
    file::write_atomically(path, |out| {
        writeln!(
            out,
            "bag_seconds,poses,landmarks,measurements,rejected,estimate_seconds,solve_seconds,\
             objective,lower_bound,level,status"
        )?;
        for cycle @ Cycle { poses, landmarks, measurements, rejected, certificate, .. } in cycles {
            let [time, estimate, solve] =
                [cycle.time, cycle.estimate_time, cycle.solve_time].map(|time| time.as_secs_f64());
            let (objective, bound) = (certificate.objective(), certificate.lower_bound());
            write!(out, "{time:.3},{poses},{landmarks},{measurements},{rejected},{estimate:.6},{solve:.6},")?;
            writeln!(out, "{objective:?},{bound:?},{},{}", certificate.level(), certificate.status())?;
        }
        Ok(())
    })
}

fn chart(cycles: &[Cycle]) -> Chart {
    let series = |value: &dyn Fn(&Cycle) -> f64| cycles.iter().map(value).collect::<Vec<_>>();
    let sizes = [
        ("poses", series(&|cycle| cycle.poses as f64)),
        ("measurements", series(&|cycle| cycle.measurements as f64)),
        ("rejected", series(&|cycle| cycle.rejected as f64)),
    ];
    let times = [
        ("estimate", series(&|cycle| cycle.estimate_time.as_secs_f64() * 1e3)),
        ("with the climb", series(&|cycle| cycle.solve_time.as_secs_f64() * 1e3)),
    ];
    let costs = [
        ("objective", series(&|cycle| cycle.certificate.objective())),
        ("lower bound", series(&|cycle| cycle.certificate.lower_bound())),
    ];
    // Each status is a line that is drawn only where it holds.
    let gaps =
        [("optimal", Status::Optimal), ("bounded", Status::Bounded), ("unverified", Status::Unverified)];
    let gaps = gaps.map(|(name, status)| {
        let gap = |proof: &Certificate| {
            if proof.status() == status { 100.0 * proof.relative_gap() } else { f64::NAN }
        };
        (name, series(&|cycle| gap(&cycle.certificate)))
    });
    Chart::new("bag time [s]", series(&|cycle| cycle.time.as_secs_f64()))
        .panel("size", sizes)
        .panel("time [ms]", times)
        .panel("objective", costs)
        .panel("gap [%], by status", gaps)
}
