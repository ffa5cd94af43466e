//! Named series over time, with limits.

use maud::{Markup, html};

use super::plot::{Axis, Plot, extent, listed, number};

/// The style sheet has this many colours. More series are drawn as bands.
pub const COLOURS: usize = 10;

/// A chart of named series over time, for [`Report::chart`](super::Report::chart).
///
/// Each value holds until the next time. One that is not finite leaves a gap. More than ten series
/// are drawn as their range, their middle half and their median.
///
/// ```
/// let chart = uzawa::report::Chart::new("Load on the transformer")
///     .unit("kW")
///     .times([0.0, 0.5, 1.0])
///     .time_label("hour")
///     .series("applied", [12.0, 17.6, 9.5])
///     .limit("rating", 17.6);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Chart {
    title: String,
    unit: String,
    times: Option<Vec<f64>>,
    time_label: Option<String>,
    series: Vec<(String, Vec<f64>)>,
    limits: Vec<(String, Limit)>,
    /// The colour of each series, where that is not its place.
    pub(super) colours: Vec<usize>,
}

#[derive(Clone, Debug)]
enum Limit {
    Fixed(f64),
    Changing(Vec<f64>),
}

impl Chart {
    /// An empty chart.
    pub fn new(title: impl Into<String>) -> Self {
        let (title, series, limits) = (title.into(), Vec::new(), Vec::new());
        let (unit, colours) = (String::new(), Vec::new());
        Self { title, unit, times: None, time_label: None, series, limits, colours }
    }

    /// Sets the unit of the values, such as `kW`.
    pub fn unit(mut self, unit: impl Into<String>) -> Self {
        self.unit = unit.into();
        self
    }

    /// Sets the rising times at which the values begin, in place of 0, 1, 2 and so on. A value
    /// without a time is left out.
    pub fn times(mut self, times: impl IntoIterator<Item = f64>) -> Self {
        self.times = Some(times.into_iter().collect());
        self
    }

    /// Sets the word under the time axis, such as `hour`.
    pub fn time_label(mut self, label: impl Into<String>) -> Self {
        self.time_label = Some(label.into());
        self
    }

    /// Adds a series, with one value for each time.
    pub fn series(
        mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.series.push((name.into(), values.into_iter().collect()));
        self
    }

    /// Adds a dashed line at `value`.
    pub fn limit(mut self, name: impl Into<String>, value: f64) -> Self {
        self.limits.push((name.into(), Limit::Fixed(value)));
        self
    }

    /// Adds a dashed line with one value for each time.
    pub fn limit_series(
        mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.limits.push((name.into(), Limit::Changing(values.into_iter().collect())));
        self
    }

    /// The times at which the values begin, and then the time at which the last one ends.
    fn edges(&self) -> Vec<f64> {
        let longest = self.series.iter().map(|(_, values)| values.len()).max().unwrap_or(0);
        let counted = || (0..longest.max(1)).map(|k| k as f64).collect();
        let mut edges: Vec<f64> = self.times.clone().unwrap_or_else(counted);
        edges.push(match edges[..] {
            [.., before, last] => 2.0 * last - before,
            [last] => last + 1.0,
            [] => 0.0,
        });
        edges
    }

    /// At each time, the value below which this share of the series lie.
    fn quantile(&self, times: usize, share: f64) -> Vec<f64> {
        let at = |time: usize| {
            let values = self.series.iter().filter_map(|(_, values)| values.get(time));
            let mut values: Vec<f64> = values.copied().filter(|v| v.is_finite()).collect();
            let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
            *values.select_nth_unstable_by((share * last as f64).round() as usize, f64::total_cmp).1
        };
        (0..times).map(at).collect()
    }

