//! `cfgo landmarks`: lists and edits the landmarks of a saved map.

use std::path::PathBuf;

use cfgo::Dimension;
use cfgo::io::file::{Change, MapEditor, SavedLandmark};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::output;

/// A survey that contradicts the map by more standard deviations is taken for a mistake.
const MAX_STRAIN: f64 = 5.0;

#[derive(clap::Args)]
#[command(disable_help_subcommand = true)]
pub struct Args {
    /// The map: a .cfgo file that ~/save or `cfgo replay --output` wrote
    map: PathBuf,
    #[command(subcommand)]
    action: Option<Action>,
    /// Write the edited map to this .cfgo file, and leave MAP as it is
    #[arg(short, long, value_name = "FILE", global = true)]
    output: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every landmark. This is the default
    List {
        /// Print a JSON array in place of the table
        #[arg(long)]
        json: bool,
    },
    /// Remove landmarks with their measurements, and solve the map without them
    Remove {
        #[arg(required = true, value_name = "ID")]
        ids: Vec<String>,
    },
    /// Give a landmark another id
    Rename { id: String, new_id: String },
    /// Hold a landmark at a position, in metres, and solve the map again. Surveyed landmarks fix the map's frame
    #[command(allow_negative_numbers = true)]
    Survey {
        id: String,
        x: f64,
        y: f64,
        /// Needed in a 3D map
        z: Option<f64>,
        /// Take a position that the map's measurements contradict
        #[arg(long)]
        force: bool,
    },
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let mut map = MapEditor::open(&args.map)?;
    let done = match args.action.as_ref().unwrap_or(&Action::List { json: false }) {
        Action::List { .. } if args.output.is_some() => {
            return Err(Failure::usage("--output is for remove, rename and survey"));
        }
        Action::List { json: true } => {
            return output::print(Value::from_iter(map.landmarks().iter().map(to_json)));
        }
        Action::List { json: false } => return output::print(table(&map.landmarks())),
        Action::Rename { id, new_id } => {
            map.rename(id, new_id).map(|()| format!("{id:?} is now {new_id:?}"))?
        }
        Action::Remove { ids } => describe(&map.remove(ids)?),
        Action::Survey { z: None, .. } if map.dimension() == Dimension::Spatial => {
            return Err(Failure::usage("the map has 3 dimensions, so a survey needs X, Y and Z"));
        }
        Action::Survey { id, x, y, z, force } => {
            let change = map.survey(id, [*x, *y, z.unwrap_or(0.0)])?;
            if change.strain > MAX_STRAIN && !force {
                return Err(Failure::input(format_args!(
                    "the map's measurements contradict that position by {:.0} standard deviations, so nothing was \
                     written. If {id:?} has been moved, remove it. To bend the map to the survey, add --force",
                    change.strain
                )));
            }
            describe(&change)
        }
    };
    let path = args.output.as_ref().unwrap_or(&args.map);
    map.write(path)?;
    output::print(format_args!("wrote {}: {done}", path.display()))
}

fn describe(change: &Change) -> String {
    if change.new_parts > 0 {
        output::warn("the map has fallen into parts that no measurement joins. Each stays where it was");
    }
    format!("the rest of the map moved by up to {:.3} m", change.moved)
}

fn to_json(SavedLandmark { id, position, orientation, surveyed, measurements, .. }: &SavedLandmark) -> Value {
    json!({
        "id": id, "position": position, "orientation": orientation, "surveyed": surveyed, "measurements": measurements
    })
}

fn table(landmarks: &[SavedLandmark]) -> String {
    let ids: Vec<_> = landmarks.iter().map(|landmark| landmark.id.escape_debug().to_string()).collect();
    let width = ids.iter().map(|id| id.chars().count()).fold(2, usize::max).min(48);
    let mut text = format!(
        "{:width$} {:>11} {:>11} {:>8}  measurements  surveyed  orientation (x y z w)",
        "id", "x", "y", "z"
    );
    for (id, SavedLandmark { position: [x, y, z], orientation, surveyed, measurements, .. }) in
        ids.iter().zip(landmarks)
    {
        let surveyed = if *surveyed { "yes" } else { "no" };
        let turn =
            orientation.map_or("-".to_owned(), |parts| parts.map(|part| format!("{part:.3}")).join(" "));
        text += &format!("\n{id:width$} {x:11.3} {y:11.3} {z:8.3}  {measurements:12}  {surveyed:8}  {turn}");
    }
    text
}
