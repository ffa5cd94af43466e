//! An agent's horizon, from its names: `name[k]` is followed by `name[k+1]`.

use std::cell::LazyCell;
use std::collections::HashMap;

use uzawa_core::Horizon;

use super::{AgentData, split_index};

impl AgentData {
    /// `None` if nothing has a successor.
    pub(super) fn horizon(&self) -> Option<Horizon> {
        let inequalities = self.inequalities.iter().map(|name| (false, name));
        let rows = inequalities.chain(self.equalities.iter().map(|name| (true, name)));
        let lists = [
            successors(self.variables.iter().map(|declared| (false, &declared.name))),
            successors(rows),
            successors(self.terms.iter().map(|term| (term.equality, &term.name))),
        ];
        let moves = lists.iter().any(|list| list.iter().enumerate().any(|(at, next)| at != *next));
        let [variables, rows, terms] = lists;
        moves.then(|| Horizon::new(variables, rows, terms))
    }
}

/// For each name, the place of its successor or else its own. An equality, marked `true`, is
/// followed only by an equality.
fn successors<'a>(names: impl Iterator<Item = (bool, &'a String)> + Clone) -> Vec<usize> {
    let steps = names.map(|(equality, name)| split_index(name).map(|step| (equality, step)));
    let places = LazyCell::new(|| {
        let numbered = steps.clone().enumerate().filter_map(|(at, step)| Some((step?, at)));
        numbered.collect::<HashMap<_, _>>()
    });
    let next = |(equality, (base, k)): (bool, (&'a str, usize))| {
        places.get(&(equality, (base, k.checked_add(1)?))).copied()
    };
    steps.clone().enumerate().map(|(at, step)| step.and_then(next).unwrap_or(at)).collect()
}
