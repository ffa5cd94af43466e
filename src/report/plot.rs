//! Axes and lines in SVG, styled by the page's own style sheet.

use std::fmt::Write;

use maud::{Markup, html};

pub const LEFT: f64 = 68.0;
pub const RIGHT: f64 = 18.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 40.0;

/// `value` to about this many significant digits, with thousands separated.
pub fn number(value: f64, digits: usize) -> String {
    if value == 0.0 {
        return "0".to_owned();
    }
    if !(1e-3..1e12).contains(&value.abs()) {
        return format!("{value:.*e}", digits.clamp(1, 3) - 1).replace(".0e", "e");
    }
    let decimals = (digits as f64 - 1.0 - value.abs().log10().floor()).max(0.0) as usize;
    let plain = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
    let mut text = String::from(if value < 0.0 { "-" } else { "" });
    for (place, digit) in whole.chars().enumerate() {
        if place > 0 && (whole.len() - place) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    match fraction.trim_end_matches('0') {
        "" => text,
        fraction => text + "." + fraction,
    }
}

/// A range of values with round ticks.
#[derive(Clone, Copy)]
pub struct Axis {
    /// In decades, on a logarithmic axis.
    low: f64,
    high: f64,
    step: f64,
    logarithmic: bool,
}

impl Axis {
    pub fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = extent(values);
        let least = (1e-6 * low.abs().max(high.abs())).max(f64::MIN_POSITIVE.sqrt());
        let span = if low == 0.0 && high == 0.0 { 1.0 } else { (high - low).max(least) };
        let decade = 10f64.powf((span / 5.0).log10().floor());
        let round = [1.0, 2.0, 5.0].into_iter().find(|round| round * decade * 5.0 >= span);
        let step = round.unwrap_or(10.0) * decade;
        Self { low, high: low + span, step, logarithmic: false }
    }

    /// Shows at most 16 decades, since a value that is zero but for rounding says nothing.
    pub fn logarithmic(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = extent(values.into_iter().map(f64::log10));
        let low = low.max(high.min(0.0) - 16.0);
        let step = ((high - low) / 6.0).ceil().max(1.0);
        Self { low, high: high.max(low + 1.0), step, logarithmic: true }.rounded()
    }

    /// With no ticks between whole numbers.
    pub fn whole(self) -> Self {
        Self { step: self.step.max(1.0), ..self }
    }

    /// Widened so that both ends are ticks.
    pub fn rounded(self) -> Self {
        let Self { low, high, step, .. } = self;
        Self { low: (low / step).floor() * step, high: (high / step).ceil() * step, ..self }
    }

    /// Where `value` stands, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        let value = if self.logarithmic { value.max(0.0).log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    /// The share and the label of each tick.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let first = (self.low / self.step - 1e-9).ceil();
        let values = (0..12).map(move |count| (first + f64::from(count)) * self.step);
        values.take_while(|&value| value <= self.high + 1e-9 * self.step).map(|value| {
            let label = match self.logarithmic {
                true if value == 0.0 => "1".to_owned(),
                true => format!("1e{value}"),
                false if value.abs() >= 1e8 => format!("{value:.2e}"),
                false => number(value, 8),
            };
            ((value - self.low) / (self.high - self.low), label)
        })
    }
}

/// The least and the greatest of the values that can be drawn, or zeros if there are none.
pub fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let drawable = values.into_iter().filter(|value| value.abs() < 1e300);
    let pairs = drawable.map(|value| (value, value));
    pairs.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// A line, with the class that colours it.
pub struct Series {
    pub class: &'static str,
    pub points: Vec<(f64, f64)>,
}

/// Lines over a pair of axes.
pub struct Plot<'a> {
    pub size: (f64, f64),
    pub x: Axis,
    pub y: Axis,
    pub x_label: &'a str,
    pub series: &'a [Series],
    /// A value of y to mark with a dashed line.
    pub goal: Option<f64>,
}

impl Plot<'_> {
    pub fn svg(&self) -> Markup {
        self.svg_with(html! {})
    }

    /// Where these points stand in the picture.
    pub fn pixels(&self, points: impl IntoIterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
        let points = points.into_iter().filter(|(a, b)| !a.is_nan() && !b.is_nan());
        let place = |(a, b)| (self.across(self.x.share(a)), self.down(self.y.share(b)));
        let mut points: Vec<_> = points.map(place).collect();
        points.dedup();
        points
    }

    fn across(&self, share: f64) -> f64 {
        pixel(LEFT + share * (self.size.0 - RIGHT - LEFT))
    }

    fn down(&self, share: f64) -> f64 {
        let bottom = self.size.1 - BOTTOM;
        pixel(bottom - share * (bottom - TOP))
    }

    /// The picture, with `marks` drawn over it.
    pub fn svg_with(&self, marks: Markup) -> Markup {
        let (width, height) = self.size;
        let (right, bottom) = (width - RIGHT, height - BOTTOM);
        let (x, y) = (|share| self.across(share), |share| self.down(share));
        html! {
            svg viewBox={ "0 0 " (width) " " (height) } role="img" {
                @for (share, label) in self.y.ticks() {
                    line.grid x1=(LEFT) x2=(right) y1=(y(share)) y2=(y(share)) {}
                    text x=(LEFT - 6.0) y=(y(share) + 4.0) text-anchor="end" { (label) }
                }
                @for (share, label) in self.x.ticks() {
                    line.grid x1=(x(share)) x2=(x(share)) y1=(TOP) y2=(bottom) {}
                    text x=(x(share)) y=(bottom + 16.0) text-anchor="middle" { (label) }
                }
                text x=(x(0.5)) y=(height - 6.0) text-anchor="middle" { (self.x_label) }
                @if let Some(goal) = self.goal.map(|goal| y(self.y.share(goal))) {
                    line.goal x1=(LEFT) x2=(right) y1=(goal) y2=(goal) {}
                }
                @for series in self.series {
                    @let points = self.pixels(series.points.iter().copied());
                    polyline class=(series.class) points=(listed(&points)) {}
                    @if let [(x, y)] = points[..] {
                        circle class={ "mark " (series.class) } cx=(x) cy=(y) r="3" {}
                    }
                }
                (marks)
            }
        }
    }
}

/// A coordinate, to the precision worth writing.
pub fn pixel(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

pub fn listed(points: &[(f64, f64)]) -> String {
    points.iter().fold(String::new(), |mut text, (x, y)| {
        let _ = write!(text, "{x},{y} ");
        text
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_and_grouped() {
        let cases = [(7642.5912, 6, "7,642.59"), (-1234567.0, 3, "-1,234,567"), (0.25, 8, "0.25")];
        for (value, digits, text) in cases {
            assert_eq!(number(value, digits), text);
        }
        assert_eq!(number(3.12e-7, 2), "3.1e-7");
    }

    #[test]
    fn any_values_give_an_axis_that_can_be_drawn() {
        let lists: [&[f64]; 6] = [
            &[],
            &[0.0],
            &[5.0, 5.0],
            &[f64::NAN, f64::INFINITY],
            &[-1e299, 1e299],
            &[1e-320, 1.0],
        ];
        for values in lists.map(|values| values.iter().copied()) {
            for axis in [Axis::linear(values.clone()).rounded(), Axis::logarithmic(values)] {
                let shares: Vec<f64> = axis.ticks().map(|(share, _)| share).collect();
                assert!(shares.len() >= 2);
                assert!(shares.iter().all(|share| (-0.01..=1.01).contains(share)), "{shares:?}");
            }
        }
    }
}
