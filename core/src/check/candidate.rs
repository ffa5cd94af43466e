//! One agent's candidate: its minimiser at the frozen multipliers, evaluated from the model.

use smallvec::smallvec;

use super::{View, bound, infeasibility, parallel, ray, round::Round, rows, rule::FINER};
use crate::{
    Magnitude, Member, NO_LIMIT, Proximal, ROUNDING, SilencePolicy, Totals,
    method::{self, Follower},
    result::Point,
    state::{Notice, Presence, Scratch, Stop, disagreement},
    wire::{Objection, Opening, Products, Tally},
};

/// A move below this fraction of a variable is rounding.
const STILL: f64 = 1e-14;

pub(super) struct Candidate {
    pub x: Scratch,
    local_prices: Vec<f64>,
    pub tally: Tally,
}

/// Solves at the frozen multipliers. A survey takes the point as it stands.
pub(super) fn solve(
    round: &mut Round,
    follower: &mut Follower,
    agent: &mut View,
) -> Result<Candidate, Stop> {
    let (lowest, updates, variables) = (agent.local.id, agent.updates, agent.local.x.len() as u64);
    let mut tally = Tally { members: 1, lowest, updates, variables, ..Tally::default() };
    let mut x: Scratch = agent.local.x.iter().copied().collect();
    let mut terms: Scratch = agent.local.terms.iter().copied().collect();
    let mut local_prices = Vec::new();
    if round.id().number == 0 {
        survey(round, follower, agent, &mut tally)?;
        let mut sizes: Scratch = terms.iter().map(|term| term.abs()).collect();
        if !x.is_empty() {
            sizes.fill(0.0);
            agent.local.oracle.least_term_sizes(&mut sizes);
        }
        round.offer(&terms, &sizes);
        round.sketches[0] = parallel::of_terms(agent.local);
    } else if round.directive.unchecked_trial().is_some() {
        let prices = round.by_term(agent, 0);
        round.checked.fill([0.0; 2]);
        let part = follower.newton.as_mut();
        let sizes = part.and_then(|part| part.answer(agent.local, &prices, &mut round.checked));
        tally.products = sizes.map(|sizes| Box::new(Products { sizes, ..Products::default() }));
    } else if let Some(part) = follower.newton.as_ref().filter(|_| round.directive.trial.is_some())
    {
        let (near, gain) = part.proximal();
        let prices: Scratch = round.by_term(agent, 0).iter().map(|price| gain * price).collect();
        terms.fill(f64::NAN);
        let checked = agent.local.try_near(&prices, near, &mut x, &mut terms).and_then(|()| {
            local_prices = agent.local.oracle.local_prices();
            evaluate(round, agent, near, &x, &terms, &prices, &mut tally)
        });
        // The search tries extreme prices, so a solver that fails there must not end the run.
        if checked.is_err() {
            round.checked.fill([0.0; 2]);
            x.copy_from_slice(&agent.local.x);
            (tally.excess, tally.flaw) = (f64::MAX, Some("its oracle had no answer".into()));
        }
    } else {
        let gain = agent.rule.weighted().map_or(1.0, |rule| rule.prepare_check(agent.local));
        let prices: Scratch = round.by_term(agent, 0).iter().map(|price| gain * price).collect();
        // A term that the oracle forgets to write must not pass as met.
        terms.fill(f64::NAN);
        prepare(round, follower, agent, &mut tally);
        let (weights, centre): (Scratch, _) =
            (agent.local.weights.iter().copied().collect(), x.clone());
        agent.local.try_out(&prices, None, &mut x, &mut terms)?;
        local_prices = agent.local.oracle.local_prices();
        evaluate(round, agent, Proximal::new(&weights, &centre), &x, &terms, &prices, &mut tally)?;
        // The terms of the absent are in no agent's sum.
        if !agent.links.iter().any(|link| matches!(link.presence, Presence::Absent(_))) {
            tally.attained = follower.least_along(&round.by_term(agent, 1), &terms);
        }
    }
    tally.extent = agent.local.extent(&x);
    Ok(Candidate { x, local_prices, tally })
}

