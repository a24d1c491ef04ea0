//! Installs the global recorder, so it has the process to itself.

#[path = "../examples/callback_metrics.rs"]
#[expect(dead_code, reason = "its `main`")]
mod example;
#[path = "suite/support.rs"]
#[expect(dead_code, reason = "it is the suite's too")]
mod support;

use support::{http_get, sample};
use wirepace::prelude::*;

#[test]
fn own_metrics_are_served_beside_the_networks_whose_histograms_stay_whole() {
    let (mut network, address) = example::served_at("127.0.0.1:0").unwrap();
    let report = network.run(Clock::fast(), secs(1)).unwrap();
    wirepace::metrics::histogram!("own.wait_seconds").record(200.0);
    let (text, delivered) =
        (http_get(address, "/metrics").unwrap(), Some(report.delivered() as f64));
    assert_eq!(
        sample(&text, r#"wirepace_latency_seconds_bucket{node="server",le="+Inf"}"#),
        delivered
    );
    // The other test adds to the process's figures.
    assert!(sample(&text, r#"app_hops_total{to="server"}"#) >= delivered);
    assert!(sample(&text, r#"app_packet_bytes_bucket{le="2500"}"#) >= delivered);
    let waits = ["100", "250", "+Inf"]
        .map(|le| sample(&text, &format!(r#"own_wait_seconds_bucket{{le="{le}"}}"#)));
    assert_eq!(waits, [Some(0.0), None, Some(1.0)]);

    let plain = serve(&mut network, 0).unwrap();
    assert!(!http_get(plain, "/metrics").unwrap().contains("app_"));
}

#[test]
#[cfg(unix)]
#[ignore = "needs Prometheus"]
fn prometheus_takes_quantiles_of_both_from_one_target() {
    let (network, target) = example::served_at("127.0.0.1:0").unwrap();
    let _running = network.spawn(Clock::paced(), secs(120));
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "scrape_configs: [{{job_name: j, scrape_interval: 1s, static_configs: [{{targets: ['{target}']}}]}}]"
    );
    let (_prometheus, address) = support::start_prometheus(folder.path(), &config);

    let median = |histogram: &str| {
        support::eventually(|| {
            let query = format!(
                "/api/v1/query?query=histogram_quantile(0.5,rate({histogram}_bucket%5B10s%5D))"
            );
            let answer: serde_json::Value =
                serde_json::from_str(&http_get(address, &query)?).ok()?;
            answer["data"]["result"][0]["value"][1]
                .as_str()?
                .parse()
                .ok()
                .filter(|median: &f64| median.is_finite())
        })
    };
    // Sizes are uniform from 64 B to 1,500 B, and the link takes 0.8 µs a byte.
    assert!((500.0..1000.0).contains(&median("app_packet_bytes")));
    assert!((0.0005..0.0025).contains(&median("wirepace_latency_seconds")));
}
