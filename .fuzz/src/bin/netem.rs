#![no_main]

use wirepace::{Channel, Netem};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(netem) = text.parse::<Netem>() {
        netem.to_string().parse::<Netem>().unwrap();
        wirepace_fuzz::send_through(Channel::new().netem(netem));
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    wirepace_fuzz::mutate(data, size, max_size, seed)
});
