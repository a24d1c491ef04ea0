//! What a tun makes of IP packets, with no device.

use etherparse::PacketBuilder;
use wirepace::internal::{read_ip, span_of_ip};

#[test]
fn a_udp_checksum_that_comes_to_zero_over_ipv6_is_all_ones() {
    let datagram = |word: u16| {
        let (mut ip, headers) = (Vec::new(), PacketBuilder::ipv6([1; 16], [2; 16], 64).udp(1, 2));
        headers.write(&mut ip, &word.to_be_bytes()).map(|()| ip).unwrap()
    };
    let zeroed = |ip: &[u8]| [&ip[..46], &[0, 0], &ip[48..]].concat();
    let right = (0..=u16::MAX).map(datagram).find(|ip| ip[46..48] == [0xff, 0xff]).unwrap();
    assert_eq!(read_ip(&zeroed(&right)).unwrap().0.bytes().unwrap(), right);
    // A sender may leave it out on purpose.
    let unchecked = zeroed(&datagram(7));
    assert_eq!(read_ip(&unchecked).unwrap().0.bytes().unwrap(), unchecked);
}

#[test]
fn only_segments_with_data_can_be_joined_and_only_in_sequence() {
    let segment = |data: &[u8]| {
        let (mut ip, headers) = (Vec::new(), PacketBuilder::ipv4([1; 4], [2; 4], 64));
        headers.tcp(1, 2, u32::MAX, 100).write(&mut ip, data).map(|()| ip).unwrap()
    };
    let mut fragment = segment(b"abc");
    fragment[6] |= 0x20;
    let spans = [segment(b"abc"), segment(b""), fragment].map(|ip| span_of_ip(&ip));
    assert_eq!(spans, [Some([u32::MAX, 2]), None, None]);
}
