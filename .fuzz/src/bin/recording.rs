#![no_main]

use wirepace::Recording;
use wirepace_fuzz::{MAX_EVENTS, scratch};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = scratch().join("input.rec");
    std::fs::write(&path, bytes).unwrap();
    let Ok(mut recording) = Recording::open(&path) else { return };
    recording.drop_script();
    let Ok(mut network) = recording.build() else { return };
    let (handle, mut events) = (network.handle(), 0);
    network.after_event(move |_| {
        events += 1;
        if events > MAX_EVENTS {
            handle.stop();
        }
    });
    _ = recording.replay(&mut network);
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    wirepace_fuzz::mutate(data, size, max_size, seed)
});
