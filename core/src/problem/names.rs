//! Matches terms to rows by name, so that agents built apart agree on what they solve.

use std::sync::Arc;

use crate::{LocalOracle, Row, RowKind, Shape};

/// How many of an owner's rows a message lists.
const LISTED: usize = 6;

/// The names that an oracle gives to rows. An empty one stands for none.
pub(crate) struct Names {
    /// Of the row of each term.
    pub terms: Box<[Arc<str>]>,
    /// Of each owned row, with its place among the multipliers, in order of name.
    owned: Box<[(Arc<str>, usize)]>,
}

impl Names {
    pub fn of(oracle: &dyn LocalOracle, shape: &Shape) -> Result<Option<Arc<Self>>, String> {
        let Some(terms) = oracle.term_names() else { return Ok(None) };
        let count = shape.term_rows().len();
        if terms.len() != count {
            return Err(format!("term_names has {} entries, not {count}", terms.len()));
        }
        let named = |slot| (oracle.row_name(slot).unwrap_or_default().into(), slot);
        let mut owned: Box<[_]> = (0..shape.owned()).map(named).collect();
        owned.sort_unstable();
        Ok(Some(Arc::new(Self { terms: terms.into_iter().map(Into::into).collect(), owned })))
    }

    pub fn term(names: Option<&Self>, term: usize) -> &str {
        names.map_or("", |names| &names.terms[term])
    }

    /// The place among an owner's multipliers of what a holder knows as `row` and `name`. The name
    /// decides if both sides give names, and otherwise the index does.
    pub fn find(
        owner: Option<&Self>,
        shape: &Shape,
        row: Row,
        name: &str,
    ) -> Result<usize, String> {
        let (kind, index) = (row.kind(), row.index());
        let by_index = shape.slot(kind, index);
        let Some(Self { owned, .. }) = owner.filter(|_| !name.is_empty()) else {
            let count = shape.row_count(kind);
            return by_index.ok_or_else(|| {
                format!("{kind} {index}, but that agent owns {count} of that kind, counted from 0")
            });
        };
        let same = owned[owned.partition_point(|(own, _)| **own < *name)..].iter();
        let first_equality = shape.row_count(RowKind::Inequality);
        let slots = same.take_while(|(own, _)| **own == *name).map(|(_, slot)| *slot);
        let fitting = slots.filter(|slot| (*slot >= first_equality) == (kind == RowKind::Equality));
        fitting.min_by_key(|slot| Some(*slot) != by_index).ok_or_else(|| {
            let describe = |(own, slot): &(Arc<str>, usize)| {
                format!("{} {own:?}", shape.row_at(row.owner(), *slot).kind())
            };
            let mut listed: Vec<_> = owned.iter().take(LISTED).map(describe).collect();
            listed.extend((owned.len() > LISTED).then(|| format!("{} more", owned.len() - LISTED)));
            let has = if listed.is_empty() { "none".into() } else { listed.join(", ") };
            format!("{kind} {name:?}, but the constraints of that agent are: {has}")
        })
    }
}
