//! Follows the folder's `members` while the node runs.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use uzawa_core::{AgentId, Handle, HolderState};

use super::{Output, parameters::Parameters};
use crate::{
    folder::{
        Entry, Folder, Home,
        members::{Fact, Members},
    },
    view::Journal,
};

pub struct Membership {
    home: Home,
    /// The folder with the changes so far. Its problem stays as it was at the start.
    folder: Folder,
    /// The peers whose allowances have been called back.
    recalled: BTreeSet<String>,
    /// What is wrong with each file, so that it is said once.
    complaints: BTreeMap<String, String>,
    /// What the transport has yet to be told.
    outputs: Vec<Output>,
    journal: Arc<Journal>,
}

impl Membership {
    pub fn new(home: Home, folder: Folder, journal: Arc<Journal>) -> Self {
        let (recalled, complaints, outputs) = Default::default();
        Self { home, folder, recalled, complaints, outputs, journal }
    }

    /// Acts on the files, and returns what the transport must be told.
    pub fn follow(&mut self, handle: &Handle, parameters: &Parameters) -> Vec<Output> {
        match self.files().list() {
            Ok(facts) => self.obey(&facts, handle, parameters),
            Err(error) => self.complain("", error.to_string()),
        }
        std::mem::take(&mut self.outputs)
    }

    fn files(&self) -> Members<'_> {
        Members::of(&*self.home.store, &self.home.path)
    }

    fn obey(&mut self, facts: &BTreeSet<(Fact, String)>, handle: &Handle, parameters: &Parameters) {
        for (fact, name) in facts {
            let is_peer = self.folder.peer(name).is_some();
            let is_revoked = || {
                self.folder.revoked.contains(name) || facts.contains(&(Fact::Revoked, name.clone()))
            };
            let done = match fact {
                Fact::Enrolled if !is_peer && !is_revoked() => self.enrol(name, handle, parameters),
                Fact::Recall if is_peer => self.recall(name, handle),
                Fact::Revoked if is_peer => self.revoke(name, handle),
                _ => continue,
            };
            if let Err(cause) = done {
                self.complain(name, cause);
            }
        }
        let is_withdrawn = |name: &String| !facts.contains(&(Fact::Recall, name.clone()));
        for name in Vec::from_iter(self.recalled.extract_if(.., is_withdrawn)) {
            self.agents(&name).into_iter().for_each(|id| drop(handle.reinstate(id)));
            self.journal.say(format_args!("{name} was not revoked, and gets allowances again"));
        }
    }

    fn enrol(
        &mut self,
        name: &str,
        handle: &Handle,
        parameters: &Parameters,
    ) -> Result<(), String> {
        let enrolment = self.files().enrolment(name).map_err(|error| error.to_string())?;
        let path = self.files().path(name, Fact::Enrolled);
        let refuse = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        self.folder.enrol(&enrolment).map_err(|cause| refuse(&cause))?;
        self.journal.names.meet(&enrolment.peer);
        for link in &enrolment.links {
            // The newcomer must be held to the reserves that the owner would assume after a restart.
            let owner = self.folder.entry(link.owner).zip(parameters.data(link.owner));
            if let Some((entry, data)) = owner.filter(|_| !link.reserves.is_empty()) {
                let agent = Entry { data: data.clone().into(), ..entry.clone() }.agent()?;
                handle.replace(link.owner, agent).map_err(|error| refuse(&error))?;
            }
            for &holder in &link.holders {
                handle.admit(link.owner, holder).map_err(|error| refuse(&error))?;
            }
        }
        self.outputs.push(Output::AddPeer(enrolment.peer));
        self.journal.say(format_args!("{name} is enrolled"));
        Ok(())
    }

    /// Calls a peer's allowances back, and revokes it once they are back.
    fn recall(&mut self, name: &str, handle: &Handle) -> Result<(), String> {
        self.check_need(name)?;
        if self.recalled.insert(name.to_owned()) {
            self.journal.say(format_args!("calling back the allowances of {name}"));
            let recall = |id| handle.recall(id).map_err(|error| error.to_string());
            return self.agents(name).into_iter().try_for_each(recall);
        }
        let (agents, limits) = (self.agents(name), handle.limits());
        let holders = limits.iter().flat_map(|limit| limit.holders());
        let mut own = holders.filter(|holder| agents.contains(&holder.agent()));
        let is_back = own.all(|holder| holder.state() == HolderState::Recalled);
        let [asked, done] = [Fact::Recall, Fact::Revoked].map(|fact| self.files().path(name, fact));
        // The renaming fails if the request has just been withdrawn.
        if is_back && self.home.store.rename(&asked, &done).is_ok() {
            return self.revoke(name, handle);
        }
        Ok(())
    }

    fn revoke(&mut self, name: &str, handle: &Handle) -> Result<(), String> {
        let agents = self.agents(name);
        self.folder.revoke(name)?;
        self.recalled.remove(name);
        self.journal.names.forget(name);
        self.outputs.push(Output::RemovePeer(name.to_owned()));
        self.journal.say(format_args!("{name} is revoked"));
        agents.into_iter().try_for_each(|id| handle.revoke(id)).map_err(|error| error.to_string())
    }

    fn check_need(&self, name: &str) -> Result<(), String> {
        let need = self.folder.peer(name).and_then(|peer| self.folder.need_of(peer));
        need.map_or(Ok(()), |cause| Err(format!("{name} cannot be revoked: {cause}")))
    }

    fn agents(&self, name: &str) -> Vec<AgentId> {
        self.folder.peer(name).iter().flat_map(|peer| peer.agents.keys().copied()).collect()
    }

    fn complain(&mut self, name: &str, cause: String) {
        if self.complaints.insert(name.to_owned(), cause.clone()).as_ref() != Some(&cause) {
            self.journal.warn(cause);
        }
    }
}
