//! `--set agent.name=VALUE`: other values for a problem's parameters.

use std::collections::HashSet;

use uzawa::Model;

use super::Failure;

/// Sets the parameters that `overrides` name. Whether the values suit the model is left to
/// [`Model::problem`], since several may have to change together.
pub fn apply(model: &mut Model, overrides: &[String]) -> Result<(), Failure> {
    for (name, values) in parse_all(overrides)? {
        model.set_parameter_by_name(name, &values).map_err(|error| Failure::at("--set", error))?;
    }
    Ok(())
}

pub fn parse_all(overrides: &[String]) -> Result<Vec<(&str, Vec<f64>)>, Failure> {
    let mut seen = HashSet::new();
    let each = overrides.iter().map(|text| match parse(text)? {
        (name, _) if !seen.insert(name) => Err(format!("parameter {name:?} is given twice")),
        parsed => Ok(parsed),
    });
    each.collect::<Result<_, String>>().map_err(|cause| Failure::at("--set", cause))
}

fn parse(text: &str) -> Result<(&str, Vec<f64>), String> {
    let shown = |text: &str| format!("{:?}", &text[..text.floor_char_boundary(80)]);
    let (name, value) = text
        .rsplit_once('=')
        .map(|(name, value)| (name.trim(), value.trim()))
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .ok_or_else(|| format!("expected agent.name=VALUE, found {}", shown(text)))?;
    let list = value.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(value);
    let number = |word: &str| {
        word.trim().parse().map_err(|_| {
            let (word, name) = (shown(word.trim()), shown(name));
            format!(
                "{word} is not a number, for parameter {name}; write 1.5, or 1,2,3 for a vector"
            )
        })
    };
    Ok((name, list.split(',').map(number).collect::<Result<_, _>>()?))
}
