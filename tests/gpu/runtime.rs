//! What wgpu and CubeCL see of a run: its reads, its launches, and the loss of its device.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use burn::tensor::Device;
use cubecl::logging::{LaunchObservation, LaunchObserver};
use cubecl::wgpu::{AutoGraphicsApi, RuntimeOptions, WgpuDevice, init_setup};
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::spec::Description;
use sparsewolf::train::{Destination, Method, Run, RunConfig, TrainConfig, train};
use sparsewolf::{Cluster, DeviceKind, Observer};

use crate::common::{SMALL_CONV, Scratch, write_stripes};

/// These tests watch or break what a whole process shares. Outside one of its own, a test starts one and is done.
fn has_own_process() -> bool {
    const MARK: &str = "SPARSEWOLF_TEST_IS_ALONE";
    if std::env::var_os(MARK).is_some() {
        return true;
    }
    let mut test = std::process::Command::new(std::env::current_exe().unwrap());
    let output = test.args(["--exact", std::thread::current().name().unwrap()]).env(MARK, "1").output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}{}", String::from_utf8_lossy(&output.stderr));
    false
}

static READS: AtomicUsize = AtomicUsize::new(0);
static LAUNCHES: AtomicUsize = AtomicUsize::new(0);

/// It counts burn's reads and launches as well as ours.
struct Counter;

impl log::Log for Counter {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        if record.target().starts_with("wgpu_core") && record.args().to_string().starts_with("Buffer::map_async") {
            READS.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn flush(&self) {}
}

impl LaunchObserver for Counter {
    fn launched(&self, _: &'static str) {
        LAUNCHES.fetch_add(1, Ordering::Relaxed);
    }
}

/// The reads and the launches of each step.
#[derive(Default)]
struct BySteps(Mutex<Vec<[usize; 2]>>);

impl Observer for BySteps {
    fn progress(&self, _: &str, _: u64, _: u64) {
        self.0.lock().unwrap().push([&READS, &LAUNCHES].map(|count| count.swap(0, Ordering::Relaxed)));
    }
}

fn on_gpu(method: Method, description: &str) -> TrainConfig {
    let mut config = TrainConfig::default();
    config.method = method;
    config.device = DeviceKind::Wgpu;
    config.model = Some(Description::load(Scratch::new().write("net.toml", description)).unwrap());
    config.recipe.batch_size = Some(8);
    config.recipe.max_steps = Some(24);
    config
}

#[test]
fn only_oracle_rounds_and_searches_read_from_the_device_and_a_layer_takes_few_launches() {
    if !has_own_process() {
        return;
    }
    log::set_logger(&Counter).unwrap();
    log::set_max_level(log::LevelFilter::Trace);
    let _observation = LaunchObservation::new(Arc::new(Counter));
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 400);
    let data = Data::load(&DataConfig::new(scratch.path("stripes")), 0, &()).unwrap();

    let hidden = "{ type = 'linear', outputs = 32, activation = 'relu', constrained = true, sparsity = 0.8 }";
    let mlp = format!("layers = [{hidden}, {hidden}, {{ type = 'linear' }}]");
    let searches: Vec<usize> = (2..=11).chain([16, 21]).collect();
    for (network, method, recipe, reading_steps, max_launches) in [
        (&*mlp, Method::Blended, "oracle_interval = 8", &[8, 16, 18][..], 24),
        (SMALL_CONV, Method::Blended, "oracle_interval = 8", &[8, 16, 18], 50),
        (&mlp, Method::Sfw, "lipschitz = 1", &[], 32),
        (&mlp, Method::SfwIf, "lipschitz = 1", &[], 32),
        (&mlp, Method::SfwIf, "lipschitz = 1, joint = true", &[], 48),
        (&mlp, Method::Sfw, "", &searches, 60),
    ] {
        let observer = BySteps::default();
        let config = on_gpu(method, &format!("{network}\nrecipes.{method} = {{ {recipe} }}"));
        train(&config, data.clone(), &observer).unwrap();
        // The first step's counts include the setting up.
        let steps: Vec<(usize, [usize; 2])> = (1..).zip(observer.0.into_inner().unwrap()).skip(1).collect();
        println!("{method} {recipe}: {steps:?}");
        let (reading, quiet): (Vec<_>, Vec<_>) = steps.into_iter().partition(|(_, [reads, _])| *reads > 0);
        assert_eq!(reading.iter().map(|(step, _)| *step).collect::<Vec<_>>(), reading_steps);
        assert!(quiet.iter().all(|(_, [_, launches])| (1..=max_launches).contains(launches)));
    }
}

/// Calls its function after a step.
struct After<F>(u64, F);

impl<F: Fn() + Send + Sync> Observer for After<F> {
    fn progress(&self, task: &str, done: u64, _: u64) {
        if task == "training" && done == self.0 {
            self.1();
        }
    }
}

#[test]
fn a_lost_device_is_an_error_and_the_run_resumes_from_its_checkpoint() {
    if !has_own_process() {
        return;
    }
    let setup = init_setup::<AutoGraphicsApi>(&WgpuDevice::default(), RuntimeOptions::default());
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 400);
    let mut config = RunConfig::new(DataConfig::new(scratch.path("stripes")), on_gpu(Method::Blended, SMALL_CONV));
    config.checkpoint_seconds = 0.0;
    let run = Run::create(&Destination::New(scratch.path("run")), config, &Cluster::alone()).unwrap();
    let lose = || {
        // wgpu reports a destroyed device only once its queue is empty, and until then a launch would panic.
        Device::wgpu(Default::default()).sync().unwrap();
        setup.device.destroy();
        // Only this tells the runtime.
        setup.instance.poll_all(true);
    };
    let error = run.train(&After(6, lose)).unwrap_err().to_string();
    assert!(error.contains("was lost") && error.contains("`device = cpu`"), "{error}");
    scratch.says("train --resume run --device cpu", 0, &["from step 5"]);
}