/// Round 0 of an epoch finds out who takes part.
fn survey(
    round: &Round,
    follower: &Follower,
    agent: &mut View,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let (id, name) = (agent.local.id, &agent.local.name);
    if agent.config.controller {
        tally.roster.push(Member::new(id, agent.version, agent.step));
    }
    if let Some(cause) = &agent.local.isolated {
        tally.absent.push((id, SilencePolicy::Freeze));
        tally.isolated.push((id, format!("agent {name:?}: {cause}")));
    }
    tally.absent.extend(agent.links.iter().filter_map(|link| match link.presence {
        Presence::Absent(policy) => Some((link.peer, policy)),
        _ => None,
    }));
    let whole = agent.links.iter().all(|link| link.is_present());
    (tally.weight, tally.summands) = (follower.weight, round.summands[1]);
    tally.opening = Some(Box::new(Opening {
        refinement: round.refinement,
        totals: agent.local.oracle.totals().map(|totals| Totals { whole, ..totals }),
        stamp: agent.config.needs.tuning.then_some(agent.stamp),
        ..Opening::default()
    }));
    let cold = agent.rule.tunable().filter(|_| follower.weight == 0.0);
    cold.map_or(Ok(()), |rule| method::survey(agent.local, rule, tally))
}

/// Passes the survey's totals to the oracle, and the steering's figures to the root.
fn prepare(round: &mut Round, follower: &Follower, agent: &mut View, tally: &mut Tally) {
    if round.id().number == 1 {
        let totals = round.directive.totals.as_ref();
        let lowest = totals.is_some_and(|(_, lowest)| *lowest == agent.local.id);
        agent.local.oracle.set_totals(totals.map(|(totals, _)| totals), lowest);
        round.parallel = parallel::pairs(&round.sketches[1], agent);
    }
    tally.strain = agent.rule.tunable().map_or(0.0, |rule| rule.strain());
    if round.directive.rebase {
        [tally.price_movement, tally.variable_movement] = follower.moved;
    }
}

/// Evaluates the candidate `x`, and adds this agent's part of each certificate to `tally`.
fn evaluate(
    round: &mut Round,
    agent: &mut View,
    near: Proximal<'_>,
    x: &[f64],
    terms: &[f64],
    prices: &[f64],
    tally: &mut Tally,
) -> Result<(), Stop> {
    let (directive, tolerance) = (round.directive.clone(), agent.config.settings.tolerance);
    let oracle = &agent.local.oracle;
    let (cost, recheck) = (oracle.cost(x), oracle.recheck(x));
    if !cost.is_finite() {
        return Err(Stop::Fault(format!("its oracle gave the cost {cost} at its own minimiser")));
    }
    (tally.cost, tally.cost_size) = (cost, cost.abs());
    (tally.violation, tally.excess) = (recheck.violation, recheck.relative / tolerance);
    tally.priced_terms_size =
        prices.iter().zip(terms).map(|(price, term)| (price * term).abs()).sum();
    tally.parallel =
        round.parallel.iter().any(|pair| pair.iter().all(|at| prices[*at as usize] != 0.0));
    tally.flaw = oracle.flaw(x, tolerance).map(Into::into);
    let priced_rounding = weigh_terms(round, agent, x, terms, tally);

    let scales = &agent.local.variable_scales;
    let sizes: Scratch =
        x.iter().zip(scales).map(|(x, scale)| x.abs().max(scale * directive.typical)).collect();
    if directive.certify {
        let direction = round.by_term(agent, 1);
        tally.proof = infeasibility::prove(agent.local, &direction, x, terms, &sizes);
    }
    if !directive.is_probe() {
        let (squares, is_blind) = weigh_residuals(round, agent, near, x, prices, &sizes, tally);
        let exact = (recheck.error == 0.0).then_some(squares);
        let lagrangian_gap = bound::lagrangian_gap(agent.local, prices, x, terms, cost, exact);
        // A variable this large sits on a bound that only stands for "no limit".
        let is_endless = x.iter().any(|x| x.abs() >= NO_LIMIT);
        let is_unsure =
            is_endless || (is_blind && lagrangian_gap.is_none_or(|gap| gap > priced_rounding));
        let is_unsure = is_unsure || recheck.error > FINER * tolerance;
        (tally.imbalance, tally.doubt) =
            (if is_unsure { 1.0 } else { tally.imbalance }, recheck.gap);
        tally.lagrangian_gap = lagrangian_gap.map(|gap| gap + priced_rounding);
        if directive.round.number == 1 {
            let least_cost = bound::least_cost(agent.local, x, cost, tally.rounding);
            tally.opening = Some(Box::new(Opening { least_cost, ..Opening::default() }));
        }
    }
    if directive.seeks_ray() {
        tally.ray = ray::follow(agent.local, x, directive.typical, &mut round.checked);
    }
    object(round, agent, tally);
    Ok(())
}

