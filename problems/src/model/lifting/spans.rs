//! Gives each function of several agents' variables to one agent, its *host*.
//!
//! What other agents add to an argument is replaced by one new variable of the host's, and a helper
//! row ties that variable to their sum. So the host learns the sum, and the others do not learn the
//! function.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use uzawa_core::AgentId;

use super::{Links, Origin};
use crate::local::{Call, Curve, Part, Role, Summand, Trend};
use crate::model::expr::Written;
use crate::model::{ConstraintId, Expr, Model, ModelError, Sense, Stored, Variable};

type Sum = Vec<Written>;

/// From this many agents on, a function runs over the links in parts, and not to one host.
const MANY: usize = 8;

pub(super) struct Lifter<'a> {
    pub model: &'a mut Model,
    links: &'a Links,
    /// How many functions each agent hosts.
    hosted: HashMap<AgentId, usize>,
    /// Of the cost or the constraint in hand: where it stands, its helpers so far, and the hosts'
    /// copies of single variables.
    origin: Origin,
    name: String,
    unguardable: Option<String>,
    helpers: usize,
    copies: HashMap<(AgentId, Variable), Variable>,
}

impl<'a> Lifter<'a> {
    pub fn new(model: &'a mut Model, links: &'a Links) -> Self {
        let (hosted, name, unguardable, helpers, copies) = Default::default();
        Self { model, links, hosted, origin: Origin::Cost, name, unguardable, helpers, copies }
    }

    fn begin(&mut self, origin: Origin, name: &str, unguardable: Option<String>) {
        (self.origin, self.name, self.unguardable) = (origin, name.to_owned(), unguardable);
        (self.helpers, self.copies) = Default::default();
    }

    /// Deals a cost out to the agents. `host` is the one that it was given to, if any.
    pub fn cost(
        &mut self,
        name: &str,
        cost: Expr,
        host: Option<AgentId>,
    ) -> Result<(), ModelError> {
        cost.flaw.map_or(Ok(()), |flaw| Err(ModelError::new(name, flaw)))?;
        self.begin(Origin::Cost, name, None);
        let (mut whole, mut parts) = (Vec::new(), Vec::new());
        for summand in cost.summands() {
            match self.in_parts(&summand).filter(|_| host.is_none()) {
                Some(members) => parts.extend(self.divide(summand, &members)),
                None => whole.push(summand),
            }
        }
        parts.extend(self.separate(whole, 1.0, host));
        let Some(first) = host.or(self.model.drafts().next().map(|(id, _)| id)) else {
            return Ok(());
        };
        by_agent(parts, first)
            .into_iter()
            .for_each(|(agent, cost)| self.model.add_cost(agent, cost));
        Ok(())
    }

    pub fn constraint(
        &mut self,
        id: ConstraintId,
        unguardable: Option<String>,
    ) -> Result<(), ModelError> {
        let mut stored = self.model.constraints[&id].clone();
        let (owner, extras) = (stored.owner, stored.extras.get_or_insert_default());
        let written = stored.terms.values().chain(extras.cone.iter().flat_map(|(_, all)| all));
        if let Some(flaw) = written.filter_map(|expr| expr.flaw).next() {
            return Err(ModelError::at("constraint", &stored.name, flaw));
        }
        self.begin(Origin::Constraint(id), &stored.name, unguardable.clone());
        (stored.guarded, extras.unguardable) = (Some(false), unguardable);
        for argument in
            extras.cone.iter_mut().flat_map(|(_, all)| all).filter(|own| !own.is_curved())
        {
            let sum = self.argument(argument.summands().collect(), owner, Trend::Turns);
            *argument = sum.into_iter().map(expr).sum();
        }
        let left = Vec::from_iter(stored.terms.values().flat_map(Expr::summands));
        let (sign, is_cone) = (stored.sense.sign(), stored.cone().is_some());
        let is_one =
            stored.row.is_none() || left.iter().filter(|own| agents(own).len() > 1).count() == 1;
        self.model.store(id, stored);
        if !is_cone {
            let terms = by_agent(self.separate(left, sign, is_one.then_some(owner)), owner);
            self.model.replace_terms(id, terms);
        }
        Ok(())
    }

