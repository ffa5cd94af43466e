//! From MATPOWER's tables to a validated case.
//!
//! Only what the DC model reads can make this fail, and only for equipment in service.

#[cfg(feature = "clarabel")]
mod ac;

use std::collections::HashMap;

use super::case::{LARGEST, is_ordinary};
use super::cost::Cost;
use super::interval::Interval;
use super::matlab::{Matrix, Tables, Version};
use super::version::{self, SHARED_BRANCH_COLUMNS};
use super::{Branch, Bus, Case, CaseError, Generator, Ratings};

type Result<T> = std::result::Result<T, CaseError>;

/// MATPOWER takes a rating from here up as no limit.
const UNLIMITED_RATING: f64 = 1e10;
/// How far, relative to its largest value, rounding may leave a piecewise cost from convex.
const ROUNDING: f64 = 1e-3;
/// The most generators and branches, with a bus counting as [`BUS_SIZE`] of them. A grid of this
/// size and its agents fit in 2 GB.
const MAX_SIZE: usize = 5_500_000;
const BUS_SIZE: usize = 3;

pub(super) fn interpret(tables: Tables) -> Result<Case> {
    let Tables { prefix, version, data: [base, bus, generator, branch, cost], mut warnings } =
        tables;
    let base_mva = base.as_scalar().filter(|&base| base >= 1.0 / LARGEST && is_ordinary(base));
    let base_mva = base_mva
        .ok_or_else(|| CaseError::new(format!("{prefix}baseMVA must be one positive number")))?;

    check_size(&bus, &generator, &branch)?;
    let mut index = BusIndex::default();
    for row in rows(&bus, &prefix, "bus", 13)? {
        index.add(row)?;
    }
    if !index.buses.iter().any(Bus::in_service) {
        return Err(CaseError::new(format!("{prefix}bus has no bus in service")));
    }
    let has_costs = cost.rows > 0 || generator.rows == 0;
    if !has_costs {
        warnings.push(format!(
            "there is no {prefix}gencost, so the cost is the power that generators feed in, in MW"
        ));
    }
    // A second block of costs prices reactive power.
    if has_costs && cost.rows != generator.rows && cost.rows != 2 * generator.rows {
        let cause = format!(
            "{prefix}gencost has {} rows, but {prefix}gen has {}: each generator needs one cost",
            cost.rows, generator.rows
        );
        return Err(located(cost.lines.first(), cause));
    }
    let mut dented = Vec::new();
    let units = rows(&generator, &prefix, "gen", 10)?;
    let mut costs = rows(&cost, &prefix, "gencost", 4)?;
    let generators: Vec<_> = units
        .map(|row| read_generator(row, costs.next(), &index, &mut dented))
        .collect::<Result<_>>()?;
    if let Some(first) = dented.first() {
        warnings.push(format!(
            "piecewise costs that are slightly non-convex are taken as the largest of their \
             segments: {} in all, the first in gencost row {first}",
            dented.len()
        ));
    }
    let (version, doubt) = version::settle(version, &prefix, &generator, &branch);
    warnings.extend(doubt);
    let width = if version == Version::One { SHARED_BRANCH_COLUMNS } else { branch.columns };
    let branches: Vec<_> = rows(&branch, &prefix, "branch", SHARED_BRANCH_COLUMNS)?
        .map(|row| read_branch(Row { cells: &row.cells[..width], ..row }, &index))
        .collect::<Result<_>>()?;
    let buses = index.buses;
    #[cfg(feature = "clarabel")]
    let electrical = {
        let tables = [&bus, &generator, &branch, &cost];
        ac::read(tables, version, (&buses, &generators, &branches)).map(Box::new)
    };
    Ok(Case {
        base_mva,
        buses,
        generators,
        branches,
        warnings,
        ratings: Ratings::default(),
        has_costs,
        #[cfg(feature = "clarabel")]
        electrical,
    })
}

fn check_size(bus: &Matrix, generator: &Matrix, branch: &Matrix) -> Result<()> {
    let (buses, generators, branches) = (bus.rows, generator.rows, branch.rows);
    if BUS_SIZE * buses + generators + branches > MAX_SIZE {
        return Err(CaseError::new(format!(
            "the tables have {buses} buses, {generators} generators and {branches} branches, but \
             the limit is {MAX_SIZE} in all, with a bus counting as {BUS_SIZE}"
        )));
    }
    Ok(())
}

fn located(line: Option<&usize>, cause: String) -> CaseError {
    match line {
        Some(&line) => CaseError::at(line, cause),
        None => CaseError::new(cause),
    }
}

