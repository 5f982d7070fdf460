//! PNG and JPEG files, in one folder per class or in no order at all.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use image::imageops::FilterType;
use image::{DynamicImage, ImageDecoder, ImageReader};
use rayon::prelude::*;

use super::{Options, Sink, entries, rows_per_chunk};
use crate::data::chunk::{Chunk, Labels, Values};
use crate::data::{Features, Layout};
use crate::error::listing;
use crate::kernel::Shape;
use crate::{Error, Observer, Result};

/// Larger pictures are scaled down to this, unless the user names a size.
const LONGEST_SIDE: u32 = 64;
/// Bounds the walk, should links lead in a circle.
const DEEPEST: usize = 8;

pub fn is_image(head: &[u8]) -> bool {
    head.starts_with(b"\x89PNG") || head.starts_with(b"\xff\xd8\xff")
}

fn is_image_file(path: &Path) -> bool {
    let mut head = [0; 4];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| std::io::Read::read_exact(&mut file, &mut head)).is_ok()
        && is_image(&head)
}

/// Whether a folder with these contents is one of pictures, and not one of data files with a plot or two.
pub fn lie_under(folders: &[PathBuf], files: &[PathBuf]) -> bool {
    let mostly =
        |paths: &[PathBuf]| paths.iter().take(50).filter(|path| is_image_file(path)).count() * 2 > paths.len().min(50);
    let has_any =
        |folder: &&PathBuf| entries(folder).is_ok_and(|paths| paths.iter().take(50).any(|path| is_image_file(path)));
    mostly(files) || folders.iter().filter(has_any).take(2).count() >= if files.is_empty() { 1 } else { 2 }
}

fn walk(path: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        found.push(path.into());
    } else if depth < DEEPEST {
        entries(path)?.iter().try_for_each(|entry| walk(entry, depth + 1, found))?;
    }
    Ok(())
}

pub fn read(root: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut files = Vec::new();
    walk(root, 0, &mut files)?;
    let name = |path: &Path| {
        path.strip_prefix(root).ok().filter(|_| path != root).unwrap_or(path).to_string_lossy().into_owned()
    };
    let class =
        |path: &Path| Some(path.strip_prefix(root).ok()?.parent()?.iter().next()?.to_string_lossy().into_owned());
    let (pictures, strays): (Vec<PathBuf>, Vec<PathBuf>) = files.into_par_iter().partition(|path| is_image_file(path));
    if !strays.is_empty() {
        observer.note(&format!(
            "files skipped because they are not PNG or JPEG: {}",
            listing(strays.iter().map(|path| name(path)))
        ));
    }
    let shape = match options.schema {
        Some(schema) if schema.input.layout == Layout::Array && [1, 3].contains(&schema.shape().channels) => {
            schema.shape()
        }
        Some(_) => return Err(Error::file(root, "these are pictures, and the model was not trained on pictures")),
        None => choose_shape(&pictures, options.config.image_size, observer)?,
    };

    for paths in pictures.chunks(rows_per_chunk(shape.size())) {
        let pixels: Vec<Result<Vec<u8>>> =
            paths.par_iter().map(|path| decode(path, shape).map_err(unreadable(path))).collect();
        let pixels = Features::Bytes(pixels.into_iter().collect::<Result<Vec<_>>>()?.concat());
        let mut labels = Labels { are_classes: true, ..Labels::default() };
        for path in paths {
            match class(path) {
                Some(class) => labels.push(&class, None),
                None => labels.rows.push(None),
            }
        }
        let files = paths.iter().map(|path| name(path)).collect();
        sink(Chunk { files, ..Chunk::new(paths.len(), Values::Array(shape, pixels), Some(labels)) })?;
    }
    Ok(())
}

fn unreadable(path: &Path) -> impl FnOnce(image::ImageError) -> Error {
    move |error| Error::file(path, format!("this picture cannot be read ({error}); replace or remove it"))
}

fn decoder(path: &Path) -> image::ImageResult<impl ImageDecoder> {
    let decoder = ImageReader::open(path)?.with_guessed_format()?.into_decoder()?;
    image::Limits::default().reserve(decoder.total_bytes())?;
    Ok(decoder)
}

/// The most common size among a sample of the pictures, in colour if any of those is.
fn choose_shape(pictures: &[PathBuf], side: Option<usize>, observer: &dyn Observer) -> Result<Shape> {
    let (mut sizes, mut colour) = (BTreeMap::new(), false);
    for path in pictures.iter().step_by(pictures.len().div_ceil(1000).max(1)) {
        let decoder = decoder(path).map_err(unreadable(path))?;
        *sizes.entry(decoder.dimensions()).or_insert(0) += 1;
        colour |= decoder.color_type().has_color();
    }
    let (width, height) = sizes.iter().max_by_key(|(_, count)| **count).map_or((1, 1), |(size, _)| *size);
    let fit = |length: u32| {
        side.unwrap_or(
            (u64::from(length) * u64::from(LONGEST_SIDE) / u64::from(width.max(height).max(LONGEST_SIDE))).max(1)
                as usize,
        )
    };
    let shape = Shape { channels: if colour { 3 } else { 1 }, height: fit(height), width: fit(width) };
    if side.is_none() && (sizes.len() > 1 || shape.width != width as usize) {
        observer.note(&format!(
            "pictures are resized to {}x{}; --image-size chooses another size",
            shape.width, shape.height
        ));
    }
    Ok(shape)
}

/// Upright, on white where it is transparent, and channel first.
fn decode(path: &Path, shape: Shape) -> image::ImageResult<Vec<u8>> {
    let mut decoder = decoder(path)?;
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    if picture.color().has_alpha() {
        let mut white = image::RgbaImage::from_pixel(picture.width(), picture.height(), image::Rgba([255; 4]));
        image::imageops::overlay(&mut white, &picture.into_rgba8(), 0, 0);
        picture = white.into();
    }
    let picture = picture.resize_exact(shape.width as u32, shape.height as u32, FilterType::Triangle);
    let pixels = if shape.channels == 1 { picture.into_luma8().into_raw() } else { picture.into_rgb8().into_raw() };
    Ok((0..shape.channels).flat_map(|channel| pixels.iter().skip(channel).step_by(shape.channels).copied()).collect())
}
