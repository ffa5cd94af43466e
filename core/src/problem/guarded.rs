//! An oracle's guards, once they have been validated.

use std::sync::Arc;

use crate::{
    AgentId, Discrete, Facets, Guards, Horizon, NO_LIMIT, Reserve, RowKind, Shape, oracle::Offset,
};

/// Rows and terms are in rising order.
#[derive(Debug, Default)]
pub(crate) struct Guarded {
    /// The owned rows, with their limits.
    pub rows: Box<[(usize, f64)]>,
    /// The terms, with their fallbacks.
    pub terms: Box<[(usize, Option<f64>)]>,
    margins: Box<[(usize, f64)]>,
    rises: Box<[(usize, f64)]>,
    uncontrolled: Box<[usize]>,
    offsets: Box<[(usize, Offset)]>,
    owners: Box<[(usize, usize)]>,
    /// For each limit that has several owners: the terms in its copies.
    pub pools: Box<[Vec<usize>]>,
    pub discrete: Arc<[Discrete]>,
    pub facets: Facets,
    /// A constraint that should be guarded, and cannot be.
    pub impossible: Option<String>,
    /// Present if every holder of the rows is listed.
    pub reserves: Option<Arc<Vec<Reserve>>>,
}

impl Guarded {
    pub fn new(
        guards: Guards,
        shape: &Shape,
        reserves: Option<Arc<Vec<Reserve>>>,
    ) -> Result<Option<Arc<Self>>, String> {
        let Guards {
            mut rows,
            mut terms,
            margins,
            rises,
            uncontrolled,
            mut offsets,
            impossible,
            owners,
            mut pools,
            discrete,
            facets,
        } = guards;
        if rows.is_empty() && terms.is_empty() && discrete.is_empty() && impossible.is_none() {
            return Ok(None);
        }
        rows.sort_by_key(|(row, _)| *row);
        terms.sort_by_key(|(term, _)| *term);
        if !rows.is_sorted_by(|a, b| a.0 < b.0) || !terms.is_sorted_by(|a, b| a.0 < b.0) {
            return Err("guards lists a row or a term twice".into());
        }
        let owned = shape.row_count(RowKind::Inequality);
        for &(row, limit) in &rows {
            if row >= owned || !limit.is_finite() {
                return Err(format!(
                    "guards gives the limit {limit} for inequality {row}, \
                     but it needs a finite limit within the {owned} that the agent owns"
                ));
            }
        }
        for &(term, fallback) in &terms {
            if shape.term_rows().get(term).is_none_or(|row| row.kind() != RowKind::Inequality) {
                return Err(format!("guards lists term {term}, which is in no inequality"));
            }
            if let Some(fallback) = fallback.filter(|f| f.is_nan() || f.abs() >= NO_LIMIT) {
                return Err(format!("the fallback of term {term} is {fallback}, not below 1e20"));
            }
        }
        if let Some((_, amount)) =
            margins.iter().chain(&rises).find(|(_, amount)| !(0.0..=1e100).contains(amount))
        {
            return Err(format!(
                "guards gives a margin or a rise of {amount}, not between 0 and 1e100"
            ));
        }
        let (margins, rises, uncontrolled) = (margins.into(), rises.into(), uncontrolled.into());
        let is_sound = |own: &Offset| {
            own.variable < shape.variable_count() && (own.slope + own.bend).is_finite()
        };
        if !offsets.iter().all(|(_, own)| is_sound(own)) {
            return Err("guards gives an offset that is not finite, or of no variable".into());
        }
        offsets.sort_by_key(|(term, ..)| *term);
        let offsets = offsets.into();
        pools.retain(|pool| pool.len() > 1);
        let (rows, terms, owners, pools) = (rows.into(), terms.into(), owners.into(), pools.into());
        let guarded = Self {
            rows,
            terms,
            margins,
            rises,
            uncontrolled,
            offsets,
            owners,
            pools,
            discrete: discrete.into(),
            facets,
            impossible,
            reserves,
        };
        let mut pooled = guarded.pools.concat();
        pooled.sort_unstable();
        if !pooled.is_sorted_by(|a, b| a < b) || pooled.iter().any(|t| guarded.term(*t).is_none()) {
            return Err("guards calls a term the same as others twice, or does not list it".into());
        }
        let mut reserves = guarded.reserves.iter().flat_map(|reserves| reserves.iter());
        if reserves.any(|r| guarded.limit(r.row).is_none() || !r.fallback.is_finite()) {
            return Err("one of its reserves is not finite, or is for no guarded row".into());
        }
        Ok(Some(Arc::new(guarded)))
    }