fn rows<'a>(
    matrix: &'a Matrix,
    prefix: &str,
    table: &'static str,
    width: usize,
) -> Result<impl Iterator<Item = Row<'a>> + use<'a>> {
    if matrix.rows > 0 && matrix.columns < width {
        let cause = format!("{prefix}{table} has {} columns, but needs {width}", matrix.columns);
        return Err(located(matrix.lines.first(), cause));
    }
    Ok((0..matrix.rows).map(move |index| Row {
        table,
        number: index + 1,
        line: matrix.lines.get(index),
        cells: matrix.row(index),
    }))
}

/// One row of a table. Its columns count from 1, as in MATPOWER's manual.
#[derive(Clone, Copy)]
struct Row<'a> {
    table: &'static str,
    number: usize,
    line: Option<&'a usize>,
    cells: &'a [f64],
}

impl Row<'_> {
    fn error(self, predicate: impl std::fmt::Display) -> CaseError {
        located(self.line, format!("{} row {} {predicate}", self.table, self.number))
    }

    /// The cell, which must be `valid`; `rule` says what that means.
    fn get(self, column: usize, name: &str, valid: fn(f64) -> bool, rule: &str) -> Result<f64> {
        let value = self.cells[column - 1];
        if valid(value) {
            return Ok(value);
        }
        let shown = if is_ordinary(value) { format!("{value}") } else { format!("{value:e}") };
        let (table, row) = (self.table, self.number);
        Err(located(
            self.line,
            format!("{name} of {table} row {row} is {shown}, but must be {rule}"),
        ))
    }

    fn finite(self, column: usize, name: &str) -> Result<f64> {
        self.get(column, name, is_ordinary, "a number of size at most 1e15")
    }

    /// A limit, which counts as infinite when it is huge.
    fn limit(self, column: usize, name: &str) -> Result<f64> {
        let value = self.get(column, name, |value| !value.is_nan(), "a number")?;
        Ok(if is_ordinary(value) { value } else { f64::INFINITY.copysign(value) })
    }

    /// The lower and the upper limit of an output.
    fn limits(self, columns: [usize; 2], [low, high]: [&str; 2]) -> Result<Interval> {
        let (min, max) = (self.limit(columns[0], low)?, self.limit(columns[1], high)?);
        if min > max {
            return Err(self.error(format!("has {low} {min} above {high} {max}")));
        }
        if min == max && min.is_infinite() {
            return Err(self.error(format!("has both {low} and {high} at {min}")));
        }
        Ok(Interval { min, max })
    }

    fn whole(self, column: usize, name: &str) -> Result<u64> {
        let valid = |value: f64| value >= 0.0 && value.fract() == 0.0 && is_ordinary(value);
        Ok(self.get(column, name, valid, "a whole number")? as u64)
    }
}

#[derive(Default)]
struct BusIndex {
    buses: Vec<Bus>,
    by_number: HashMap<u64, usize>,
}

impl BusIndex {
    fn add(&mut self, row: Row<'_>) -> Result<()> {
        let number = row.whole(1, "the bus number")?;
        if let Some(first) = self.by_number.insert(number, self.buses.len()) {
            let rows = format!("bus rows {} and {}", first + 1, row.number);
            return Err(located(row.line, format!("bus number {number} appears twice, in {rows}")));
        }
        let known = |kind| [1.0, 2.0, 3.0, 4.0].contains(&kind);
        let kind = row.get(2, "the type", known, "1, 2, 3 or 4")?;
        let mut bus = Bus { number, area: row.cells[6] as i64, ..Bus::default() };
        if kind != 4.0 {
            bus.in_service = true;
            bus.load = row.finite(3, "Pd")?;
            bus.shunt = row.finite(5, "Gs")?;
            bus.reference = (kind == 3.0).then(|| row.finite(9, "Va")).transpose()?;
        }
        self.buses.push(bus);
        Ok(())
    }

    fn find(&self, row: Row<'_>, column: usize) -> Result<usize> {
        let number = row.whole(column, "the bus number")?;
        let unknown = || row.error(format!("names bus {number}, which is not in the bus table"));
        self.by_number.get(&number).copied().ok_or_else(unknown)
    }
}

fn read_generator(
    row: Row<'_>,
    cost: Option<Row<'_>>,
    index: &BusIndex,
    dented: &mut Vec<usize>,
) -> Result<Generator> {
    let bus = index.find(row, 1)?;
    let in_service = row.finite(8, "the status")? > 0.0 && index.buses[bus].in_service;
    if !in_service {
        return Ok(Generator { bus, in_service, limits: Interval::point(0.0), cost: Cost::FREE });
    }
    let limits = row.limits([10, 9], ["Pmin", "Pmax"])?;
    let cost = cost.map_or(Ok(Cost::POWER), |cost| read_cost(cost, dented))?;
    Ok(Generator { bus, in_service, limits, cost })
}

