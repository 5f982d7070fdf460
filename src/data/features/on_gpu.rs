//! Converting raw rows to the first layer's input on a GPU.

use super::augment::Change;
use super::inputs::Augmentation;
use crate::data::{Dataset, Input, View};
use crate::gpu::batch::{Pick, Rows, from_sparse};
use crate::gpu::{Buffer, Gpu};

/// A data set that stays on a GPU, so that a minibatch is sent as a list of rows.
pub(crate) struct Resident {
    rows: Rows,
    /// For each row of the data set's file, its index in `rows`.
    indices: Vec<u32>,
}

impl Input {
    /// `None` for data that is sparse, or would take too much of the GPU's memory.
    pub(crate) fn resident(&self, gpu: &Gpu, data: &Dataset) -> Option<Resident> {
        const MAX_BYTES: usize = 1 << 30;
        let view = data.features.view();
        let value_bytes = if self.raw_bytes(view).is_some() { 1 } else { size_of::<f32>() };
        if matches!(view, View::Sparse(_)) || data.rows() * self.shape.size() * value_bytes > MAX_BYTES {
            return None;
        }
        let mut indices = vec![0; data.targets.len()];
        for (index, &row) in (0..).zip(data.rows.iter()) {
            indices[row as usize] = index;
        }
        Some(Resident { rows: self.upload(gpu, view, &data.rows), indices })
    }

    /// As [`tiles`](Self::tiles), for rows that are on the GPU.
    pub(crate) fn resident_batch(&self, resident: &Resident, rows: &[u32], augment: Option<Augmentation>) -> Buffer {
        let indices = rows.iter().map(|&row| resident.indices[row as usize]);
        resident.rows.batch(&self.picks(indices, augment))
    }

    /// As [`tiles`](Self::tiles), for rows that are sent to the GPU now.
    pub(crate) fn sent_batch(&self, gpu: &Gpu, view: View, rows: &[u32], augment: Option<Augmentation>) -> Buffer {
        match view {
            View::Sparse(_) => from_sparse(gpu, &self.sparse_rows(view, rows), self.shape.size()),
            _ => self.upload(gpu, view, rows).batch(&self.picks(0..rows.len() as u32, augment)),
        }
    }

    /// The bytes of all rows, if they need only their channel's offset and scale.
    fn raw_bytes<'a>(&self, view: View<'a>) -> Option<&'a [u8]> {
        if let (View::Bytes(bytes), None) = (view, &self.basis) { Some(bytes) } else { None }
    }

    fn upload(&self, gpu: &Gpu, view: View, rows: &[u32]) -> Rows {
        let Some(bytes) = self.raw_bytes(view) else {
            let fill = |index: usize, values: &mut [f32]| self.fill_row(view, rows[index] as usize, values);
            return Rows::of_floats(gpu, self.shape, rows.len(), fill);
        };
        let size = self.shape.size();
        let scaling: Vec<[f32; 2]> =
            self.offset.iter().zip(&self.scale).map(|(&offset, &scale)| [offset, scale]).collect();
        let fill =
            |index: usize, values: &mut [u8]| values.copy_from_slice(&bytes[rows[index] as usize * size..][..size]);
        Rows::of_bytes(gpu, self.shape, rows.len(), &scaling, fill)
    }

    fn picks(&self, stored_rows: impl Iterator<Item = u32>, augment: Option<Augmentation>) -> Vec<Pick> {
        let pick = |(index, row)| {
            let change = augment.map(|(augment, noise)| augment.draw(self.shape, &mut noise(index)));
            let Change { shift, is_mirrored, cutout: [lines, columns] } = change.unwrap_or_default();
            let cutout = [lines.start, lines.end, columns.start, columns.end].map(|at| at as u32);
            Pick { row, shift, is_mirrored: is_mirrored.into(), cutout }
        };
        stored_rows.enumerate().map(pick).collect()
    }
}
