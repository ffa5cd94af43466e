//! Charts and tables, of a size that does not grow with the problem.

use std::collections::BTreeSet;

use serde::Serialize;

/// The page has this many colours. More lines are drawn as their spread.
const COLOURS: usize = 10;
const MOST_ROWS: usize = 200;

#[derive(Default, Serialize)]
pub struct Figures {
    pub charts: Vec<Chart>,
    /// How many charts were left out.
    pub more_charts: usize,
    pub tables: Vec<Table>,
}

/// Numbers that are not finite become null, which the page draws as a gap.
#[derive(Serialize)]
pub struct Chart {
    title: String,
    /// The index along the horizon of each value.
    places: Vec<u32>,
    series: Vec<Series>,
    spread: Option<Spread>,
    pub limit: Option<Vec<f32>>,
}

#[derive(Serialize)]
struct Series {
    name: String,
    colour: usize,
    values: Vec<f32>,
}

/// The range and the middle half of many lines.
#[derive(Serialize)]
struct Spread {
    count: usize,
    least: Vec<f32>,
    lower: Vec<f32>,
    upper: Vec<f32>,
    most: Vec<f32>,
}

/// A line's name, the colour that it would like, and its values by rising index.
pub type Line<'a> = (&'a str, usize, Vec<(u32, f64)>);

impl Chart {
    pub fn new(title: &str, lines: &[Line]) -> Self {
        let places = lines.iter().flat_map(|line| &line.2).map(|item| item.0);
        let places = Vec::from_iter(places.collect::<BTreeSet<_>>());
        let wishes_fit = lines.iter().all(|line| line.1 < COLOURS);
        let series = lines.iter().enumerate().map(|(place, (name, colour, items))| {
            let at = |k| items.binary_search_by_key(k, |item| item.0).map(|at| items[at].1 as f32);
            let values = places.iter().map(|k| at(k).unwrap_or(f32::NAN)).collect();
            Series {
                name: (*name).into(),
                colour: if wishes_fit { *colour } else { place },
                values,
            }
        });
        let (mut series, mut spread) = (series.collect::<Vec<_>>(), None);
        if lines.len() > COLOURS {
            let [least, lower, values, upper, most] = quartiles(&series, places.len());
            spread = Some(Spread { count: lines.len(), least, lower, upper, most });
            series = vec![Series { name: "median".into(), colour: 0, values }];
        }
        Self { title: title.into(), places, series, spread, limit: None }
    }
}

fn quartiles(series: &[Series], length: usize) -> [Vec<f32>; 5] {
    let mut quartiles = [const { Vec::new() }; 5];
    for k in 0..length {
        let mut values: Vec<f32> = series.iter().map(|line| line.values[k]).collect();
        values.retain(|value| value.is_finite());
        values.sort_by(f32::total_cmp);
        for (quarter, list) in quartiles.iter_mut().enumerate() {
            let at = (values.len().saturating_sub(1) * quarter + 2) / 4;
            list.push(values.get(at).copied().unwrap_or(f32::NAN));
        }
    }
    quartiles
}

#[derive(Serialize)]
pub struct Table {
    title: &'static str,
    columns: Vec<&'static str>,
    /// How many rows there would be.
    count: usize,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    values: Vec<f64>,
}

impl Figures {
    /// Adds a table, unless it is empty. A long one keeps the rows that end in the largest numbers.
    pub fn table<const N: usize>(
        &mut self,
        title: &'static str,
        columns: [&'static str; N],
        rows: impl IntoIterator<Item = (impl Into<String>, [f64; N])>,
    ) {
        let mut rows: Vec<_> = rows.into_iter().collect();
        let count = rows.len();
        if count > MOST_ROWS {
            rows.sort_by(|a, b| b.1[N - 1].abs().total_cmp(&a.1[N - 1].abs()));
        }
        let row =
            |(name, values): (_, [f64; N])| Row { name: Into::into(name), values: values.into() };
        let rows = rows.into_iter().take(MOST_ROWS).map(row).collect();
        self.tables.extend((count > 0).then(|| Table {
            title,
            columns: columns.into(),
            count,
            rows,
        }));
    }
}
