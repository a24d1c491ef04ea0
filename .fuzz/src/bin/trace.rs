#![no_main]

use wirepace::{LinkTrace, Restrict};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(trace) = text.parse::<LinkTrace>() {
        _ = trace.mean_rate();
        wirepace_fuzz::send_through(Restrict::trace(trace));
    }
});
