//! Generated C, compiled strictly and run under the sanitizers.

use std::process::Command;

use rand::RngExt;
use sparsewolf::model::Model;

use crate::common::{SMALL_CONV, Scratch, npy, npz, random, source, stripes, table, write_stripes};

const PREDICT_ROWS: &str = r#"
#include <stdio.h>
#include "my-net.h"

int main(void) {
    static float input[MY_NET_INPUTS], output[MY_NET_OUTPUTS];
    FILE *rows = fopen("rows.f32", "rb");
    while (fread(input, sizeof input, 1, rows)) {
        my_net_predict(input, output);
        fwrite(output, sizeof output, 1, stdout);
    }
    return fclose(rows);
}
"#;

/// What `main` prints, when it is built with `my-net.c` by `cc`, and by clang if that is installed.
fn compiled_output(scratch: &Scratch, main: &str) -> Vec<Vec<u8>> {
    const FLAGS: &str =
        "-std=c99 -O1 -pedantic -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all";
    scratch.write("main.c", format!("{main}\n"));
    let succeed = |command: &mut Command| {
        // The leak checker cannot run under every container.
        let output = command.current_dir(scratch.path("")).env("ASAN_OPTIONS", "detect_leaks=0").output().unwrap();
        assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };
    let is_installed = |compiler: &&str| *compiler == "cc" || Command::new(compiler).arg("--version").output().is_ok();
    let run = |compiler| {
        // Some warnings come only with the optimiser.
        succeed(Command::new(compiler).args("-std=c99 -O3 -Wall -Wextra -Werror -c my-net.c".split(' ')));
        succeed(Command::new(compiler).args(FLAGS.split(' ')).args(["main.c", "my-net.c", "-lm", "-o", "main"]));
        succeed(&mut Command::new(scratch.path("main")))
    };
    ["cc", "clang"].into_iter().filter(is_installed).map(run).collect()
}

/// Checks the export of the model `run` on `rows`, to within `tolerance` of the largest output.
#[track_caller]
fn assert_predicts_alike(scratch: &Scratch, precision: &str, rows: &[f32], tolerance: f32) {
    scratch.run(&format!("export run --format c --precision {precision} --out my-net.c"));
    scratch.write("rows.f32", bytemuck::cast_slice(rows));
    let model = Model::load(scratch.path("run")).unwrap();
    let model = if precision == "integer" { model.in_integers().unwrap() } else { model };
    let expected = model.predictor().outputs(rows).unwrap();
    let allowed = tolerance * expected.iter().fold(0.0, |largest: f32, output| largest.max(output.abs()));
    assert!(expected.iter().any(|output| (output - expected[0]).abs() > allowed), "any constant would pass");
    for bytes in compiled_output(scratch, PREDICT_ROWS) {
        let outputs: Vec<f32> = bytemuck::pod_collect_to_vec(&bytes);
        assert_eq!(outputs.len(), expected.len());
        for (output, expected) in outputs.iter().zip(&expected) {
            assert!((output - expected).abs() <= allowed, "{output} for {expected} in {precision}");
        }
    }
}

#[test]
fn every_op_gives_our_outputs() {
    const OTHER_OPS: &str = "layers = [
        { type = 'conv', outputs = 9, kernel = 5, padding = 4, stride = 3, activation = 'sigmoid' },
        { type = 'conv', outputs = 9, kernel = 3, padding = 1, activation = 'silu', constrained = true, sparsity = 0.9 },
        { type = 'global-max-pool' },
        { type = 'linear', outputs = 2, activation = 'gelu' },
        { type = 'add', with = 'fc1' },
    ]";
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 64);
    let mut rows: Vec<f32> = stripes(6).0.into_iter().map(f32::from).collect();
    rows[17] = f32::NAN;
    let residual = std::fs::read_to_string(source("tests/fixtures/v2/network.toml")).unwrap();
    for network in [SMALL_CONV, OTHER_OPS, &residual] {
        scratch.write("net.toml", network);
        scratch.run("train --data stripes --model net.toml --epochs 10 --batch-size 16 --out run --overwrite");
        assert_predicts_alike(&scratch, "f32", &rows, 1e-5);
        assert_predicts_alike(&scratch, "int8", &rows, 0.05);
        // The last layer's GELU is in floats.
        assert_predicts_alike(&scratch, "integer", &rows, if network == OTHER_OPS { 1e-6 } else { 0.0 });
    }
}

