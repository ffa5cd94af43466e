//! Results and warm starts, in a model's own names.

use std::collections::{BTreeMap, HashMap};

use uzawa_core::{AgentId, Row, RowKind, Solution, Status, WarmStart};

use super::constraint::Origin;
use super::{ConstraintId, Member, Model, ModelError, Stored, Variable};

/// A result by handle and by name, from [`Model::answer`] or a central solve.
///
/// A price is the cost saved by relaxing an inequality by one unit, or by raising an equality's
/// right side by one unit. A value or price is `None` before any check has finished, and where its
/// agent runs in another process.
#[derive(Clone, Debug)]
pub struct Answer {
    status: Status,
    objective: Option<f64>,
    pub(super) values: Table<Variable>,
    pub(super) prices: Table<ConstraintId>,
    pub(super) hidden: HashMap<Variable, f64>,
    pub(super) cone_prices: HashMap<ConstraintId, Vec<f64>>,
    pub(super) conflict: Vec<String>,
}

/// Numbers in ascending order of their handles.
#[derive(Clone, Debug)]
pub(super) struct Table<Handle> {
    entries: Vec<(Handle, String, f64)>,
    by_name: HashMap<String, f64>,
}

impl<Handle: Ord> Table<Handle> {
    fn new() -> Self {
        Self { entries: Vec::new(), by_name: HashMap::new() }
    }

    pub fn push(&mut self, handle: Handle, name: String, number: f64) {
        // Adding 0 turns −0 into 0.
        self.by_name.insert(name.clone(), number + 0.0);
        self.entries.push((handle, name, number + 0.0));
    }

    fn get(&self, handle: Handle) -> Option<f64> {
        let place = self.entries.binary_search_by(|entry| entry.0.cmp(&handle)).ok()?;
        Some(self.entries[place].2)
    }

    fn iter(&self) -> impl Iterator<Item = (&str, f64)> {
        self.entries.iter().map(|(_, name, number)| (name.as_str(), *number))
    }
}

impl Answer {
    pub(super) fn new(status: Status, objective: Option<f64>) -> Self {
        let (hidden, cone_prices, conflict) = Default::default();
        let (values, prices) = (Table::new(), Table::new());
        Self { status, objective, values, prices, hidden, cone_prices, conflict }
    }

    /// How the solve ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The total cost.
    pub fn objective(&self) -> Option<f64> {
        self.objective
    }

    /// A variable's value.
    pub fn value(&self, variable: Variable) -> Option<f64> {
        self.values.get(variable).or_else(|| self.hidden.get(&variable).copied())
    }

    /// The value of the variable named `agent.variable`.
    pub fn value_of(&self, name: &str) -> Option<f64> {
        self.values.by_name.get(name).copied()
    }

    /// A constraint's price.
    pub fn price(&self, constraint: ConstraintId) -> Option<f64> {
        self.prices.get(constraint)
    }

    /// A cone's prices, one for each argument: the cost saved by raising that by one unit.
    pub fn cone_prices(&self, constraint: ConstraintId) -> Option<&[f64]> {
        self.cone_prices.get(&constraint).map(Vec::as_slice)
    }

    /// The price of the constraint of this name.
    pub fn price_of(&self, name: &str) -> Option<f64> {
        self.prices.by_name.get(name).copied()
    }

    /// Every value that is not [hidden](Model::hide), named `agent.variable`, in the model's order.
    pub fn variables(&self) -> impl Iterator<Item = (&str, f64)> {
        self.values.iter()
    }

    /// Every price, shared or local, in the model's order.
    pub fn prices(&self) -> impl Iterator<Item = (&str, f64)> {
        self.prices.iter()
    }

    /// The constraints in the proof of infeasibility. A distributed proof lists shared constraints;
    /// a conflict within one agent is named by [`Solution::message`].
    pub fn conflict(&self) -> &[String] {
        &self.conflict
    }
}

impl Model {
    /// Labels a solution of this model's [`problem`](Self::problem).
    pub fn answer(&self, solution: &Solution) -> Answer {
        self.lifted().unwrap_or(self).label(solution)
    }

    /// Notes that a constraint, or the one that it helps, is in the proof of infeasibility.
    pub(super) fn blame(&self, stored: &Stored, answer: &mut Answer) {
        let name = match stored.origin() {
            Some(Origin::Cost) => return,
            Some(Origin::Constraint(id)) => &self.constraints[&id].name,
            None => &stored.name,
        };
        if stored.origin().is_none() || !answer.conflict.contains(name) {
            answer.conflict.push(name.clone());
        }
    }

    fn label(&self, solution: &Solution) -> Answer {
        let mut answer = Answer::new(solution.status(), solution.objective());
        self.fill_values(&mut answer, |agent| Some(solution.agent(agent)?.x()));
        let mut locals_seen = HashMap::<AgentId, usize>::new();
        let mut slot_of = slots(self);
        for (id, stored) in self.all_stored().filter(|(_, stored)| stored.cone().is_none()) {
            let price = if stored.row.is_some() {
                let own = stored
                    .rows()
                    .filter_map(|row| Some((solution.agent(row.owner())?, slot_of(row))));
                let own = Vec::from_iter(own);
                if own
                    .iter()
                    .any(|(own, slot)| own.ray().get(*slot).is_some_and(|share| *share != 0.0))
                {
                    self.blame(stored, &mut answer);
                }
                let parts = own.iter().filter_map(|(own, slot)| own.multipliers().get(*slot));
                parts.copied().reduce(|a, b| a + b)
            } else {
                let seen = locals_seen.entry(stored.owner).or_default();
                *seen += 1;
                solution
                    .agent(stored.owner)
                    .and_then(|own| own.local_prices().get(*seen - 1).copied())
            };
            let price = price.filter(|_| stored.origin().is_none());
            price.into_iter().for_each(|price| answer.prices.push(id, stored.name.clone(), price));
        }
        let mut rest = HashMap::new();
        for (agent, _) in self.drafts() {
            let seen = locals_seen.get(&agent).copied().unwrap_or(0);
            let prices = solution.agent(agent).and_then(|result| result.local_prices().get(seen..));
            rest.extend(prices.filter(|prices| !prices.is_empty()).map(|prices| (agent, prices)));
        }
        self.fill_cone_prices(&mut answer, rest);
        answer
    }

