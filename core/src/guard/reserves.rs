//! What a restarted owner may assume of the holders that it does not hear.

use super::idle::IdlePoint;
use crate::{
    AgentId, Error, Problem, Reserve,
    problem::{Loaded, guarded, row_of},
    state::Local,
};

impl Problem {
    /// The fallbacks of the agents here in the guarded rows of `owner`, for
    /// [`Agent::with_reserves`](crate::Agent::with_reserves). They go with the owner to its process.
    pub fn reserves(&self, owner: AgentId) -> Result<Vec<Reserve>, Error> {
        self.reserves_among(owner, &Vec::from_iter(self.agents().map(|(id, _)| id)))
    }

    /// The same, if only these agents can be its holders.
    #[doc(hidden)]
    pub fn reserves_among(&self, owner: AgentId, ids: &[AgentId]) -> Result<Vec<Reserve>, Error> {
        let unknown = || Error::Problem(format!("agent {owner} is not in the problem"));
        let own = Loaded::new(self.agent(owner).ok_or_else(unknown)?, None)?.profile;
        let mut reserves = Vec::new();
        let Some(rows) = own.guarded.as_deref().filter(|g| !g.rows.is_empty()) else {
            return Ok(reserves);
        };
        for (holder, agent) in
            ids.iter().filter(|id| **id != owner).filter_map(|&id| Some((id, self.agent(id)?)))
        {
            let loaded = Loaded::new(agent, None)?;
            let (profile, shape) = (&loaded.profile, loaded.profile.shape.clone());
            let Some(listed) = profile.guarded.clone() else { continue };
            let row = |term: usize| {
                let is_there = shape.term_rows()[term].owner() == owner;
                row_of(profile, term, &own).filter(|row| is_there && rows.limit(*row).is_some())
            };
            let mine: Vec<_> =
                listed.terms.iter().filter_map(|&(t, f)| Some((t, row(t)?, f))).collect();
            if mine.is_empty() {
                continue;
            }
            let mut local = Local::new(holder, loaded, &vec![1.0; shape.owned()]);
            local.swap_oracles();
            let remote =
                listed.terms.iter().filter(|(t, _)| shape.term_rows()[*t].owner() != holder);
            let own = local.own_terms().filter_map(|(t, row)| Some((t, listed.limit(row)?, None)));
            let wanted: Vec<_> =
                own.chain(remote.map(|&(t, fallback)| (t, 0.0, fallback))).collect();
            // A holder keeps within its reserve or says so, whatever that is.
            let idle = guarded(|| IdlePoint::find(&mut local, &wanted, &listed.discrete).ok())
                .ok()
                .flatten();
            for (term, row, fallback) in mine {
                let rest = idle.as_ref().map_or(0.0, |idle| {
                    idle.choice.terms[term] + idle.choice.offset(&listed.offsets(term))
                });
                let fallback = fallback.unwrap_or(0.0).max(rest + listed.rise(term)).max(0.0);
                reserves.push(Reserve { holder, row, fallback, owns_rows: shape.owned() > 0 });
            }
        }
        Ok(reserves)
    }
}
