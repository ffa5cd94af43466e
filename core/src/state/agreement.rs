//! Whether two neighbours solve the same problem: the same rows, to the same tolerance.

use super::{Link, Local, Places};
use crate::{Row, problem::Names, wire::Constants};

/// Each row that `constants` claim a term in, with its place here or why it has none.
fn claimed<'a>(
    local: &'a Local,
    constants: &'a Constants,
) -> impl Iterator<Item = (Result<usize, String>, bool)> + use<'a> {
    let inequalities =
        constants.inequalities.iter().map(|at| Row::inequality(local.id, *at as usize));
    let equalities = constants.equalities.iter().map(|at| Row::equality(local.id, *at as usize));
    inequalities.chain(equalities).enumerate().map(|(at, row)| {
        let name = constants.names.get(at).map_or("", |name| name);
        (Names::find(local.names.as_deref(), &local.shape, row, name), !name.is_empty())
    })
}

/// The places of the rows in which the sender of `constants` has terms.
///
/// A name that is unknown here gets the first place, so that the link can carry a check. That
/// check then [refuses](disagreement) the run, and every process hears why.
pub(crate) fn match_rows(local: &Local, constants: &Constants) -> Option<Places> {
    let place = |(found, named): (Result<usize, String>, bool)| {
        found.ok().or((named && !local.multipliers.is_empty()).then_some(0)).map(|at| at as u32)
    };
    claimed(local, constants).map(place).collect()
}

/// Takes note of the rows in which the peer has terms, if they have changed.
pub(crate) fn rematch(link: &mut Link, theirs: Places, local: &Local) {
    if theirs != link.theirs {
        link.set_theirs(theirs, &local.multipliers);
        link.revise_constants();
    }
}

/// The first thing on which an agent and a neighbour disagree, with both sides named.
pub(crate) fn disagreement(local: &Local, links: &[Link], tolerance: f64) -> Option<String> {
    let own = &local.name;
    links.iter().filter(|link| link.is_present()).find_map(|link| {
        let claims = link.claims.as_deref()?;
        let peer = claims.name.as_ref().map_or(link.peer.to_string(), |name| format!("{name:?}"));
        if let Some(theirs) = claims.tolerance.filter(|theirs| *theirs != tolerance) {
            return Some(format!(
                "agent {own:?} has the tolerance {tolerance:e}, but agent {peer} has \
                 {theirs:e}; give every process the same"
            ));
        }
        let cause = claimed(local, claims).find_map(|(found, _)| found.err())?;
        Some(format!("agent {peer} has a term in a row of agent {own:?}: {cause}"))
    })
}
