//! Files that are one part of a problem: their agents' ids, and the constraints owned elsewhere.

use uzawa_core::AgentId;

use super::{AGENT, Builder, Fault, Site, Table};
use crate::model::Sense;
use crate::wording::{quoted, suggestion};
use crate::{AgentData, Remote};

impl Builder<'_> {
    /// Adds an agent under the id that the site or the file gives it, or else under the next.
    pub(super) fn add_agent(&mut self, table: &Table<'_>, name: &str) -> Result<AgentId, Fault> {
        let written = table.whole_number("id")?.map(AgentId::new);
        let id = match (self.site, written) {
            (None, None) => return Ok(self.model.add_agent(name)),
            (None, Some(id)) => id,
            (Some(site), _) => {
                let id = if self.agents.is_empty() { site.first } else { self.model.next_id() };
                if written.is_some_and(|written| written != id) {
                    return Err(table.fault("id", format!("it is given the id {id}; remove `id`")));
                }
                if site.agents.iter().any(|data| data.name() == name) {
                    return Err(table.fault("name", "duplicate name: an agent of the site has it"));
                }
                if site.agents.iter().any(|data| data.id() == id) {
                    return Err(table.fault("", format!("an agent of the site has its id, {id}")));
                }
                id
            }
        };
        let taken = |_| table.fault("id", format!("duplicate id: an earlier agent has {id}"));
        self.model.add_agent_at(id, name).map_err(taken).map(|()| id)
    }

    /// Refuses a constraint with a right side that seems meant to be one owned elsewhere.
    pub(super) fn check_own(
        &self,
        table: &Table<'_>,
        name: &str,
        sense: Sense,
    ) -> Result<(), Fault> {
        let key = sense.key();
        if self.site.is_some_and(|site| site.constraints.contains_key(name)) {
            let cause = format!(
                "the site has a constraint of this name; remove `{key}` to take part in it, or \
                 choose another name"
            );
            return Err(table.fault(key, cause));
        }
        match ["owner_id", "sense"].into_iter().find(|other| table.has(other)) {
            Some(other) => Err(table.fault(
                other,
                format!(
                    "`{other}` is for a constraint that is owned elsewhere, which has no `{key}`"
                ),
            )),
            None => Ok(()),
        }
    }

    /// A constraint with no right side, its sense, and whether it is guarded.
    pub(super) fn remote(
        &self,
        table: &Table<'_>,
        name: &str,
    ) -> Result<(Remote, Sense, Option<bool>), Fault> {
        let written = Written::read(table)?;
        let known = match self.site {
            Some(site) => written.completed(table, name, site)?,
            None => written,
        };
        let Some(owner) = known.owner else {
            return Err(table.fault(
                "",
                "it needs one of `at_most`, `at_least` and `equals`; if an agent elsewhere owns \
                 it, enrol this file in that site, or give `owner_id` and `sense`",
            ));
        };
        let sense = known.sense.ok_or_else(|| {
            table.fault("", "it needs a `sense`: \"at_most\", \"at_least\" or \"equals\"")
        })?;
        if self.model.has_agent(owner) {
            let agent = quoted(self.model.agent_name(owner));
            let cause =
                format!("{agent} of this file has the id {owner} too; give it its own `id`");
            return Err(table.fault("owner_id", cause));
        }
        let remote =
            known.owner_name.into_iter().fold(Remote::new(owner, sense), Remote::owner_name);
        let others = known.others.iter();
        let remote =
            others.fold(remote, |all, other| all.and_owner(other.id()).owner_name(other.name()));
        let remote = match known.guarded {
            Some(true) => remote.guarded(),
            Some(false) => remote.unguarded(),
            None => remote,
        };
        Ok((remote, sense, known.guarded))
    }

    /// A newcomer takes part in something, and only a part of a problem chooses ids.
    pub(super) fn check_membership(&self, problem: &Table<'_>) -> Result<(), Fault> {
        if self.model.has_remote_terms() {
            return Ok(());
        }
        if self.site.is_some() {
            let cause = "the file takes part in no constraint of the site; list one under \
                         `constraints`, with its `name` and your `terms`, and no right side";
            return Err(problem.fault("constraints", cause));
        }
        let mut agents = problem.list("agents", "agent", AGENT)?.flatten();
        agents.find(|agent| agent.has("id")).map_or(Ok(()), |agent| {
            Err(agent
                .fault("id", "`id` is only for a file with a constraint that is owned elsewhere"))
        })
    }
}

