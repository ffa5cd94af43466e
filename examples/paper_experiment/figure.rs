//! Draws the curves as one SVG figure of two panels.

use std::{error::Error, ops::Range, path::Path};

use plotters::{coord::Shift, prelude::*};

/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(40, 40, 40),
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];

pub struct Line {
    /// The legend's entry, for a solid line.
    pub label: String,
    pub colour: usize,
    pub dashed: bool,
    pub points: Vec<(f64, f64)>,
}

pub struct Panel {
    pub title: &'static str,
    pub solid: &'static str,
    pub dashed: &'static str,
    pub updates: Range<f64>,
    pub distance: Range<f64>,
    pub lines: Vec<Line>,
    pub legend: SeriesLabelPosition,
}

pub fn draw(path: &Path, panels: [Panel; 2]) -> Result<(), Box<dyn Error + Send + Sync>> {
    let page = SVGBackend::new(path, (1100, 440)).into_drawing_area();
    page.fill(&WHITE)?;
    let (left, right) = page.split_horizontally(600);
    draw_panel(&left, &panels[0])?;
    draw_panel(&right, &panels[1])?;
    Ok(page.present()?)
}

fn draw_panel(
    area: &DrawingArea<SVGBackend, Shift>,
    panel: &Panel,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let mut chart = ChartBuilder::on(area)
        .caption(panel.title, ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(60)
        .build_cartesian_2d(
            panel.updates.clone().log_scale(),
            panel.distance.clone().log_scale(),
        )?;
    let power = |value: &f64| format!("{value:.0e}").replace("e0", "");
    chart
        .configure_mesh()
        .x_desc("mean updates per agent")
        .y_desc("distance from the optimum")
        .label_style(("sans-serif", 16))
        .x_label_formatter(&power)
        .y_label_formatter(&power)
        .bold_line_style(RGBColor(228, 231, 236))
        .max_light_lines(0)
        .draw()?;

    for line in &panel.lines {
        let style = COLOURS[line.colour].stroke_width(2);
        // A line that leaves the panel ends at its edge.
        let points = || line.points.iter().copied().filter(|point| point.0 >= panel.updates.start);
        let inside = points().take_while(|point| panel.distance.contains(&point.1)).count();
        let points: Vec<_> = points().take(inside + 1).collect();
        if line.dashed {
            chart.draw_series(DashedLineSeries::new(points, 4, 4, style))?;
        } else {
            let series = chart.draw_series(LineSeries::new(points, style))?;
            series.label(&line.label).legend(move |(x, y)| stroke(x, y, 0..20, style));
        }
    }
    let grey = RGBColor(130, 130, 130).stroke_width(2);
    let nothing = || std::iter::empty::<PathElement<(f64, f64)>>();
    chart
        .draw_series(nothing())?
        .label(panel.solid)
        .legend(move |(x, y)| stroke(x, y, 0..20, grey));
    chart.draw_series(nothing())?.label(panel.dashed).legend(move |(x, y)| {
        let dash = |from| stroke(0, 0, from..from + 4, grey);
        EmptyElement::at((x, y)) + dash(0) + dash(8) + dash(16)
    });
    chart
        .configure_series_labels()
        .position(panel.legend.clone())
        .label_font(("sans-serif", 16))
        .background_style(WHITE.mix(0.7))
        .draw()?;
    Ok(())
}

fn stroke(x: i32, y: i32, span: Range<i32>, style: ShapeStyle) -> PathElement<(i32, i32)> {
    PathElement::new([(x + span.start, y), (x + span.end, y)], style)
}
