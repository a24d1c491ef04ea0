#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| wirepace_fuzz::try_scenario(wirepace::Scenario::parse(
    text
)));
