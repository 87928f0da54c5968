//! Line charts as SVG. They bring their own white ground, so they read on a dark page too.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(90, 90, 90),
    RGBColor(230, 159, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
];
const FONT: &str = "sans-serif";
const PANEL: (u32, u32) = (440, 300);
const LEGEND_ROW: u32 = 22;

/// One chart, with a line for each name of its figure.
pub(super) struct Panel {
    pub title: String,
    pub lines: Vec<Vec<(f64, f64)>>,
}

/// Panels two abreast, with axes from zero, over one legend.
pub(super) fn figure(x_label: &str, names: &[&str], panels: &[Panel]) -> Result<String> {
    lay_out(x_label, false, names, panels)
}

/// The same with a logarithmic x axis.
pub(super) fn log_figure(x_label: &str, names: &[&str], panels: &[Panel]) -> Result<String> {
    lay_out(x_label, true, names, panels)
}

fn lay_out(x_label: &str, log_x: bool, names: &[&str], panels: &[Panel]) -> Result<String> {
    let rows = panels.len().div_ceil(2);
    let height = PANEL.1 * rows as u32;
    let size = (2 * PANEL.0, height + LEGEND_ROW * names.len().div_ceil(2) as u32 + 12);
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        let (charts, legend) = root.split_vertically(height);
        for (area, panel) in charts.split_evenly((rows, 2)).iter().zip(panels) {
            draw(area, x_label, log_x, panel)?;
        }
        for (index, (name, colour)) in (0..).zip(names.iter().zip(COLOURS.iter().cycle())) {
            let (x, y) = (56 + index % 2 * PANEL.0 as i32, 12 + index / 2 * LEGEND_ROW as i32);
            legend.draw(&PathElement::new([(x, y), (x + 24, y)], colour.stroke_width(3)))?;
            legend.draw(&Text::new(*name, (x + 32, y - 6), (FONT, 16)))?;
        }
        root.present()?;
    }
    Ok(svg)
}

fn draw(
    area: &DrawingArea<SVGBackend, Shift>,
    x_label: &str,
    log_x: bool,
    panel: &Panel,
) -> Result<()> {
    let place = |x: f64| if log_x { x.log10() } else { x };
    let points = || panel.lines.iter().flatten();
    let right = points().map(|point| place(point.0)).fold(f64::EPSILON, f64::max);
    let least = points().map(|point| place(point.0)).fold(right - 1.0, f64::min);
    let left = if log_x { least.floor() } else { 0.0 };
    let top = points().map(|point| point.1).fold(f64::EPSILON, f64::max);
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 18))
        .margin(12)
        .margin_right(20)
        .x_label_area_size(40)
        .y_label_area_size(44)
        .build_cartesian_2d(left..right, 0.0..top * 1.05)?;
    let short = |value: &f64| ((value * 100.0).round() / 100.0).to_string();
    let x_text = |x: &f64| short(&if log_x { 10f64.powf(*x).round() } else { *x });
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .x_labels(if log_x { (right - left) as usize + 1 } else { 7 })
        .y_labels(7)
        .x_label_formatter(&x_text)
        .y_label_formatter(&short)
        .label_style((FONT, 15))
        .x_desc(x_label)
        .draw()?;
    for (line, colour) in panel.lines.iter().zip(COLOURS.iter().cycle()) {
        let known = line.iter().map(|&(x, y)| (place(x), y)).filter(|point| point.1.is_finite());
        chart.draw_series(LineSeries::new(known, colour.stroke_width(2)))?;
    }
    Ok(())
}
