groups:
  - name: wirepace
    rules:
      - alert: WirepaceFallingBehind
        expr: |
          1 - rate(wirepace_lateness_seconds_bucket{le="0.01"}[30s])
            / ignoring (le) rate(wirepace_lateness_seconds_count[30s]) > 0.01
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs over 1% of its events more than 10 ms late"

      - alert: WirepaceEmulatorDrops
        # The series appears with its first drop, which `increase` alone would miss.
        expr: |
          increase(wirepace_emulator_drops_total[1m]) > 0
            or (wirepace_emulator_drops_total unless wirepace_emulator_drops_total offset 1m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses packets outside the model at {{ $labels.node }}: {{ $labels.reason }}"
