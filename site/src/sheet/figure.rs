//! A [`Chart`] with its numbers: the picture, a key with each line's range, and a table.

use maud::{Markup, PreEscaped, html};

use super::{
    chart::{COLOURS, Chart, Series, Style},
    number::{extent, number},
    plot::{self, PALETTE, mark_colour},
    table::{Cell, Table},
};

/// A table lists about this many of a curve's points.
const MOST_POINTS: usize = 50;
/// Up to this many values, the table of a spread has every series.
const MOST_VALUES: usize = 5000;

pub fn figure(chart: &Chart, key: &str) -> Markup {
    let (starts, drawn) = (chart.starts(), chart.drawn());
    let label = if chart.times.is_some() { "time" } else { "step" };
    let label = chart.time_label.as_deref().unwrap_or(label);
    let entry = |class: &str, colour: usize, name: &str, figures: String| {
        let fill = format!("#{:06x}", PALETTE[colour]);
        html! { li { svg class=(class) { rect fill=(fill) {} } span { (name) } " " b { (figures) } } }
    };
    let summary = |series: &Series| {
        let values = (0..starts.len()).map(|k| series.at(k)).chain(series.up_to.iter().copied());
        let known = Vec::from_iter(values.filter(|value| value.is_finite()));
        match (chart.style, known.last()) {
            (_, None) => "none".to_owned(),
            (Style::Curves | Style::Decades, Some(&last)) if series.fixed.is_none() => {
                format!("ends at {}", number(last, 4))
            }
            _ => span(extent(known)),
        }
    };
    html! {
        figure.card data-key=(key) {
            figcaption { (chart.title) @if !chart.unit.is_empty() { " " small { (chart.unit) } } }
            (PreEscaped(plot::svg(chart, &starts, &drawn, label).unwrap_or_default()))
            ul.key {
                @for series in &drawn {
                    @let class = if series.up_to.is_empty() { "line" } else { "band" };
                    (entry(class, series.colour % COLOURS, &series.name, summary(series)))
                }
                @for limit in &chart.limits { (entry("limit", COLOURS, &limit.name, summary(limit))) }
                @for (lane, (name, times)) in chart.marks.iter().enumerate() {
                    (entry("mark", mark_colour(lane), name, times.len().to_string()))
                }
            }
            details.values data-key=(key) {
                summary { "Values" } (values(chart, &starts, &drawn, label).html())
            }
        }
    }
}

/// An end that is a billionth of the other is a solver's noise.
fn span((low, high): (f64, f64)) -> String {
    let [low, high] =
        [low, high].map(|end| number(if end.abs() < 1e-9 * (high - low) { 0.0 } else { end }, 4));
    if low == high { low } else { format!("{low} to {high}") }
}

fn values(chart: &Chart, starts: &[f64], drawn: &[Series], label: &str) -> Table {
    let is_small = chart.series.len() * starts.len() <= MOST_VALUES;
    let listed = if is_small { &chart.series } else { drawn };
    let changing = chart.limits.iter().filter(|limit| limit.fixed.is_none());
    let listed = Vec::from_iter(listed.iter().chain(changing));
    let stride = if chart.style == Style::Steps { 1 } else { starts.len() / MOST_POINTS + 1 };
    let kept = (0..starts.len()).filter(|k| k % stride == 0 || k + 1 == starts.len());
    let rows = kept.map(|k| {
        let cells = listed.iter().map(|series| match series.up_to.get(k) {
            Some(&high) => span((series.at(k), high)).into(),
            None => series.at(k).into(),
        });
        [Cell::from(number(starts[k], 5))].into_iter().chain(cells).collect()
    });
    let names = listed.iter().map(|series| series.name.as_str());
    Table::new("", &Vec::from_iter([label].into_iter().chain(names)), rows)
}
