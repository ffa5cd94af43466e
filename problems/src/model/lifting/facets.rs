//! Gives a guarded norm across agents the ordinary rows through which it is guarded.
//!
//! An `abs` or a `max` is the greatest of a few sums, and each of those becomes a row. The norm of
//! two sums is a circle, and the rows are the *facets* of a polygon inside it. A car may draw less
//! than it is offered, so such a facet counts no summand that would make room in it.

use std::collections::{BTreeMap, HashMap};
use std::f64::consts::{PI, TAU};

use uzawa_core::AgentId;

use super::Links;
use super::spans::{agents, by_agent, expr};
use crate::local::{Call, Curve, Part, Place, Summand};
use crate::model::constraint::{InNorm, Origin};
use crate::model::expr::Written;
use crate::model::{ConstraintId, Expr, Model, Sense, Stored};

/// The widest arc that one facet spans. Its middle is then 0.2% inside the circle.
const ARC: f64 = PI / 24.0;
const MOST_FACETS: usize = 256;

/// One sum that must be within the limit.
#[derive(Clone, Default)]
pub(super) struct Facet {
    sum: Vec<Written>,
    /// By agent: how much of its own part's length shows in this facet.
    shares: BTreeMap<AgentId, f64>,
}

impl Model {
    /// The facets of a constraint that spans agents, if it can be guarded.
    pub(super) fn facets(&self, stored: &Stored, links: &Links) -> Option<Vec<Facet>> {
        let is_linked =
            |owner| stored.agents().all(|agent| links.is_empty() || links.join(owner, agent));
        let owners = stored.rows().map(|row| row.owner()).chain([stored.owner]);
        let fits = stored.sense == Sense::AtMost && stored.cone().is_none() && !stored.remote;
        let left = stored.terms.values().flat_map(Expr::summands);
        let finder = Finder { model: self, is_marked: stored.guarded == Some(true) };
        (fits && { owners }.all(is_linked)).then(|| finder.of_sum(left, 1.0))?
    }

    /// Adds the rows of the constraint `id`, which was `written` like this.
    pub(super) fn add_facets(&mut self, id: ConstraintId, written: &Stored, facets: Vec<Facet>) {
        let helps = |own: &Stored| matches!(own.origin(), Some(Origin::Constraint(of)) if of == id);
        for (_, own) in self.constraints.iter_mut().filter(|(at, own)| **at == id || helps(own)) {
            own.extras.get_or_insert_default().norm = Some(InNorm::Statement);
        }
        let mut owners = Vec::from_iter(written.rows().map(|row| row.owner()));
        owners.extend(owners.is_empty().then_some(written.owner));
        for (Facet { sum, shares }, number) in facets.into_iter().zip(1..) {
            let (numbers, sum): (Vec<_>, _) =
                sum.into_iter().partition(|own| agents(own).is_empty());
            let mut stored = Stored {
                name: format!("{} (facet {number})", written.name),
                right: written.right - numbers.iter().map(|own| own.weight).sum::<f64>(),
                terms: by_agent(sum, written.owner),
                constants: 0.0,
                guarded: Some(true),
                ..written.clone()
            };
            owners.iter().for_each(|owner| _ = stored.terms.entry(*owner).or_default());
            let mut rows = Vec::from_iter(
                owners.iter().map(|owner| self.next_row(*owner, stored.sense.kind())),
            );
            stored.row = Some(rows.remove(0));
            let extras = stored.extras.get_or_insert_default();
            (extras.copies, extras.origin) = (rows, Some(Origin::Constraint(id)));
            extras.norm = Some(InNorm::Facet(written.name.clone()));
            extras.fallbacks.retain(|agent, _| shares.contains_key(agent));
            extras.fallbacks.iter_mut().for_each(|(agent, own)| *own = own.clone() * shares[agent]);
            let id = self.new_constraint_id();
            for &agent in stored.terms.keys() {
                self.draft_mut(agent).map(|draft| draft.constraints.insert(id));
            }
            self.store(id, stored);
        }
    }
}

struct Finder<'a> {
    model: &'a Model,
    /// Whether the constraint is marked as guarded. If not, a norm of variables that may have either
    /// sign gets no facets. It is more likely a distance than a current, and needs very many.
    is_marked: bool,
}

