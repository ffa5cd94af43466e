//! An oracle whose methods are in Python. The Python side checks every answer's size and numbers.

use std::sync::Arc;

use serde::Deserialize;
use uzawa::{
    Agent, AgentId, BoundQuery, Guards, Horizon, LocalOracle, Magnitude, Model, OracleError,
    Proximal, Recheck, Row, Shape,
};

use crate::calls::{Calls, Reply};

/// All that an oracle says of itself before it is called.
#[derive(Deserialize)]
pub struct Declaration {
    /// What Python knows this oracle by.
    key: Arc<str>,
    pub name: String,
    pub variables: Vec<String>,
    pub terms: Vec<Term>,
    strong_convexity: f64,
    lipschitz: Option<f64>,
    magnitudes: Option<Vec<(usize, usize, f64)>>,
    /// The successors in time of the variables, and of the terms.
    horizon: Option<(Vec<usize>, Vec<usize>)>,
    blocking: bool,
    /// The optional methods that it has.
    methods: Vec<String>,
}

#[derive(Deserialize)]
pub struct Term {
    pub constraint: String,
    /// −1 in an `at_least` constraint. Python applies it to all that it sends here.
    pub sign: f64,
    fallback: Option<f64>,
}

/// The way to one oracle. Python lets go of that once no copy of its agent has this.
struct Line {
    calls: Calls,
    key: Arc<str>,
}

impl Line {
    fn call(&self, method: &'static str, arrays: &[&[f64]]) -> Reply {
        self.calls.call(method, &self.key, arrays)
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.calls.tell("forget", &self.key);
    }
}

#[derive(Clone)]
struct PythonOracle {
    declaration: Arc<Declaration>,
    rows: Arc<[Row]>,
    guarded: Arc<[bool]>,
    line: Arc<Line>,
    /// The last minimiser, and then its terms. They come together, which saves a call.
    last: Vec<f64>,
}

/// The agent, with its terms in the constraints of `model`.
pub fn agent(
    declaration: &Arc<Declaration>,
    model: &Model,
    calls: &Calls,
) -> Result<Agent, String> {
    let row = |Term { constraint, .. }: &Term| {
        let row = model.find_constraint(constraint).and_then(|id| model.row(id));
        row.ok_or_else(|| {
            format!("constraint {constraint:?} is not a shared one with a single owner")
        })
    };
    let rows = declaration.terms.iter().map(row).collect::<Result<_, _>>()?;
    let is_guarded = |term: &Term| {
        model.find_constraint(&term.constraint).is_some_and(|id| model.is_guarded(id))
    };
    let guarded = declaration.terms.iter().map(is_guarded).collect();
    let line = Arc::new(Line { calls: calls.clone(), key: declaration.key.clone() });
    let declaration = declaration.clone();
    let name = declaration.name.clone();
    Ok(Agent::new(name, PythonOracle { declaration, rows, guarded, line, last: Vec::new() }))
}

impl PythonOracle {
    fn ask(&self, method: &'static str, arrays: &[&[f64]]) -> Option<Vec<f64>> {
        self.line.call(method, arrays).ok().flatten()
    }

    fn ask_if_given(&self, method: &'static str, arrays: &[&[f64]]) -> Option<Vec<f64>> {
        let is_given = self.declaration.methods.iter().any(|given| given == method);
        is_given.then(|| self.ask(method, arrays)).flatten()
    }
}

impl LocalOracle for PythonOracle {
    fn shape(&self) -> Shape {
        Shape::new(self.declaration.variables.len()).terms(self.rows.iter().copied())
    }

    fn minimise(
        &mut self,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let arrays = [multipliers, proximal.weights(), proximal.centre()];
        self.last = self.line.call("minimise", &arrays)?.unwrap_or_default();
        x.copy_from_slice(&self.last[..x.len()]);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.ask("cost", &[x]).map_or(f64::NAN, |cost| cost[0])
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        match self.last.strip_prefix(x).filter(|known| known.len() == terms.len()) {
            Some(known) => terms.copy_from_slice(known),
            None => terms.copy_from_slice(&self.ask("terms", &[x]).unwrap_or_default()),
        }
    }

    fn strong_convexity(&self) -> f64 {
        self.declaration.strong_convexity
    }

    fn lipschitz(&self, _: AgentId) -> f64 {
        self.declaration.lipschitz.unwrap_or(f64::INFINITY)
    }

    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        let slopes = self.declaration.magnitudes.as_ref()?.iter();
        Some(slopes.map(|&(term, variable, size)| Magnitude::new(term, variable, size)).collect())
    }

    fn term_names(&self) -> Option<Vec<String>> {
        Some(self.declaration.terms.iter().map(|term| term.constraint.clone()).collect())
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let method = if query.has_cost() { "lower_bound" } else { "infimum" };
        Some(self.ask_if_given(method, &[query.multipliers()])?[0])
    }

    fn recheck(&self, x: &[f64]) -> Recheck {
        Recheck::default().optimality(self.ask_if_given("recheck", &[x]).map_or(0.0, |e| e[0]))
    }

    fn guards(&self) -> Guards {
        let guarded = self.declaration.terms.iter().enumerate().filter(|(at, _)| self.guarded[*at]);
        guarded.fold(Guards::new(), |guards, (at, term)| match term.fallback {
            Some(fallback) => guards.term_with_fallback(at, fallback),
            None => guards.term(at),
        })
    }

    fn horizon(&self) -> Option<Horizon> {
        let (variables, terms) = self.declaration.horizon.clone()?;
        Some(Horizon::new(variables, Vec::new(), terms))
    }

    fn clamp(&self, x: &mut [f64]) {
        if let Some(clamped) = self.ask_if_given("clamp", &[x]) {
            x.copy_from_slice(&clamped);
        }
    }

    fn is_blocking(&self) -> bool {
        self.declaration.blocking
    }
}
