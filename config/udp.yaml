# A mobile link in front of a real UDP server on port 9001. Point clients at port 9000.
version: 1

nodes:
  clients: {type: udp, listen: "127.0.0.1:9000"}
  uplink:  {type: restrict, rate: 2Mbit/s, queue: {bytes: 64kB}}
  out: &radio
    type: channel
    delay: [25ms, {exponential: 3ms}]
    keep_order: true
    loss: {gilbert_elliott: {to_bad: 0.5%, to_good: 30%}}
  server:  {type: udp, connect: "127.0.0.1:9001"}
  back: *radio

chains:
  - [clients, uplink, out, server]
  - [server, back, clients]
