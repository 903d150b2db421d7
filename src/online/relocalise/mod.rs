//! Finds where in the map a robot's odometry frame is.
//!
//! A robot may be switched on anywhere in a saved map. One tag leaves its heading open, and ranges from a straight line
//! have a mirror image. A solve that began with those would settle on one answer, and reject what came later. So its
//! measurements of the saved map are held back (`placing`), and turned into statements about its present pose
//! (`clues`). A search from many starts (`search`) says when they allow one place and no other. Only then do they go
//! into the journal and the graph.
//!
//! Among surveyed landmarks or fixes nothing is held back, and the search only places the live pose.

mod clues;
mod placing;
mod restart;
mod saved_map;
mod saved_paths;
mod search;

pub use clues::{Clue, ClueKind, Clues, SCALE_DOUBT, largest};
pub use placing::{Claim, Placing};
pub use restart::restart_segment;
pub use saved_map::SavedMap;
pub use search::{Doubt, Found, Search};
