//! The arithmetic of one agent's check.

use crate::{
    Member, Proximal, SilencePolicy, Status,
    agent::{Machine, Notice, Presence, Stop, respond},
    method::Rule,
    oracle::describe_row,
    wire::{Proof, Tally},
};

/// A proof of infeasibility covers points whose unbounded variables are up to this many times
/// their present size, or the typical size if that is larger.
pub(super) const FAR_REACH: f64 = 1e5;
/// The reach of the weaker test, which only starts a probe.
const NEAR_REACH: f64 = 2.0;

/// An agent's part of a checked point.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Point {
    /// x, then the multipliers, the residuals and the directions of the rows, then local prices.
    pub values: Box<[f64]>,
    pub variables: u32,
    pub rows: u32,
    pub cost: f64,
    pub weight: f64,
    pub version: u64,
}

pub(super) struct Candidate {
    x: Vec<f64>,
    local_prices: Vec<f64>,
    tally: Tally,
}

impl Machine {
    /// Solves at the frozen multipliers. A survey takes the point as it stands.
    pub(super) fn solve_candidate(&mut self) -> Result<Candidate, Stop> {
        let (id, updates) = (self.local.id, self.updates);
        let tally = Tally {
            members: 1,
            lowest: id,
            updates,
            variables: self.local.x.len() as u64,
            ..Tally::default()
        };
        let mut candidate = Candidate { x: self.local.x.to_vec(), local_prices: Vec::new(), tally };
        let mut terms = self.local.terms.to_vec();
        if self.round.id().number == 0 {
            self.survey(&mut candidate.tally)?;
        } else {
            self.resolve(&mut candidate, &mut terms)?;
        }
        let local = &self.local;
        candidate.tally.extent =
            candidate.x.iter().zip(&local.variable_scales).map(|(x, s)| x.abs() / s).sum();
        let mut sizes: Vec<f64> = terms.iter().map(|term| term.abs()).collect();
        local.oracle.term_sizes(&candidate.x, &mut sizes);
        for ((checked, term), size) in self.round.checked.iter_mut().zip(terms).zip(sizes) {
            *checked = [term, if size.is_finite() { size.abs() } else { term.abs() }];
        }
        Ok(candidate)
    }

