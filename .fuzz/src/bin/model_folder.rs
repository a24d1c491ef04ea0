//! An mrnes or pces folder. The input is its files in the order below, with a form feed after each.
#![no_main]

use wirepace::ModelFolder;
use wirepace_fuzz::{scratch, try_scenario};

const FILES: [&str; 10] = [
    "topo",
    "exp",
    "devExec",
    "messages",
    "cp",
    "cpInit",
    "map",
    "funcExec",
    "experiments",
    "arrivals",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.split(|&byte| byte == b'\x0c');
    for path in FILES.map(|stem| scratch().join(format!("{stem}.yaml"))) {
        match parts.next().filter(|part| !part.is_empty()) {
            Some(part) => std::fs::write(path, part).unwrap(),
            None => _ = std::fs::remove_file(path),
        }
    }
    let folder = ModelFolder::open(scratch()).unwrap();
    try_scenario(folder.experiments().and_then(|all| match all.first() {
        Some(first) => folder.experiment(first.name())?.load(),
        None => folder.load(),
    }));
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    wirepace_fuzz::mutate(data, size, max_size, seed)
});
