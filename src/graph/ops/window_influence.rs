use crate::kernel::Window;

/// Propagates each output's importance to the inputs under its window. `edges(node)` lists `(tap, magnitude)` pairs.
pub fn through_window(
    window: Window,
    padding: usize,
    after: &[f32],
    edges: impl Fn(usize) -> Vec<(usize, f32)>,
) -> Vec<f32> {
    let [rows, columns] = window.extent;
    let output = window.output();
    let height = window.input.height - 2 * padding;
    let width = window.input.width - 2 * padding;

    let mut before = vec![0.0; window.input.channels * height * width];
    for (node, importances) in after.chunks(output.positions()).enumerate() {
        let edges = edges(node);
        for (position, importance) in importances.iter().enumerate() {
            let top = position / output.width * window.stride;
            let left = position % output.width * window.stride;
            for &(tap, magnitude) in &edges {
                let channel = tap / (rows * columns);
                // A tap on the padding wraps around, and so falls outside.
                let y = (top + tap / columns % rows).wrapping_sub(padding);
                let x = (left + tap % columns).wrapping_sub(padding);
                if y < height && x < width {
                    before[(channel * height + y) * width + x] += magnitude * importance;
                }
            }
        }
    }
    before
}
