//! ROS 2 bags, with no ROS installed: reading, replaying and writing them.
//!
//! ```no_run
//! use cfgo::io::bag::{Bag, Replay};
//! use cfgo::online::Parameters;
//!
//! let mut bag = Bag::open("my_recording")?;
//! let outcome = Replay::new(&mut bag, Parameters::default(), &[])?.run(|_progress| {})?;
//! println!("{}", outcome.map.solution.certificate().status());
//! # Ok::<(), cfgo::io::bag::BagError>(())
//! ```

mod convert;
mod error;
mod metadata;
mod reader;
mod replay;
mod routing;
mod storage;
mod writer;

pub use convert::{Conversion, convert};
pub use error::BagError;
pub use reader::{Bag, Topic};
pub use replay::{Cycle, Outcome, Progress, Replay};
pub use writer::BagWriter;
