//! An AC result: its losses, dispatch, voltages and prices.

use uzawa::grid::{AcResult, Case};

use super::{Text, fixed, table::MOST_ROWS};
use crate::report::problem::{losses, lowest_voltage, rating};

/// Adds the result of a whole grid.
pub fn add(text: &mut Text, case: &Case, result: &AcResult) {
    text.heading(format!("{}.", result.exactness().replacen("the", "The", 1)));
    add_tables(text, result, "");
    congestion(text, case, result);
}

/// Adds the text of what one node holds of it.
pub fn add_part(text: &mut Text, result: &AcResult) {
    text.heading(format!("On this node's branches, {}.", result.exactness()));
    if let Some(note) = result.cap_note() {
        text.heading(format!("On this node, {note}."));
    }
    add_tables(text, result, " here");
}

fn add_tables(text: &mut Text, result: &AcResult, scope: &str) {
    text.heading(format!("Losses{scope}: {}", losses(result)));
    let (mw, mvar) = (result.dispatch_mw(), result.dispatch_mvar());
    let units: Vec<usize> = (0..mw.len()).filter(|&row| !mw[row].is_nan()).collect();
    let total: f64 = units.iter().map(|&row| mw[row].hypot(mvar[row])).sum();
    let decimals = if total > 0.0 { (5.0 - total.log10()).clamp(2.0, 9.0) as usize } else { 2 };
    text.ranked_table(
        &format!("Dispatch{scope}"),
        ["generator", "MW", "MVAr"],
        0,
        units,
        |&row| mw[row].hypot(mvar[row]),
        |row| [(row + 1).to_string(), fixed(mw[row], decimals), fixed(mvar[row], decimals)],
    );

    let voltages = result.voltage_pu();
    let mut buses: Vec<usize> = (0..voltages.len()).filter(|&row| voltages[row] > 0.0).collect();
    let Some(lowest) = lowest_voltage(result) else { return };
    let mut title = format!("Lowest voltage{scope}: {lowest}");
    if buses.len() > MOST_ROWS {
        title += &format!("; the 5 lowest and highest of {} (--json has all)", buses.len());
        buses.sort_by(|&a, &b| voltages[a].total_cmp(&voltages[b]));
        buses.drain(5..buses.len() - 5);
    }
    let cells = |row: usize| {
        let [active, reactive] = [result.lmp(), result.reactive_lmp()].map(|p| fixed(p[row], 2));
        [result.bus_numbers()[row].to_string(), fixed(voltages[row], 4), active, reactive]
    };
    text.heading(title);
    text.table(["bus", "p.u.", "$/MWh", "$/MVArh"], 0, buses.into_iter().map(cells));
}

fn congestion(text: &mut Text, case: &Case, result: &AcResult) {
    if result.congested().is_empty() {
        return text.heading("Congested lines: none");
    }
    let ends = |row: usize| [case.branches()[row].from(), case.branches()[row].to()];
    let gap = |row: usize| result.lmp()[ends(row)[1]] - result.lmp()[ends(row)[0]];
    text.ranked_table(
        "Congested lines",
        ["branch", "from", "to", "MVA", "price gap"],
        0,
        result.congested().to_vec(),
        |&row| gap(row).abs(),
        |row| {
            let [from, to] = ends(row).map(|bus| case.buses()[bus].number().to_string());
            [(row + 1).to_string(), from, to, rating(case, row), fixed(gap(row), 2)]
        },
    );
}
