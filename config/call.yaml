# A real UDP stream and a real download share a home's line. Each has its own delay and drops. It needs iperf3.
#
#   wirepace lab config/call.yaml
#   wirepace lab config/call.yaml --set links.0.buffer.discipline=fq_codel
#
# The download fills the buffer, the call waits behind it, and the first command ends with status 4. With FQ-CoDel
# the call passes the download, and the status is 0.
version: 1

nodes:
  server: {type: host}
  isp: {type: router}
  home: {type: host}

links:
  - {between: [isp, home], bandwidth: 10Mbit/s, latency: 5ms, buffer: {packets: 100}}
  - {between: [server, isp], bandwidth: 1Gbit/s, latency: 10ms}

programs:
  - {host: home, run: iperf3 --server --one-off --port 5004 >/dev/null}
  - {host: home, run: iperf3 --server --one-off --port 8080 >/dev/null}
  - {host: server, run: iperf3 --client home --port 5004 --udp --bitrate 1M --length 500 --time 10 --interval 0}
  - {host: server, run: iperf3 --client home --port 8080 --congestion reno --time 10 --interval 0}

observe:
  call: udp and to home
  download: tcp port 8080 and to home

expect:
  - observed.call.latency.p99 < 0.05
