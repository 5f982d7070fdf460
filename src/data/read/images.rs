//! Picture files, either in one folder per class or unlabelled.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use image::imageops::FilterType;
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageReader};

use super::{Array, Chunk, Form, LabelKind, Labels, Options, Sink, Values, entries};
use crate::error::listing;
use crate::kernel::Shape;
use crate::kernel::parallel;
use crate::message::key::IMAGE_SIZE;
use crate::{Error, Observer, Result};

/// Larger pictures are scaled down to this, unless the user names a size.
const DEFAULT_MAX_SIDE: u32 = 64;
/// The maximum size of one decoded picture. A photograph of 200 megapixels takes 600 MB.
const MAX_BYTES: u64 = 1 << 30;
/// Bounds the directory walk, in case symbolic links form a cycle.
const MAX_DEPTH: usize = 8;

pub const FORMATS: &str = "PNG, JPEG, BMP, TIFF or WebP";

pub fn is_image(head: &[u8]) -> bool {
    matches!(
        head,
        [0x89, b'P', b'N', b'G', ..]
            | [0xff, 0xd8, 0xff, ..]
            | [b'B', b'M', _, _, _, _, _, _, _, _, _, _, _, 0, _, 0, ..]
            | [b'I', b'I', 42 | 43, 0, ..]
            | [b'M', b'M', 0, 42 | 43, ..]
            | [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..]
    )
}

pub fn is_image_file(path: &Path) -> bool {
    let mut head = [0; 16];
    let mut read = || std::io::Read::read_exact(&mut std::fs::File::open(path)?, &mut head);
    path.is_file() && read().is_ok() && is_image(&head)
}

fn walk(path: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        found.push(path.into());
    } else if depth < MAX_DEPTH {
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
    let mut is_picture = parallel::map_small(&files, 1000, |path| is_image_file(path)).into_iter();
    let (pictures, strays): (Vec<PathBuf>, Vec<PathBuf>) =
        files.into_iter().partition(|_| is_picture.next() == Some(true));
    if !strays.is_empty() {
        observer.say(&format!(
            "files skipped because they are not {FORMATS}: {}",
            listing(strays.iter().map(|path| name(path)))
        ));
    }
    let (shape, is_deep) = match options.form() {
        Some(&Form::Array { shape, is_deep }) if [1, 3].contains(&shape.channels) => (shape, is_deep),
        Some(_) => return Err(Error::file(root, "these are pictures, and the model was not trained on pictures")),
        None => choose_form(&pictures, options.config.image_size, observer)?,
    };

    let mut has_cut_bits = false;
    for paths in pictures.chunks(options.rows_per_chunk(shape.size())) {
        let decoded: Vec<Result<Resized>> = parallel::map(paths, |path| decode(path, shape).map_err(unreadable(path)));
        let decoded: Vec<Resized> = decoded.into_iter().collect::<Result<_>>()?;
        has_cut_bits |= !is_deep && decoded.iter().any(|resized| resized.is_deep);
        let pictures = decoded.into_iter().map(|resized| resized.picture);
        let pixels = match (is_deep, shape.channels) {
            (false, 1) => Array::Bytes(pictures.flat_map(|picture| picture.into_luma8().into_raw()).collect()),
            (false, _) => Array::Bytes(pictures.flat_map(|picture| planes(&picture.into_rgb8())).collect()),
            (true, 1) => {
                Array::Deep(pictures.flat_map(|picture| picture.into_luma16().into_raw()).map(f32::from).collect())
            }
            (true, _) => {
                Array::Deep(pictures.flat_map(|picture| planes(&picture.into_rgb16())).map(f32::from).collect())
            }
        };
        let labels =
            Labels::unnamed(paths.iter().map(|path| class(path).unwrap_or_default()).collect(), LabelKind::Classes);
        let files = paths.iter().map(|path| name(path)).collect();
        sink(Chunk { files, ..Chunk::new(paths.len(), Values::Array(shape, pixels), Some(labels)) })?;
    }
    if has_cut_bits {
        observer.say("pictures of more than 8 bits are cut to 8, as the model reads them");
    }
    Ok(())
}

