# A sensor's readings outgrow a slow link, which is sped up when two constraints fail together.
#
#   wirepace run config/steering/speed_up.yaml
#   wirepace run config/steering/speed_up.yaml --set steering=none --steer config/steering/speed_up.pl
duration: 20s

nodes:
  sensor:  {type: host}
  gateway: {type: host, tags: 10.1.1.2}
links:
  - {between: [sensor, gateway], bandwidth: 2500bit/s, latency: 2ms, name: radio}
traffic:
  - {from: sensor, to: gateway, size: 100B, interval: 1s}
timeline:
  - {at: 5s, node: sensor, set: {interval: 100ms}}

steering:
  monitors:
    gaps:   {node: gateway, watch: interarrival}
    volume: {node: sensor-gateway, watch: bytes_out_per_second}
  constraints:
    spaced_out: {monitor: gaps, holds: time < 1 || value > 0.4}
    light_load: {monitor: volume, holds: value <= 300}
  rules:
    - name: steerLink
      when: [spaced_out, light_load]
      do:
        - {node: sensor-gateway, set: {bandwidth: 10kbit/s}}
        - {node: gateway-sensor, set: {bandwidth: 10kbit/s}}
