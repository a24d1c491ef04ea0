use proptest::prelude::*;
use wirepace::*;

use crate::support::assert_mentions;

#[test]
fn times_are_read_exactly() {
    for text in ["250us", "250 µs", "250μs", "0.25ms", ".25 MS", "2.5e-4s", "250_000ns", " +250us "]
    {
        assert_eq!(text.parse(), Ok(us(250)), "{text}");
    }
    assert_eq!("1.5min".parse(), Ok(secs(90)));
    assert_eq!("2d".parse(), Ok(secs(172_800)));
    assert_eq!("9999999999.000000001s".parse(), Ok(ns(9_999_999_999_000_000_001)));
}

#[test]
fn rates_tell_bits_from_bytes() {
    for text in
        ["10Mbit/s", "10 Mbit", "10Mbps", "10 mbps", "10Mb/s", "1.25MB/s", "1250 kBps", "1e7bit/s"]
    {
        assert_eq!(text.parse(), Ok(Rate::mbit(10)), "{text}");
    }
    assert_eq!("1KiB/s".parse(), Ok(Rate::bit(8192)));
}

#[test]
fn sizes_probabilities_and_packet_rates_are_read() {
    for (text, size) in
        [("1500", 1500), ("1500B", 1500), ("1.5kB", 1500), ("2 KiB", 2048), ("3 bytes", 3)]
    {
        assert_eq!(text.parse(), Ok(bytes(size)), "{text}");
    }
    for text in ["0.7%", "0.7 %", "0.007", "7e-3"] {
        assert_eq!(text.parse(), Ok(Probability::from(0.007)), "{text}");
    }
    for text in ["2500", "2500/s", "2.5kpps"] {
        assert_eq!(text.parse(), Ok(PacketRate::per_sec(2500)), "{text}");
    }
}

#[test]
fn what_is_ambiguous_or_senseless_is_refused_with_its_cause() {
    let times = [
        ("10", "needs a unit"),
        ("5m", "unit must be"),
        ("-1s", "negative"),
        ("1,5s", "comma"),
        ("1.2.3s", "number"),
        ("NaN", "number"),
        ("inf s", "number"),
        ("0.1ns", "too small"),
        ("600000d", "too large"),
        ("1e99999s", "exponent"),
    ];
    for (text, cause) in times {
        assert_mentions(text.parse::<Time>().unwrap_err(), &[text, cause]);
    }
    assert_mentions("10".parse::<Rate>().unwrap_err(), &["needs a unit"]);
    assert_mentions("10MB".parse::<Rate>().unwrap_err(), &["an amount"]);
    assert_mentions("10MBPS".parse::<Rate>().unwrap_err(), &["bits or bytes"]);
    assert_mentions("10kb".parse::<Size>().unwrap_err(), &["bits or bytes"]);
    assert_mentions("1.5B".parse::<Size>().unwrap_err(), &["whole"]);
    assert_mentions("2".parse::<Probability>().unwrap_err(), &["from 0 to 1"]);
}

#[test]
fn a_time_is_scaled_by_a_fraction() {
    assert_eq!([ms(10) * 1.5, ns(3) * 0.5, secs(1) * 1e-9], [ms(15), ns(2), ns(1)]);
}

#[test]
fn times_round_to_significant_digits() {
    assert_eq!(ns(1_234_567).rounded(3).to_string(), "1.23ms");
    assert_eq!(ns(999_600).rounded(3).to_string(), "1ms");
    assert_eq!(Time::ZERO.rounded(3).to_string(), "0s");
}

fn any_magnitude() -> impl Strategy<Value = u64> {
    (any::<u64>(), 0..64).prop_map(|(number, shift)| number >> shift)
}

proptest! {
    #[test]
    fn what_is_printed_reads_back(number in any_magnitude(), fraction in 0.0..=1.0_f64) {
        prop_assert_eq!(ns(number).to_string().parse(), Ok(ns(number)));
        prop_assert_eq!(bytes(number).to_string().parse(), Ok(bytes(number)));
        prop_assert_eq!(Rate::bit(number).to_string().parse(), Ok(Rate::bit(number)));
        let (probability, pps) = (Probability::from(fraction), PacketRate::per_sec(fraction * 1e6));
        prop_assert_eq!(probability.to_string().parse(), Ok(probability));
        prop_assert_eq!(pps.to_string().parse(), Ok(pps));
    }

    #[test]
    fn any_text_is_read_or_refused_by_name(text in "[-+]?[0-9._]{0,30}([eE][-+]?[0-9]{0,6})? ?[a-zA-Zµ%/İK]{0,5}") {
        let errors = [
            text.parse::<Time>().err(),
            text.parse::<Rate>().err(),
            text.parse::<Size>().err(),
            text.parse::<PacketRate>().err(),
            text.parse::<Probability>().err(),
        ];
        for error in errors.into_iter().flatten() {
            prop_assert!(error.to_string().contains(text.trim()));
        }
    }

    #[test]
    fn a_histogram_is_exact_or_within_its_bound(mut values in prop::collection::vec(any_magnitude(), 1..200)) {
        let mut histogram = Histogram::default();
        values.iter().for_each(|&value| histogram.record(ns(value)));
        values.sort_unstable();
        let count = values.len();
        let sum: u128 = values.iter().map(|&value| u128::from(value)).sum();
        prop_assert_eq!(histogram.count(), count as u64);
        prop_assert_eq!((histogram.min(), histogram.max()), (ns(values[0]), ns(values[count - 1])));
        prop_assert!(u128::from(histogram.mean().as_nanos()).abs_diff(sum / count as u128) <= 1);
        for fraction in [0.01, 0.5, 0.99] {
            let exact = values[(fraction * count as f64).ceil() as usize - 1];
            prop_assert!(histogram.quantile(fraction).as_nanos().abs_diff(exact) <= exact / 250);
        }
    }
}
