//! Builds an oracle, and validates what it declares before anything runs.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use super::{Agent, Guarded, Names, guarded::check_horizon, slopes};
use crate::{AgentId, Error, LocalOracle, Magnitude, Method, Proximal, Shape, oracle::Thetas};

/// The most variables, rows or terms of one agent.
const MAX_DIMENSION: usize = 10_000_000;

/// An oracle that has passed validation.
pub(crate) struct Loaded {
    pub oracle: Box<dyn LocalOracle>,
    /// The guard's own oracle, if it has one.
    pub for_guard: Option<Box<dyn LocalOracle>>,
    pub profile: Profile,
    pub thetas: Thetas,
}

/// What an oracle declares about itself.
pub(crate) struct Profile {
    pub name: Arc<str>,
    pub shape: Arc<Shape>,
    pub names: Option<Arc<Names>>,
    pub magnitudes: Vec<Magnitude>,
    pub variable_scales: Option<Vec<f64>>,
    pub row_scales: Option<Vec<f64>>,
    pub guarded: Option<Arc<Guarded>>,
    pub blocking: bool,
    pub waits_for_solved: bool,
}

/// Runs a call, turning a panic into its message.
#[inline]
pub(crate) fn guarded<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        text.unwrap_or("no message").to_owned()
    })
}

fn panicked(agent: &Agent, panic: &str) -> Error {
    Error::agent(&agent.name, format!("its oracle panicked: {panic}"))
}

impl Loaded {
    /// `constants_for` is the method, if it needs the constants of Theorem 1.
    pub fn new(agent: &Agent, constants_for: Option<Method>) -> Result<Self, Error> {
        let load = || {
            let mut oracle = agent.oracle();
            let profile =
                profile(agent, &mut *oracle).map_err(|cause| Error::agent(&agent.name, cause))?;
            let claimed = |method| {
                let refuse = |cause| Error::Method { method, agent: agent.name.to_string(), cause };
                Thetas::new(&*oracle, &profile.shape).map_err(refuse)
            };
            let thetas = constants_for.map(claimed).transpose()?.unwrap_or_default();
            let for_guard = oracle.as_evaluator().and_then(|own| own.for_guard());
            Ok(Self { oracle, for_guard, profile, thetas })
        };
        guarded(load).map_err(|panic| panicked(agent, &panic))?
    }

    /// Tries the oracle once, so that data with a NaN in it is refused before it enters a run.
    /// An oracle's own errors are left to the supervisor.
    pub fn try_once(mut self, agent: &Agent) -> Result<Self, Error> {
        let (oracle, shape) = (&mut *self.oracle, &self.profile.shape);
        let (mut x, mut terms) =
            (vec![0.0; shape.variable_count()], vec![0.0; shape.term_rows().len()]);
        let (weights, centre) = (vec![1.0; x.len()], x.clone());
        let spoilt = || {
            oracle.minimise(&terms, Proximal::new(&weights, &centre), &mut x).ok()?;
            oracle.terms(&x, &mut terms);
            x.iter()
                .chain(&terms)
                .copied()
                .chain([oracle.cost(&x)])
                .find(|value| !value.is_finite())
        };
        match if self.profile.blocking { Ok(None) } else { guarded(spoilt) } {
            Ok(None) => Ok(self),
            Ok(Some(value)) => Err(Error::agent(
                &agent.name,
                format!("its oracle gives {value} for a variable, a term or its cost"),
            )),
            Err(panic) => Err(panicked(agent, &panic)),
        }
    }
}

fn profile(agent: &Agent, oracle: &mut dyn LocalOracle) -> Result<Profile, String> {
    let shape = oracle.shape();
    let (variables, terms) = (shape.variable_count(), shape.term_rows().len());
    if variables.max(terms).max(shape.owned()) > MAX_DIMENSION {
        return Err(format!("it has more than {MAX_DIMENSION} variables, rows or terms"));
    }
    let mut rows = shape.term_rows().to_vec();
    rows.sort_unstable();
    if let Some([row, _]) = rows.windows(2).find(|pair| pair[0] == pair[1]) {
        let (kind, index, owner) = (row.kind(), row.index(), row.owner());
        return Err(format!(
            "it has two terms in {kind} {index} of agent {owner}; add them into one"
        ));
    }
    let rho = oracle.strong_convexity();
    if rho.is_nan() || rho < 0.0 || (rho.is_infinite() && variables > 0) {
        return Err(format!("strong_convexity is {rho}, not a finite number of at least 0"));
    }

    let mut magnitudes = oracle.magnitudes().unwrap_or_else(|| slopes::measure(oracle, &shape));
    for &Magnitude { term, variable, size } in &magnitudes {
        if term as usize >= terms || variable as usize >= variables || !size.is_finite() {
            return Err(format!(
                "magnitudes gives {size} for term {term} and variable {variable}, \
                 but it needs a finite size within {terms} terms and {variables} variables"
            ));
        }
    }
    magnitudes.retain(|magnitude| magnitude.size > 0.0);
    magnitudes.shrink_to_fit();

    let scales = |what: &str, scales: Option<Vec<f64>>, count: usize| match scales {
        Some(list) if list.len() != count => {
            Err(format!("{what} has {} entries, not {count}", list.len()))
        }
        Some(list) if !list.iter().all(|scale| scale.is_finite() && *scale > 0.0) => {
            Err(format!("{what} has an entry that is not a positive number"))
        }
        valid => Ok(valid),
    };
    oracle.horizon().iter().try_for_each(|horizon| check_horizon(horizon, &shape))?;
    let fixed = agent.row_scales.as_deref().map(<[f64]>::to_vec);
    Ok(Profile {
        variable_scales: scales("variable_scales", oracle.variable_scales(), variables)?,
        row_scales: scales("row_scales", fixed.or_else(|| oracle.row_scales()), shape.owned())?,
        name: agent.name.clone(),
        names: Names::of(oracle, &shape)?,
        guarded: Guarded::new(oracle.guards(), &shape, agent.reserves.clone())?,
        blocking: oracle.is_blocking(),
        waits_for_solved: agent.waits_for_solved,
        magnitudes,
        shape: Arc::new(shape),
    })
}

/// Checks that each term is in a row that exists. `owned` describes a local agent, and `is_remote`
/// accepts the others.
pub(crate) fn check_terms<'a>(
    holder: &Profile,
    owned: impl Fn(AgentId) -> Option<(&'a str, &'a Shape, Option<&'a Names>)>,
    is_remote: impl Fn(AgentId) -> bool,
) -> Result<(), Error> {
    for (term, &row) in holder.shape.term_rows().iter().enumerate() {
        let (owner, name) = (row.owner(), Names::term(holder.names.as_deref(), term));
        let cause = match owned(owner) {
            Some((other, shape, names)) => match Names::find(names, shape, row, name) {
                Ok(_) => continue,
                Err(cause) => format!("term {term} is in a row of {other:?}: {cause}"),
            },
            None if is_remote(owner) => continue,
            None => format!(
                "term {term} is in a row of agent {owner}, which is neither in the problem \
                 nor declared as its remote neighbour"
            ),
        };
        return Err(Error::agent(&holder.name, cause));
    }
    Ok(())
}
