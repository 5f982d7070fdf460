//! Runs whose folders move, and commands that a launcher starts several times.

use crate::common::{Scratch, customers};

#[test]
fn a_run_finds_its_data_after_their_folder_is_renamed() {
    let scratch = Scratch::new();
    scratch.write("project/data/customers.csv", customers(100));
    let accuracy =
        scratch.json("train --data project/data/customers.csv --epochs 3 --out project/runs/a")["test_accuracy"]
            .clone();
    std::fs::rename(scratch.path("project"), scratch.path("renamed")).unwrap();
    assert_eq!(scratch.json("eval renamed/runs/a")["thresholds"][0]["accuracy"], accuracy);
    scratch.run("report renamed/runs/a");
    scratch.says("train --resume renamed/runs/a", 0, &["is no longer there"]);

    std::fs::rename(scratch.path("renamed/data/customers.csv"), scratch.path("elsewhere.csv")).unwrap();
    scratch.says("train --resume renamed/runs/a", 1, &["--data"]);
    scratch.write("customers.csv", customers(101));
    scratch.says("eval renamed/runs/a", 1, &["not the data that the run was tested on"]);
    scratch.says("train --resume renamed/runs/a --data customers.csv", 1, &["has changed"]);
    assert_eq!(scratch.json("train --resume renamed/runs/a --data elsewhere.csv")["test_accuracy"], accuracy);
}

#[test]
#[cfg(not(feature = "mpi"))]
fn under_a_launcher_only_training_into_one_folder_is_refused() {
    let scratch = Scratch::with_customers();
    let succeeds = |arguments: &str| {
        let slurm = [("SLURM_STEP_NUM_TASKS", "4"), ("SLURM_PROCID", "2")];
        scratch.command(arguments).envs(slurm).output().unwrap().status.success()
    };
    assert!(!succeeds("train --data customers.csv --epochs 1 --out run-12"));
    for arguments in [
        "train --data customers.csv --epochs 1 --out run-2",
        "inspect run-2",
        "predict run-2 --data customers.csv",
        "completions bash",
    ] {
        assert!(succeeds(arguments), "{arguments}");
    }
}