    /// The same sum with each summand within one agent. `sign` makes it convex.
    fn separate(&mut self, sum: Sum, sign: f64, host: Option<AgentId>) -> Sum {
        let forms = forms(&sum, sign);
        let lift = |summand: Written| {
            let among = agents(&summand);
            let form =
                among.first().and_then(|agent| forms.get(agent)).filter(|_| is_quadratic(&summand));
            if among.len() < 2 && form.is_none() {
                return summand;
            }
            let chooser = summand.own_parameters().next().map(|parameter| parameter.agent);
            let least_busy =
                || among.iter().copied().min_by_key(|agent| self.hosted.get(agent).copied());
            let Some(host) = chooser.or(host).or(form.copied()).or_else(least_busy) else {
                return summand;
            };
            *self.hosted.entry(host).or_default() += 1;
            match form {
                Some(_) => self.copied(summand, host),
                None => self.hosted_by(summand, host),
            }
        };
        sum.into_iter().map(lift).collect()
    }

    fn hosted_by(&mut self, summand: Written, host: AgentId) -> Written {
        let part = match summand.part {
            // Its new variable has no bounds, so only a cone keeps it positive in a constraint.
            Part::Curve(Curve::MinusLog, inner) if !matches!(self.origin, Origin::Cost) => {
                Part::Call(Call::MinusLog, vec![self.argument(inner, host, Trend::Turns)])
            }
            Part::Curve(curve, inner) => {
                Part::Curve(curve, self.argument(inner, host, Trend::Turns))
            }
            Part::Call(Call::Max, sums) => Part::Call(Call::Max, self.greatest(sums, host)),
            Part::Call(call, sums) => {
                let (count, sums) = (sums.len(), sums.into_iter().enumerate());
                Part::Call(
                    call,
                    sums.map(|(at, sum)| self.argument(sum, host, call.trend(at, count))).collect(),
                )
            }
            _ => return self.copied(summand, host),
        };
        Summand { part, ..summand }
    }

    /// The summand in the host's copies of single variables.
    fn copied(&mut self, summand: Written, host: AgentId) -> Written {
        let mut sum = |sum: Sum| {
            let (varying, fixed): (Sum, Sum) = sum
                .into_iter()
                .partition(|own| !own.is_constant() && own.own_parameters().next().is_none());
            let varying = Vec::from_iter(varying.into_iter().map(|own| self.copied(own, host)));
            [varying, self.argument(fixed, host, Trend::Turns)].concat()
        };
        let part = match summand.part {
            Part::Times(pair) => Part::Times(Box::new(pair.map(sum))),
            Part::Curve(curve, inner) => Part::Curve(curve, sum(inner)),
            Part::Variable(v) => Part::Variable(self.copy(v, host)),
            Part::Product(u, v) => Part::Product(self.copy(u, host), self.copy(v, host)),
            part => part,
        };
        Summand { part, ..summand }
    }

    fn copy(&mut self, variable: Variable, host: AgentId) -> Variable {
        if variable.agent == host {
            return variable;
        }
        let known = self.copies.get(&(host, variable)).copied();
        let copy = known
            .unwrap_or_else(|| self.standing_for(vec![plain(1.0, variable)], Sense::Equals, host));
        *self.copies.entry((host, variable)).or_insert(copy)
    }

