//! Real processes that are interrupted, killed, and run out of room.
#![cfg(unix)]

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::common::{SMALL_CONV, Scratch, table, write_stripes};
use crate::training::METHODS;

/// Starts a command, and returns once it has written the run's checkpoint anew.
fn start(scratch: &Scratch, arguments: &str, run: &str) -> Child {
    let checkpoint = || std::fs::read(scratch.path(run).join("checkpoint.safetensors")).ok();
    let before = checkpoint();
    let mut child = scratch.command(arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while checkpoint() == before {
        assert!(child.try_wait().unwrap().is_none(), "{arguments} ended too soon");
        std::thread::sleep(Duration::from_millis(1));
    }
    child
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap().success());
}

fn stop(mut child: Child, name: &str) -> Option<i32> {
    signal(&child, name);
    child.wait().unwrap().code()
}

#[test]
fn after_ctrl_c_and_kill_every_method_ends_with_the_bytes_of_an_unbroken_run() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 100);
    scratch.write("net.toml", format!("{SMALL_CONV}\nrecipes.blended = {{ oracle_interval = 3, patience = 200 }}\nrecipes.rigl = {{ oracle_interval = 3, averaging = 0.999 }}"));
    let budgets = SMALL_CONV
        .replace("sparsity = 0.7", "set = 'group-l1', nodes = 3")
        .replace("sparsity = 0.5", "set = 'nuclear', rank = 2");
    scratch.write("budgets.toml", budgets);
    for method in METHODS.into_iter().chain(["budgets"]) {
        let flags = if method == "budgets" {
            "--model budgets.toml".into()
        } else {
            format!("--model net.toml --method {method}")
        };
        let train = format!("train --data stripes {flags} --batch-size 20 --epochs 150 --threads 2");
        scratch.run(&format!("{train} --out whole-{method}"));
        assert_eq!(
            stop(start(&scratch, &format!("{train} --checkpoint-every 0 --out {method}"), method), "INT"),
            Some(130)
        );
        for pause in [0, 7, 20] {
            let child = start(&scratch, &format!("train --resume {method}"), method);
            std::thread::sleep(Duration::from_millis(pause));
            assert_eq!(stop(child, "KILL"), None);
        }
        scratch.says(&format!("train --resume {method} --checkpoint-every 60"), 0, &["from step"]);
        for file in ["model.safetensors", "metrics.jsonl"] {
            assert!(
                scratch.read(&format!("{method}/{file}")) == scratch.read(&format!("whole-{method}/{file}")),
                "{method}: {file}"
            );
        }
    }
}

#[test]
fn a_run_from_a_trained_model_names_its_scaling_and_does_not_learn_it_again_on_resuming() {
    let scratch = Scratch::new();
    // Each table has another mean.
    let rows = |mean: f64| table("x,y", 200, |_, x| format!("{},{}", mean + x, if x < 0.0 { "low" } else { "high" }));
    scratch.write("first.csv", rows(0.0));
    scratch.write("later.csv", rows(0.25));
    for scaling in ["standard", "table"] {
        let layers = "[{ type = 'linear', outputs = 8, activation = 'relu' }, { type = 'linear' }]";
        scratch.write("net.toml", format!("scaling = '{scaling}'\nlayers = {layers}"));
        scratch.run("train --data first.csv --model net.toml --method adam --epochs 1 --out first --overwrite");
        let go_on = "train --data later.csv --init first --method adam --epochs 400 --batch-size 20";
        scratch.run(&format!("{go_on} --out whole --overwrite"));
        assert!(scratch.run("inspect whole --toml").contains(&format!("scaling = \"{scaling}\"")));
        scratch.write("other.toml", format!("scaling = 'none'\nlayers = {layers}"));
        scratch.says(&format!("{go_on} --model other.toml --max-steps 1"), 0, &["`scaling` is not used"]);

        let child = start(&scratch, &format!("{go_on} --checkpoint-every 0 --out {scaling}"), scaling);
        assert_eq!(stop(child, "INT"), Some(130));
        scratch.says(&format!("train --resume {scaling} --checkpoint-every 60"), 0, &["from step"]);
        assert!(scratch.read(&format!("{scaling}/model.safetensors")) == scratch.read("whole/model.safetensors"));
    }
}

