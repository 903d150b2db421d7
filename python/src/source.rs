//! A graph that is being built, or one that is shared with the solves that were given it.

use std::sync::Arc;

use cfgo::Graph;
use cfgo::io::file::GraphFile;

pub enum Source {
    Open(Box<Graph>),
    Shared(Arc<GraphFile>),
}

impl Source {
    pub fn graph(&self) -> &Graph {
        match self {
            Self::Open(graph) => graph,
            Self::Shared(file) => file.graph(),
        }
    }

    /// Once changed, the graph of a file is that file's no longer, and loses what the file marked as rejected.
    pub fn edit(&mut self) -> &mut Graph {
        if let Self::Shared(file) = self {
            *self = Self::Open(Box::new(file.kept_graph().into_owned()));
        }
        let Self::Open(graph) = self else { unreachable!("it has just been opened") };
        graph
    }

    /// The graph as it is now, whatever is added later.
    pub fn share(&mut self) -> Arc<GraphFile> {
        let file = match self {
            Self::Open(graph) => {
                let empty = Graph::new(graph.dimension());
                Arc::new(std::mem::replace(&mut **graph, empty).into())
            }
            Self::Shared(file) => Arc::clone(file),
        };
        *self = Self::Shared(Arc::clone(&file));
        file
    }
}
