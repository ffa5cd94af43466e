//! The file `history`: the numbers that must never go back, whatever the clock or a backup does.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, Revisions};

use crate::{
    folder::{
        self, Folder, Home,
        members::{Fact, Members},
    },
    sealed::Format,
};

const FORMAT: Format = Format::new("uzawa-history", 1);
/// This many numbers of lines are set aside at once. They last for a day at the least.
const NUMBERS: u64 = 20_000_000;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    node: String,
    /// The node's own [revision](Revisions), and how many enrolments and revocations that covers.
    revision: u64,
    members: usize,
    /// One of its own that a holder has seen and it has not. After a restart it may hear no holder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    missed: Option<u64>,
    /// The highest revision of each owner that agents here have seen.
    seen: BTreeMap<AgentId, u64>,
    /// No line has had a higher number.
    number: u64,
}

pub struct History {
    home: Home,
    pub revisions: Arc<Revisions>,
    /// What the file should hold, and what it does.
    wanted: Stored,
    written: Stored,
    /// Whether members were put back while it was behind. Only a start waits for what they hold.
    pub must_restart: bool,
}

impl History {
    /// Without its file, an owner is taken for restored as soon as a holder knows better.
    pub fn read(home: &Home, folder: &Folder, log: &dyn Fn(&str)) -> Self {
        let (path, node) = (home.own_file(folder::HISTORY), folder.identity());
        let loaded = home.remembers.then(|| FORMAT.load::<Stored>(&*home.store, &path));
        let loaded = loaded.transpose().unwrap_or_else(|cause| {
            log(&format!("warning: {}: {cause}; it is begun anew", path.display()));
            None
        });
        let written = loaded.flatten().filter(|own| own.node == node).unwrap_or_default();
        let revisions =
            Arc::new(Revisions::new(written.revision, written.missed, written.seen.clone()));
        Self {
            must_restart: false,
            home: home.clone(),
            revisions,
            wanted: Stored { node, ..written.clone() },
            written,
        }
    }

    /// Gives a new folder the revision of `date`. Unlike the mark `trusted`, that goes out of date
    /// in a copy of the folder.
    #[cfg(feature = "host")]
    pub fn begin(home: &Home, folder: &Folder, date: Duration) {
        let mut history = Self::read(home, folder, &|_| {});
        history.advance(date, true);
        history.follow(date, 0, true);
    }

    /// The number after which this run's lines count, so that no answer to an earlier run fits.
    pub fn first_number(&self, date: Duration) -> u64 {
        self.written.number.max(date.as_millis() as u64)
    }

    /// Takes a new revision. Unless it `is_stored` with all that it stands for, a restart must not
    /// have it, and the holders then show that the owner has missed something.
    pub fn advance(&mut self, date: Duration, is_stored: bool) {
        let next = self.revisions.next(date.as_micros() as u64);
        if is_stored && !self.revisions.is_behind() {
            self.wanted.revision = next;
            self.write();
        }
        self.revisions.advance(next);
    }

    /// Follows the folder and the agents, and stores what has changed. `number` is that of the
    /// newest line. Says whether the operator has just vouched for the folder.
    pub fn follow(&mut self, date: Duration, number: u64, is_stored: bool) -> bool {
        let Home { store, path, .. } = self.home.clone();
        if let Ok(facts) = Members::of(&*store, &path).list() {
            let members = facts.iter().filter(|(fact, _)| *fact != Fact::Recall).count();
            if std::mem::replace(&mut self.wanted.members, members) != members {
                self.must_restart |= self.revisions.is_behind();
                self.advance(date, is_stored);
            }
        }
        let is_trusted = !self.must_restart && store.remove(&path.join(folder::TRUSTED)).is_ok();
        if is_trusted {
            self.revisions.trust(self.revisions.next(date.as_micros() as u64));
        }
        let revision;
        (revision, self.wanted.missed, self.wanted.seen) = self.revisions.stored();
        if is_stored {
            self.wanted.revision = revision;
        }
        if number + NUMBERS / 2 > self.wanted.number {
            self.wanted.number = number + NUMBERS;
        }
        self.write();
        is_trusted
    }

    /// A write that fails is tried again the next time.
    fn write(&mut self) {
        let (home, path) = (&self.home, self.home.own_file(folder::HISTORY));
        let write = || home.store.replace(&path, &FORMAT.seal(&self.wanted)?);
        if home.remembers && self.wanted != self.written && write().is_ok() {
            self.written = self.wanted.clone();
        }
    }
}
