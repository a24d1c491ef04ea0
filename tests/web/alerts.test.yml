# For `promtool test rules`.
rule_files: [../../config/alerts.yml]
evaluation_interval: 5s
tests:
  - interval: 5s
    input_series:
      - {series: 'wirepace_lateness_seconds_count{instance="late"}', values: 0+1000x40}
      - {series: 'wirepace_lateness_seconds_bucket{instance="late", le="0.01"}', values: 0+980x40}
      - {series: 'wirepace_lateness_seconds_count{instance="prompt"}', values: 0+1000x40}
      - {series: 'wirepace_lateness_seconds_bucket{instance="prompt", le="0.01"}', values: 0+995x40}
      - {series: 'wirepace_emulator_drops_total{instance="late", node="n", reason="overload"}', values: _x4 7+0x40}
    alert_rule_test:
      - eval_time: 1m
        alertname: WirepaceFallingBehind
        exp_alerts:
          - exp_labels: {instance: late, severity: warning}
            exp_annotations: {summary: late runs over 1% of its events more than 10 ms late}
      - eval_time: 1m
        alertname: WirepaceEmulatorDrops
        exp_alerts:
          - exp_labels: {instance: late, node: n, reason: overload, severity: warning}
            exp_annotations: {summary: "late loses packets outside the model at n: overload"}
      - {eval_time: 3m, alertname: WirepaceEmulatorDrops, exp_alerts: []}
