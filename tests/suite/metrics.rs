use std::sync::Arc;

use metrics_exporter_prometheus::PrometheusBuilder;
use wirepace::*;

use crate::support::{assert_mentions, assert_near, eventually, http_get, line, sample};

fn bottleneck(packets: u64) -> Network {
    let restrict = Restrict::rate(Rate::mbit(8)).queue_packets(20);
    line(Traffic::poisson(us(900)).count(packets), restrict).0.build().unwrap()
}

#[test]
fn a_scrape_agrees_with_the_report() {
    let mut network = bottleneck(5000);
    let address = serve(&mut network, 0).unwrap();
    let before = http_get(address, "/metrics").unwrap();
    assert_eq!(sample(&before, r#"wirepace_packets_total{node="sink",direction="in"}"#), Some(0.0));

    network.run(Clock::fast(), secs(1)).unwrap();
    let report = network.run(Clock::paced_at(100.0), secs(3)).unwrap();
    let text = http_get(address, "/metrics").unwrap();
    let (node, latency) = (&report["node"], report["sink"].latency().unwrap());
    let expected = [
        (r#"wirepace_packets_total{node="node",direction="in"}"#, node.packets_in()),
        (r#"wirepace_packets_total{node="node",direction="out"}"#, node.packets_out()),
        (r#"wirepace_bytes_total{node="node",direction="in"}"#, node.size_in().as_bytes()),
        (r#"wirepace_bytes_total{node="node",direction="out"}"#, node.size_out().as_bytes()),
        (r#"wirepace_drops_total{node="node",reason="queue_full"}"#, report.dropped()),
        (r#"wirepace_queue_packets{node="node"}"#, node.backlog().unwrap().packets()),
        (r#"wirepace_queue_bytes{node="node"}"#, node.backlog().unwrap().size().as_bytes()),
        (r#"wirepace_latency_seconds_count{node="sink"}"#, latency.count()),
        (r#"wirepace_latency_seconds_bucket{node="sink",le="0.025"}"#, latency.count()),
        ("wirepace_lateness_seconds_count", report.run().lateness().unwrap().count()),
        ("wirepace_events_total", report.events()),
        ("wirepace_sim_time_seconds", 3),
    ];
    for (series, value) in expected {
        assert!(value > 0, "{series} proves nothing at zero");
        assert_eq!(sample(&text, series), Some(value as f64), "{series}");
    }
    assert_eq!(
        sample(&text, r#"wirepace_latency_seconds_bucket{node="sink",le="0.0005"}"#),
        Some(0.0)
    );
    let sum = latency.mean().as_secs_f64() * latency.count() as f64;
    assert_near(
        sample(&text, r#"wirepace_latency_seconds_sum{node="sink"}"#).unwrap(),
        sum,
        sum * 0.004,
    );
}

#[test]
fn figures_move_during_a_run_even_an_idle_one() {
    let mut network = bottleneck(1);
    let address = serve(&mut network, 0).unwrap();
    let _running = network.spawn(Clock::paced(), Time::MAX);
    eventually(|| {
        sample(&http_get(address, "/metrics")?, "wirepace_sim_time_seconds").filter(|&t| t > 0.1)
    });
}

#[test]
fn two_networks_do_not_mix_their_figures() {
    let recorder = Arc::new(PrometheusBuilder::new().build_recorder());
    let networks = [10, 17].map(|packets| {
        let mut network = bottleneck(packets);
        let address = serve(&mut network, 0).unwrap();
        Metrics::to(recorder.clone()).attach(&mut network).unwrap();
        network.run(Clock::fast(), None).unwrap();
        (network, address, packets)
    });

    let shared = recorder.handle().render();
    for (_, address, packets) in &networks {
        let own = http_get(*address, "/metrics").unwrap();
        assert_eq!(
            sample(&own, r#"wirepace_packets_total{node="sink",direction="in"}"#),
            Some(*packets as f64)
        );
        assert_mentions(&shared, &[&format!("\",node=\"sink\",direction=\"in\"}} {packets}\n")]);
    }
}

#[test]
fn figures_reach_the_global_recorder() {
    let handle = PrometheusBuilder::new().install_recorder().unwrap();
    let mut network = bottleneck(12);
    Metrics::global().network("lab").attach(&mut network).unwrap();
    network.run(Clock::fast(), None).unwrap();
    let series = r#"wirepace_latency_seconds_count{network="lab",node="sink"}"#;
    assert_eq!(sample(&handle.render(), series), Some(12.0));
}

#[test]
fn names_stay_text_in_labels() {
    let mut net = Network::builder();
    for name in [r"a\b", r"a\\b", "q\\\"\n} 1"] {
        net.chain().node(Endpoint::new().traffic(Traffic::burst(1))).named(name, Endpoint::new());
    }
    let mut network = net.build().unwrap();
    let address = serve(&mut network, 0).unwrap();
    network.run(Clock::fast(), None).unwrap();
    let text = http_get(address, "/metrics").unwrap();
    for label in [r"a\\b", r"a\\\\b", r#"q\\\"\n} 1"#] {
        let packets = format!(r#"wirepace_packets_total{{node="{label}",direction="in"}}"#);
        let latency = format!(r#"wirepace_latency_seconds_count{{node="{label}"}}"#);
        assert_eq!((sample(&text, &packets), sample(&text, &latency)), (Some(1.0), Some(1.0)));
    }
}

#[test]
fn a_port_in_use_is_named() {
    let (mut first, mut second) = (bottleneck(1), bottleneck(1));
    let address = serve(&mut first, 0).unwrap();
    assert_mentions(
        serve(&mut second, address).unwrap_err(),
        &[&address.to_string(), "already in use"],
    );
}