    pub(super) fn fill_values<'a>(
        &self,
        answer: &mut Answer,
        x: impl Fn(AgentId) -> Option<&'a [f64]>,
    ) {
        for (variable, name) in self.named_variables() {
            match x(variable.agent).and_then(|x| x.get(variable.index)) {
                Some(&value) if self.is_shown(variable) => {
                    answer.values.push(variable, name, value)
                }
                Some(&value) => _ = answer.hidden.insert(variable, value),
                None => {}
            }
        }
    }

    /// Each agent's `prices` begin with those of its cones, in order.
    pub(super) fn fill_cone_prices(
        &self,
        answer: &mut Answer,
        mut prices: HashMap<AgentId, &[f64]>,
    ) {
        for (id, stored) in self.all_stored() {
            let own = stored.cone().zip(prices.get_mut(&stored.owner));
            let own = own.and_then(|((_, arguments), rest)| rest.split_off(..arguments.len()));
            answer.cone_prices.extend(own.map(|own| (id, own.to_vec())));
        }
    }

    /// A start from named values and prices, such as those of an earlier [`Answer`]. What is not
    /// named starts at 0, or at the bound nearest to it. Prices of local constraints are not needed.
    ///
    /// # Errors
    /// If a name is not in the model, or a number is not finite.
    pub fn warm_start(
        &self,
        values: impl IntoIterator<Item = (impl AsRef<str>, f64)>,
        prices: impl IntoIterator<Item = (impl AsRef<str>, f64)>,
    ) -> Result<WarmStart, ModelError> {
        let model = self.lifted()?;
        let (mut points, mut bounds) = (BTreeMap::new(), BTreeMap::new());
        for (agent, draft) in model.drafts() {
            let declared = bounds.entry(agent).or_insert(draft.declared());
            let x = declared.iter().map(|v| v.lower().max(0.0).min(v.upper()));
            let count =
                model.unevaluated(agent).map_or(declared.len(), |data| data.variables.len());
            let x = x.chain(std::iter::repeat(0.0)).take(count);
            points.insert(
                agent,
                (x.collect::<Vec<_>>(), vec![0.0; draft.inequalities + draft.equalities]),
            );
        }
        let variables = model.named_variables().map(|(variable, name)| (name, variable)).collect();
        for (name, value) in values {
            let Variable { agent, index, .. } =
                look_up("variable", &variables, name.as_ref(), value)?;
            if let (Some((x, _)), Some(declared)) = (points.get_mut(&agent), bounds.get(&agent)) {
                x[index] = value.max(declared[index].lower()).min(declared[index].upper());
            }
        }
        // Along links, the copies of a row have its name and its price.
        let mut all = HashMap::<_, Vec<&Stored>>::new();
        model
            .constraints
            .values()
            .for_each(|own| all.entry(own.name.clone()).or_default().push(own));
        let mut slot_of = slots(model);
        for (name, price) in prices {
            let copies = look_up("constraint", &all, name.as_ref(), price)?;
            let price = price / copies[0].rows().count() as f64;
            for row in copies.iter().flat_map(|stored| stored.rows()) {
                if let Some(y) =
                    points.get_mut(&row.owner()).and_then(|(_, y)| y.get_mut(slot_of(row)))
                {
                    *y = if row.kind() == RowKind::Inequality { price.max(0.0) } else { price };
                }
            }
        }
        let mut start = WarmStart::new();
        for (agent, (x, multipliers)) in points {
            start.set(agent, x, multipliers);
        }
        Ok(start)
    }
}

fn look_up<T: Clone>(
    kind: &str,
    known: &HashMap<String, T>,
    name: &str,
    number: f64,
) -> Result<T, ModelError> {
    let refuse = |cause| ModelError::at(&format!("the warm start's {kind}"), name, cause);
    let found = known.get(name).cloned().ok_or_else(|| refuse("is not in the model"))?;
    number.is_finite().then_some(found).ok_or_else(|| refuse("is not a finite number"))
}

/// Finds where rows stand among their owners' multipliers, which have the inequalities first.
fn slots(model: &Model) -> impl FnMut(Row) -> usize {
    let mut inequalities = HashMap::new();
    move |row| {
        let count = || match model.members.get(&row.owner()) {
            Some(Member::Modelled(draft)) => draft.inequalities,
            Some(Member::Written(agent)) => agent.oracle().shape().row_count(RowKind::Inequality),
            _ => 0,
        };
        match row.kind() {
            RowKind::Inequality => row.index(),
            RowKind::Equality => {
                row.index() + *inequalities.entry(row.owner()).or_insert_with(count)
            }
        }
    }
}
