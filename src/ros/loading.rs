//! `~/load`: another map or mode. The file is read on a thread of its own, while the present map goes on.

use std::error::Error;

use futures::FutureExt;
use r2r::cfgo::srv::Load;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use crate::io::file::saved_map;
use crate::online::{Mapper, Parameters, SavedMap};

type Refusal = Box<dyn Error + Send + Sync>;

/// A request whose file is being read.
pub(super) struct Loading {
    request: Load::Request,
    reading: JoinHandle<Result<Option<SavedMap>, Refusal>>,
}

impl Loading {
    pub fn begin(request: Load::Request, parameters: &Parameters, runtime: &Handle) -> Self {
        let wanted = parameters.with_map(&request.map_file, request.localize_only);
        Self { request, reading: runtime.spawn_blocking(move || read(&wanted?)) }
    }

    /// Once the file has been read, hands it to the mapper, and says what was done or why it was not.
    pub fn poll(&mut self, mapper: &mut Mapper) -> Option<Result<String, String>> {
        let read = (&mut self.reading).now_or_never()?.unwrap_or_else(|panic| Err(panic.into()));
        Some(read.and_then(|saved| self.load(saved, mapper)).map_err(|refusal| refusal.to_string()))
    }

    /// The parameters are taken anew, since others may have been set meanwhile.
    fn load(&self, saved: Option<SavedMap>, mapper: &mut Mapper) -> Result<String, Refusal> {
        let Load::Request { map_file, localize_only } = &self.request;
        mapper.load(mapper.parameters().with_map(map_file, *localize_only)?, saved)?;
        Ok(match (map_file.is_empty(), localize_only) {
            (true, _) => "started an empty map".to_owned(),
            (false, true) => format!("localising in {map_file}"),
            (false, false) => format!("mapping on from {map_file}"),
        })
    }
}

/// A pipe or a device might never end, and no other map could be loaded then.
fn read(parameters: &Parameters) -> Result<Option<SavedMap>, Refusal> {
    match parameters.map_file().filter(|path| path.exists() && !path.is_file()) {
        Some(path) => Err(format!("`map_file` {} is not a file", path.display()).into()),
        None => Ok(saved_map(parameters)?),
    }
}
