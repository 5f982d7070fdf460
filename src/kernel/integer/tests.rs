//! The kernels on each instruction set, against the definition in plain loops.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::dot::DotSet;
use super::*;
use crate::kernel::Isa;
use crate::kernel::parallel::tests::in_pool;

/// Each operand's rows, channel first.
type Operands = Vec<Vec<Vec<u8>>>;

fn random_layer(case: usize, random: &mut Pcg64) -> (IntegerLayer, Shape, usize) {
    let is_last = case.is_multiple_of(5);
    let side = random.random_range(1..=5);
    let padding = if is_last { 0 } else { random.random_range(0..side) };
    let [height, width] = [(); 2].map(|()| random.random_range(1..=[3, 9, 40][case % 3]).max(side - padding));
    let shape = Shape { channels: random.random_range(1..12), height, width };
    let nodes = random.random_range(1..9);
    let window = match is_last || case.is_multiple_of(7) && padding == 0 {
        true => Window::linear(shape, nodes),
        false => Window { input: shape.padded(padding), extent: [side; 2], stride: random.random_range(1..=3), nodes },
    };
    let operands = random.random_range(1..=2);
    // Large weights of one sign would overflow any bundle that was packed wrongly.
    let range = [-127..=127, 60..=127, -300..=-50, -9..=9][case % 4].clone();
    let mut row = |density| -> Vec<(u32, f32)> {
        let edges =
            (0..(operands * window.fan_in()) as u32).map(|input| (input, random.random_range(range.clone()) as f32));
        let edges: Vec<_> = edges.collect();
        edges.into_iter().filter(|_| random.random_bool(density)).collect()
    };
    let weights = Csr::from_rows(operands * window.fan_in(), (0..nodes).map(|node| row([0.3, 0.0, 1.0][node % 3])));
    // The bias and the shift put most sums within a byte.
    let norm = |node| weights.values_of(node).iter().map(|weight| weight * weight).sum::<f32>().sqrt();
    let shifts: Vec<u8> = (0..nodes).map(|node| norm(node).max(1.0).log2() as u8).collect();
    let bias = |node: usize| (128 << shifts[node]) - 128 * weights.values_of(node).iter().sum::<f32>() as i32;
    let bias = (0..nodes).map(bias).collect();

    let input = window.output();
    let extent = [input.height, input.width].map(|side| random.random_range(1..=side.min(5)));
    let pool = random.random_bool(0.5).then(|| Window { input, extent, stride: random.random_range(1..=3), nodes });
    let table = random.random_bool(0.5).then(|| Box::new([(); 256].map(|()| random.random())));
    let narrowing = Narrowing { shifts, pool, table, zero_points: (0..nodes).map(|_| random.random()).collect() };
    (IntegerLayer { window, padding, weights, bias, narrowing: Some(narrowing).filter(|_| !is_last) }, shape, operands)
}

fn zero_point(channel: usize) -> u8 {
    (37 * channel) as u8
}

/// One output of one row, or its sum in the last layer.
fn expected(layer: &IntegerLayer, shape: Shape, operands: &Operands, row: usize, [node, y, x]: [usize; 3]) -> i32 {
    let Window { extent: [height, width], stride, .. } = layer.window;
    let sum = |y: usize, x: usize| {
        let product = |(input, weight): (u32, f32)| {
            let (operand, tap) = (input as usize / layer.window.fan_in(), input as usize % layer.window.fan_in());
            let channel = tap / (height * width);
            let y = (y * stride + tap / width % height).checked_sub(layer.padding).filter(|&y| y < shape.height);
            let x = (x * stride + tap % width).checked_sub(layer.padding).filter(|&x| x < shape.width);
            let byte = |(y, x)| operands[operand][row][(channel * shape.height + y) * shape.width + x];
            weight as i32 * i32::from(y.zip(x).map_or(zero_point(channel), |(y, x): (usize, usize)| byte((y, x))))
        };
        layer.bias[node] + layer.weights.row(node).map(product).sum::<i32>()
    };
    let Some(Narrowing { shifts, pool, table, .. }) = &layer.narrowing else { return sum(y, x) };
    let ([height, width], stride) = pool.map_or(([1, 1], 1), |pool| (pool.extent, pool.stride));
    let largest = (0..height * width).map(|at| sum(y * stride + at / width, x * stride + at % width)).max().unwrap();
    let byte = largest.div_euclid(1 << shifts[node]).clamp(0, 255);
    table.as_ref().map_or(byte, |table| table[byte as usize].into())
}

