//! `--compare`: the distance from a central solve, which runs only after the agents have ended.

use uzawa::{Solution, site::source::Loaded};

use super::{Outcome, significant};

pub fn add_comparison(outcome: &mut Outcome, loaded: &Loaded, solution: &Solution) {
    let central = loaded.source.compare(solution);
    let text = &mut outcome.text;
    text.heading(format!("Central solve by Clarabel, in {:.3} s", central.seconds));
    if let Some(status) = central.status {
        text.field("  status", status);
    }
    if let Some(message) = &central.message {
        text.field("  why", message);
    }
    if let Some(cost) = central.objective {
        text.field("  cost", significant(cost, 7));
    }
    if let Some(exact) = central.exact {
        text.field("  relaxation", if exact { "exact" } else { "not exact" });
    }
    let differences = [
        ("  our cost", central.objective_difference, ""),
        ("  relatively", central.relative_difference, ""),
        ("  variables", central.max_variable_difference, " at most"),
        ("  prices", central.max_price_difference, " at most"),
    ];
    for (name, difference, tail) in differences {
        if let Some(difference) = difference {
            text.field(name, format!("off by {}{tail}", significant(difference, 2)));
        }
    }
    outcome.key("central", central);
}
