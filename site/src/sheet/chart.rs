//! Named series over time, with limits.

use serde::Serialize;

/// There are this many colours. More series over time are drawn as their spread.
pub const COLOURS: usize = 10;
/// A ranking is thinned to about this many values.
const MOST_RANKS: usize = 120;

/// A chart of named series over time, for `Report::chart`.
///
/// Each value holds until the next time. One that is not finite leaves a gap. More than ten series
/// are drawn as their range, their middle half and their median. The values are listed below it.
#[derive(Clone, Debug, Serialize)]
#[must_use]
pub struct Chart {
    pub(super) title: String,
    pub(super) unit: String,
    #[serde(rename = "places")]
    pub(super) times: Option<Vec<f64>>,
    #[serde(skip)]
    pub(super) time_label: Option<String>,
    pub(super) series: Vec<Series>,
    pub(super) limits: Vec<Series>,
    #[serde(skip)]
    pub(super) style: Style,
    /// Kinds of event, each with its times.
    #[serde(skip)]
    pub(super) marks: Vec<(String, Vec<f64>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    /// Each value holds until the next time.
    Steps,
    /// Straight lines join the values that are known.
    Curves,
    /// Curves on a logarithmic scale.
    Decades,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Series {
    pub name: String,
    pub colour: usize,
    pub values: Vec<f64>,
    /// Its value at every time, if it is a limit that does not change.
    #[serde(skip)]
    pub fixed: Option<f64>,
    /// If it is a band, its upper edge.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub up_to: Vec<f64>,
}

impl Series {
    fn new(name: impl Into<String>, colour: usize, values: impl IntoIterator<Item = f64>) -> Self {
        Self { name: name.into(), colour, values: Vec::from_iter(values), ..Self::default() }
    }

    /// Its value at the `k`th time, or NaN.
    pub fn at(&self, k: usize) -> f64 {
        self.fixed.or(self.values.get(k).copied()).filter(|v| v.is_finite()).unwrap_or(f64::NAN)
    }
}

impl Chart {
    /// An empty chart.
    pub fn new(title: impl Into<String>) -> Self {
        let (title, unit, style) = (title.into(), String::new(), Style::Steps);
        let (series, limits, marks) = Default::default();
        Self { title, unit, times: None, time_label: None, series, limits, style, marks }
    }

    /// Sets the unit of the values, such as `kW`.
    pub fn unit(self, unit: impl Into<String>) -> Self {
        Self { unit: unit.into(), ..self }
    }

    /// Sets the rising times at which the values begin, in place of 0, 1, 2 and so on. A value
    /// without a time is left out.
    pub fn times(self, times: impl IntoIterator<Item = f64>) -> Self {
        Self { times: Some(times.into_iter().collect()), ..self }
    }

    /// Sets the word under the time axis, such as `hour`.
    pub fn time_label(self, label: impl Into<String>) -> Self {
        Self { time_label: Some(label.into()), ..self }
    }

    /// Adds a series, with one value for each time.
    pub fn series(
        mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.series.push(Series::new(name, self.series.len(), values));
        self
    }

    /// Adds a dashed line at `value`.
    pub fn limit(mut self, name: impl Into<String>, value: f64) -> Self {
        self.limits.push(Series { fixed: Some(value), ..Series::new(name, 0, []) });
        self
    }

    /// Adds a dashed line with one value for each time.
    pub fn limit_series(
        mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.limits.push(Series::new(name, 0, values));
        self
    }

    /// A chart of named lines whose points, each a time and a value, need not share their times.
    #[doc(hidden)]
    pub fn of_points(title: &str, style: Style, lines: Vec<(&str, Vec<(f64, f64)>)>) -> Self {
        let mut times = Vec::from_iter(lines.iter().flat_map(|line| &line.1).map(|point| point.0));
        times.sort_by(f64::total_cmp);
        times.dedup();
        let chart = lines.into_iter().fold(Self::new(title), |chart, (name, points)| {
            let mut values = vec![f64::NAN; times.len()];
            points.iter().for_each(|&(x, y)| values[times.partition_point(|&t| t < x)] = y);
            chart.series(name, values)
        });
        Self { style, ..chart.times(times) }
    }

    /// A chart of each list's values, from the greatest to the least.
    #[doc(hidden)]
    pub fn ranked<const N: usize>(title: &str, lists: [(&str, Vec<f64>); N]) -> Self {
        let lines = lists.map(|(name, mut values)| {
            values.sort_by(|a, b| b.total_cmp(a));
            let (last, stride) = (values.len(), values.len() / MOST_RANKS + 1);
            let kept =
                (1..).zip(values).filter(|(rank, _)| (rank - 1) % stride == 0 || *rank == last);
            (name, kept.map(|(rank, value)| (rank as f64, value)).collect())
        });
        Self::of_points(title, Style::Steps, lines.into()).time_label("rank")
    }

    /// Marks the times of each kind of event.
    #[doc(hidden)]
    pub fn marks(self, marks: impl IntoIterator<Item = (String, Vec<f64>)>) -> Self {
        Self { marks: marks.into_iter().collect(), ..self }
    }

    /// The time of each value.
    pub(super) fn starts(&self) -> Vec<f64> {
        let longest = self.series.iter().map(|series| series.values.len()).max().unwrap_or(0);
        self.times.clone().unwrap_or_else(|| (0..longest.max(1)).map(|k| k as f64).collect())
    }

    /// The series as they are drawn: themselves or, if they are many, their spread.
    pub(super) fn drawn(&self) -> Vec<Series> {
        if self.series.len() <= COLOURS || self.style != Style::Steps {
            return self.series.clone();
        }
        let sorted = Vec::from_iter((0..self.starts().len()).map(|k| {
            let mut values = Vec::from_iter(self.series.iter().map(|series| series.at(k)));
            values.retain(|value| !value.is_nan());
            values.sort_by(f64::total_cmp);
            values
        }));
        let quartile = |quarters: usize| {
            let at = |list: &Vec<f64>| {
                list.get((list.len().max(1) * quarters + 2 - quarters) / 4).copied()
            };
            Vec::from_iter(sorted.iter().map(|list| at(list).unwrap_or(f64::NAN)))
        };
        let band = |name: String, low, high| Series {
            up_to: quartile(high),
            ..Series::new(name, 0, quartile(low))
        };
        let all = band(format!("range of {}", self.series.len()), 0, 4);
        vec![all, band("middle half".into(), 1, 3), Series::new("median", 0, quartile(2))]
    }
}
