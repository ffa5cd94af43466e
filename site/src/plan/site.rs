//! The folder that a split wrote.

use std::path::{Path, PathBuf};

use crate::{
    Error,
    folder::{self, Folder, register},
    store::{Disk, Store},
};

/// The folder that a [`Split`](super::Split) wrote, with a folder in it for each node.
#[derive(Clone, Debug)]
pub struct Site {
    path: PathBuf,
}

impl Site {
    /// The site at `path`. To revoke a node, the folder of its owner's node will do too.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder of the node of this number, counting from 0.
    pub fn folder(&self, node: usize) -> PathBuf {
        self.path.join(register::name(node))
    }

    /// The nodes' folders that are here, with their paths.
    pub(super) fn folders(&self) -> Result<Vec<(PathBuf, Folder)>, Error> {
        let names = Disk.list(&self.path).map_err(|error| Error::in_file(&self.path, error))?;
        let mut paths: Vec<_> = names.iter().map(|name| self.path.join(name)).collect();
        paths.retain(|path| register::is_named_as_node(path) && path.join(folder::NODE).is_file());
        paths.sort();
        paths
            .into_iter()
            .map(|path| Folder::read(&Disk, &path).map(|folder| (path, folder)))
            .collect()
    }
}
