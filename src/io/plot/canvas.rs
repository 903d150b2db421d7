//! What every picture shares: the font, the colours, and the way to a PNG or SVG file.
//!
//! plotters draws at whole pixels and does not smooth wide lines. So everything is drawn at twice the size, in
//! "dots", and then halved.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::register_font;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::io::file::{WriteError, extension, write_atomically};

pub(super) type Area<B> = DrawingArea<B, Shift>;
pub(super) type Drawn<B, T = ()> = Result<T, DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

pub(super) const INK: RGBColor = RGBColor(33, 37, 41);
pub(super) const MUTED: RGBColor = RGBColor(108, 117, 125);
pub(super) const GRID: RGBColor = RGBColor(233, 236, 239);
/// For robots and series. None is red, which is kept for what was rejected.
const PALETTE: [RGBColor; 6] = [
    RGBColor(0, 92, 175),
    RGBColor(0, 150, 110),
    RGBColor(140, 70, 180),
    RGBColor(70, 175, 225),
    RGBColor(135, 95, 40),
    RGBColor(160, 165, 20),
];
const FAMILY: &str = "DejaVu Sans, Verdana, sans-serif";

pub(super) fn palette(index: usize) -> RGBColor {
    PALETTE[index % PALETTE.len()]
}

/// Text that starts at its anchor, and is centred on it in height.
pub(super) fn font(size: u32, colour: RGBColor) -> TextStyle<'static> {
    let mut style = TextStyle::from((FAMILY, size)).pos(Pos::new(HPos::Left, VPos::Center));
    style.color = colour.to_backend_color();
    style
}

/// Writes `text` from `at`, and gives the x at which it ends.
pub(super) fn write_text<B: DrawingBackend>(
    area: &Area<B>,
    text: &str,
    style: &TextStyle,
    at: (i32, i32),
) -> Drawn<B, i32> {
    area.draw_text(text, style, at)?;
    Ok(at.0 + area.estimate_text_size(text, style)?.0 as i32)
}

/// At most `limit` characters of `text`, without those that XML forbids.
pub(super) fn printable(text: &str, limit: usize) -> String {
    let is_forbidden = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    let mut letters = text.chars().map(|letter| if is_forbidden(letter) { '\u{fffd}' } else { letter });
    let start: String = letters.by_ref().take(limit).collect();
    if letters.next().is_some() { start + "…" } else { start }
}

/// A tick's number, without the noise of its last bits.
pub(super) fn tick(value: f64, span: f64) -> String {
    let decimals = (2.0 - span.log10().floor()).clamp(0.0, 20.0) as usize;
    let text = format!("{value:.decimals$}");
    let text = if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.') } else { &text };
    match text {
        "-0" => "0".to_owned(),
        _ if text.len() > 11 => format!("{value:.3e}"),
        _ => text.to_owned(),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Png,
    Svg,
}

impl Kind {
    pub fn of(path: &Path) -> Result<Self, WriteError> {
        match extension(path).as_str() {
            "png" => Ok(Self::Png),
            "svg" => Ok(Self::Svg),
            _ => Err(WriteError::new(path, "the extension of a plot must be .png or .svg")),
        }
    }
}

/// Something that can be drawn on either kind of canvas.
pub(super) trait Drawing {
    /// In dots.
    fn size(&self) -> (u32, u32);
    fn draw<B: DrawingBackend>(&self, area: &Area<B>, kind: Kind) -> Drawn<B>;
}

pub(super) fn save(path: &Path, drawing: &impl Drawing) -> Result<(), WriteError> {
    static FONT: Once = Once::new();
    // Were the font refused, the first text would say so.
    FONT.call_once(|| drop(register_font(FAMILY, FontStyle::Normal, dejavu::sans::regular())));
    let kind = Kind::of(path)?;
    write_atomically(
        path,
        |out| if kind == Kind::Png { write_png(out, drawing) } else { write_svg(out, drawing) },
    )
}

fn paint<B: DrawingBackend>(backend: B, drawing: &impl Drawing, kind: Kind) -> io::Result<()> {
    let area = backend.into_drawing_area();
    let drawn = area.fill(&WHITE).and_then(|()| drawing.draw(&area, kind)).and_then(|()| area.present());
    drawn.map_err(|error| io::Error::other(error.to_string()))
}

fn write_svg(out: &mut dyn Write, drawing: &impl Drawing) -> io::Result<()> {
    let (mut text, (width, height)) = (String::new(), drawing.size());
    paint(SVGBackend::with_string(&mut text, (width, height)), drawing, Kind::Svg)?;
    let halved = format!(r#"width="{}" height="{}" stroke-linejoin="round""#, width / 2, height / 2);
    out.write_all(text.replacen(&format!(r#"width="{width}" height="{height}""#), &halved, 1).as_bytes())
}

fn write_png(out: &mut dyn Write, drawing: &impl Drawing) -> io::Result<()> {
    let (width, height) = drawing.size();
    let row = 3 * width as usize;
    let mut dots = vec![0; row * height as usize];
    paint(BitMapBackend::with_buffer(&mut dots, (width, height)), drawing, Kind::Png)?;

    let mut pixels = Vec::with_capacity(dots.len() / 4);
    for rows in dots.chunks_exact(2 * row) {
        for (upper, lower) in rows[..row].chunks_exact(6).zip(rows[row..].chunks_exact(6)) {
            let square = |colour: usize| [upper[colour], upper[colour + 3], lower[colour], lower[colour + 3]];
            pixels.extend((0..3).map(|colour| (square(colour).map(u16::from).iter().sum::<u16>() / 4) as u8));
        }
    }
    let mut encoder = png::Encoder::new(out, width / 2, height / 2);
    encoder.set_color(png::ColorType::Rgb);
    let mut image = encoder.write_header()?;
    image.write_image_data(&pixels)?;
    Ok(image.finish()?)
}
