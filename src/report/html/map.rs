//! The map of address against time.

use base64::Engine;

use super::{Tick, ticks};
use crate::derating::result::{LifetimeClass, MapRow, RunPicture};
use crate::error::{Error, Result};
use crate::report::figures::clip;

/// The least distance between two labels.
const LABEL_HEIGHT: f64 = 12.0;

pub(super) struct MapChart {
    pub(super) height: f64,
    pub(super) spacing: u64,
    /// A PNG in base 64, with a pixel for each row and column.
    pub(super) image: String,
    pub(super) bands: Vec<MapBand>,
    pub(super) ticks: Vec<Tick>,
}

/// The rows of one object.
pub(super) struct MapBand {
    pub(super) y: f64,
    pub(super) height: f64,
    pub(super) title: String,
    /// Absent where there is no room.
    pub(super) label: Option<String>,
}

/// The colours of `page.css`.
fn colour(state: LifetimeClass) -> [u8; 3] {
    match state {
        LifetimeClass::Live => [0xd9, 0x5f, 0x02],
        LifetimeClass::Dead => [0xcf, 0xdd, 0xe8],
        LifetimeClass::Open => [0x75, 0x70, 0xb3],
        LifetimeClass::Unused => [0xf4, 0xf4, 0xf2],
    }
}

fn blend((live, rest): (u8, LifetimeClass)) -> [u8; 3] {
    let (live, over, under) = (u32::from(live), colour(LifetimeClass::Live), colour(rest));
    [0, 1, 2].map(|channel| {
        ((u32::from(over[channel]) * live + u32::from(under[channel]) * (255 - live)) / 255) as u8
    })
}

fn image(rows: &[MapRow]) -> Result<Vec<u8>, png::EncodingError> {
    let Some(first) = rows.first() else { return Ok(Vec::new()) };
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, first.columns.len() as u32, rows.len() as u32);
    encoder.set_color(png::ColorType::Rgb);
    let pixels: Vec<u8> =
        rows.iter().flat_map(|row| &row.columns).flat_map(|&column| blend(column)).collect();
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(file)
}

impl MapChart {
    pub(super) fn new(picture: &RunPicture) -> Result<Self> {
        let rows = &picture.map.rows;
        let height = (rows.len() as f64 * 4.0).clamp(120.0, 560.0);
        let step = height / rows.len().max(1) as f64;
        let mut bands = Vec::new();
        let (mut y, mut labelled_to) = (0.0, f64::MIN);
        // Where addresses jump, a memory without objects starts a new band too.
        let joined = |one: &MapRow, next: &MapRow| {
            one.name == next.name
                && next.address.0.abs_diff(one.address.0) / 64 <= picture.map.spacing.max(64)
        };
        for band in rows.chunk_by(joined) {
            let (MapRow { name, address, .. }, height) = (&band[0], step * band.len() as f64);
            let middle = y + height / 2.0;
            let room = height >= LABEL_HEIGHT / 2.0 && middle - labelled_to >= LABEL_HEIGHT;
            labelled_to = if room { middle } else { labelled_to };
            let label = if name.starts_with('(') { address.to_string() } else { clip(name, 22) };
            bands.push(MapBand {
                y,
                height,
                title: format!("{name}, from {address}"),
                label: room.then_some(label),
            });
            y += height;
        }
        let image =
            image(rows).map_err(|error| Error::new(format!("cannot draw the map: {error}")))?;
        let image = base64::engine::general_purpose::STANDARD.encode(image);
        Ok(Self {
            height,
            spacing: picture.map.spacing,
            image,
            bands,
            ticks: ticks(picture.length),
        })
    }
}