#[test]
fn a_model_that_was_trained_to_a_size_is_already_rounded() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 64);
    scratch.run("train --data stripes --max-size 5kB --max-steps 60 --out run");
    assert_predicts_alike(&scratch, "int8", &stripes(6).0.into_iter().map(f32::from).collect::<Vec<f32>>(), 1e-5);

    scratch.write("rows.csv", table("x,z,y", 300, |row, x| format!("{x},{},{}", row % 7, x * (row % 7) as f64)));
    scratch.run("train --data rows.csv --max-size 3kB --max-steps 200 --out run --overwrite");
    assert_predicts_alike(&scratch, "int8", &[0.5, 3.0, -0.9, 6.0, f32::NAN, 1.0], 1e-5);
}

#[test]
fn several_numbers_quantiles_and_tags_give_our_outputs() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| {
        format!("{x},{},{},{},{},{}", 2000 + row % 7, 1e6 + x, (4.0 * x).exp(), row % 2, u8::from(x > 0.0))
    };
    scratch.write("rows.csv", table("x,year,far,skewed,p,q", 300, line));
    let rows = [0.5, 2003.0, -0.9, 2006.0, f32::NAN, 2001.0, 1.5, 2009.0];
    for target in ["far,skewed", "skewed,p", "p,q", "skewed --quantiles 0.1,0.5,0.501", "p --quantiles 0.2,0.8"] {
        scratch.run(&format!(
            "train --data rows.csv --columns x,year --target {target} --hidden 8 --max-steps 100 --out run --overwrite"
        ));
        assert_predicts_alike(&scratch, "f32", &rows, 1e-6);
        assert_predicts_alike(&scratch, "integer", &rows, 1e-6);
    }
}

#[test]
fn gaps_of_any_length_between_edges_are_stored() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 64);
    let rows: Vec<f32> = stripes(6).0.into_iter().map(f32::from).collect();
    for sparsity in [0.98, 0.9985] {
        scratch.write(
            "net.toml",
            format!(
                "layers = [{{ type = 'conv', outputs = 9, kernel = 1 }},
                    {{ type = 'linear', outputs = 30, constrained = true, sparsity = {sparsity} }}, {{ type = 'linear' }}]"
            ),
        );
        scratch.run("train --data stripes --model net.toml --epochs 5 --batch-size 16 --out run --overwrite");
        assert_predicts_alike(&scratch, "f32", &rows, 1e-5);
        assert_predicts_alike(&scratch, "int8", &rows, 0.05);
        assert_predicts_alike(&scratch, "integer", &rows, 0.0);
    }
}

#[test]
fn a_table_gives_our_outputs_for_gaps_far_numbers_and_unknown_categories() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| {
        let size = if row.is_multiple_of(7) { String::new() } else { format!("{:.3}", x * x) };
        let price = 50.0 + 20.0 * x.abs() + (row % 23) as f64;
        format!("{:.0},{size},shop{},{price:.2}", 1.7e9 + 1e4 * x, row % 23)
    };
    scratch.write("sales.csv", table("stamp,size,shop,price", 1500, line));
    let mut random = random(0);
    let mut rows = vec![f32::NAN, f32::NAN, f32::NAN, 1.7e9, 4.0, 99.0, 1.7e9, -0.5, -1.0];
    for shop in 0..23 {
        rows.extend([1.7e9 + random.random_range(-1e4..1e4), random.random(), shop as f32]);
    }
    scratch.write(
        "plain.toml",
        "layers = [{ type = 'linear', outputs = 9, constrained = true, sparsity = 0.5 }, { type = 'linear' }]",
    );
    for network in ["", "--model plain.toml"] {
        scratch.run(&format!("train --data sales.csv {network} --epochs 5 --out run --overwrite"));
        assert_predicts_alike(&scratch, "f32", &rows, 1e-5);
        assert_predicts_alike(&scratch, "integer", &rows, 0.0);
    }
}

#[test]
fn names_stay_text() {
    const AWKWARD: [&str; 3] = ["*/ \"); exit(1); /*", "Köln \\1 ??/", "%n ${prefix}\t#x"];
    let scratch = Scratch::new();
    let cell = |index: usize| format!("\"{}\"", AWKWARD[index % 3].replace('"', "\"\""));
    let header = format!("{},size,label", cell(0));
    scratch.write("odd.csv", table(&header, 90, |row, x| format!("{},{x},{}", cell(row), cell(row / 2))));
    scratch.run("train --data odd.csv --epochs 1 --out run");
    scratch.run("export run --format c --out my-net.c");

    let model = Model::load(scratch.path("run")).unwrap();
    let labels = model.schema().labels().unwrap();
    let categories = model.schema().columns()[0].1.unwrap();
    assert!(AWKWARD.iter().all(|name| labels.iter().any(|label| label == name)), "{labels:?}");
    let line = |label: &String| format!("{label}={}\n", categories.iter().position(|name| name == label).unwrap());
    let expected = format!("{}{} 1\n", labels.iter().map(line).collect::<String>(), AWKWARD[0]);
    let main = r#"
        #include <math.h>
        #include <stdio.h>
        #include "my-net.h"
        int main(void) {
            for (int i = 0; i < MY_NET_OUTPUTS; i++) printf("%s=%g\n", my_net_labels[i], my_net_category(0, my_net_labels[i]));
            printf("%s %d\n", my_net_input_names[0], isnan(my_net_category(0, "K")) && isnan(my_net_category(1, "")));
        }
    "#;
    for printed in compiled_output(&scratch, main) {
        assert_eq!(String::from_utf8(printed).unwrap(), expected);
    }
}

