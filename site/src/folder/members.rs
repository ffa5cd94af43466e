//! A node's `members` folder: the peers that have come or gone since the split.
//!
//! Each fact is a file of its own, which is never edited. So copying one from another host can
//! undo no other.

use std::{
    collections::BTreeSet,
    io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, Reserve};

use super::stored::{self, PeerEntry};
use crate::{Error, store::Store};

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

pub struct Members<'a> {
    store: &'a dyn Store,
    folder: PathBuf,
}

impl<'a> Members<'a> {
    /// Of the node whose folder this is.
    pub fn of(store: &'a dyn Store, folder: &Path) -> Self {
        Self { store, folder: folder.join(FOLDER) }
    }

    pub fn path(&self, node: &str, fact: Fact) -> PathBuf {
        self.folder.join(format!("{node}.{}", fact.extension()))
    }

    /// Every fact, with its node. Other files, such as drafts, are passed over.
    pub fn list(&self) -> Result<BTreeSet<(Fact, String)>, Error> {
        let files = match self.store.list(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeSet::new()),
            files => files.map_err(|error| Error::in_file(&self.folder, error))?,
        };
        let fact = |name: &String| {
            let (node, extension) = name.rsplit_once('.').filter(|_| !name.starts_with('.'))?;
            let mut facts = [Fact::Enrolled, Fact::Recall, Fact::Revoked].into_iter();
            Some((facts.find(|fact| fact.extension() == extension)?, node.to_owned()))
        };
        Ok(files.iter().filter_map(fact).collect())
    }

    pub(crate) fn enrolment(&self, node: &str) -> Result<Enrolment, Error> {
        let path = self.path(node, Fact::Enrolled);
        let enrolment: Enrolment = stored::read(self.store, &path, VERSION)?;
        if enrolment.peer.name != node {
            return Err(Error::in_file(&path, format!("it is for {:?}", enrolment.peer.name)));
        }
        Ok(enrolment)
    }
}
