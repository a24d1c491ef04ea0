# Three network namespaces on the hosts of a routed network. Linux only.
#
#   sudo wirepace run config/namespaces.yaml
#   sudo ip netns exec office ping 10.9.2.1
version: 1

nodes:
  office: {type: tun, netns: office, address: [10.9.1.1/24, "fd09:1::1/64"]}
  cloud:  {type: tun, netns: cloud,  address: [10.9.2.1/24, "fd09:2::1/64"]}
  phone:  {type: tun, netns: phone,  address: 10.9.3.1/24}
  desk:    {type: host}
  rack:    {type: host}
  handset: {type: host}
  core:    {type: router}

links:
  - {between: [desk, core], bandwidth: 100Mbit/s, latency: 8ms}
  - {between: [rack, core], bandwidth: 1Gbit/s, latency: 2ms}
  - {between: [handset, core], bandwidth: 10Mbit/s, latency: 32ms, buffer: {packets: 200, discipline: fq_codel}}

chains:
  - [office, desk, office]
  - [cloud, rack, cloud]
  - [phone, handset, phone]
