#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| wirepace_fuzz::try_scenario(wirepace::Scenario::parse(
    text
)));

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    wirepace_fuzz::mutate(data, size, max_size, seed)
});
