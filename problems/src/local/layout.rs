//! The names and places of an agent's numbers, for a page that shows them while they change.

use super::{AgentData, Place};

/// Right sides are compared with this many others at most, which keeps the work linear.
const MOST_COMPARED: usize = 256;

/// A row that an agent owns. It is no part of the API.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct OwnedRow {
    pub name: String,
    pub equality: bool,
    /// −1 if it is known to be `at_least`, and else 1.
    pub sign: f64,
    /// The right side in the solver's sign, unless it depends on parameters.
    pub right: Option<f64>,
    /// A row whose right side is the same, whatever the parameters. It is the first such row.
    pub same_right: usize,
}

impl AgentData {
    /// The own names and the places of the variables that are shown. This is no part of the API.
    #[doc(hidden)]
    pub fn variable_names(&self) -> impl Iterator<Item = (&str, usize)> {
        let shown = self.variables.iter().zip(0..).filter(|(declared, _)| declared.role.is_shown());
        shown.map(|(declared, at)| (declared.name.as_str(), at))
    }

    /// The terms in other agents' rows that have a name. This is no part of the API.
    #[doc(hidden)]
    pub fn named_terms(&self) -> impl Iterator<Item = (usize, &str)> {
        let foreign = self.terms.iter().enumerate().filter(|(_, term)| term.owner != self.id);
        foreign.filter_map(|(at, _)| Some((at, self.term_name(at)?)))
    }

    /// The rows that the agent owns, inequalities first. This is no part of the API.
    #[doc(hidden)]
    pub fn owned_rows(&self) -> Vec<OwnedRow> {
        let names = self.inequalities.iter().chain(&self.equalities).cloned().enumerate();
        let row = |(same_right, name)| {
            let equality = same_right >= self.inequalities.len();
            OwnedRow { name, equality, sign: 1.0, right: None, same_right }
        };
        let mut rows: Vec<_> = names.map(row).collect();
        let formulas = self.extension.as_ref().map_or(&[][..], |extension| &extension.formulas);
        let mut distinct = Vec::new();
        for (at, term, _) in self.owned_terms() {
            let place = term.index + if term.equality { self.inequalities.len() } else { 0 };
            let row = &mut rows[place];
            row.sign = if self.is_negated(at) == Some(true) { -1.0 } else { 1.0 };
            match formulas.binary_search_by_key(&Place::Right(at), |entry| entry.0) {
                Err(_) => row.right = Some(term.right),
                Ok(found) => match distinct.iter().find(|(seen, _)| *seen == &formulas[found].1) {
                    Some(&(_, first)) => row.same_right = first,
                    None if distinct.len() < MOST_COMPARED => {
                        distinct.push((&formulas[found].1, place))
                    }
                    None => {}
                },
            }
        }
        rows
    }
}