    /// The frozen multiplier (part 0) or its direction (part 1) for each term.
    fn frozen_by_term(&self, part: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.local.terms.len()];
        for (term, row) in self.local.own_terms() {
            values[term] = self.round.frozen[row][part];
        }
        for link in self.links.iter().filter(|link| link.is_present()) {
            let heard = link.control.as_deref().map_or(&[][..], |control| &control.frozen);
            for (term, pair) in link.mine.iter().zip(heard.as_chunks::<2>().0) {
                values[*term as usize] = pair[part];
            }
        }
        values
    }

    fn resolve(&mut self, candidate: &mut Candidate, terms: &mut [f64]) -> Result<(), Stop> {
        let gain = match &mut self.rule {
            Rule::Auto(auto) => auto.prepare_check(&mut self.local),
            Rule::Paper(_) => 1.0,
        };
        let mut prices = self.frozen_by_term(0);
        prices.iter_mut().for_each(|price| *price *= gain);
        // A term that the oracle forgets to write must not pass as met.
        terms.fill(f64::NAN);
        let (local, Candidate { x, local_prices, tally }) = (&mut self.local, candidate);
        respond(&mut *local.oracle, &prices, Proximal::new(&local.weights, &local.x), x, terms)?;
        *local_prices = local.oracle.local_prices();
        tally.cost = local.oracle.cost(x);
        if !tally.cost.is_finite() {
            return Err(Stop::Fault(format!(
                "its oracle gave the cost {} at its own minimiser",
                tally.cost
            )));
        }
        tally.cost_size = tally.cost.abs();
        tally.turnover = prices.iter().zip(&*terms).map(|(price, term)| (price * term).abs()).sum();

        let typical = self.round.directive.typical;
        let sizes =
            x.iter().zip(&local.variable_scales).map(|(x, scale)| x.abs().max(scale * typical));
        for (((size, x), centre), weight) in
            sizes.clone().zip(&*x).zip(&local.x).zip(&local.weights)
        {
            let moved = (centre - x).abs();
            tally.gap += weight / gain * moved * size;
            tally.agitation += weight / gain * moved * moved;
        }
        if self.round.directive.rebase {
            [tally.primal, tally.dual] = self.round.moved;
        }
        if self.round.directive.certify {
            let sizes: Vec<f64> = sizes.collect();
            tally.proof = self.prove(&sizes, terms);
        }
        Ok(())
    }

    /// This agent's part of Σᵢ inf ⟨d, gᵢ⟩.
    fn prove(&mut self, sizes: &[f64], terms: &[f64]) -> Option<Box<Proof>> {
        let direction = self.frozen_by_term(1);
        let here: f64 = direction.iter().zip(terms).map(|(d, term)| d * term).sum();
        let mut infimum = |factor: f64| {
            if sizes.is_empty() || direction.iter().all(|d| *d == 0.0) {
                return Some(here);
            }
            let reach: Vec<f64> = sizes.iter().map(|size| factor * size).collect();
            let bound =
                self.local.oracle.infimum(&direction, &reach).filter(|bound| bound.is_finite());
            bound.map(|bound| bound.min(here))
        };
        Some(Box::new(Proof {
            far: infimum(FAR_REACH)?,
            near: infimum(NEAR_REACH)?,
            ..Proof::default()
        }))
    }

    /// Says who takes part, and how steep the costs are in natural units.
    fn survey(&mut self, tally: &mut Tally) -> Result<(), Stop> {
        tally.weight = self.weight;
        if self.config.controller {
            tally.roster.push(Member::new(self.local.id, self.version));
        }
        tally.absent.extend(self.links.iter().filter_map(|link| match link.presence {
            Presence::Absent(policy) => Some((link.peer, policy)),
            _ => None,
        }));
        let (local, Rule::Auto(auto)) = (&mut self.local, &mut self.rule) else { return Ok(()) };
        let coupled: Vec<usize> = (0..local.x.len()).filter(|at| auto.load(*at) > 0.0).collect();
        if coupled.is_empty() || self.weight > 0.0 {
            return Ok(());
        }
        let scales = local.variable_scales.clone();
        tally.primal =
            coupled.iter().map(|&at| local.x[at].powi(2) * auto.load(at) / scales[at]).sum();
        if let Some(slopes) =
            local.oracle.cost_slopes().filter(|slopes| slopes.len() == scales.len())
        {
            let squares = coupled.iter().map(|&at| slopes[at].powi(2) * scales[at] / auto.load(at));
            tally.dual = squares.filter(|square| square.is_finite()).sum();
            return Ok(());
        }
        // The change of cost between the points of the domain nearest to two others.
        auto.set_projecting_weights(local);
        let (prices, mut terms) = (vec![0.0; local.terms.len()], local.terms.to_vec());
        let mut sample = |step: f64| -> Result<(Vec<f64>, f64), Stop> {
            let centre: Vec<f64> = local.x.iter().zip(&scales).map(|(x, s)| x + step * s).collect();
            let mut x = local.x.to_vec();
            respond(
                &mut *local.oracle,
                &prices,
                Proximal::new(&local.weights, &centre),
                &mut x,
                &mut terms,
            )?;
            let cost = local.oracle.cost(&x);
            Ok((x, cost))
        };
        let ((low, low_cost), (high, high_cost)) = (sample(-1.0)?, sample(1.0)?);
        let distance: f64 = coupled
            .iter()
            .map(|&at| (high[at] - low[at]).powi(2) * auto.load(at) / scales[at])
            .sum();
        tally.dual = Some((high_cost - low_cost).powi(2) / distance)
            .filter(|s| s.is_finite())
            .unwrap_or(0.0);
        Ok(())
    }

    /// Sums the agent's own rows, and adds its children's tallies.
    pub(super) fn tally(&mut self, candidate: Candidate) -> Result<Tally, Stop> {
        let Candidate { mut x, local_prices, mut tally } = candidate;
        let rows = self.sum_rows();
        let (local, directive) = (&self.local, &self.round.directive);
        let tolerance = self.config.settings.tolerance;
        for (at, (row, [y, direction])) in rows.iter().zip(&self.round.frozen).enumerate() {
            let (scale, inequality) = (local.row_scales[at], at < local.inequalities());
            let violation = if inequality { row.residual.max(0.0) } else { row.residual.abs() };
            tally.extent += scale * violation;
            if directive.round.number == 0 {
                tally.primal += (scale * row.residual).powi(2) / row.terms.max(1.0);
                continue;
            }
            let floor =
                (1e-4 * tolerance * directive.typical / scale).min(1e-2 * tolerance).max(1e-12);
            let allowed = (tolerance * row.size).max(floor);
            tally.violation = tally.violation.max(violation);
            tally.excess = tally.excess.max(violation / allowed);
            tally.gap += (y * row.residual).abs();
            tally.payment += y * row.residual;
            if let Rule::Auto(auto) = &self.rule {
                tally.agitation += auto.step(at) * violation * violation;
            }
            if let Some(proof) = tally.proof.as_mut().filter(|_| *direction != 0.0) {
                proof.far += direction * row.frozen;
                proof.near += direction * row.frozen;
                // Far below the typical size of things, a bound is only the oracles' rounding.
                proof.margin += direction.abs() * allowed.max(1e-5 * directive.typical / scale);
            }
        }
        if let Some(proof) = &mut tally.proof {
            proof.rows = self.rows_in_conflict();
        }

        if directive.round.number > 0 {
            let (variables, frozen) = (x.len() as u32, &self.round.frozen);
            x.extend(frozen.iter().map(|[y, _]| y));
            x.extend(rows.iter().map(|row| row.residual));
            x.extend(frozen.iter().map(|[_, direction]| direction));
            x.extend(local_prices);
            let (cost, weight, version) = (tally.cost, self.weight, self.version);
            let point = Point {
                values: x.into(),
                variables,
                rows: rows.len() as u32,
                cost,
                weight,
                version,
            };
            self.notices.push(Notice::Candidate(directive.round, point));
        }
        let controls = self
            .links
            .iter()
            .filter(|link| link.is_present())
            .filter_map(|link| link.control.as_deref());
        for child in
            controls.filter(|control| control.parent).filter_map(|control| control.tally.as_ref())
        {
            tally.absorb(child);
        }
        if !tally.is_sound() {
            return Err(Stop::End(Status::Diverged, "the sums of its check overflowed".into()));
        }
        Ok(tally)
    }

    fn sum_rows(&self) -> Vec<RowSum> {
        let mut rows = vec![RowSum::default(); self.local.multipliers.len()];
        for (term, row) in self.local.own_terms() {
            rows[row].add(self.round.checked[term]);
        }
        for link in &self.links {
            match (link.presence, link.control.as_deref()) {
                (Presence::Present, Some(control)) => {
                    for (row, checked) in link.theirs.iter().zip(control.checked.as_chunks().0) {
                        rows[*row as usize].add(*checked);
                    }
                }
                (Presence::Absent(SilencePolicy::Freeze), _) => {
                    for (row, [term, ..]) in link.terms_heard() {
                        // Only those who take part set the size against which a row is judged.
                        rows[row].add([*term, 0.0]);
                        rows[row].frozen += term;
                    }
                }
                _ => {}
            }
        }
        rows
    }

    /// The owned rows with the largest scaled directions, by name.
    fn rows_in_conflict(&self) -> Vec<(f64, String)> {
        let local = &self.local;
        let sizes =
            self.round.frozen.iter().zip(&local.row_scales).map(|([_, d], scale)| d.abs() / scale);
        let mut rows: Vec<(f64, usize)> = sizes.zip(0..).filter(|(size, _)| *size > 0.0).collect();
        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        let name = |slot| describe_row(&*local.oracle, local.shape.row_at(local.id, slot), slot);
        rows.into_iter().take(Tally::NAMED_ROWS).map(|(size, slot)| (size, name(slot))).collect()
    }
}

#[derive(Clone, Copy, Default)]
struct RowSum {
    residual: f64,
    size: f64,
    terms: f64,
    /// The part of the residual that comes from frozen agents.
    frozen: f64,
}

impl RowSum {
    fn add(&mut self, [term, size]: [f64; 2]) {
        self.residual += term;
        self.size = self.size.max(size);
        self.terms += 1.0;
    }
}
