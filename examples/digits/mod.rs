//! What the network examples share: the MNIST sample, read with the `mnist` crate, and a plain burn model.

use std::error::Error;
use std::io::Read;

use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::activation::relu;

#[derive(Module, Debug)]
pub struct Mlp {
    pub fc1: Linear,
    pub fc2: Linear,
}

impl Mlp {
    pub fn new(device: &Device) -> Self {
        device.seed(0);
        Self { fc1: LinearConfig::new(784, 256).init(device), fc2: LinearConfig::new(256, 10).init(device) }
    }

    pub fn forward(&self, images: Tensor<2>) -> Tensor<2> {
        self.fc2.forward(relu(self.fc1.forward(images)))
    }
}

#[derive(Clone, Debug)]
pub struct Batch {
    pub images: Tensor<2>,
    pub labels: Tensor<1, Int>,
}

impl Batch {
    fn new(pixels: &[u8], labels: &[u8], device: &Device) -> Self {
        let images = Tensor::from_data(TensorData::new(pixels.to_vec(), [labels.len(), 784]), device) / 255.0;
        Self { images, labels: Tensor::from_data(labels, device) }
    }

    pub fn loss(&self, logits: Tensor<2>) -> Tensor<1> {
        CrossEntropyLossConfig::new().init(&logits.device()).forward(logits, self.labels.clone())
    }

    pub fn accuracy(&self, logits: Tensor<2>) -> f32 {
        logits.argmax(1).squeeze_dim(1).equal(self.labels.clone()).float().mean().into_scalar()
    }
}

/// A hundred training batches of a hundred digits, and the 2,000 test digits.
pub fn load(device: &Device) -> Result<(Vec<Batch>, Batch), Box<dyn Error>> {
    // The crate reads unpacked files with the official counts, so the sample is repeated up to them.
    let folder = tempfile::tempdir()?;
    for (name, part, count, copies) in [("train", "train", 60_000u32, 6), ("t10k", "test", 10_000, 5)] {
        for (kind, header) in [("images-idx3", 16), ("labels-idx1", 8)] {
            let (path, mut bytes) =
                (format!("{}/datasets/mnist-sample/{part}-{kind}-ubyte.gz", env!("CARGO_MANIFEST_DIR")), Vec::new());
            flate2::read::GzDecoder::new(std::fs::File::open(path)?).read_to_end(&mut bytes)?;
            bytes[4..8].copy_from_slice(&count.to_be_bytes());
            std::fs::write(
                folder.path().join(format!("{name}-{kind}-ubyte")),
                [&bytes[..header], &bytes[header..].repeat(copies)].concat(),
            )?;
        }
    }
    let mnist = mnist::MnistBuilder::new().base_path(&folder.path().to_string_lossy()).finalize();
    let train = mnist.trn_img.chunks(100 * 784).zip(mnist.trn_lbl.chunks(100)).take(100);
    let test = Batch::new(&mnist.tst_img[..2000 * 784], &mnist.tst_lbl[..2000], device);
    Ok((train.map(|(pixels, labels)| Batch::new(pixels, labels, device)).collect(), test))
}
