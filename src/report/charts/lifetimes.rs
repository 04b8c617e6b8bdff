//! The map of a run: for evenly spaced bytes, when each is live, dead, open or unused.
//!
//! The map is a PNG with one pixel for each byte and step of time, which the page stretches.

use base64::Engine;

use super::{LEFT, RIGHT, time_ticks};
use crate::derating::result::{LifetimeClass, LifetimeMap, MapRow, RunPicture};
use crate::report::document::Chart;
use crate::report::figures::clip;

/// The least distance between two labels.
const LABEL_HEIGHT: f64 = 12.0;

/// The colours of `page.css`.
fn colour(class: LifetimeClass) -> [u32; 3] {
    match class {
        LifetimeClass::Live => [0xd9, 0x5f, 0x02],
        LifetimeClass::Dead => [0xcf, 0xdd, 0xe8],
        LifetimeClass::Open => [0x75, 0x70, 0xb3],
        LifetimeClass::Unused => [0xeb, 0xeb, 0xe8],
    }
}

fn image(LifetimeMap { cells, .. }: &LifetimeMap) -> Result<String, png::EncodingError> {
    let pixels = cells.iter().flat_map(|&(live, rest)| {
        let (live, over, under) = (u32::from(live), colour(LifetimeClass::Live), colour(rest));
        [0, 1, 2].map(|rgb| ((over[rgb] * live + under[rgb] * (255 - live)) / 255) as u8)
    });
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, cells.ncols() as u32, cells.nrows() as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&Vec::from_iter(pixels))?;
    Ok(format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(file)))
}

/// `None` if there is nothing to draw, which is also the only map that a PNG cannot hold.
pub(crate) fn map(picture: &RunPicture) -> Option<Chart> {
    let (rows, spacing) =
        (Some(&picture.map.rows).filter(|it| !it.is_empty())?, picture.map.spacing);
    let bytes = if spacing > 1 { format!("One byte in {spacing}") } else { "Each byte".into() };
    let caption = format!("{bytes} that is touched or declared.");
    let mut chart = Chart::new("map", "Address against time", &caption);
    ["live", "dead", "open", "unused"].into_iter().for_each(|class| chart.key(class, class));
    let height = (rows.len() as f64 * 4.0).clamp(120.0, 560.0);
    let bitmap =
        chart.add("image", "").px("x", LEFT).px("width", RIGHT - LEFT).px("height", height);
    bitmap.set("preserveAspectRatio", "none").set("href", image(&picture.map).ok()?);

    // Each object is a band. So is each cluster of addresses in a memory without objects.
    let is_one_band = |one: &MapRow, next: &MapRow| {
        one.name == next.name && next.address.0.abs_diff(one.address.0) / 64 <= spacing.max(64)
    };
    let mut last_label = f64::MIN;
    for band in rows.chunk_by(is_one_band) {
        let (MapRow { name, address, .. }, top) = (&band[0], chart.height);
        chart.height += height * band.len() as f64 / rows.len() as f64;
        let middle = top.midpoint(chart.height);
        if chart.height - top >= LABEL_HEIGHT / 2.0 && middle - last_label >= LABEL_HEIGHT {
            let label = if name.starts_with('(') { address.to_string() } else { clip(name, 22) };
            chart.text("label", LEFT - 6.0, middle, label);
            chart.path("edge line", format!("M{LEFT} {top:.1}H{RIGHT}"));
            last_label = middle;
        }
        let tooltip = format!("{name}, from {address}");
        chart.rect("band", LEFT..RIGHT, top..chart.height).tooltip(tooltip);
    }
    chart.x_axis(time_ticks(picture.length));
    Some(chart)
}