/// Offers the terms to their owners, and adds their sizes and the cost's rounding to `tally`.
/// Returns Σ |y| times the rounding error of each term.
fn weigh_terms(
    round: &mut Round,
    agent: &View,
    x: &[f64],
    terms: &[f64],
    tally: &mut Tally,
) -> f64 {
    let local = &*agent.local;
    let mut sizes: Scratch = terms.iter().map(|term| term.abs()).collect();
    local.oracle.term_sizes(x, &mut sizes);
    round.offer(terms, &sizes);
    // A term's size is that of its largest summand, since the summands may cancel.
    sizes.iter_mut().zip(&round.checked).for_each(|(size, [_, offered])| *size = *offered);
    for &Magnitude { term, variable, size } in &local.magnitudes {
        sizes[term as usize] = sizes[term as usize].max(size * x[variable as usize].abs());
    }
    // An oracle that computes no bound on its rounding is taken to be exact to the last digit.
    let mut roundings: Scratch = sizes.iter().map(|size| f64::EPSILON * size).collect();
    let own = local.oracle.rounding(x, &mut roundings);
    [tally.rounding, tally.summands] = own.unwrap_or_else(|| {
        // The oracle gives no summands, so estimate them from the cost's curvature.
        let convexity = local.oracle.strong_convexity();
        tally.reach = x.iter().map(|x| convexity * x * x).filter(|part| part.is_finite()).sum();
        [f64::EPSILON * tally.cost_size, tally.cost_size + ROUNDING * tally.reach]
    });

    let (prices, mut priced_rounding) = (round.by_term(agent, 0), 0.0);
    for (at, y) in prices.iter().map(|y| y.abs()).enumerate().filter(|(_, y)| *y > 0.0) {
        let (size, scale) = (sizes[at], local.term_scales[at]);
        let parts = [y * size, y / scale, scale * size];
        tally.binding.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        priced_rounding += y * roundings[at];
    }
    priced_rounding
}

/// Takes in the residuals r = ρ(x − x⁺), which are the slopes of the agent's part of the
/// Lagrangian at its candidate x⁺. Returns Σ r², and whether some weight is so large that a
/// slope of the cost would not move its variable.
fn weigh_residuals(
    round: &Round,
    agent: &mut View,
    near: Proximal<'_>,
    x: &[f64],
    prices: &[f64],
    sizes: &[f64],
    tally: &mut Tally,
) -> (f64, bool) {
    let (local, mut squares, mut is_blind) = (&*agent.local, 0.0, false);
    let (slopes, priced) = (local.cost_slopes(), local.price_sizes(prices));
    // If the oracle gives no slopes, the priced terms that balance them stand in.
    let (rho, rule) = (local.oracle.strong_convexity(), agent.rule.weighted());
    let mut curvature: Scratch = smallvec![0.0; x.len()];
    if rule.is_some() {
        local.oracle.curvature(x, &mut curvature);
        curvature.iter_mut().for_each(|mu| *mu = if mu.is_finite() { mu.max(0.0) } else { 0.0 });
    }
    let sizes_of_costs = slopes.as_deref().unwrap_or(&priced).iter().zip(x).enumerate();
    let sizes_of_costs = sizes_of_costs.map(|(v, (slope, x))| {
        // A curved cost's slope here may be far from its typical one, so use the priced terms.
        (if curvature[v] > 0.0 { priced[v] } else { *slope } * x).abs() + rho * x * x
    });
    tally.cost_size_without_constants = sizes_of_costs.filter(|size| size.is_finite()).sum();
    let Some(rule) = rule else { return (0.0, false) };
    let finest = FINER * agent.config.settings.tolerance;
    for (v, (&x, weight)) in x.iter().zip(near.weights()).enumerate() {
        let (moved, bent) = ((near.centre()[v] - x).abs(), curvature[v] * x.abs());
        tally.agitation += weight * moved * moved;
        tally.cost_size_without_constants += bent * x.abs();
        let slope = slopes.as_ref().map(|slopes| slopes[v].abs()).filter(|s| s.is_normal());
        // A variable with no cost of its own is judged against a share of the typical price.
        let own = slope.unwrap_or_else(|| FINER * round.directive.price * rule.load(v));
        let summands = own + bent + priced[v];
        if x != 0.0 && bent == 0.0 {
            tally.reach += slope.unwrap_or(0.0) * sizes[v];
        }
        is_blind |= slope.is_some() && STILL * weight * x.abs() > finest * summands;
        if moved > STILL * x.abs() && *weight > 0.0 {
            let residual = weight * moved;
            // Curvature limits how far the variable can go, even if its scale is huge.
            tally.gap += residual * sizes[v].min(x.abs() + summands / curvature[v]);
            squares += residual * residual;
            tally.imbalance = tally.imbalance.max((residual / summands).min(1.0));
            // Huge prices may cancel, so also judge the residual against the cost's own slope.
            let cost = slope.unwrap_or(0.0) + curvature[v] * sizes[v];
            let deciding = if cost > 0.0 { cost + finest * priced[v] } else { summands };
            tally.movement = tally.movement.max((residual / deciding).min(1.0));
        }
    }
    (squares, is_blind)
}

