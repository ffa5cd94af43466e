//! The columns that only the AC model reads. A fault in them does not stop the DC model.

use super::{Result, Row, read_cost, rows};
use crate::grid::cost::Cost;
use crate::grid::electrical::{BranchColumns, BusColumns, Electrical, GeneratorColumns};
use crate::grid::interval::Interval;
use crate::grid::matlab::{Matrix, Version};
use crate::grid::{Branch, Bus, CaseError, Generator};

/// The most rows of all tables together, so that these columns add little to a case's memory.
const MAX_ROWS: usize = 1_000_000;

/// Reads the tables `bus`, `gen`, `branch` and `gencost`, beside what the DC model made of them.
pub(super) fn read(
    [bus, generator, branch, cost]: [&Matrix; 4],
    version: Version,
    (dc_buses, dc_generators, dc_branches): (&[Bus], &[Generator], &[Branch]),
) -> Result<Electrical> {
    if bus.rows + generator.rows + branch.rows > MAX_ROWS {
        let cause = format!("the AC model takes {MAX_ROWS} buses, generators and branches at most");
        return Err(CaseError::new(cause));
    }
    let buses = rows(bus, "", "bus", 13)?.zip(dc_buses);
    let buses = buses.map(|(row, bus)| if_in_service(bus.in_service, || read_bus(row)));
    let buses = buses.collect::<Result<Vec<_>>>()?;

    let mut costs = rows(cost, "", "gencost", 4)?.skip(generator.rows);
    let mut generators = Vec::new();
    for (row, unit) in rows(generator, "", "gen", 10)?.zip(dc_generators) {
        let cost = costs.next();
        generators.push(if_in_service(unit.in_service, || read_unit(row, unit, cost, version))?);
    }
    let branches = rows(branch, "", "branch", 11)?.zip(dc_branches);
    let branches =
        branches.map(|(row, branch)| if_in_service(branch.in_service, || read_line(row)));
    Ok(Electrical { buses, generators, branches: branches.collect::<Result<_>>()? })
}

fn if_in_service<T: Default>(in_service: bool, read: impl FnOnce() -> Result<T>) -> Result<T> {
    if in_service { read() } else { Ok(T::default()) }
}

/// MATPOWER's sign of a dispatchable load.
fn is_load(unit: &Generator) -> bool {
    unit.limits.min < 0.0 && unit.limits.max == 0.0
}

fn read_bus(row: Row<'_>) -> Result<BusColumns> {
    row.get(12, "Vmax", |max| max > 0.0, "positive")?;
    row.get(13, "Vmin", |min| min >= 0.0, "0 or more")?;
    let voltage @ Interval { min, max } =
        Interval { min: row.finite(13, "Vmin")?, max: row.limit(12, "Vmax")? };
    if voltage.is_empty() {
        return Err(row.error(format!("has Vmin {min} above Vmax {max}")));
    }
    Ok(BusColumns { load: row.finite(4, "Qd")?, shunt: row.finite(6, "Bs")?, voltage })
}

fn read_unit(
    row: Row<'_>,
    unit: &Generator,
    cost: Option<Row<'_>>,
    version: Version,
) -> Result<GeneratorColumns> {
    let limits @ Interval { min, max } = row.limits([5, 4], ["Qmin", "Qmax"])?;
    if let Some([first, second, corners @ ..]) = row.cells.get(10..16)
        && version == Version::Two
        && first != second
        && corners.iter().any(|corner| *corner != 0.0)
    {
        return Err(row.error(
            "has a capability curve, which the AC model lacks; set Pc1 and Pc2 to 0 to leave it out",
        ));
    }
    let ratio = is_load(unit).then(|| (min + max) / unit.limits.min);
    if ratio.is_some_and(|ratio| !ratio.is_finite() || (min != 0.0 && max != 0.0)) {
        return Err(row.error(
            "is a dispatchable load, so one of Qmin and Qmax must be 0, and the other finite, to \
             give its power factor",
        ));
    }
    let cost = cost.map_or(Ok(Cost::FREE), |cost| read_cost(cost, &mut Vec::new()))?;
    Ok(GeneratorColumns { limits, cost, ratio })
}

fn read_line(row: Row<'_>) -> Result<BranchColumns> {
    let usable = |tap| tap == 0.0 || (1e-3..=1e3).contains(&tap);
    let tap = row.get(9, "the tap ratio", usable, "from 0.001 to 1000, or 0 for none")?;
    Ok(BranchColumns {
        resistance: row.finite(3, "the resistance")?,
        reactance: row.finite(4, "the reactance")?,
        charging: row.finite(5, "the charging")?,
        tap: if tap == 0.0 { 1.0 } else { tap },
    })
}
