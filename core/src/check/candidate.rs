//! One agent's candidate: its answer to the frozen multipliers, and how good that is.

use super::{View, bound, infeasibility, ray, round::Round, rows, survey::survey};
use crate::{
    Magnitude, NO_LIMIT,
    result::Point,
    short::Scratch,
    state::{Notice, Stop, disagreement},
    wire::{Objection, Opening, Tally},
};

/// A move within this share of a variable is rounding.
const STILL: f64 = 1e-14;
/// A residual of this share of its summands must show as a move.
const RESOLVED: f64 = 1e-7;
/// A variable with no cost of its own is judged against this share of the typical price, at least.
const PRICE_FLOOR: f64 = 1e-2;
/// What an objection adds to the gap, so that a root which knows of none still never passes it.
const OBJECTED: f64 = 1e100;

pub(super) struct Candidate {
    pub x: Scratch,
    local_prices: Vec<f64>,
    pub tally: Tally,
}

/// Solves at the frozen multipliers. A survey takes the point as it stands.
pub(super) fn solve(round: &mut Round, agent: &mut View) -> Result<Candidate, Stop> {
    let (id, updates) = (agent.local.id, agent.updates);
    let tally = Tally {
        members: 1,
        lowest: id,
        updates,
        variables: agent.local.x.len() as u64,
        ..Tally::default()
    };
    let x = agent.local.x.iter().copied().collect();
    let mut candidate = Candidate { x, local_prices: Vec::new(), tally };
    let mut terms: Scratch = agent.local.terms.iter().copied().collect();
    if round.id().number == 0 {
        survey(round, agent, &mut candidate.tally)?;
    } else {
        resolve(round, agent, &mut candidate, &mut terms)?;
    }
    let (local, Candidate { x, tally, .. }) = (&mut *agent.local, &mut candidate);
    tally.extent = x.iter().zip(&local.variable_scales).map(|(x, s)| x.abs() / s).sum();
    let directive = &round.directive;
    if directive.seeks_ray() {
        tally.ray = ray::follow(local, x, directive.typical, &mut round.checked);
        return Ok(candidate);
    }
    let mut sizes: Scratch = terms.iter().map(|term| term.abs()).collect();
    if directive.round.number == 0 && !x.is_empty() {
        sizes.fill(0.0);
        local.oracle.least_term_sizes(&mut sizes);
    } else {
        local.oracle.term_sizes(x, &mut sizes);
    }
    for ((checked, &term), size) in round.checked.iter_mut().zip(&terms).zip(&sizes) {
        *checked = [term, if size.is_finite() { size.abs() } else { term.abs() }];
    }
    if directive.round.number > 0 {
        candidate.tally.binding = binding_sizes(round, agent, &candidate.x);
    }
    Ok(candidate)
}

/// This agent's part of [`Tally::binding`]. A term counts with its summands, which may cancel.
fn binding_sizes(round: &Round, agent: &View, x: &[f64]) -> [f64; 3] {
    let mut sizes: Scratch = round.checked.iter().map(|[_, size]| *size).collect();
    for &Magnitude { term, variable, size } in &agent.local.magnitudes {
        sizes[term as usize] = sizes[term as usize].max(size * x[variable as usize].abs());
    }
    let prices = frozen_by_term(round, agent, 0);
    let terms = prices.iter().zip(&sizes).zip(&agent.local.term_scales);
    terms.filter(|((y, _), _)| **y != 0.0).fold([0.0; 3], |[a, b, c], ((y, size), scale)| {
        [a + y.abs() * size, b + y.abs() / scale, c + scale * size]
    })
}

/// The frozen multiplier (part 0) or its direction (part 1) for each term.
fn frozen_by_term(round: &Round, agent: &View, part: usize) -> Scratch {
    let mut values = Scratch::filled(0.0, agent.local.terms.len());
    for (term, row) in agent.local.own_terms() {
        values[term] = round.frozen[row][part];
    }
    for link in agent.links.iter().filter(|link| link.is_present()) {
        let heard = link.control.as_deref().map_or(&[][..], |control| &control.frozen);
        for (term, pair) in link.mine.iter().zip(heard.as_chunks::<2>().0) {
            values[*term as usize] = pair[part];
        }
    }
    values
}

