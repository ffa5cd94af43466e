//! Draws a [`Chart`] with plotters.

use std::error::Error;

use plotters::prelude::*;

use super::{
    chart::{COLOURS, Chart, Series, Style},
    number::{extent, number},
};

/// Twice what a phone shows, since plotters rounds to whole pixels.
const SIZE: (u32, u32) = (720, 380);
/// These read on light and on dark ground. The style sheet dashes whatever has the last.
pub const PALETTE: [u32; COLOURS + 1] = [
    0x3b82dd, 0xe08a00, 0x1fa872, 0xa66bd6, 0x22b1d1, 0xa9714b, 0xe377b8, 0x7f8a99, 0xa3ad1f,
    0x5f5fe8, 0xe5484d,
];
/// The width is cut into about this many stripes, in which lines that coincide take turns.
const STRIPES: usize = 32;

fn colour(place: usize) -> RGBColor {
    let [_, red, green, blue] = PALETTE[place].to_be_bytes();
    RGBColor(red, green, blue)
}

/// The colour at `share` of the viridis scale, which reads in grey and to the colour-blind.
pub fn shade(share: f64) -> String {
    let RGBColor(red, green, blue) = ViridisRGB::get_color(share);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// Never the first line's blue, nor green, which would call a fault good.
pub fn mark_colour(lane: usize) -> usize {
    [1, 3, 6, 5, 4, 7, 9][lane % 7]
}

/// Plotters is given values in a `unit` near the axis's span, since it finds no ticks for spans
/// that are tiny, and on a logarithmic axis it is given decades.
struct Axis {
    low: f64,
    high: f64,
    unit: Option<f64>,
}

impl Axis {
    fn linear((low, high): (f64, f64), margin: f64) -> Self {
        let least = (1e-6 * low.abs().max(high.abs())).max(1e-150);
        let span = if (low, high) == (0.0, 0.0) { 1.0 } else { (high - low).max(least) };
        let unit = 10f64.powf(span.log10().floor());
        let (low, high) = (low - margin * span, low + (1.0 + margin) * span);
        Self { low: low / unit, high: high / unit, unit: Some(unit) }
    }

    /// It starts at 0 if that is near, or if the values differ only in a solver's last digits.
    fn upright((low, high): (f64, f64)) -> Self {
        let (near, far) = (low.abs().min(high.abs()), low.abs().max(high.abs()));
        let from_zero = near <= high - low || high - low <= 1e-3 * far;
        Self::linear(if from_zero { (low.min(0.0), high.max(0.0)) } else { (low, high) }, 0.06)
    }

    /// It shows at most 16 decades below 1, since a value that is zero but for rounding says nothing.
    /// An early spike, which a cost near 0 can give the residual, runs off the top.
    fn decades(values: impl Iterator<Item = f64>, lines: &[Series]) -> Self {
        let ends = lines.iter().filter_map(|line| line.values.iter().rfind(|v| v.is_finite()));
        let top = extent(ends.copied()).1.max(1e8);
        let (low, high) = extent(values.map(|value| value.clamp(0.0, top).log10()));
        let low = low.max(high.min(0.0) - 16.0).floor();
        Self { low, high: high.ceil().max(low + 1.0), unit: None }
    }

    fn place(&self, value: f64) -> f64 {
        let decades = || value.clamp(0.0, f64::INFINITY).log10();
        self.unit.map_or_else(decades, |unit| value / unit).clamp(self.low, self.high)
    }

    /// How many ticks fit, of `most`, with none closer together than `gap`.
    fn ticks(&self, most: usize, gap: f64) -> usize {
        most.min(((self.high - self.low) * self.unit.unwrap_or(1.0) / gap + 1.001) as usize).max(2)
    }

    fn label(&self, tick: f64) -> String {
        match self.unit.map(|unit| (tick * 1e4).round() / 1e4 * unit) {
            Some(value) if value.abs() < 1e7 => number(value, 7),
            Some(value) => format!("{value:.2e}").replace(".00e", "e"),
            None if tick.round() == 0.0 => "1".to_owned(),
            None => format!("1e{tick:.0}"),
        }
    }
}

pub fn svg(
    chart: &Chart,
    starts: &[f64],
    drawn: &[Series],
    label: &str,
) -> Result<String, Box<dyn Error>> {
    let (count, is_stepped) = (starts.len(), chart.style == Style::Steps);
    let end = match *starts {
        [.., before, last] if is_stepped => 2.0 * last - before,
        [last] if is_stepped => last + 1.0,
        _ => 0.0,
    };
    let edges = [starts, &[end]].concat();
    let x = Axis::linear(
        extent(edges.iter().chain(chart.marks.iter().flat_map(|m| &m.1)).copied()),
        0.0,
    );
    let all = drawn.iter().chain(&chart.limits);
    let heights = all.flat_map(|one| (0..count).map(|k| one.at(k)).chain(one.up_to.clone()));
    let y = match chart.style {
        Style::Decades => Axis::decades(heights, drawn),
        _ => Axis::upright(extent(heights)),
    };
    // Each kind of mark has a lane above the lines.
    let lane = (y.high - y.low) / 10.0;
    let top = y.high + lane * chart.marks.len() as f64;

    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    let mut plot = ChartBuilder::on(&area)
        .margin_top(14)
        .margin_right(34)
        .x_label_area_size(62)
        .y_label_area_size(if y.label(y.high.round()).len() > 5 { 128 } else { 92 })
        .build_cartesian_2d(x.low..x.high, y.low..top)?;
    let is_whole = edges.iter().all(|edge| edge.fract() == 0.0);
    plot.configure_mesh()
        .max_light_lines(0)
        .bold_line_style(colour(7).mix(0.25).stroke_width(2))
        .axis_style(TRANSPARENT)
        .label_style(("sans-serif", 27))
        .x_labels(x.ticks(6, if is_whole { 1.0 } else { 0.0 }))
        .y_labels(y.ticks(6, if y.unit.is_none() { 1.0 } else { 0.0 }))
        .x_label_formatter(&|&tick| x.label(tick))
        .y_label_formatter(&|&tick| if tick <= y.high { y.label(tick) } else { String::new() })
        .x_desc(label)
        .draw()?;

    // The corners of each unbroken stretch of a line. Few steps are cut into several pieces each.
    let parts = if is_stepped { STRIPES.div_ceil(count.max(1)) } else { 1 };
    let stretches = |value: &dyn Fn(usize, usize) -> f64| {
        let corners = (0..count * parts).flat_map(|piece| {
            let (k, part, stripe) =
                (piece / parts, piece % parts, piece * STRIPES / (count * parts));
            let time = |part| edges[k] + (edges[k + 1] - edges[k]) * part as f64 / parts as f64;
            let height = y.place(value(k, stripe));
            [part, part + usize::from(is_stepped)].map(|part| (x.place(time(part)), height))
        });
        let is_gap = |corner: &(f64, f64)| (corner.0 + corner.1).is_nan();
        let mut corners = Vec::from_iter(corners.filter(|corner| is_stepped || !is_gap(corner)));
        corners.dedup();
        Vec::from_iter(corners.split(is_gap).filter(|run| !run.is_empty()).map(<[_]>::to_vec))
    };
    let (lines, bands): (Vec<_>, Vec<_>) = drawn.iter().partition(|one| one.up_to.is_empty());
    for band in bands {
        let (lows, highs) = (stretches(&|k, _| band.at(k)), stretches(&|k, _| band.up_to[k]));
        for (mut outline, high) in lows.into_iter().zip(highs) {
            outline.extend(high.into_iter().rev());
            plot.draw_series([Polygon::new(outline, colour(0).mix(0.22))])?;
        }
    }
    // The first line lies on top. Those that it hides are drawn again, each in its own stripes.
    let uncovered = |line: &Series, k: usize, stripe: usize| {
        let is_near =
            |other: &&&Series| (y.place(other.at(k)) - y.place(line.at(k))).abs() < lane / 12.0;
        let near = Vec::from_iter(lines.iter().filter(is_near));
        let turn = stripe % near.len().max(1);
        if turn > 0 && std::ptr::eq(*near[turn], line) { line.at(k) } else { f64::NAN }
    };
    let whole = lines.iter().rev().map(|line| (line, stretches(&|k, _| line.at(k))));
    let hidden = lines.iter().filter(|_| is_stepped);
    let again = hidden.map(|line| (line, stretches(&|k, stripe| uncovered(line, k, stripe))));
    for (line, runs) in whole.chain(again) {
        for run in runs {
            let pen = colour(line.colour % COLOURS).filled().stroke_width(4);
            let dot = if run.len() == 1 { 5 } else { 0 };
            plot.draw_series(LineSeries::new(run, pen).point_size(dot))?;
        }
    }
    let limits = chart.limits.iter().flat_map(|limit| stretches(&|k, _| limit.at(k)));
    plot.draw_series(limits.map(|run| PathElement::new(run, colour(COLOURS).stroke_width(3))))?;
    for (place, (_, times)) in chart.marks.iter().enumerate() {
        let ends = [0.1, 0.9].map(|share| top - lane * (place as f64 + share));
        let mut spots = Vec::from_iter(times.iter().map(|&time| x.place(time)));
        spots.dedup_by(|next, kept| (*next - *kept).abs() < (x.high - x.low) / 200.0);
        let pen = colour(mark_colour(place)).stroke_width(5);
        plot.draw_series(spots.iter().map(|&at| PathElement::new(ends.map(|end| (at, end)), pen)))?;
    }
    drop((plot, area));
    Ok(svg.replacen(r#"xmlns="http://www.w3.org/2000/svg""#, r#"class="plot" role="img""#, 1))
}
