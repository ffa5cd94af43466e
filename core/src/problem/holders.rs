//! Matches the guarded terms of holders with the rows of their owners.

use super::{Guarded, Names, Profile};
use crate::{AgentId, Error, Shape};

/// The owner's place for the row of a holder's term.
pub(crate) fn row_of(holder: &Profile, term: usize, owner: &Profile) -> Option<usize> {
    let name = Names::term(holder.names.as_deref(), term);
    Names::find(owner.names.as_deref(), &owner.shape, holder.shape.term_rows()[term], name).ok()
}

/// Checks that a holder guards just those of its terms whose rows their owners guard. `owned`
/// describes a local agent.
pub(crate) fn check_guards<'a>(
    id: AgentId,
    holder: &Profile,
    owned: impl Fn(AgentId) -> Option<(&'a str, &'a Shape, Option<&'a Names>, Option<&'a Guarded>)>,
) -> Result<(), Error> {
    if let Some(name) = holder.guarded.as_ref().and_then(|guarded| guarded.impossible.as_ref()) {
        let cause = format!(
            "a controller cannot guard its constraint {name:?}, which has a function of several agents \
             or an owner with no link to a holder; mark that as unguarded, with guarded = false, if \
             set-points may break it on their way to the optimum, or as guarded if it is a norm"
        );
        return Err(Error::agent(&holder.name, cause));
    }
    for (term, &row) in holder.shape.term_rows().iter().enumerate() {
        let owner = owned(row.owner()).filter(|_| row.owner() != id);
        let Some((owner, shape, names, guarded)) = owner else { continue };
        let listed = holder.guarded.as_ref().is_some_and(|guarded| guarded.term(term).is_some());
        let row = Names::find(names, shape, row, Names::term(holder.names.as_deref(), term)).ok();
        let cause = match (listed, row.and_then(|row| guarded?.limit(row)).is_some()) {
            (false, true) => {
                "guards, so its own guards must list that term, unless the row is made unguarded"
            }
            (true, false) => "does not guard, though its own guards list that term",
            _ => continue,
        };
        let cause = format!("term {term} is in a row that {owner:?} {cause}");
        return Err(Error::agent(&holder.name, cause));
    }
    Ok(())
}
