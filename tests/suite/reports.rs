//! Plain numbers, the difference of two reports, and reading one back.

use wirepace::prelude::*;

use crate::support::{assert_mentions, assert_near, line, run};

#[test]
fn a_measure_can_be_a_plain_number() {
    let mut net = Network::builder();
    let mut values = (-50..=50).map(f64::from).chain([f64::NAN]);
    let sink = Endpoint::new()
        .on_receive(move |_, ctx| ctx.measure_number("window", values.next().unwrap()));
    net.chain().node(Endpoint::new().traffic(Traffic::burst(102))).node(sink);
    let report = run(net);
    let window = report.number("window").unwrap();
    assert_eq!(window.count(), 101);
    assert_eq!(
        [window.min(), window.mean(), window.quantile(0.75), window.last()],
        [-50.0, 0.0, 25.0, 50.0]
    );
    assert_mentions(&report.warnings()[0], &["window", "NaN"]);
    assert_eq!(serde_json::to_value(&report).unwrap()["numbers"]["window"]["max"], 50.0);
}

#[test]
fn a_difference_has_only_what_happened_between() {
    let mut net =
        line(Traffic::every(ms(10)).start(ms(1)), Restrict::rate(Rate::mbit(8)).queue_packets(0)).0;
    net.command_at(secs(1), Command::set("node", "rate", Rate::kbit(500)));
    let mut network = net.build().unwrap();
    let early = network.run(Clock::fast(), secs(1)).unwrap();
    let late = network.run(Clock::fast(), secs(3)).unwrap().since(&early);
    let latency = late["sink"].latency().unwrap();
    assert_eq!(
        (late.elapsed(), late.created(), late.dropped(), latency.count()),
        (secs(2), 200, 100, 100)
    );
    assert_eq!((latency.mean(), early["sink"].latency().unwrap().mean()), (ms(16), ms(1)));
    assert_near(latency.min().as_secs_f64(), 0.016, 0.004);
    assert_near(late["node"].utilisation().unwrap(), 0.8, 1e-6);
    assert!(late.steering().is_empty());
}

#[test]
fn a_report_reads_back_from_its_json() {
    for path in [
        "config/demo.yaml",
        "config/dumbbell.yaml",
        "config/mrnes",
        "config/steering/speed_up.yaml",
    ] {
        let report =
            Scenario::load(path).unwrap().build().unwrap().run(Clock::fast(), secs(8)).unwrap();
        let json = serde_json::to_value(&report).unwrap();
        let read: Report = serde_json::from_str(&serde_json::to_string(&report).unwrap()).unwrap();
        assert_eq!(serde_json::to_value(&read).unwrap(), json, "{path}");
        assert_eq!((read.digest(), read.delivered()), (report.digest(), report.delivered()));
        let through_yaml: Report =
            serde_yaml::from_str(&serde_yaml::to_string(&report).unwrap()).unwrap();
        assert_eq!(serde_json::to_value(&through_yaml).unwrap(), json, "{path}");
    }
    assert!(serde_json::from_str::<Report>(r#"{"version": 2}"#).is_err());
}
