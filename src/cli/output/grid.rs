//! A grid's dispatch, prices and congestion.

use uzawa::grid::{Case, GridResult};

use super::{Text, fixed, table::MOST_ROWS};

pub fn add(text: &mut Text, case: &Case, result: &GridResult) {
    dispatch(text, case, result);
    prices(text, case, result);
    congestion(text, case, result);
}

/// Enough decimals for the powers of a grid of any size.
fn decimals(result: &GridResult) -> usize {
    let total: f64 = result.dispatch_mw().iter().map(|mw| mw.abs()).sum();
    if total > 0.0 { (4.0 - total.log10()).clamp(2.0, 9.0) as usize } else { 2 }
}

fn dispatch(text: &mut Text, case: &Case, result: &GridResult) {
    let (units, output) = (case.generators(), result.dispatch_mw());
    let decimals = decimals(result);
    text.ranked_table(
        &format!("Dispatch, {} MW in all", fixed(output.iter().sum(), decimals)),
        ["generator", "bus", "MW", "min", "max"],
        0,
        (0..units.len()).filter(|&row| units[row].in_service()).collect(),
        |&row| output[row].abs(),
        |row| {
            let unit = &units[row];
            let [mw, min, max] =
                [output[row], unit.min_mw(), unit.max_mw()].map(|mw| fixed(mw, decimals));
            [(row + 1).to_string(), case.buses()[unit.bus()].number().to_string(), mw, min, max]
        },
    );
}

fn prices(text: &mut Text, case: &Case, result: &GridResult) {
    let buses = case.buses().iter().zip(result.lmp()).filter(|(bus, _)| bus.in_service());
    let buses: Vec<(u64, f64)> = buses.map(|(bus, &price)| (bus.number(), price)).collect();
    let mut ranked = buses.clone();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (Some(highest), Some(lowest)) = (ranked.first(), ranked.last()) else { return };
    let median = fixed(ranked[ranked.len() / 2].1, 2);
    let cells = |&(bus, price): &(u64, f64)| [bus.to_string(), fixed(price, 2)];
    if highest.1 - lowest.1 < 0.01 {
        text.heading(format!("Price: {median} $/MWh at every bus"));
    } else if buses.len() <= MOST_ROWS {
        text.heading("Prices");
        text.table(["bus", "$/MWh"], 0, buses.iter().map(cells));
    } else {
        let count = buses.len();
        text.heading(format!("Prices: the extremes of {count}, around a median of {median} $/MWh"));
        let rows = ranked.iter().zip(ranked.iter().rev()).take(5).map(|(high, low)| {
            let ([a, b], [c, d]) = (cells(high), cells(low));
            [a, b, c, d]
        });
        text.table(["bus", "highest", "bus", "lowest"], 0, rows);
    }
}

fn congestion(text: &mut Text, case: &Case, result: &GridResult) {
    if result.congested().is_empty() {
        return text.heading("Congested lines: none");
    }
    let decimals = decimals(result);
    let ends = |row: usize| [case.branches()[row].from(), case.branches()[row].to()];
    let gap = |row: usize| result.lmp()[ends(row)[1]] - result.lmp()[ends(row)[0]];
    text.ranked_table(
        "Congested lines",
        ["branch", "from", "to", "MW", "rating", "price gap"],
        0,
        result.congested().to_vec(),
        |&row| gap(row).abs(),
        |row| {
            let [from, to] = ends(row).map(|bus| case.buses()[bus].number().to_string());
            let rating =
                case.branches()[row].rating_mw().map_or("-".to_owned(), |mw| fixed(mw, decimals));
            let flow = fixed(result.flow_mw()[row], decimals);
            [(row + 1).to_string(), from, to, flow, rating, fixed(gap(row), 2)]
        },
    );
}
