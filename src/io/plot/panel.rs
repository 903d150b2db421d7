//! One view of a scene, with equal axes.

use std::collections::HashSet;
use std::ops::Range;

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::canvas::{Area, Drawn, GRID, INK, Kind, MUTED, font, tick};
use super::scene::Layer;
use crate::graph::Point;

type Dot = (i32, i32);

/// The room around a panel's plotting area, in dots.
const LEFT: u32 = 190;
const BELOW: u32 = 100;
const MARGIN: u32 = 24;
/// What a panel adds to the width and the height of its plotting area.
pub(super) const FRAME: (u32, u32) = (LEFT + 2 * MARGIN, BELOW + 2 * MARGIN);

/// The least and the greatest of the finite values, or zero twice.
pub(super) fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    let usable = values.filter(|value| value.abs() < 1e150);
    let (least, greatest) =
        usable.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    if least <= greatest { least..greatest } else { 0.0..0.0 }
}

/// A grid with labelled axes, and the way from its coordinates to dots of `area`.
pub(super) fn axes<B: DrawingBackend>(
    area: &Area<B>,
    [x, y]: [Range<f64>; 2],
    names: [&str; 2],
) -> Drawn<B, impl Fn(f64, f64) -> Dot + use<B>> {
    let (spans, height) = ([x.end - x.start, y.end - y.start], area.dim_in_pixel().1);
    let mut builder = ChartBuilder::on(area);
    builder.margin(MARGIN).y_label_area_size(LEFT).x_label_area_size(BELOW);
    let mut chart = builder.build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .x_labels(8)
        .y_labels((height as usize / 130).max(4))
        .max_light_lines(0)
        .bold_line_style(GRID.stroke_width(2))
        .axis_style(MUTED.stroke_width(2))
        .set_all_tick_mark_size(10)
        .label_style(font(30, MUTED))
        .axis_desc_style(font(32, INK))
        .x_label_formatter(&|value| tick(*value, spans[0]))
        .y_label_formatter(&|value| tick(*value, spans[1]))
        .x_desc(names[0])
        .y_desc(names[1])
        .draw()?;
    let grid: Cartesian2d<RangedCoordf64, RangedCoordf64> = chart.as_coord_spec().clone();
    let corner = area.get_base_pixel();
    Ok(move |x, y| {
        let dot = plotters::coord::CoordTranslate::translate(&grid, &(x, y));
        (dot.0.saturating_sub(corner.0), dot.1.saturating_sub(corner.1))
    })
}

/// Draws the layers with x across and the coordinate `up` upwards, in a view that holds all of `framed`.
pub(super) fn draw<B: DrawingBackend>(
    area: &Area<B>,
    kind: Kind,
    [layers, framed]: [&[&Layer]; 2],
    up: usize,
) -> Drawn<B> {
    let (width, height) = area.dim_in_pixel();
    let size = [width - FRAME.0, height - FRAME.1].map(f64::from);
    let points = || framed.iter().flat_map(|layer| layer.points());
    let extents = [0, up].map(|axis| extent(points().map(|point| point[axis])));
    // Never so close that the ticks of a far-away map are lost in rounding.
    let least = extents.iter().map(|range| range.end.abs() * 1e-9).fold(1e-3, f64::max);
    let scales = [0, 1].map(|side| (extents[side].end - extents[side].start).max(least) / size[side]);
    let metres_per_dot = 1.1 * scales[0].max(scales[1]);
    let ranges = [0, 1].map(|side| {
        let (middle, half) =
            (extents[side].start.midpoint(extents[side].end), metres_per_dot * size[side] / 2.0);
        middle - half..middle + half
    });
    let to_dot = axes(area, ranges, ["x [m]", if up == 1 { "y [m]" } else { "z [m]" }])?;
    let project = |point: &Point| to_dot(point[0], point[up]);
    for layer in layers {
        let lines = layer.lines.iter().map(|line| line.each_ref().map(project));
        draw_lines(area, kind, lines, layer.colour.stroke_width(layer.width))?;
        let mut taken = HashSet::new();
        for dot in layer.marks.iter().map(project).filter(|dot| taken.insert((dot.0 / 2, dot.1 / 2))) {
            area.draw(&Circle::new(dot, layer.width + 3, layer.colour.filled()))?;
        }
        for (label, (x, y)) in layer.labels.iter().zip(layer.marks.iter().map(project)).filter(|_| up == 1) {
            let style = font(28, layer.colour);
            // A label that would run off the right edge goes to the left of its mark.
            let width = area.estimate_text_size(label, &style)?.0 as i32;
            let left = if x + 14 + width > area.dim_in_pixel().0 as i32 { x - 14 - width } else { x + 14 };
            area.draw_text(label, &style, (left, y - 18))?;
        }
    }
    Ok(())
}

/// Draws each line once, however many fall on the same dots, so that the size of an SVG follows the picture's.
pub(super) fn draw_lines<B: DrawingBackend>(
    area: &Area<B>,
    kind: Kind,
    lines: impl Iterator<Item = [Dot; 2]>,
    style: ShapeStyle,
) -> Drawn<B> {
    let (width, height) = area.dim_in_pixel();
    let is_inside = |&(x, y): &Dot| (0..width as i32).contains(&x) && (0..height as i32).contains(&y);
    let (mut taken, mut path) = (HashSet::new(), Vec::new());
    for [from, to] in lines.filter(|line| line.iter().all(is_inside)) {
        if from == to || !taken.insert((from.min(to), from.max(to))) {
            continue;
        }
        if path.last() != Some(&from) {
            draw_path(area, kind, std::mem::replace(&mut path, vec![from]), style)?;
        }
        path.push(to);
    }
    draw_path(area, kind, path, style)
}

fn draw_path<B: DrawingBackend>(area: &Area<B>, kind: Kind, path: Vec<Dot>, style: ShapeStyle) -> Drawn<B> {
    if kind == Kind::Svg {
        return if path.is_empty() { Ok(()) } else { area.draw(&PathElement::new(path, style)) };
    }
    // plotters' own wide lines have spikes at sharp corners. A round pen, moved dot by dot, has none.
    let pen = style.stroke_width as i32;
    let offsets = || (0..pen).map(|offset| (offset - pen / 2, 2 * offset + 1 - pen));
    let disc = offsets().flat_map(|x| offsets().map(move |y| (x, y)));
    let nib: Vec<Dot> =
        disc.filter(|(x, y)| x.1 * x.1 + y.1 * y.1 <= pen * pen).map(|(x, y)| (x.0, y.0)).collect();
    for line in path.windows(2) {
        let (across, down) = (line[1].0 - line[0].0, line[1].1 - line[0].1);
        let steps = across.abs().max(down.abs());
        let along = |length: i32, step: i32| (2 * length * step + steps).div_euclid(2 * steps);
        for step in 0..=steps {
            let (x, y) = (line[0].0 + along(across, step), line[0].1 + along(down, step));
            nib.iter().try_for_each(|offset| area.draw_pixel((x + offset.0, y + offset.1), &style.color))?;
        }
    }
    Ok(())
}
