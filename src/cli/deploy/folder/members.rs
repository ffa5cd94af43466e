//! A node's `members` folder: the peers that have come or gone since the split.
//!
//! Each fact is a file of its own, which is never edited. So copying one from another host can
//! undo no other.

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use uzawa::{AgentId, Reserve, durable};

use super::stored::{self, PeerEntry};
use crate::cli::Failure;

const FOLDER: &str = "members";
pub const VERSION: u32 = 1;

/// What a file `members/NODE.EXTENSION` says of that node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fact {
    /// It was enrolled. The file holds an [`Enrolment`].
    Enrolled,
    /// It is to be revoked once it has given its allowances back.
    Recall,
    /// It is refused.
    Revoked,
}

impl Fact {
    fn extension(self) -> &'static str {
        match self {
            Self::Enrolled => "json",
            Self::Recall => "recall",
            Self::Revoked => "revoked",
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Enrolment {
    pub version: u32,
    pub problem: String,
    pub peer: PeerEntry,
    pub links: Vec<Link>,
}

/// A newcomer's part in the rows of one agent here.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub owner: AgentId,
    pub holders: Vec<AgentId>,
    pub reserves: Vec<Reserve>,
}

pub struct Members(PathBuf);

impl Members {
    /// Of the node whose folder this is.
    pub fn of(folder: &Path) -> Self {
        Self(folder.join(FOLDER))
    }

    pub fn path(&self, node: &str, fact: Fact) -> PathBuf {
        self.0.join(format!("{node}.{}", fact.extension()))
    }

    /// Every fact, with its node. Other files, such as drafts, are passed over.
    pub fn list(&self) -> Result<BTreeSet<(Fact, String)>, Failure> {
        let refuse = |error| Failure::in_file(&self.0, error);
        let files = match fs::read_dir(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeSet::new()),
            files => files.and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(refuse)?,
        };
        let fact = |file: &fs::DirEntry| {
            let name = file.file_name().into_string().ok().filter(|name| !name.starts_with('.'))?;
            let (node, extension) = name.rsplit_once('.')?;
            let mut facts = [Fact::Enrolled, Fact::Recall, Fact::Revoked].into_iter();
            Some((facts.find(|fact| fact.extension() == extension)?, node.to_owned()))
        };
        Ok(files.iter().filter_map(fact).collect())
    }

    pub fn enrolment(&self, node: &str) -> Result<Enrolment, Failure> {
        let path = self.path(node, Fact::Enrolled);
        let enrolment: Enrolment = stored::read(&path, VERSION)?;
        if enrolment.peer.name != node {
            return Err(Failure::in_file(&path, format!("it is for {:?}", enrolment.peer.name)));
        }
        Ok(enrolment)
    }

    /// Writes a file that the node can read, even if the command runs as another user.
    pub fn record(&self, node: &str, fact: Fact, text: &str) -> Result<(), Failure> {
        let path = self.path(node, fact);
        let draft = path.with_added_extension("draft");
        let write = || {
            if !self.0.is_dir() {
                stored::write(&self.0, &[])?;
                give_to_owner_of_parent(&self.0);
            }
            durable::replace(&draft, text.as_bytes())?;
            give_to_owner_of_parent(&draft);
            durable::rename(&draft, &path)
        };
        write().map_err(|error| stored::unwritten(&path, error))
    }
}

/// Only root may give a file away, and only root can write in another's private folder.
#[cfg_attr(not(unix), allow(unused_variables))]
fn give_to_owner_of_parent(path: &Path) {
    #[cfg(unix)]
    if let Some(parent) = path.parent().and_then(|parent| parent.metadata().ok()) {
        use std::os::unix::fs::{MetadataExt, lchown};
        let _ = lchown(path, Some(parent.uid()), Some(parent.gid()));
    }
}