    /// An argument of a function, within `host`. The function follows it with this `trend`.
    fn argument(&mut self, sum: Sum, host: AgentId, trend: Trend) -> Sum {
        let is_own = |summand: &Written| agents(summand).iter().all(|agent| *agent == host);
        let sense = if trend == Trend::Falls { Sense::AtLeast } else { Sense::AtMost };
        let (mut own, others): (Sum, Sum) =
            self.separate(sum, sense.sign(), None).into_iter().partition(is_own);
        match &others[..] {
            [] => {}
            [one @ Summand { part: Part::Variable(v), .. }]
                if one.own_parameters().next().is_none() =>
            {
                own.push(Summand { part: Part::Variable(self.copy(*v, host)), ..one.clone() });
            }
            _ => {
                // A row is judged by its size, which it keeps through these if all else tends to 0.
                let numbers = own.extract_if(.., |summand| agents(summand).is_empty());
                let others = Vec::from_iter(others.iter().cloned().chain(numbers));
                let sense =
                    if others.iter().all(Summand::is_affine) { Sense::Equals } else { sense };
                own.push(plain(1.0, self.standing_for(others, sense, host)));
            }
        }
        own
    }

    /// The arguments of a maximum, with one variable above all those that are not the host's own.
    fn greatest(&mut self, sums: Vec<Sum>, host: AgentId) -> Vec<Sum> {
        let sums = Vec::from_iter(sums.into_iter().map(|sum| self.separate(sum, 1.0, None)));
        let first = |sum: &Sum| sum.iter().flat_map(agents).find(|agent| *agent != host);
        let (others, mut own): (Vec<_>, Vec<_>) =
            sums.into_iter().partition(|sum| first(sum).is_some());
        // Along links each agent passes on the greatest value behind it.
        let members = BTreeSet::from_iter(others.iter().filter_map(first));
        let tree = (members.len() >= MANY).then(|| self.links.tree(host, &members).ok());
        let tree = tree.flatten().unwrap_or_default();
        let keepers = tree.keys().chain([&host]);
        let tops = BTreeMap::from_iter(keepers.map(|agent| (*agent, self.variable(*agent))));
        for (child, parent) in &tree {
            self.tie(vec![plain(1.0, tops[child])], Sense::AtMost, tops[parent]);
        }
        for sum in others {
            let top = first(&sum).and_then(|agent| tops.get(&agent)).unwrap_or(&tops[&host]);
            self.tie(sum, Sense::AtMost, *top);
        }
        own.push(vec![plain(1.0, tops[&host])]);
        own
    }

    /// The agents of a curve of a long sum that is to be [divided](Self::divide), if it is one.
    fn in_parts(&self, summand: &Written) -> Option<BTreeSet<AgentId>> {
        let is_plain =
            matches!(summand.part, Part::Curve(..)) && summand.own_parameters().next().is_none();
        let members =
            (is_plain && summand.weight > 0.0 && !self.links.is_empty()).then(|| agents(summand));
        members.filter(|members| members.len() >= MANY)
    }

    /// f(s) is the least mean of f(n·zᵢ) over n numbers zᵢ that sum to s. With one of those at each
    /// member, no agent's links must carry the whole sum.
    fn divide(&mut self, summand: Written, members: &BTreeSet<AgentId>) -> Sum {
        let Part::Curve(curve, inner) = summand.part else { return vec![summand] };
        let (numbers, sum): (Sum, Sum) = inner.into_iter().partition(|own| agents(own).is_empty());
        let (count, mut sum) = (members.len() as f64, self.separate(sum, 1.0, None));
        let shares = Vec::from_iter(members.iter().map(|agent| self.variable(*agent)));
        sum.extend(shares[1..].iter().map(|share| plain(-1.0, *share)));
        self.tie(sum, Sense::Equals, shares[0]);
        let part = |share| Part::Curve(curve, [&numbers[..], &[plain(count, share)]].concat());
        shares
            .into_iter()
            .map(|share| Summand::plain(summand.weight / count, part(share)))
            .collect()
    }

    fn variable(&mut self, agent: AgentId) -> Variable {
        let count = self.model.draft(agent).map_or(0, |draft| draft.variables.len());
        self.model.add_hidden(agent, format!("helper {count} of {}", self.name), Role::Hidden)
    }