    fn figure(&self, size: (f64, f64)) -> Markup {
        let edges = self.edges();
        let times = edges.len() - 1;
        let limits = self.limits.iter().map(|(name, limit)| match limit {
            Limit::Fixed(value) => (format!("{name} {}", number(*value, 5)), vec![*value; times]),
            Limit::Changing(values) => (name.clone(), values.clone()),
        });
        let limits: Vec<_> = limits.collect();
        let all =
            self.series.iter().chain(&limits).flat_map(|(_, v)| v.iter().take(times).copied());
        let x = Axis::linear(edges.iter().copied());
        let (x, label) = if self.times.is_some() { (x, "time") } else { (x.whole(), "step") };
        let x_label = self.time_label.as_deref().unwrap_or(label);
        let plot = Plot { size, x, y: height(extent(all)), x_label, series: &[], goal: None };

        let line = |class: &str, name: &str, values: &[f64]| {
            let runs = steps(&edges, values).into_iter().map(|run| listed(&plot.pixels(run)));
            html! { @for points in runs { polyline class=(class) points=(points) { title { (name) } } } }
        };
        let band = |low: f64, high: f64| {
            let [lows, highs] =
                [low, high].map(|share| steps(&edges, &self.quantile(times, share)));
            let runs = lows.into_iter().zip(highs);
            let runs =
                runs.map(|(low, high)| plot.pixels(low.into_iter().chain(high.into_iter().rev())));
            html! { @for points in runs { polygon.band points=(listed(&points)) {} } }
        };
        let colour = |k: usize| format!("c{}", self.colours.get(k).unwrap_or(&k));
        let many = self.series.len() > COLOURS;
        let marks = html! {
            @if many {
                (band(0.0, 1.0)) (band(0.25, 0.75)) (line("c0", "median", &self.quantile(times, 0.5)))
            } @else {
                @for (k, (name, values)) in self.series.iter().enumerate().rev() {
                    (line(&colour(k), name, values))
                }
            }
            @for (name, values) in &limits { (line("limit", name, values)) }
        };
        html! {
            figure {
                figcaption { (self.title) @if !self.unit.is_empty() { span { (self.unit) } } }
                (plot.svg_with(marks))
                div.key {
                    @if many {
                        span { i.band {} "range of " (self.series.len()) }
                        span { i.band.inner {} "middle half" }
                        span { i.c0 {} "median" }
                    } @else {
                        @for (k, (name, _)) in self.series.iter().enumerate() {
                            span { i class=(colour(k)) {} (name) }
                        }
                    }
                    @for (name, _) in &limits { span { i.limit {} (name) } }
                }
            }
        }
    }
}

/// An axis that starts at 0 if that is near, and on which a solver's last digits look flat.
fn height((low, high): (f64, f64)) -> Axis {
    let size = low.abs().max(high.abs());
    let (span, noise) = (high - low, 1e-4 * size);
    let near_zero = low.abs().min(high.abs()) <= span || span <= noise;
    let ends = [low, high].map(|end| if end.abs() <= noise { 0.0 } else { end });
    let ends = if near_zero { [ends[0].min(0.0), ends[1].max(0.0)] } else { ends };
    Axis::linear(ends).rounded()
}

/// The corners of each unbroken stretch of a line that holds each value from edge to edge.
fn steps(edges: &[f64], values: &[f64]) -> Vec<Vec<(f64, f64)>> {
    let held: Vec<_> = edges.windows(2).zip(values).collect();
    let runs = held.split(|(_, value)| !value.is_finite()).filter(|run| !run.is_empty());
    let corners = |&(span, &value): &(&[f64], &f64)| [(span[0], value), (span[1], value)];
    runs.map(|run| run.iter().flat_map(corners).collect()).collect()
}

/// Charts two abreast.
pub fn wide(charts: &[Chart]) -> Markup {
    html! { div.charts.wide { @for chart in charts { (chart.figure((528.0, 240.0))) } } }
}

/// Charts three abreast.
pub fn narrow(charts: &[Chart]) -> Markup {
    html! { div.charts { @for chart in charts { (chart.figure((344.0, 200.0))) } } }
}