fn read_cost(row: Row<'_>, dented: &mut Vec<usize>) -> Result<Cost> {
    let known = |model| model == 1.0 || model == 2.0;
    let piecewise = row.get(1, "the model", known, "1 (piecewise) or 2 (polynomial)")? == 1.0;
    let count = row.whole(4, "the count n")?;
    let (needed, present) = (count * if piecewise { 2 } else { 1 }, row.cells.len() - 4);
    if needed > present as u64 {
        return Err(
            row.error(format!("has n = {count}, which needs {needed} values, not {present}"))
        );
    }
    let values = (5..5 + needed as usize).map(|column| row.finite(column, "a value"));
    let values = values.collect::<Result<Vec<_>>>()?;
    if piecewise {
        read_points(row, values.as_chunks().0, dented)
    } else {
        read_terms(row, &values)
    }
}

fn read_terms(row: Row<'_>, coefficients: &[f64]) -> Result<Cost> {
    let leading_zeros = coefficients.iter().take_while(|&&value| value == 0.0).count();
    let (quadratic, linear, constant) = match coefficients[leading_zeros..] {
        [] => (0.0, 0.0, 0.0),
        [constant] => (0.0, 0.0, constant),
        [linear, constant] => (0.0, linear, constant),
        [quadratic, linear, constant] => (quadratic, linear, constant),
        [_, _, _, _] => return Err(row.error("is cubic, but costs may be at most quadratic")),
        [_, ref lower @ ..] => {
            let degree = lower.len();
            return Err(
                row.error(format!("has degree {degree}, but costs may be at most quadratic"))
            );
        }
    };
    if quadratic < 0.0 {
        return Err(row.error(format!("is not convex: its quadratic coefficient is {quadratic}")));
    }
    Ok(Cost::Polynomial { quadratic, linear, constant })
}

fn read_points(row: Row<'_>, points: &[[f64; 2]], dented: &mut Vec<usize>) -> Result<Cost> {
    let mut points = points.to_vec();
    points.dedup();
    if points.len() < 2 {
        return Err(row.error("is piecewise linear, so it needs two different points"));
    }
    if let Some(pair) = points.windows(2).find(|pair| pair[1][0] - pair[0][0] < 1.0 / LARGEST) {
        let (first, second) = (pair[0][0], pair[1][0]);
        return Err(
            row.error(format!("has outputs that do not rise: {first} MW, then {second} MW"))
        );
    }
    let cost = Cost::through(&points);
    let size = points.iter().map(|point| point[1].abs()).fold(0.0, f64::max);
    let dent = points.iter().map(|&[mw, value]| cost.at(mw) - value).fold(0.0, f64::max);
    if dent > ROUNDING * size {
        return Err(row.error("is not convex: the slopes of its segments must not fall"));
    }
    if dent > ROUNDING * ROUNDING * size {
        dented.push(row.number);
    }
    Ok(cost)
}

fn read_branch(row: Row<'_>, index: &BusIndex) -> Result<Branch> {
    let (from, to) = (index.find(row, 1)?, index.find(row, 2)?);
    let (start, end) = (&index.buses[from], &index.buses[to]);
    let status = row.get(11, "the status", |status| status == 0.0 || status == 1.0, "0 or 1")?;
    if status == 0.0 || !start.in_service || !end.in_service {
        return Ok(Branch { in_service: false, ..Branch::plain(from, to, f64::INFINITY) });
    }
    let error =
        |predicate: &str| row.error(format!("({}-{}) {predicate}", start.number, end.number));
    let tap = row.finite(9, "the tap ratio")?;
    let reactance = row.finite(4, "the reactance")? * if tap == 0.0 { 1.0 } else { tap };
    if reactance.abs() < 1.0 / LARGEST {
        return Err(error("has zero reactance; give it a small one, or merge its buses"));
    }
    let rating = row.get(6, "rateA", |rating| rating >= 0.0, "positive, or 0 for no limit")?;
    let angle = |column, name| match row.cells.get(column - 1) {
        Some(_) => row.limit(column, name).map(Some),
        None => Ok(None),
    };
    let angle_limits = match (angle(12, "angmin")?, angle(13, "angmax")?) {
        (Some(0.0), Some(0.0) | None) => Interval::ALL,
        (Some(min), Some(max)) if min > max => {
            return Err(error(&format!("has angmin {min} above angmax {max}")));
        }
        (min, max) => (min.filter(|a| a.abs() < 360.0), max.filter(|a| a.abs() < 360.0)).into(),
    };
    Ok(Branch {
        shift: row.finite(10, "the phase shift")?,
        rating: (rating > 0.0 && rating < UNLIMITED_RATING).then_some(rating),
        angle_limits,
        ..Branch::plain(from, to, reactance)
    })
}
