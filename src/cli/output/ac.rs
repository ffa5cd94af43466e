//! An AC result: its losses, dispatch, voltages and prices.

use serde_json::json;
use uzawa::{
    Solution, Status,
    grid::{AcOpf, AcResult, Case},
    report::{Network, Report},
};

use super::{Outcome, Text, fixed, significant, table::MOST_ROWS};

/// Adds the result of a whole grid.
pub fn add(outcome: &mut Outcome, opf: &AcOpf, solution: &Solution, show: bool) {
    let (result, solved) = (opf.result(solution), solution.status() == Status::Solved);
    let result = result.as_ref();
    outcome.key("exact", result.filter(|_| solved).map(AcResult::is_exact));
    outcome.key("losses_mw", result.map(AcResult::losses_mw));
    outcome.key("angles_deg", result.map(AcResult::angles_deg));
    add_rows(outcome, result);
    let Some(result) = result.filter(|_| show && solved) else { return };
    outcome.text.heading(format!("{}.", result.exactness().replacen("the", "The", 1)));
    add_tables(&mut outcome.text, result, "");
    congestion(&mut outcome.text, opf.case(), result);
}

/// Adds what one node holds of it.
pub fn add_part(outcome: &mut Outcome, result: Option<&AcResult>, solution: &Solution) {
    let answer = result.filter(|_| solution.status() == Status::Solved);
    let exact = answer.map(AcResult::is_exact);
    // The verdict vouches for the branches of every agent that took part.
    outcome.key("exact", exact.filter(|exact| !exact || solution.absent().is_empty()));
    outcome.key("exact_here", exact);
    outcome.key("losses_mw_here", result.map(AcResult::losses_mw));
    add_rows(outcome, result);
    let Some(result) = answer else { return };
    outcome.text.heading(format!("On this node's branches, {}.", result.exactness()));
    if let Some(note) = result.cap_note() {
        outcome.text.heading(format!("On this node, {note}."));
    }
    add_tables(&mut outcome.text, result, " here");
}

fn add_rows(outcome: &mut Outcome, result: Option<&AcResult>) {
    type Values = fn(&AcResult) -> &[f64];
    let arrays: [(&str, Values); 10] = [
        ("dispatch_mw", AcResult::dispatch_mw),
        ("dispatch_mvar", AcResult::dispatch_mvar),
        ("voltage_pu", AcResult::voltage_pu),
        ("lmp", AcResult::lmp),
        ("reactive_lmp", AcResult::reactive_lmp),
        ("flow_mw", AcResult::flow_mw),
        ("flow_mvar", AcResult::flow_mvar),
        ("reverse_flow_mw", AcResult::reverse_flow_mw),
        ("reverse_flow_mvar", AcResult::reverse_flow_mvar),
        ("gap_mva", AcResult::gap_mva),
    ];
    arrays.into_iter().for_each(|(key, values)| outcome.key(key, result.map(values)));
    outcome.key("capped", result.map(AcResult::capped));
    let largest = result.and_then(AcResult::largest_gap);
    outcome.key("largest_gap", largest.map(|(index, mva)| json!({"index": index, "mva": mva})));
}

fn losses(result: &AcResult) -> String {
    format!("{} kW", significant(1e3 * result.losses_mw(), 5))
}

fn lowest_voltage(result: &AcResult) -> Option<String> {
    let (index, voltage) = result.lowest_voltage()?;
    Some(format!("{} p.u., at bus {}", fixed(voltage, 4), result.bus_numbers()[index]))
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

fn rating(case: &Case, row: usize) -> String {
    significant(case.branches()[row].rating_mw().unwrap_or(f64::INFINITY), 4)
}

/// Adds the main figures, and a map of the buses with their voltages and prices.
pub fn illustrate<'a>(mut report: Report<'a>, opf: &AcOpf, solution: &Solution) -> Report<'a> {
    let case = opf.case();
    let result = opf.result(solution).filter(|_| solution.status() == Status::Solved);
    if let Some(result) = &result {
        report = report.figure("Relaxation", "Exact").figure("Losses", losses(result));
        if let Some((index, mva)) = result.largest_gap() {
            let gap = format!("{} MVA, on branch row {}", significant(mva, 2), index + 1);
            report = report.figure("Largest gap", gap);
        }
        report = report.figure("Lowest voltage", lowest_voltage(result).unwrap_or_default());
    }
    let mut network = Network::new("$/MWh");
    let mut node = |row: usize| {
        let name = format!("bus {}", case.buses()[row].number());
        match result.as_ref().filter(|result| result.voltage_pu()[row] > 0.0) {
            Some(result) => {
                let voltage = fixed(result.voltage_pu()[row], 3);
                network.node(format!("{name}, {voltage} p.u."), Some(result.lmp()[row]))
            }
            None => network.node(name, None),
        }
    };
    let buses = case.buses().iter().enumerate();
    let nodes: Vec<_> = buses.map(|(row, bus)| bus.in_service().then(|| node(row))).collect();
    for (row, branch) in case.branches().iter().enumerate().filter(|(_, b)| b.in_service()) {
        let Some((a, b)) = nodes[branch.from()].zip(nodes[branch.to()]) else { continue };
        if result.as_ref().is_some_and(|result| result.congested().binary_search(&row).is_ok()) {
            network.congested_link(a, b, rating(case, row) + " MVA");
        } else {
            network.link(a, b);
        }
    }
    report.network(network)
}
