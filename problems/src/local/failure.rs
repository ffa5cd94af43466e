//! Why a local problem has no answer, in the model's names.

use uzawa_core::OracleError;

use super::AgentData;

/// The error for local constraints, given by their places, that cannot hold together.
pub(super) fn empty_domain(data: &AgentData, rules: &[usize]) -> OracleError {
    const SHOWN: usize = 12;
    let name = |&rule: &usize| format!("{:?}", data.rules[rule].name);
    let mut names = rules.iter().take(SHOWN).map(name).collect::<Vec<_>>().join(", ");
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