/// Reorders interleaved RGB pixels to channel-first.
fn planes<T: Copy>(pixels: &[T]) -> Vec<T> {
    (0..3).flat_map(|channel| pixels.iter().skip(channel).step_by(3).copied()).collect()
}

fn has_deep_pixels(colour: image::ColorType) -> bool {
    colour.bytes_per_pixel() > colour.channel_count()
}

fn unreadable(path: &Path) -> impl FnOnce(image::ImageError) -> Error {
    move |error| Error::file(path, format!("this picture cannot be read ({error}); replace or remove it"))
}

fn decoder(path: &Path) -> image::ImageResult<impl ImageDecoder> {
    let mut reader = ImageReader::open(path)?.with_guessed_format()?;
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(MAX_BYTES);
    reader.limits(limits);
    let decoder = reader.into_decoder()?;
    if decoder.total_bytes() > MAX_BYTES {
        let (width, height) = decoder.dimensions();
        let problem = format!("its {width}x{height} pixels are past the limit of {} GiB", MAX_BYTES >> 30);
        return Err(std::io::Error::other(problem).into());
    }
    Ok(decoder)
}

/// Chooses the input shape from a sample of the pictures: the most common upright size, in colour if any picture is.
/// Also returns whether any sampled picture has more than 8 bits per channel.
fn choose_form(pictures: &[PathBuf], side: Option<usize>, observer: &dyn Observer) -> Result<(Shape, bool)> {
    let mut sizes = BTreeMap::new();
    let mut has_colour = false;
    let mut is_deep = false;
    for path in pictures.iter().step_by(pictures.len().div_ceil(1000).max(1)) {
        let mut decoder = decoder(path).map_err(unreadable(path))?;
        let (width, height) = decoder.dimensions();
        let lies_on_its_side = matches!(
            decoder.orientation().map_err(unreadable(path))?,
            Orientation::Rotate90 | Orientation::Rotate270 | Orientation::Rotate90FlipH | Orientation::Rotate270FlipH
        );
        *sizes.entry(if lies_on_its_side { (height, width) } else { (width, height) }).or_insert(0) += 1;
        has_colour |= decoder.color_type().has_color();
        is_deep |= has_deep_pixels(decoder.color_type());
    }
    let (width, height) = sizes.iter().max_by_key(|(_, count)| **count).map_or((1, 1), |(size, _)| *size);
    let longest = u64::from(width.max(height).max(DEFAULT_MAX_SIDE));
    let fit = |length: u32| side.unwrap_or((u64::from(length) * u64::from(DEFAULT_MAX_SIDE) / longest).max(1) as usize);
    let shape = Shape { channels: if has_colour { 3 } else { 1 }, height: fit(height), width: fit(width) };
    if side.is_none() && (sizes.len() > 1 || shape.width != width as usize) {
        observer.say(&format!(
            "pictures are resized to {}x{}; {IMAGE_SIZE} chooses another size",
            shape.width, shape.height
        ));
    }
    Ok((shape, is_deep))
}

struct Resized {
    picture: DynamicImage,
    is_deep: bool,
}

/// Decodes a picture, turns it upright, fills transparent areas with white, and resizes it.
fn decode(path: &Path, shape: Shape) -> image::ImageResult<Resized> {
    let mut decoder = decoder(path)?;
    let is_deep = has_deep_pixels(decoder.color_type());
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    if picture.color().has_alpha() && is_deep {
        let mut white = image::ImageBuffer::from_pixel(picture.width(), picture.height(), image::Rgba([u16::MAX; 4]));
        image::imageops::overlay(&mut white, &picture.into_rgba16(), 0, 0);
        picture = white.into();
    } else if picture.color().has_alpha() {
        let mut white = image::RgbaImage::from_pixel(picture.width(), picture.height(), image::Rgba([u8::MAX; 4]));
        image::imageops::overlay(&mut white, &picture.into_rgba8(), 0, 0);
        picture = white.into();
    }
    Ok(Resized {
        picture: picture.resize_exact(shape.width as u32, shape.height as u32, FilterType::Triangle),
        is_deep,
    })
}
