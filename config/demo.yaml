# A home uplink: video and web traffic share 10 Mbit/s, and the far link turns bad for a while.
#
#   wirepace run config/demo.yaml            as fast as possible
#   wirepace run config/demo.yaml --paced    in real time, with metrics to scrape
version: 1
seed: 7
duration: 60s

nodes:
  video:  {type: endpoint}
  web:    {type: endpoint}
  uplink: {type: restrict, rate: 10Mbit/s, queue: {packets: 100}}
  wan:    {type: channel, delay: {normal: {mean: 20ms, sd: 2ms}}, loss: 0.5%}
  server: {type: endpoint}

chains:
  - [video, uplink, wan, server]
  - [web, uplink]

traffic:
  - {from: video, size: 1200B, interval: 2ms}
  - from: web
    size: {uniform: {min: 100B, max: 1500B}}
    interval: {exponential: 1ms}
    on_time: {exponential: 1s}
    off_time: {exponential: 2s}

timeline:
  - {at: 20s, node: wan, set: {delay: {normal: {mean: 80ms, sd: 10ms}}, loss: 3%}}
  - {at: 40s, node: wan, set: {delay: {normal: {mean: 20ms, sd: 2ms}}, loss: 0.5%}}
