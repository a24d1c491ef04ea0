# Flows of mixed sizes between random hosts of a leaf-spine fabric, and how much each size is slowed by the others.
#
#   wirepace sweep config/datacentre.yaml --out datacentre --seeds 5 --warm-up 20ms \
#     --vary connections.flows.congestion=cubic,dctcp
#
# The first plots of datacentre/report.html have the slowdown against the size. CUBIC's long flows fill the
# ports' buffers, and short ones wait behind them. DCTCP's keep the queues near the marking threshold.
version: 1
duration: 300ms

layouts:
  - leaf_spine: {leaves: 4, spines: 4, hosts: 4}
    links: {bandwidth: 10Gbit/s, latency: 5us, buffer: {packets: 500, discipline: threshold, min: 40}}
    trunks: {bandwidth: 10Gbit/s, latency: 5us, buffer: {packets: 500, discipline: threshold, min: 40}}

connections:
  - name: flows
    from: hosts
    to: hosts
    load: 50%
    # Most flows are short, and most bytes are in long ones.
    send: {empirical: [[1kB, 0], [10kB, 50%], [100kB, 80%], [1MB, 95%], [8MB, 1]]}
    congestion: dctcp
    min_rto: 5ms
