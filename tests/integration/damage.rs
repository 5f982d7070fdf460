//! Damaged files: each is refused or read, and none makes a reader panic.

use std::path::Path;

use rand::RngExt;
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::model::Model;
use sparsewolf::spec::Description;
use sparsewolf::train::Run;

use crate::common::{
    Random, SMALL_CONV, Scratch, customers, gzip, idx, npy, npz, picture, random, source, stripes, write_stripes,
};

fn mutated(original: &[u8], random: &mut Random) -> Vec<u8> {
    const PIECES: [&[u8]; 12] = [
        b"\xff\xff\xff\xff",
        b"0",
        b"-1",
        b"99999999999999999999",
        b"4294967295",
        b"nan",
        b"1e38",
        b"\n",
        b",",
        b"\"",
        b":",
        b"\0",
    ];
    let mut bytes = original.to_vec();
    for _ in 0..random.random_range(1..4) {
        // Headers come first, and are where the most can go wrong.
        let end = if random.random() { bytes.len().min(200) } else { bytes.len() };
        let at = random.random_range(0..=end);
        let (rest, piece) = (bytes.len() - at, PIECES[random.random_range(0..PIECES.len())]);
        match random.random_range(0..8) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..at + rest.min(random.random_range(1..20)))),
            2 => drop(bytes.splice(at..at, piece.iter().copied())),
            3 | 4 => drop(bytes.splice(at..at + rest.min(piece.len()), piece.iter().copied())),
            5 => bytes[at..]
                .iter_mut()
                .find(|byte| byte.is_ascii_digit())
                .into_iter()
                .for_each(|digit| *digit = random.random_range(b'0'..=b'9')),
            _ => bytes.get_mut(at).into_iter().for_each(|byte| *byte ^= 1 << random.random_range(0..8)),
        }
    }
    bytes
}

/// Calls `read` on many mutations of the file, of which it must refuse some.
fn survives(path: &Path, rounds: usize, read: impl Fn() -> bool) {
    let (original, mut random) = (std::fs::read(path).unwrap(), random(3));
    assert!(read(), "{} must be good to begin with", path.display());
    let mut refuses = || {
        std::fs::write(path, mutated(&original, &mut random)).unwrap();
        !read()
    };
    assert!((0..rounds).filter(|_| refuses()).count() > 0);
    std::fs::write(path, original).unwrap();
}

#[test]
fn no_data_file_makes_a_reader_panic() {
    let (scratch, (pixels, labels)) = (Scratch::new(), stripes(10));
    write_stripes(&scratch, "idx", 10);
    let arrays = [("x", npy("|u1", true, "(10, 12, 12)", &pixels)), ("y", npy("|i1", false, "(10,)", &labels))];
    let batch: Vec<u8> = (0..10 * 3073).map(|at| (at / 3073 % 2) as u8).collect();
    let mut archive = tar::Builder::new(Vec::new());
    for name in ["data_batch_1.bin", "test_batch.bin"] {
        let mut header = tar::Header::new_gnu();
        header.set_size(batch.len() as u64);
        archive.append_data(&mut header, name, &batch[..]).unwrap();
    }
    let grey = |format| picture(image::GrayImage::from_raw(12, 12, pixels[..144].to_vec()).unwrap(), format);
    (0..6).for_each(|index| {
        drop(scratch.write(&format!("pictures/{}/{index}.png", index % 2), grey(image::ImageFormat::Png)))
    });
    let files = [
        ("table.csv", customers(20).into()),
        ("german.csv", customers(20).replace(',', ";").replace('.', ",").into()),
        ("table.csv.gz", gzip(customers(20).as_bytes())),
        ("libsvm", "1 qid:1 1:0.5 3:1 # a\n-1 2:1\n".repeat(6).into()),
        (
            "table.npy",
            npy("<f4", false, "(10, 2)", &(0..20).flat_map(|at| (at as f32).sqrt().to_le_bytes()).collect::<Vec<_>>()),
        ),
        ("arrays.npz", npz(&arrays)),
        ("data_batch_1.bin", batch.clone()),
        ("cifar.tar", archive.into_inner().unwrap()),
        ("idx/train-images-idx3-ubyte", idx(&[10, 12, 12], &pixels)),
        ("idx/train-labels-idx1-ubyte", idx(&[10], &labels)),
        ("pictures/0/0.png", grey(image::ImageFormat::Png)),
        ("pictures/0/0.jpg", grey(image::ImageFormat::Jpeg)),
        ("pictures/0/0.bmp", grey(image::ImageFormat::Bmp)),
        ("pictures/0/0.tif", grey(image::ImageFormat::Tiff)),
        ("pictures/0/0.webp", grey(image::ImageFormat::WebP)),
        ("spaces.txt", customers(20).replace(",,", ",?,").replace(' ', "_").replace(',', "  ").into()),
    ];
    let orders = |name| (name, std::fs::read(source("tests/fixtures/tables").join(name)).unwrap());
    for (name, bytes) in files.into_iter().chain(crate::files::ORDERS.into_iter().chain(["orders.csv"]).map(orders)) {
        let config = DataConfig::new(scratch.path(name.split('/').next().unwrap()));
        survives(&scratch.write(name, bytes), 400, || Data::load(&config, 0, &()).is_ok());
    }
}

