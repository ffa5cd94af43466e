//! Reads a day of real sessions, with any chargers, limits and prices beside them, and writes offers.

use std::collections::HashMap;
use std::path::Path;

use super::Outcome;
use super::site::{Charger, Limit, STEPS, Session, Site};

/// A line of a CSV file, by column.
struct Row {
    place: String,
    cells: HashMap<String, String>,
}

impl Row {
    fn text(&self, column: &str) -> Outcome<&str> {
        Ok(self
            .cells
            .get(column)
            .ok_or_else(|| format!("{}: the column {column:?} is missing", self.place))?)
    }

    fn parse(&self, column: &str, text: &str) -> Outcome<f64> {
        let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
        Ok(number
            .ok_or_else(|| format!("{}: {column} is {text:?}, which is no number", self.place))?)
    }

    fn number(&self, column: &str) -> Outcome<f64> {
        self.parse(column, self.text(column)?)
    }
}

fn rows(path: &Path) -> Outcome<Vec<Row>> {
    let in_file = |error: csv::Error| format!("{}: {error}", path.display());
    let mut reader =
        csv::ReaderBuilder::new().trim(csv::Trim::All).from_path(path).map_err(in_file)?;
    let (columns, mut rows) = (reader.headers().map_err(in_file)?.clone(), Vec::new());
    for record in reader.records() {
        let record = record.map_err(in_file)?;
        let place = format!(
            "{}, line {}",
            path.display(),
            record.position().map_or(0, csv::Position::line)
        );
        let cells =
            columns.iter().zip(&record).map(|(column, cell)| (column.to_owned(), cell.to_owned()));
        rows.extend(
            record
                .iter()
                .any(|cell| !cell.is_empty())
                .then(|| Row { place, cells: cells.collect() }),
        );
    }
    Ok(rows)
}

/// The rows of `day`, or of the first day. A file with no such column is of one day.
fn of_day(mut rows: Vec<Row>, day: &mut Option<String>) -> Vec<Row> {
    *day = day.take().or_else(|| rows.first()?.cells.get("day").cloned());
    rows.retain(|row| row.cells.get("day").is_none_or(|own| Some(own) == day.as_ref()));
    rows
}

pub fn read(kw: f64, sessions: &Path, day: Option<&str>) -> Outcome<Site> {
    let (mut site, mut day) = (Site::empty(kw), day.map(String::from));
    let beside = |name: &str| Some(sessions.with_file_name(name)).filter(|path| path.exists());
    let cars = of_day(rows(sessions)?, &mut day);
    if cars.is_empty() {
        return Err(format!("{}: no session is of that day", sessions.display()).into());
    }
    match beside("stations.csv") {
        Some(path) => {
            site.chargers = rows(&path)?.iter().map(charger).collect::<Outcome<_>>()?;
            let limits = rows(&sessions.with_file_name("constraints.csv"))?;
            site.limits =
                limits.iter().map(|row| limit(row, &site.chargers, kw)).collect::<Outcome<_>>()?;
        }
        None => name_chargers(&mut site, &cars)?,
    }
    for row in beside("tariff.csv")
        .map(|path| rows(&path))
        .transpose()?
        .map(|rows| of_day(rows, &mut day))
        .unwrap_or_default()
    {
        let (hour, price) = (row.number("hour")?, row.number("usd_per_kwh")?);
        (0..STEPS)
            .filter(|step| (step / 4) as f64 == hour)
            .for_each(|step| site.tariff[step] = price);
    }
    for row in &cars {
        let name = row.text("station")?;
        let at = site.chargers.iter().position(|own| own.name == name);
        let at = at.ok_or_else(|| format!("{}: the station {name:?} is unknown", row.place))?;
        let (times, kwh) =
            ([row.number("arrival_min")?, row.number("departure_min")?], row.number("need_kwh")?);
        if kwh < 0.0 || times[1] < times[0] {
            return Err(format!(
                "{}: the need is below 0, or the car leaves before it comes",
                row.place
            )
            .into());
        }
        let Some(new) = Session::new(at, &site.chargers[at], times, kwh) else { continue };
        if site.sessions.iter().any(|own| {
            own.charger == at && own.steps.start < new.steps.end && new.steps.start < own.steps.end
        }) {
            return Err(format!("{}: another car is at {name:?} then", row.place).into());
        }
        site.sessions.push(new);
    }
    Ok(site)
}

/// Gives the stations of the sessions to the made-up chargers, spread over the phases.
fn name_chargers(site: &mut Site, cars: &[Row]) -> Outcome<()> {
    let mut names = cars.iter().map(|row| row.text("station")).collect::<Outcome<Vec<_>>>()?;
    names.sort_unstable();
    names.dedup();
    let count = site.chargers.len();
    if names.len() > count {
        return Err(format!(
            "the sessions have more than {count} stations, so put a stations.csv beside them"
        )
        .into());
    }
    site.chargers.iter_mut().for_each(|own| own.name.insert_str(0, "unused "));
    names
        .iter()
        .enumerate()
        .for_each(|(at, name)| site.chargers[at * count / names.len()].name = (*name).to_owned());
    Ok(())
}

fn charger(row: &Row) -> Outcome<Charger> {
    let levels =
        row.text("allowed_amps")?.split_whitespace().map(|text| row.parse("allowed_amps", text));
    let mut levels = levels.chain([Ok(0.0)]).collect::<Outcome<Vec<_>>>()?;
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    Ok(Charger { name: row.text("station")?.to_owned(), angle: row.number("phase_deg")?, levels })
}

/// A limit on one phase is a cable's, and any other is the transformer's, which scales with its power.
fn limit(row: &Row, chargers: &[Charger], kw: f64) -> Outcome<Limit> {
    let factors = chargers.iter().map(|own| row.number(&own.name)).collect::<Outcome<Vec<_>>>()?;
    let mut angles = chargers
        .iter()
        .zip(&factors)
        .filter(|(_, factor)| **factor != 0.0)
        .map(|(own, _)| own.angle);
    let is_cable = angles.next().is_some_and(|first| angles.all(|angle| angle == first));
    let amps = row.number("limit_amps_at_150kw")? * if is_cable { 1.0 } else { kw / 150.0 };
    Ok(Limit { name: row.text("constraint")?.to_owned(), amps, factors })
}

pub fn write_offers(site: &Site, offers: &[Vec<f64>], path: &Path) -> Outcome<()> {
    let mut writer = csv::Writer::from_path(path)?;
    // A spreadsheet would take these for the start of a formula.
    let name = |own: &Charger| {
        format!("{}{}", if own.name.starts_with(['=', '+', '-', '@']) { "'" } else { "" }, own.name)
    };
    writer.write_record(site.chargers.iter().map(name))?;
    offers.iter().try_for_each(|step| writer.write_record(step.iter().map(f64::to_string)))?;
    Ok(writer.flush()?)
}