    fn standing_for(&mut self, sum: Sum, sense: Sense, host: AgentId) -> Variable {
        let variable = self.variable(host);
        self.tie(sum, sense, variable);
        variable
    }

    /// Adds the helper row that compares `sum` with `variable`, whose agent owns it.
    fn tie(&mut self, sum: Sum, sense: Sense, variable: Variable) {
        let as_cone = |summand: Written| match summand.part {
            Part::Curve(Curve::MinusLog, inner) => {
                Summand { part: Part::Call(Call::MinusLog, vec![inner]), ..summand }
            }
            _ => summand,
        };
        let sum = sum.into_iter().map(as_cone).chain([plain(-1.0, variable)]).collect();
        self.helpers += 1;
        let name = format!("{} (part {})", self.name, self.helpers);
        let stored = Stored::helper(name, sense, variable.agent, self.unguardable.clone());
        self.model.add_helper(stored, by_agent(sum, variable.agent), self.origin);
    }
}

fn plain(weight: f64, variable: Variable) -> Written {
    Summand::plain(weight, Part::Variable(variable))
}

pub(super) fn agents(summand: &Written) -> BTreeSet<AgentId> {
    let mut agents = BTreeSet::new();
    summand.visit(&mut |v| _ = agents.insert(v.agent), &mut |_| {});
    summand.visit(&mut |_| {}, &mut |p| _ = agents.insert(p.agent));
    agents
}

pub(super) fn expr(summand: Written) -> Expr {
    match summand.part {
        Part::Variable(v)
            if summand.own_parameters().next().is_none() && summand.factor.is_one() =>
        {
            v * summand.weight
        }
        _ => Expr::of_summand(summand),
    }
}

/// Plain numbers go to `default`.
pub(super) fn by_agent(sum: Sum, default: AgentId) -> BTreeMap<AgentId, Expr> {
    let mut terms = BTreeMap::<_, Expr>::new();
    for summand in sum {
        *terms.entry(agents(&summand).first().copied().unwrap_or(default)).or_default() +=
            expr(summand);
    }
    terms
}

fn is_quadratic(summand: &Written) -> bool {
    matches!(summand.part, Part::Product(..) | Part::Times(_) | Part::Curve(Curve::Square, _))
}

/// A product, or a square of the wrong sign, is convex only together with other quadratic summands.
/// For each agent in such a form that has several, this gives the first of them.
fn forms(sum: &Sum, sign: f64) -> HashMap<AgentId, AgentId> {
    let (mut ties, mut seeds) = (Links::default(), BTreeSet::new());
    for summand in sum.iter().filter(|summand| is_quadratic(summand)) {
        let among = Vec::from_iter(agents(summand));
        among.windows(2).for_each(|pair| ties.add(pair[0], pair[1]));
        let is_square = matches!(summand.part, Part::Curve(..))
            || matches!(summand.part, Part::Product(u, v) if u == v);
        let is_alone = if is_square { sign * summand.weight > 0.0 } else { among.len() < 2 };
        seeds.extend(among.first().filter(|_| !is_alone));
    }
    let mut hosts = HashMap::new();
    for host in seeds.into_iter().filter(|agent| ties.neighbours(*agent).next().is_some()) {
        let mut next = vec![host];
        while let Some(agent) = next.pop() {
            hosts.entry(agent).or_insert_with(|| {
                next.extend(ties.neighbours(agent));
                host
            });
        }
    }
    // A parameter is known only to its agent.
    for summand in sum.iter().filter(|summand| is_quadratic(summand)) {
        let host = agents(summand).first().and_then(|agent| hosts.get(agent)).copied();
        if let Some((old, parameter)) = host.zip(summand.own_parameters().next()) {
            hosts.values_mut().filter(|own| **own == old).for_each(|own| *own = parameter.agent);
        }
    }
    hosts
}