impl Finder<'_> {
    /// The sums whose greatest is no less than `factor` times this one.
    fn of_sum(&self, sum: impl IntoIterator<Item = Written>, factor: f64) -> Option<Vec<Facet>> {
        let mut facets = vec![Facet::default()];
        for summand in sum {
            let own = self.of_summand(Summand { weight: factor * summand.weight, ..summand })?;
            if let [only] = &own[..] {
                facets.iter_mut().for_each(|facet| facet.add(only));
            } else if facets.len() * own.len() > MOST_FACETS {
                return None;
            } else {
                let pairs = facets.iter().flat_map(|a| own.iter().map(move |b| (a.clone(), b)));
                facets = pairs.map(|(mut a, b)| (a.add(b), a).1).collect();
            }
        }
        Some(facets)
    }

    fn of_summand(&self, summand: Written) -> Option<Vec<Facet>> {
        let among = agents(&summand);
        if among.len() < 2 {
            let shares =
                among.into_iter().filter(|_| summand.weight > 0.0).map(|agent| (agent, 1.0));
            return Some(vec![Facet { shares: shares.collect(), sum: vec![summand] }]);
        }
        let weight = Some(summand.weight)
            .filter(|weight| *weight > 0.0 && summand.own_parameters().next().is_none())?;
        let is_affine =
            |sum: &Vec<Written>| sum.iter().all(|own| own.is_affine() && agents(own).len() < 2);
        let both = |sum: &Vec<Written>| {
            Some([self.of_sum(sum.clone(), weight)?, self.of_sum(sum.clone(), -weight)?].concat())
        };
        match &summand.part {
            Part::Curve(Curve::Absolute, sum) if is_affine(sum) => both(sum),
            Part::Call(Call::Max, sums) => {
                let each: Option<Vec<_>> =
                    sums.iter().map(|sum| self.of_sum(sum.clone(), weight)).collect();
                Some(each?.concat()).filter(|facets| facets.len() <= MOST_FACETS)
            }
            Part::Call(Call::Norm2, sums) if sums.iter().all(is_affine) => match &sums[..] {
                [sum] => both(sum),
                [across, up] => self.polygon([across, up], weight),
                _ => None,
            },
            _ => None,
        }
    }

    /// The facets over the arc of directions that the sum can have.
    fn polygon(&self, sums: [&Vec<Written>; 2], weight: f64) -> Option<Vec<Facet>> {
        let phasors = phasors(sums);
        let is_signed =
            |own: &Written| own.own_parameters().next().is_some() || self.may_be_negative(own);
        if !self.is_marked && phasors.iter().any(|(own, _)| self.may_be_negative(own)) {
            return None;
        }
        let angles = phasors.iter().map(|(_, [x, y])| y.atan2(*x));
        let (from, span) = arc(angles.collect())
            .filter(|_| !phasors.iter().any(|(own, _)| is_signed(own)))
            .unwrap_or((0.0, TAU));
        let count = (span / ARC - 1e-9).ceil().max(1.0);
        let facet = |number: u32| {
            let (sin, cos) = (from + span * (f64::from(number) + 0.5) / count).sin_cos();
            let mut facet = Facet::default();
            for (own, [x, y]) in &phasors {
                let slope = (x * cos + y * sin) / (0.5 * span / count).cos();
                let (share, unit) = (slope / x.hypot(*y), expr(own.clone()));
                let part = match agents(own).first() {
                    None => unit * slope,
                    Some(_) if share.abs() < 1e-9 || (share < 0.0 && !is_signed(own)) => continue,
                    Some(&agent) => {
                        let most = facet.shares.entry(agent).or_insert(0.0);
                        *most = most.max(weight * share);
                        match is_signed(own) {
                            true => unit.clone() * (0.5 * slope) + unit.abs() * (0.5 * slope.abs()),
                            false => unit * slope,
                        }
                    }
                };
                facet.sum.extend((part * weight).summands());
            }
            facet
        };
        Some((0..count as u32).map(facet).collect())
    }

    /// Whether the summand has a variable with no lower bound of 0 or more for good.
    fn may_be_negative(&self, summand: &Written) -> bool {
        let Part::Variable(variable) = summand.part else { return false };
        let Some(draft) = self.model.draft(variable.agent) else { return true };
        let (at, bounds) = (variable.index, draft.tunable.as_ref().map(|own| &own.bounds));
        let legal = draft.equipment.iter().flat_map(|own| &own.legal).find(|own| own.0 == at);
        let levels = legal.and_then(|(_, legal)| legal.levels.as_ref());
        let is_bounded = bounds.is_none_or(|bounds| !bounds.contains_key(&Place::Min(at)))
            && draft.variables.get(at).is_some_and(|own| own.lower() >= 0.0);
        !(is_bounded || levels.is_some_and(|levels| levels.iter().all(|level| *level >= 0.0)))
    }
}

impl Facet {
    fn add(&mut self, other: &Self) {
        self.sum.extend_from_slice(&other.sum);
        other
            .shares
            .iter()
            .for_each(|(agent, share)| _ = self.shares.entry(*agent).or_insert(*share));
    }
}

/// Each distinct summand with a weight of 1, and its weights in the two sums.
fn phasors(sums: [&Vec<Written>; 2]) -> Vec<(Written, [f64; 2])> {
    let (mut phasors, mut by_agent) =
        (Vec::<(Written, [f64; 2])>::new(), HashMap::<_, Vec<usize>>::new());
    for (side, summand) in
        [0, 1].into_iter().flat_map(|side| sums[side].iter().map(move |own| (side, own)))
    {
        let unit = Summand { weight: 1.0, ..summand.clone() };
        let places = by_agent.entry(agents(&unit).first().copied()).or_default();
        let at = places.iter().copied().find(|at| phasors[*at].0 == unit).unwrap_or_else(|| {
            places.push(phasors.len());
            phasors.push((unit, [0.0; 2]));
            phasors.len() - 1
        });
        phasors[at].1[side] += summand.weight;
    }
    phasors.retain(|(_, [x, y])| x.hypot(*y) > 0.0);
    phasors
}

/// The start and the span of the shortest arc that holds these angles, if it is less than a half circle.
fn arc(mut angles: Vec<f64>) -> Option<(f64, f64)> {
    angles.sort_by(f64::total_cmp);
    let before = angles.last().map(|last| last - TAU).into_iter().chain(angles.iter().copied());
    let gaps = angles.iter().zip(before).map(|(angle, before)| (*angle, angle - before));
    let (from, gap) = gaps.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (gap > PI + 1e-9).then_some((from, (TAU - gap).max(0.0)))
}