#[test]
fn no_later_table_and_no_damaged_schema_makes_a_prediction_panic() {
    let scratch = Scratch::new();
    let table = scratch.write("orders.csv", std::fs::read(source("tests/fixtures/tables/orders.csv")).unwrap());
    scratch.run("train --data orders.csv --hidden 4 --max-steps 1 --out run");
    let config = DataConfig::new(&table);
    let reads = || {
        let model = Model::load(scratch.path("run"))?;
        model.to_onnx()?;
        model.predictor().predict(&config, &(), |_| Ok(()))?;
        model.evaluate(&model.schema().read(&config, &())?)
    };
    survives(&table, 1000, || reads().is_ok());
    survives(&scratch.path("run/model.safetensors"), 3000, || reads().is_ok());
}

#[test]
fn no_model_checkpoint_or_description_makes_a_reader_or_a_kernel_panic() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 20);
    let network = scratch.write("net.toml", SMALL_CONV);
    survives(&network, 500, || Description::load(&network).is_ok());
    scratch.run("train --data stripes --model net.toml --epochs 1 --threads 1 --out run");
    scratch.run("export run --format safetensors --out torch.safetensors");

    let table_model =
        scratch.write("table.safetensors", std::fs::read(source("tests/fixtures/v1/run/model.safetensors")).unwrap());
    for path in [scratch.path("run/model.safetensors"), table_model] {
        let predict = |model: Model| model.predictor().outputs(&vec![1.0; model.schema().width()]).is_ok();
        survives(&path, 2000, || Model::load(&path).is_ok_and(predict));
    }
    let resumes =
        || Run::resume(&scratch.path("run"), &sparsewolf::Cluster::alone()).and_then(|run| run.train(&())).is_ok();
    survives(&scratch.path("run/checkpoint.safetensors"), 100, resumes);

    let (data, mut config) = (
        Data::load(&DataConfig::new(scratch.path("stripes")), 0, &()).unwrap(),
        sparsewolf::train::TrainConfig::default(),
    );
    (config.model, config.init, config.recipe.epochs) =
        (Description::load(&network).ok(), Some(scratch.path("torch.safetensors")), Some(1));
    survives(&scratch.path("torch.safetensors"), 200, || sparsewolf::train::train(&config, data.clone(), &()).is_ok());
}

#[test]
fn a_damaged_model_is_refused_with_the_reason() {
    let good = std::fs::read(source("tests/fixtures/v1/run/model.safetensors")).unwrap();
    let (header_len, metadata) = safetensors::SafeTensors::read_metadata(&good).unwrap();
    let edited = |from: &str, to: &str| {
        let header = String::from_utf8(good[8..8 + header_len].to_vec()).unwrap().replacen(from, to, 1);
        [&(header.len() as u64).to_le_bytes(), header.as_bytes(), &good[8 + header_len..]].concat()
    };
    let ending_in = |tensor: &str, bytes: &[u8]| {
        let (mut file, end) = (good.clone(), 8 + header_len + metadata.info(tensor).unwrap().data_offsets.1);
        file[end - bytes.len()..end].copy_from_slice(bytes);
        file
    };
    let cases = [
        (good[..good.len() - 1].to_vec(), "not a whole safetensors file"),
        (edited(r#"\"version\":1"#, r#"\"version\":4"#), "update sparsewolf"),
        (edited("outputs = 8", "outputs = 99999999999"), "limit"),
        (edited("outputs = 8", "outputs = 9"), "has 8 nodes"),
        (ending_in("fc1.inputs", &[255, 255]), "reads input 65535"),
        (ending_in("fc1.offsets", &[255, 255]), "offsets"),
        (ending_in("fc1.values", &f32::NAN.to_le_bytes()), "not finite"),
    ];
    for (bytes, reason) in cases {
        let message = Model::from_bytes(&bytes).unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}
