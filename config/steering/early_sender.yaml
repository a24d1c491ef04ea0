# A meter may send only after 5 packets have come, or 30 s after the first. The second meter breaks
# that, and the run stops with status 3.
#
#   wirepace run config/steering/early_sender.yaml
#   wirepace run config/steering/early_sender.yaml --set steering=none --steer config/steering/early_sender.pl
duration: 1h

nodes:
  grid:   {type: host}
  hub:    {type: switch}
  meter1: {type: host, tags: meters}
  meter2: {type: host, tags: meters}
links:
  - {between: [grid, hub]}
  - {between: [meter1, hub, meter2], latency: 5ms}
traffic:
  - {from: grid, to: meter1, interval: 2s}
  - {from: grid, to: meter2, interval: 10s, start: 1s}
  - {from: meter1, to: grid, interval: 10s, start: 9s}
  - {from: meter2, to: grid, interval: 10s, start: 25s}

steering:
  monitors:
    received: {node: meters, watch: packets_in, on: send}
    waited:   {node: meters, watch: since_first_arrival, on: send}
  constraints:
    heard_five:  {monitor: received, holds: value >= 5}
    waited_long: {monitor: waited, holds: value >= 30}
  rules:
    - {name: steerStop, when: [heard_five, waited_long], do: [stop]}