/// Reports a disagreement with a neighbour, or a local cost that is unbounded.
fn object(round: &Round, agent: &View, tally: &mut Tally) {
    let tolerance = agent.config.settings.tolerance;
    let refusal = (round.id().number == 1 || round.objected)
        .then(|| disagreement(agent.local, agent.links, tolerance))
        .flatten();
    let refusal = refusal.map(|message| Objection { refused: true, message });
    let unbounded = agent.local.unbounded.as_ref().map(|cause| Objection {
        refused: false,
        message: format!("agent {:?}: {cause}", agent.local.name),
    });
    tally.objection = refusal.or(unbounded).map(Box::new);
}

/// Sums the agent's own rows, and hands its candidate to the node.
pub(super) fn tally(
    round: &mut Round,
    follower: &mut Follower,
    agent: &mut View,
    candidate: Candidate,
) -> Tally {
    let Candidate { x, local_prices, mut tally } = candidate;
    if let Some(trial) = round.directive.unchecked_trial() {
        let sums = rows::sum(round, agent);
        let sums = sums.iter().map(|row| [row.residual, row.sizes]);
        let products = (follower.newton.as_mut().zip(tally.products.take()))
            .map(|(part, own)| part.products(trial, agent.local, sums, own.sizes));
        tally.products = products.filter(Products::is_sound).map(Box::new);
        return tally;
    }
    if let Some(opening) = tally.opening.as_mut().filter(|_| round.id().number == 0) {
        opening.best = follower.best.merit();
        round.sketches[1] = parallel::of_rows(&round.sketches[0], agent);
    } else if agent.config.needs.tuning {
        follower.best.offer(&round.frozen, &x);
    }
    let weight = follower.weight;
    let residuals = rows::judge(round, agent, &mut tally);
    round.objected = tally.objection.is_some();
    if round.id().number > 0 {
        tally.illegal = round.rounder.as_mut().map(|own| Box::new(own.tally(agent.local.id, &x)));
        round.summands[0] = tally.summands + tally.reach;
        let (variables, frozen) = (x.len() as u32, &round.frozen);
        let mut values = Vec::with_capacity(x.len() + 3 * frozen.len() + local_prices.len());
        values.extend(&x);
        values.extend(frozen.iter().map(|[y, _]| y));
        values.extend(&residuals);
        values.extend(frozen.iter().map(|[_, direction]| direction));
        values.extend(local_prices);
        let (cost, rows, version) = (tally.cost, frozen.len() as u32, agent.version);
        let point = Point { values: values.into(), variables, rows, cost, weight, version };
        agent.notices.push(Notice::Candidate(round.id(), point));
    }
    tally
}
