//! The bytes that each piece of code compiles to, by `arm-none-eabi-gcc -Os` for a Cortex-M4.
//!
//! They are rounded up from many models. `benches/checks/boards.py` compares their sums with the linker's.

/// An array's address and the instructions that read it.
pub const ARRAY: usize = 12;
pub const PREDICT: usize = 112;
/// The two further functions of the integer code.
pub const INTEGERS: usize = 16;
pub const LINEAR: usize = 88;
pub const CONV: usize = 360;
pub const BY_CHANNEL: usize = 220;
pub const POOL: usize = 60;
pub const RELU: usize = 20;
pub const ACTIVATION: usize = 64;
pub const NARROWED: usize = 16;
pub const NEAREST_BYTE: usize = 80;
pub const PIXELS: usize = 96;
/// A loop over a table's terms of one kind.
pub const TERMS: usize = 76;
pub const BEND: usize = 64;
pub const MEANS: usize = 100;
/// One special column in `raw_value`.
pub const RAW_CASE: usize = 28;
pub const LESS_ORIGIN: usize = 64;
/// The compiler's routines for `double`, which that processor lacks: to convert and add, and to multiply and compare.
pub const DOUBLE_SUMS: usize = 1000;
pub const DOUBLE_PRODUCTS: usize = 1440;
pub const SLOPE: usize = 40;
pub const RAMP: usize = 64;
pub const TARGET: usize = 16;
pub const FURTHER_TARGET: usize = 48;
pub const SORT: usize = 88;
pub const ORIGIN: usize = 24;