/// What is known of a constraint that is owned elsewhere.
struct Written<'a> {
    owner: Option<AgentId>,
    owner_name: Option<&'a str>,
    /// Its further owners.
    others: Vec<&'a AgentData>,
    sense: Option<Sense>,
    guarded: Option<bool>,
}

impl<'a> Written<'a> {
    fn read(table: &Table<'a>) -> Result<Self, Fault> {
        let text = |key| table.has(key).then(|| table.text(key)).transpose();
        let sense = |word: &str| {
            Sense::ALL.into_iter().find(|sense| sense.key() == word).ok_or_else(|| {
                let advice = suggestion(word, Sense::ALL.map(Sense::key).into_iter());
                table.fault("sense", format!("unknown sense {}{advice}", quoted(word)))
            })
        };
        if table.truth("shared")? == Some(false) {
            return Err(
                table.fault("shared", "with no right side it is owned elsewhere, so shared")
            );
        }
        if table.has("owners") {
            let cause =
                "with no right side it is owned elsewhere; remove `owners`, and enrol this file";
            return Err(table.fault("owners", cause));
        }
        Ok(Self {
            others: Vec::new(),
            owner: table.whole_number("owner_id")?.map(AgentId::new),
            owner_name: text("owner")?,
            sense: text("sense")?.map(sense).transpose()?,
            guarded: table.truth("guarded")?,
        })
    }

    /// What the site says of the constraint, which must agree with what the file says.
    fn completed(self, table: &Table<'_>, name: &str, site: &Site<'a>) -> Result<Self, Fault> {
        let owned = site.constraints.get(name).ok_or_else(|| {
            let advice = suggestion(name, site.constraints.keys().copied());
            let advice =
                if advice.is_empty() { "; one of your own needs a right side" } else { &advice };
            table.fault("name", format!("the site has no shared constraint of this name{advice}"))
        })?;
        let (owner, owner_name) = (owned.owners[0].id(), owned.owners[0].name());
        let differs = |key, fact: String| Err(table.fault(key, format!("in the site {fact}")));
        if owned.owners.len() != owned.count {
            return differs("name", format!("it has {} owners, and not all are here", owned.count));
        }
        if self.owner.is_some_and(|written| written != owner) {
            return differs("owner_id", format!("its owner has the id {owner}"));
        }
        if self.owner_name.is_some_and(|written| written != owner_name) {
            return differs("owner", format!("its owner is {}", quoted(owner_name)));
        }
        if self.guarded.is_some_and(|written| written != owned.guarded) {
            return differs("guarded", format!("`guarded` is {}", owned.guarded));
        }
        let sense = match (self.sense, owned.sense) {
            (Some(written), Some(sense)) if written != sense => {
                return differs("sense", format!("its sense is {:?}", sense.key()));
            }
            (Some(Sense::Equals), None) => return differs("sense", "it is an inequality".into()),
            (None, None) => {
                let cause = "its owner's data does not record its direction; add a `sense`, \
                             \"at_most\" or \"at_least\", as in the site's problem";
                return Err(table.fault("", cause));
            }
            (written, sense) => sense.or(written),
        };
        let (guarded, others) = (Some(owned.guarded), owned.owners[1..].to_vec());
        Ok(Self { owner: Some(owner), owner_name: Some(owner_name), others, sense, guarded })
    }
}