fn resolve(
    round: &Round,
    agent: &mut View,
    candidate: &mut Candidate,
    terms: &mut [f64],
) -> Result<(), Stop> {
    let (directive, Candidate { x, local_prices, tally }) = (round.directive.clone(), candidate);
    let first = directive.round.number == 1;
    if first {
        let totals = directive.totals.as_ref();
        let lowest = totals.is_some_and(|(_, lowest)| *lowest == agent.local.id);
        agent.local.oracle.set_totals(totals.map(|(totals, _)| totals), lowest);
    }
    let gain = agent.rule.tunable().map_or(1.0, |rule| rule.prepare_check(agent.local));
    tally.strain = agent.rule.tunable().map_or(0.0, |rule| rule.strain());
    let mut prices = frozen_by_term(round, agent, 0);
    prices.iter_mut().for_each(|price| *price *= gain);
    // A term that the oracle forgets to write must not pass as met.
    terms.fill(f64::NAN);
    agent.local.try_out(&prices, None, x, terms)?;
    let oracle = &agent.local.oracle;
    (*local_prices, tally.cost) = (oracle.local_prices(), oracle.cost(x));
    if !tally.cost.is_finite() {
        return Err(Stop::Fault(format!(
            "its oracle gave the cost {} at its own minimiser",
            tally.cost
        )));
    }
    tally.flaw = oracle.flaw(x, agent.config.settings.tolerance).map(Into::into);
    let recheck = oracle.recheck(x);
    tally.violation = recheck.violation;
    tally.excess = recheck.relative / agent.config.settings.tolerance;
    // A variable that has come this far rests on what only stands for no limit.
    let endless = x.iter().any(|x| x.abs() >= NO_LIMIT);
    tally.imbalance = if endless { 1.0 } else { recheck.error };
    tally.cost_size = tally.cost.abs();
    tally.turnover = prices.iter().zip(&*terms).map(|(price, term)| (price * term).abs()).sum();
    if directive.rebase {
        [tally.primal, tally.dual] = round.moved;
    }

    let scales = &agent.local.variable_scales;
    let sizes: Scratch =
        x.iter().zip(scales).map(|(x, scale)| x.abs().max(scale * directive.typical)).collect();
    if directive.certify {
        let direction = frozen_by_term(round, agent, 1);
        tally.proof = infeasibility::prove(agent.local, &direction, x, terms, &sizes);
    }
    if !directive.is_probe() {
        let (squares, blind) = weigh_residuals(round, agent, x, &prices, &sizes, tally);
        let exact = (recheck.error == 0.0).then_some(squares);
        tally.fall = bound::fall(agent.local, &prices, x, terms, tally.cost, exact);
        if blind && tally.fall != Some(0.0) {
            tally.imbalance = 1.0;
        }
        if first {
            let least_cost = bound::least_cost(agent.local, x, tally.cost);
            tally.opening = Some(Box::new(Opening { least_cost, ..Opening::default() }));
        }
    }
    object(round, agent, tally, first);
    Ok(())
}

/// Takes in the residuals r = ρ(x − x⁺), which are the slopes of the agent's part of the
/// Lagrangian at its candidate x⁺. Returns Σ r², and whether some weight is so large that a
/// slope of the cost would not move its variable.
fn weigh_residuals(
    round: &Round,
    agent: &mut View,
    x: &[f64],
    prices: &[f64],
    sizes: &[f64],
    tally: &mut Tally,
) -> (f64, bool) {
    let (local, mut squares, mut blind) = (&*agent.local, 0.0, false);
    let (slopes, priced) = (local.cost_slopes(), local.price_sizes(prices));
    // Without slopes, the prices say how steep the cost is.
    let (rho, rule) = (local.oracle.strong_convexity(), agent.rule.tunable());
    let stakes = slopes.as_deref().unwrap_or(&priced).iter().zip(x).enumerate();
    let stakes = stakes.map(|(v, (slope, x))| {
        // Along a curve the typical slope may be far from the one here, which the prices show.
        let curved = rule.as_ref().is_some_and(|rule| rule.curvature(v) > 0.0);
        (if curved { priced[v] } else { *slope } * x).abs() + rho * x * x
    });
    tally.stake = stakes.filter(|stake| stake.is_finite()).sum();
    let Some(rule) = rule else { return (0.0, false) };
    for (v, (&x, weight)) in x.iter().zip(&local.weights).enumerate() {
        let (moved, bent) = ((local.x[v] - x).abs(), rule.curvature(v) * x.abs());
        tally.agitation += weight * moved * moved;
        tally.stake += bent * x.abs();
        let slope = slopes.as_ref().map(|slopes| slopes[v].abs()).filter(|s| s.is_normal());
        blind |= slope
            .is_some_and(|slope| STILL * weight * x.abs() > RESOLVED * (slope + bent + priced[v]));
        if moved <= STILL * x.abs() || *weight == 0.0 {
            continue;
        }
        let residual = weight * moved;
        tally.gap += residual * sizes[v];
        squares += residual * residual;
        let floor = || PRICE_FLOOR * round.directive.price * rule.load(v);
        let summands = slope.unwrap_or_else(floor) + bent + priced[v];
        tally.imbalance = tally.imbalance.max((residual / summands).min(1.0));
    }
    (squares, blind)
}

/// Says so if no candidate of this epoch can be the optimum.
fn object(round: &Round, agent: &View, tally: &mut Tally, first: bool) {
    let tolerance = agent.config.settings.tolerance;
    let refusal = (first || round.objected)
        .then(|| disagreement(agent.local, agent.links, tolerance))
        .flatten();
    let refusal = refusal.map(|message| Objection { refused: true, message });
    let unbounded = agent.local.unbounded.as_ref().map(|cause| Objection {
        refused: false,
        message: format!("agent {:?}: {cause}", agent.local.name),
    });
    tally.objection = refusal.or(unbounded).map(Box::new);
    if tally.objection.is_some() {
        (tally.gap, tally.fall) = (OBJECTED, None);
    }
}

/// Sums the agent's own rows, and files its point.
pub(super) fn tally(round: &mut Round, agent: &mut View, candidate: Candidate) -> Tally {
    let Candidate { x, local_prices, mut tally } = candidate;
    let residuals = rows::judge(round, agent, &mut tally);
    round.objected = tally.objection.is_some();
    if round.id().number > 0 {
        let (variables, frozen) = (x.len() as u32, &round.frozen);
        let mut values = Vec::with_capacity(x.len() + 3 * frozen.len() + local_prices.len());
        values.extend(&x);
        values.extend(frozen.iter().map(|[y, _]| y));
        values.extend(&residuals);
        values.extend(frozen.iter().map(|[_, direction]| direction));
        values.extend(local_prices);
        let (cost, weight, version) = (tally.cost, round.weight, agent.version);
        let rows = frozen.len() as u32;
        let point = Point { values: values.into(), variables, rows, cost, weight, version };
        agent.notices.push(Notice::Candidate(round.id(), point));
    }
    tally
}
