//! The layers without parameters, with their activations.

use super::Buffer;
use super::activation::{self, Activated};
use super::pool::Pool;
use crate::spec::Activation;

#[derive(Clone, Copy, Debug)]
pub enum Weightless {
    Pool(Pool),
    Add,
}

/// The output of a forward pass, and what the backward pass needs.
pub struct Trace {
    pub activated: Activated,
    winners: Option<Buffer>,
}

impl Weightless {
    pub fn forward(self, inputs: &[Buffer], rows: usize, activation: Option<Activation>) -> Trace {
        match self {
            Self::Pool(pool) => {
                let (pooled, winners) = pool.forward(&inputs[0], rows);
                Trace { activated: activation::forward(&pooled, None, activation), winners }
            }
            Self::Add => {
                Trace { activated: activation::forward(&inputs[0], Some(&inputs[1]), activation), winners: None }
            }
        }
    }

    /// The gradient of each input, given the output's gradient `delta`.
    pub fn backward(self, trace: &Trace, delta: Buffer, rows: usize, activation: Option<Activation>) -> Vec<Buffer> {
        let delta = trace.activated.backward(delta, activation);
        match self {
            Self::Pool(pool) => vec![pool.backward(trace.winners.as_ref(), &delta, rows)],
            Self::Add => vec![delta; 2],
        }
    }
}