#[test]
fn every_instruction_set_gives_the_exact_sums_on_random_layers() {
    let random = &mut Pcg64::seed_from_u64(0);
    for case in 0..240 {
        let (layer, shape, operands) = random_layer(case, random);
        let rows = if shape.positions() > 100 { [1, 4][case % 2] } else { [1, 4, 32, 64][random.random_range(0..4)] };
        let mut byte = || if case % 8 < 2 { 255 } else { random.random() };
        let mut row = || (0..shape.size()).map(|_| byte()).collect();
        let operands: Operands = (0..operands).map(|_| (0..rows).map(|_| row()).collect()).collect();

        let first = Grid { shape, margin: layer.padding + case % 2, rows, start: 0 };
        let grids: Vec<Grid> = (0..operands.len()).map(|index| Grid { start: index * first.len(), ..first }).collect();
        let output = Grid { shape: layer.output(), margin: case % 3, rows, start: grids.len() * first.len() };
        let mut memory: Vec<u8> = (0..output.start + output.len()).map(|_| random.random()).collect();
        for (grid, operand) in grids.iter().zip(&operands) {
            let mut source: Vec<u8> = (0..shape.size()).flat_map(|at| operand.iter().map(move |row| row[at])).collect();
            source.extend([0; LINE]);
            InputPlacing::new(*grid, (0..shape.channels).map(zero_point).collect()).run(&mut source, &mut memory);
        }

        let padded = output.shape.padded(output.margin);
        let places = || {
            (0..padded.size()).map(|at| [at / padded.positions(), at / padded.width % padded.height, at % padded.width])
        };
        let value = |([node, y, x], row): ([usize; 3], usize)| {
            let y = y.checked_sub(output.margin).filter(|&y| y < output.shape.height);
            let x = x.checked_sub(output.margin).filter(|&x| x < output.shape.width);
            let inside = y.zip(x).map(|(y, x)| expected(&layer, shape, &operands, row, [node, y, x]));
            inside.or(layer.narrowing.as_ref().map(|narrowing| narrowing.zero_points[node].into()))
        };
        let all = || places().flat_map(|place| (0..rows).map(move |row| (place, row)));
        let expected: Vec<i32> = all().filter_map(value).collect();

        let mut kernel = OnLines::new(&layer, &grids, output);
        for dot in Isa::available().into_iter().flat_map(DotSet::available) {
            kernel.dot = dot;
            let (mut memory, mut sums) = (memory.clone(), vec![0; layer.bias.len() * rows]);
            in_pool(1 + case % 3, || kernel.run(&mut memory, &mut vec![99; kernel.scratch_len()], &mut sums));
            let byte = |([node, y, x], row): ([usize; 3], usize)| {
                memory[output.offset(node, y, x, output.margin) + row].into()
            };
            let actual = if layer.narrowing.is_some() { all().map(byte).collect() } else { sums };
            assert!(actual == expected, "case {case} on {dot:?}");
        }

        if layer.narrowing.is_none() {
            let zero_points: Vec<u8> = (0..layer.weights.support.fan_in()).map(|_| random.random()).collect();
            let bytes = operands.iter().flat_map(|operand| &operand[0]).zip(&zero_points);
            let inputs = (0..).zip(bytes.map(|(&byte, &zero)| i32::from(byte) - i32::from(zero)));
            let first_row: Vec<i32> = expected.iter().copied().step_by(rows).collect();
            let scatter = Scatter::new(&layer, &zero_points);
            assert_eq!(scatter.sums(inputs, &mut Vec::new()), first_row);
        }
    }
}

#[test]
fn a_value_rounds_to_the_nearest_byte() {
    let values = [f32::NEG_INFINITY, -3.0, 0.49, 0.51, 2.5, 254.6, 1e9, f32::NAN];
    assert_eq!(values.map(|steps| nearest_byte(steps, 0)), [0, 0, 0, 1, 2, 255, 255, 0]);
    assert_eq!(values.map(|steps| nearest_byte(steps, 7)), [0, 4, 7, 8, 9, 255, 255, 0]);
}
