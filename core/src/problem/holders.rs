//! Matches the guarded terms of holders with the rows of their owners.

use super::{Names, Profile};
use crate::{AgentId, Error};

/// The owner's place for the row of a holder's term.
pub(crate) fn row_of(holder: &Profile, term: usize, owner: &Profile) -> Option<usize> {
    let name = Names::term(holder.names.as_deref(), term);
    Names::find(owner.names.as_deref(), &owner.shape, holder.shape.term_rows()[term], name).ok()
}

/// Checks that a holder guards just those of its terms whose rows their owners guard.
pub(crate) fn check_guards<'a>(
    id: AgentId,
    holder: &Profile,
    owned: impl Fn(AgentId) -> Option<&'a Profile>,
) -> Result<(), Error> {
    for (term, row) in holder.shape.term_rows().iter().enumerate() {
        let Some(owner) = owned(row.owner()).filter(|_| row.owner() != id) else { continue };
        let listed = holder.guarded.as_ref().is_some_and(|guarded| guarded.term(term).is_some());
        let limit = || owner.guarded.as_ref()?.limit(row_of(holder, term, owner)?);
        let cause = match (listed, limit().is_some()) {
            (false, true) => "guards, so its own guards must list that term",
            (true, false) => "does not guard, though its own guards list that term",
            _ => continue,
        };
        let cause = format!("term {term} is in a row that {:?} {cause}", owner.name);
        return Err(Error::agent(&holder.name, cause));
    }
    Ok(())
}