    /// The limit of an owned row, if it is guarded.
    pub fn limit(&self, row: usize) -> Option<f64> {
        self.rows.binary_search_by_key(&row, |(row, _)| *row).ok().map(|at| self.rows[at].1)
    }

    /// The fallback of a term, if it is listed.
    pub fn term(&self, term: usize) -> Option<Option<f64>> {
        self.terms.binary_search_by_key(&term, |(term, _)| *term).ok().map(|at| self.terms[at].1)
    }

    pub fn margin(&self, row: usize) -> f64 {
        self.margins.iter().find(|(own, _)| *own == row).map_or(0.0, |(_, margin)| *margin)
    }

    /// The number of a row's owners if it has several, and else 0.
    pub fn owners(&self, row: usize) -> usize {
        self.owners.iter().find(|(own, count)| *own == row && *count > 1).map_or(0, |own| own.1)
    }

    /// By how much a term rises once the agent's readings are stale.
    pub fn rise(&self, term: usize) -> f64 {
        self.rises.iter().find(|(own, _)| *own == term).map_or(0.0, |(_, rise)| *rise)
    }

    /// The summands that can offset the rest of a term.
    pub fn offsets(&self, term: usize) -> Vec<Offset> {
        let from = &self.offsets[self.offsets.partition_point(|(own, _)| *own < term)..];
        from.iter().take_while(|(own, _)| *own == term).map(|(_, offset)| *offset).collect()
    }

    pub fn is_uncontrolled(&self, term: usize) -> bool {
        self.uncontrolled.contains(&term)
    }

    /// The name of the norm, if the term is in one of its facets.
    pub fn norm(&self, term: usize) -> Option<&str> {
        let terms = &self.facets.terms;
        terms.binary_search_by_key(&term, |(term, _)| *term).ok().map(|at| &*terms[at].1)
    }

    /// Whether an agent with this many variables has equipment that follows set-points.
    pub fn has_equipment(&self, variables: usize) -> bool {
        variables > 0 && !self.facets.is_only_host
    }

    /// Whether both guard the same rows and terms.
    pub fn are_alike(a: Option<&Self>, b: Option<&Self>) -> bool {
        let places = |guarded: Option<&Self>| {
            let guarded = guarded?;
            let rows = guarded.rows.iter().map(|(row, _)| *row);
            let terms = Vec::from_iter(guarded.terms.iter().map(|term| term.0));
            let discrete = Vec::from_iter(guarded.discrete.iter().map(|own| own.variable));
            Some((Vec::from_iter(rows), terms, guarded.pools.clone(), discrete))
        };
        places(a) == places(b)
    }

    /// Keeps the reserves of earlier data, unless the new has its own.
    pub fn inherit(new: &mut Option<Arc<Self>>, old: Option<&Self>) {
        if let Some(new) = new.as_mut().and_then(Arc::get_mut).filter(|new| new.reserves.is_none())
        {
            new.reserves = old.and_then(|old| old.reserves.clone());
        }
    }
}

pub(super) fn check_horizon(horizon: &Horizon, shape: &Shape) -> Result<(), String> {
    let kinds = |next: &[usize], count: usize, kind: &dyn Fn(usize) -> RowKind| {
        next.len() == count
            && next.iter().enumerate().all(|(a, b)| *b < count && kind(a) == kind(*b))
    };
    let rows = shape.term_rows();
    let fits = kinds(&horizon.variables, shape.variable_count(), &|_| RowKind::Equality)
        && kinds(&horizon.rows, shape.owned(), &|at| shape.row_at(AgentId::default(), at).kind())
        && kinds(&horizon.terms, rows.len(), &|at| rows[at].kind());
    let cause = "horizon needs one successor of the same kind for each variable, row and term";
    fits.then_some(()).ok_or_else(|| cause.into())
}
