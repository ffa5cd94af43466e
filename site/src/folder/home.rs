//! Where a running node keeps the files that it writes.

use std::{path::PathBuf, sync::Arc};

use uzawa_core::{Error, Handle, WarmStart};

use super::{CHECKPOINT, Folder};
use crate::{Checkpoint, store::Store};

#[derive(Clone)]
pub struct Home {
    pub store: Arc<dyn Store>,
    /// The node's folder.
    pub path: PathBuf,
    /// A checkpoint outside the folder. The other files that the node writes lie beside it.
    pub checkpoint: Option<PathBuf>,
    /// Whether the node keeps a checkpoint and its parameters.
    pub remembers: bool,
}

impl Home {
    pub fn new(store: Arc<dyn Store>, path: PathBuf) -> Self {
        Self { store, path, checkpoint: None, remembers: true }
    }

    pub(crate) fn own_file(&self, name: &str) -> PathBuf {
        match &self.checkpoint {
            Some(path) if name == CHECKPOINT => path.clone(),
            Some(path) => path.with_added_extension(name),
            None => self.path.join(name),
        }
    }

    pub fn checkpoint(&self, folder: &Folder) -> Option<Checkpoint> {
        let (store, path) = (self.store.clone(), self.own_file(CHECKPOINT));
        self.remembers.then(|| Checkpoint::in_store(store, path, folder.identity()))
    }

    /// Has `launch` start the run: from the checkpoint if that can be used, and otherwise cold.
    pub fn resume(
        &self,
        folder: &Folder,
        log: &dyn Fn(&str),
        launch: impl Fn(WarmStart) -> Result<Handle, Error>,
    ) -> Result<Handle, Error> {
        let trouble = match self.checkpoint(folder).map_or(Ok(None), |file| file.load()) {
            Err(error) => error.to_string(),
            Ok(Some(state)) if !state.is_empty() => match launch(state) {
                Err(error @ Error::Agent { .. }) => format!("the checkpoint does not fit: {error}"),
                warm => {
                    let name = &folder.manifest.name;
                    return warm.inspect(|_| log(&format!("{name}: resuming from its checkpoint")));
                }
            },
            Ok(_) => return launch(WarmStart::new()),
        };
        log(&format!("warning: {trouble}; rejoining cold"));
        launch(WarmStart::new())
    }
}
