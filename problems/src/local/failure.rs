//! Why a local problem has no answer, in the model's names.

use uzawa_core::OracleError;

use super::AgentData;

/// The error for local constraints, given by their places, that cannot hold together. Cones count
/// on from the other rules.
pub(super) fn empty_domain(data: &AgentData, rules: &[usize]) -> OracleError {
    const SHOWN: usize = 12;
    let name = |&rule: &usize| match data.rules.get(rule) {
        Some(rule) => format!("{:?}", rule.name),
        None => format!("{:?}", data.cones[rule - data.rules.len()].name),
    };
    let mut rules: Vec<String> = rules.iter().map(name).collect();
    rules.dedup();
    let mut names = rules[..rules.len().min(SHOWN)].join(", ");
    if rules.len() > SHOWN {
        names += &format!(" and {} more", rules.len() - SHOWN);
    }
    OracleError::Infeasible(match rules.len() {
        0 => format!("no point within the bounds of {:?} has a finite cost", data.name),
        1 => format!("constraint {names} cannot hold within the bounds of {:?}", data.name),
        _ => format!("constraints {names} conflict within the bounds of {:?}", data.name),
    })
}

pub(super) fn unbounded(data: &AgentData, variable: Option<usize>) -> OracleError {
    OracleError::Unbounded(match variable.and_then(|v| data.variables.get(v)) {
        Some(declared) => {
            let name = declared.full_name(&data.name);
            format!("the cost falls without limit along {name:?}; give that variable a bound")
        }
        None => format!("the cost of {:?} falls without limit; bound its variables", data.name),
    })
}