#[test]
fn a_run_that_was_killed_before_its_first_checkpoint_starts_again() {
    let scratch = Scratch::with_customers();
    scratch.run("train --data customers.csv --out whole");
    let mut child = scratch
        .command("train --data customers.csv --out run")
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !scratch.path("run/config.toml").exists() && child.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    scratch.run("train --resume run");
    assert!(scratch.read("run/model.safetensors") == scratch.read("whole/model.safetensors"));
}

#[test]
fn a_second_writer_changed_data_and_a_full_disk_leave_the_checkpoint_alone() {
    let scratch = Scratch::with_customers();
    let child = start(&scratch, "train --data customers.csv --epochs 100000 --checkpoint-every 0 --out run", "run");
    scratch.says("train --resume run", 1, &["another process"]);
    scratch.says("train --out run --overwrite", 1, &["another process"]);
    assert_eq!(stop(child, "INT"), Some(130));
    let checkpoint = scratch.read("run/checkpoint.safetensors");

    // A limit on the size of files makes a write fail part way, as a full disk does.
    let script = format!("trap '' XFSZ; ulimit -f 16; exec '{}' train --resume run", env!("CARGO_BIN_EXE_sparsewolf"));
    let output = Command::new("sh").args(["-c", &script]).current_dir(scratch.path("")).output().unwrap();
    assert!(
        output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("cannot write"),
        "{output:?}"
    );

    scratch
        .write("customers.csv", String::from_utf8(scratch.read("customers.csv")).unwrap().replacen("Oslo", "Köln", 1));
    scratch.says("train --resume run", 1, &["customers.csv", "has changed"]);
    assert!(scratch.read("run/checkpoint.safetensors") == checkpoint);
}

#[test]
fn a_run_that_is_still_going_has_a_report() {
    let scratch = Scratch::with_customers();
    let child = start(&scratch, "train --data customers.csv --epochs 100000 --checkpoint-every 0 --out run", "run");
    let report = scratch.command("report run --out going.html").output();
    assert_eq!(stop(child, "INT"), Some(130));
    assert!(String::from_utf8_lossy(&report.unwrap().stderr).contains("run is not finished"));
    assert!(String::from_utf8_lossy(&scratch.read("going.html")).contains("Confusion"));

    // From its last checkpoint, a run's report is that of its model.
    scratch.write("net.toml", "layers = [{ type = 'linear', outputs = 8, constrained = true, sparsity = 0.5 }, { type = 'linear' }]\nrecipes.blended = { members = 2, averaging = 0.5 }");
    scratch.run("train --data customers.csv --model net.toml --max-steps 30 --out whole");
    scratch.run("report whole --out finished.html");
    std::fs::remove_file(scratch.path("whole/model.safetensors")).unwrap();
    scratch.run("report whole --out latest.html");
    let [latest, finished] =
        ["latest.html", "finished.html"].map(|page| String::from_utf8(scratch.read(page)).unwrap());
    // Only the finished file is larger, by its ranges for integers.
    let lines = |page: &str| page.lines().filter(|line| !line.contains(" kB<")).map(String::from).collect::<Vec<_>>();
    assert!(latest != finished && lines(&latest.replace(" (unfinished, after 30 steps)", "")) == lines(&finished));
    std::fs::remove_file(scratch.path("whole/checkpoint.safetensors")).unwrap();
    scratch.says("report whole --out none.html", 1, &["no checkpoint yet"]);
}

#[test]
fn a_closed_pipe_is_a_clean_exit() {
    let scratch = Scratch::with_customers();
    for arguments in
        ["train --data customers.csv --epochs 1 --out run", "predict run --data customers.csv", "completions bash"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = scratch.command(arguments).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(status.code(), Some(0), "{arguments}");
    }
}
