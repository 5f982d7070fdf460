//! Line charts as SVG. They hold numbers only: names go into the page, where they are escaped.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use serde::Serialize;

pub struct Line {
    /// As `#rrggbb`.
    pub colour: &'static str,
    pub dashed: bool,
    pub points: Vec<(f64, f64)>,
    /// Written above the last point, to its left.
    pub label: &'static str,
}

impl Line {
    pub fn new(colour: &'static str, points: Vec<(f64, f64)>) -> Self {
        Self { colour, dashed: false, points, label: "" }
    }
}

#[derive(Serialize)]
pub struct Chart {
    title: String,
    svg: String,
}

impl Chart {
    /// `None` if there is nothing to draw.
    pub fn by_epoch(title: &str, log_y: bool, lines: Vec<Line>) -> Option<Self> {
        Some(Self { title: title.into(), svg: draw("epoch", [false, log_y], lines)? })
    }

    pub fn by_flash(title: String, lines: Vec<Line>) -> Option<Self> {
        Some(Self { title, svg: draw("flash as C with 8-bit weights, kB", [true, false], lines)? })
    }

    pub fn by_weights_kept(title: String, lines: Vec<Line>) -> Option<Self> {
        Some(Self { title, svg: draw("constrained weights kept, %", [true, false], lines)? })
    }
}

fn draw(x_title: &str, log: [bool; 2], mut lines: Vec<Line>) -> Option<String> {
    let to_axis = |value: f64, axis: usize| if log[axis] { value.log10() } else { value };
    for line in &mut lines {
        line.points = line
            .points
            .iter()
            .map(|&(x, y)| (to_axis(x, 0), to_axis(y, 1)))
            .filter(|(x, y)| (x + y).abs() < 1e30)
            .collect();
    }
    let range = |of: fn(&(f64, f64)) -> f64, margin: f64| {
        let values = || lines.iter().flat_map(|line| &line.points).map(of);
        let (low, high) = (values().reduce(f64::min)?, values().reduce(f64::max)?);
        let margin = if high - low > 1e-6 * high.abs() { margin * (high - low) } else { 0.5f64.max(0.01 * high.abs()) };
        Some(low - margin..high + margin)
    };
    let label = |value: f64, axis: usize| {
        let value = if log[axis] { 10f64.powf(value) } else { value };
        format!("{value:.*e}", if log[axis] { 1 } else { 3 }).parse::<f64>().unwrap_or(value).to_string()
    };
    let (x_range, y_range, mut svg) = (range(|point| point.0, 0.02)?, range(|point| point.1, 0.08)?, String::new());
    {
        let area = SVGBackend::with_string(&mut svg, (380, 240)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .x_label_area_size(36)
            .y_label_area_size(48)
            .build_cartesian_2d(x_range, y_range)
            .ok()?;
        let (x_label, y_label) = (|&x: &f64| label(x, 0), |&y: &f64| label(y, 1));
        let mut mesh = chart.configure_mesh();
        mesh.x_labels(6)
            .y_labels(6)
            .max_light_lines(0)
            .bold_line_style(RGBColor(230, 230, 230))
            .axis_style(RGBColor(150, 150, 150));
        mesh.label_style(("sans-serif", 14))
            .x_desc(x_title)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .draw()
            .ok()?;
        for Line { colour, dashed, points, label } in lines {
            let [_, red, green, blue] = u32::from_str_radix(&colour[1..], 16).ok()?.to_be_bytes();
            let style = RGBColor(red, green, blue).stroke_width(2);
            if let (Some(&end), false) = (points.last(), label.is_empty()) {
                let font = TextStyle::from(("sans-serif", 14)).pos(Pos::new(HPos::Right, VPos::Bottom));
                chart.draw_series([EmptyElement::at(end) + Text::new(label, (-4, -4), font)]).ok()?;
            }
            match points.len() {
                1 => chart.draw_series(LineSeries::new(points, style).point_size(3)),
                _ if dashed => chart.draw_series(DashedLineSeries::new(points, 4, 4, style)),
                _ => chart.draw_series(LineSeries::new(points, style)),
            }
            .ok()?;
        }
    }
    Some(svg)
}