#[test]
fn a_name_or_a_flag_that_does_not_fit_is_refused_and_nothing_is_written() {
    let scratch = Scratch::with_customers();
    scratch.run("train --data customers.csv --epochs 1 --out run");
    scratch.says("export run --format c --out net.h", 2, &["net.h", "end in .c"]);
    scratch.says("export run --format c --out 3d.c", 2, &["3d", "start with a letter"]);
    scratch.says("export run --format onnx --precision int8 --out net.h", 2, &["--format c"]);
    scratch.says("export run --format safetensors --sparse --out net.h", 2, &["leave out --sparse"]);
    scratch.says("export run --format c --out math.c", 2, &["math.h would hide"]);
    scratch.write("main.h", "/* Mine. */");
    scratch.says("export run --format c --out main.c", 2, &["main.h is not from an export"]);
    assert!(!scratch.path("main.c").exists() && !scratch.path("net.h").exists() && !scratch.path("3d.h").exists());
}

#[cfg(unix)]
#[test]
fn the_quick_start_works_as_it_is_written() {
    let page = include_str!("../../docs/quickstart.md");
    let blocks = |language: &'static str| page.split("```").filter_map(move |block| block.strip_prefix(language));
    let scratch = Scratch::new();
    scratch.write("main.c", blocks("c\n").collect::<String>());
    let script = format!("sparsewolf() {{ \"$SPARSEWOLF\" \"$@\"; }}\n{}", blocks("sh\n").collect::<String>());
    let mut shell = std::process::Command::new("sh");
    shell.args(["-ec", &script]).env("SPARSEWOLF", env!("CARGO_BIN_EXE_sparsewolf")).current_dir(scratch.path(""));
    let output = shell.output().unwrap();
    assert!(output.stdout.ends_with(b"\nyes\nno\n"), "{output:?}");
}

#[test]
fn a_trend_goes_on_as_it_does_in_predict() {
    let scratch = Scratch::new();
    scratch
        .write("table.csv", table("year,x,y", 200, |row, x| format!("{},{x},{}", 1800 + row, row as f64 + 50.0 * x)));
    scratch.run("train --data table.csv --time year --radius 4 --out run");
    let rows = [1850.0, 0.0, 2050.0, 2.0, 9999.0, -2.0, f32::NAN, f32::NAN];
    assert_predicts_alike(&scratch, "f32", &rows, 1e-5);
    assert_predicts_alike(&scratch, "integer", &rows, 0.0);
}

#[test]
fn the_default_network_for_large_pictures_fits_the_ram_that_export_names() {
    let scratch = Scratch::new();
    let pixels: Vec<u8> = (0..8 * 64 * 64).map(|at| (crate::common::noise(at, 0) * 255.0) as u8).collect();
    let arrays =
        [("x", npy("|u1", false, "(8, 64, 64)", &pixels)), ("y", npy("|u1", false, "(8,)", &[0, 1, 0, 1, 0, 1, 0, 1]))];
    scratch.write("pictures.npz", npz(&arrays));
    scratch.run("train --data pictures.npz --max-steps 3 --split none --out run");
    let rows: Vec<f32> = pixels[..2 * 64 * 64].iter().copied().map(f32::from).collect();
    for (precision, tolerance, max_ram) in [("f32", 1e-4, 128_000), ("integer", 0.0, 32_000)] {
        assert_predicts_alike(&scratch, precision, &rows, tolerance);
        let said = scratch.json(&format!("export run --format c --precision {precision} --out my-net.c"));
        let words = said["ram_bytes"].as_u64().unwrap() / 4 - 1;
        assert!(String::from_utf8(scratch.read("my-net.h")).unwrap().contains(&format!("MY_NET_WORKSPACE {words}\n")));
        assert!(4 * words < max_ram, "{said}");
    }
}
