# Two homes on the same 20 Mbit/s line, each with a call and, from 5 s to 25 s, a download.
# One has a deep tail-drop buffer, and the other FQ-CoDel.
#
#   wirepace run config/bufferbloat.yaml --html bufferbloat.html
#
# The downloads get about the same goodput. But under tail drop one fills the buffer, and the call waits behind it.
version: 1
duration: 30s

nodes:
  internet: {type: host}
  isp: {type: router}
  tail_drop_home: {type: host}
  fq_codel_home: {type: host}

links:
  - {between: [internet, isp], bandwidth: 1Gbit/s, latency: 10ms}
  - {between: [isp, tail_drop_home], bandwidth: 20Mbit/s, latency: 5ms, buffer: {packets: 500}}
  - {between: [isp, fq_codel_home], bandwidth: 20Mbit/s, latency: 5ms, buffer: {packets: 500, discipline: fq_codel}}

connections:
  - {name: fq_codel_download, from: internet, to: fq_codel_home, start: 5s, stop: 25s}
  - {name: tail_drop_download, from: internet, to: tail_drop_home, start: 5s, stop: 25s}

traffic:
  - {from: internet, to: fq_codel_home, size: 200B, interval: 20ms, measure: fq_codel_call}
  - {from: internet, to: tail_drop_home, size: 200B, interval: 20ms, measure: tail_drop_call}
