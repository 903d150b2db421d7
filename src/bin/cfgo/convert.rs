//! `cfgo convert`: a graph file in, a bag out.

use std::path::{Path, PathBuf};

use cfgo::io::bag::{self, Topic};

use crate::failure::Failure;
use crate::{input, output};

#[derive(clap::Args)]
pub struct Args {
    /// The graph: g2o, TORO, pyfg or .cfgo, which may be gzipped; - for standard input
    graph: PathBuf,
    /// The bag to make: a new folder, or a new file that ends in .mcap
    bag: PathBuf,
    /// What the messages keep of the matrices of a g2o, TORO or pyfg file
    #[arg(long, value_enum, default_value_t = input::Noise::Isotropic)]
    noise: input::Noise,
    #[command(flatten)]
    input: input::Args,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let file = args.input.read(&args.graph, args.noise)?;
    let conversion = bag::convert(&file.kept_graph(), &args.bag)?;
    if !file.rejected().is_empty() {
        output::warn(format_args!(
            "measurements left out, since the file marks them rejected: {}",
            file.rejected().len()
        ));
    }
    conversion.notes.iter().for_each(output::warn);
    describe_bag(&args.bag, &conversion.topics, " --params config/benchmark.yaml", &conversion.parameters)
}

/// Prints the topics of a new bag, and the command that replays it.
pub fn describe_bag(
    path: &Path,
    topics: &[Topic],
    flags: &str,
    parameters: &[String],
) -> Result<(), Failure> {
    let mut text = format!("wrote {}\n", path.display());
    for Topic { name, type_name, count, .. } in topics {
        text += &format!("  {name:20} {count:8}  {type_name}\n");
    }
    text += &format!("replay it with: cfgo replay {}{flags}", quoted(&path.to_string_lossy()));
    for parameter in parameters {
        text += &format!(" -p {}", quoted(parameter));
    }
    output::print(text)
}

/// One word for a shell.
fn quoted(word: &str) -> String {
    let plain = word.chars().all(|letter| letter.is_alphanumeric() || "_-./:=".contains(letter));
    if plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
