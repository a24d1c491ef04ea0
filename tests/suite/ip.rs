//! What tuns and routers make of IP packets, with no device.

use std::sync::mpsc;

use etherparse::PacketBuilder;
use wirepace::fabric::Nat;
use wirepace::internal::{on_wire, read_ip, span_of_ip};
use wirepace::prelude::*;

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

/// Sends each of `packets` from `inside` through a NAT, and returns what `outside` and `inside` then get.
fn through_a_nat(packets: Vec<Vec<u8>>, router: Router) -> [Vec<Vec<u8>>; 2] {
    let (mut net, (got, all)) = (Network::builder(), mpsc::channel());
    let mut host = |name, side: usize| {
        let got = got.clone();
        net.add(
            name,
            Host::new().on_receive(move |packet, _| {
                got.send((side, on_wire(&packet).unwrap().into_owned())).unwrap()
            }),
        )
    };
    let (outside, inside) = (host("outside", 0), host("inside", 1));
    net.add("nat", router.address([9; 4]).address([9_u8; 16]).nat(Nat::new("outside")));
    net.link("inside", "nat", Interface::default());
    net.link("nat", "outside", Interface::default());
    let mut network = net.build().unwrap();
    for (packet, _) in packets.iter().filter_map(|ip| read_ip(ip)) {
        network.with(inside, |_, ctx| ctx.send(packet.to(outside)));
    }
    network.run(Clock::fast(), None).unwrap();
    let all = Vec::from_iter(all.try_iter());
    [0, 1].map(|side| all.iter().filter(|(at, _)| *at == side).map(|(_, ip)| ip.clone()).collect())
}

/// A datagram, a segment and a ping in each IP version, from and to an address of all `from`s and 2s.
fn samples(from: u8, ttl: u8, port: impl Fn(usize) -> u16) -> Vec<Vec<u8>> {
    let sample = |number: usize| {
        let (mut ip, port, is_ipv4) = (Vec::new(), port(number), number < 3);
        let headers = if is_ipv4 {
            PacketBuilder::ipv4([from; 4], [2; 4], ttl)
        } else {
            PacketBuilder::ipv6([from; 16], [2; 16], ttl)
        };
        match number % 3 {
            0 => headers.udp(port, 80).write(&mut ip, b"odd"),
            1 => headers.tcp(port, 80, 7, 100).write(&mut ip, b"odd"),
            _ if is_ipv4 => headers.icmpv4_echo_request(port, 3).write(&mut ip, b"odd"),
            _ => headers.icmpv6_echo_request(port, 3).write(&mut ip, b"odd"),
        }
        .unwrap();
        ip
    };
    (0..6).map(sample).collect()
}

#[test]
fn a_translated_packet_is_the_one_that_a_builder_makes_anew() {
    let [translated, _] = through_a_nat(samples(1, 64, |_| 1000), Router::new());
    let port = |number: usize| {
        let at = if number < 3 { 20 } else { 40 } + if number % 3 == 2 { 4 } else { 0 };
        u16::from_be_bytes([translated[number][at], translated[number][at + 1]])
    };
    assert_eq!(translated, samples(9, 63, port));
}

#[test]
fn errors_quote_the_packet_and_come_at_a_limited_rate() {
    let expiring = samples(1, 1, |_| 1000);
    let [passed, errors] =
        through_a_nat(expiring.iter().cycle().take(90).cloned().collect(), Router::new());
    assert_eq!((passed.len(), errors.len()), (0, 50));
    let mut expected = Vec::new();
    PacketBuilder::ipv4([9; 4], [1; 4], 64)
        .icmpv4_raw(11, 0, [0; 4])
        .write(&mut expected, &expiring[0])
        .unwrap();
    assert_eq!(errors[0], expected);
    assert!(through_a_nat(expiring, Router::new().icmp(false))[1].is_empty());
}

#[test]
fn a_nat_holds_a_fragment_that_comes_before_the_first_for_a_second() {
    let delivered = |wait: Time| {
        let mut net = Network::builder();
        let inside = net.add("inside", Host::new().address([1; 4]));
        let outside = net.add("outside", Host::new().address([2; 4]));
        let nat = net.add("nat", Router::new().address([9; 4]).nat(Nat::new("outside")));
        net.link("inside", "nat", Interface::default());
        net.link("nat", "outside", Interface::default());
        let (asked, question) = mpsc::channel();
        net.on_transfer("nat-outside", move |hop| {
            asked.send(on_wire(hop.packet).unwrap().into_owned()).unwrap()
        });
        let mut network = net.build().unwrap();
        let request = read_ip(&samples(1, 64, |_| 1000)[0]).unwrap().0;
        network.with(inside, |_, ctx| ctx.send(request.to(outside)));
        network.run(Clock::fast(), None).unwrap();

        let question = question.recv().unwrap();
        let port = u16::from_be_bytes([question[20], question[21]]);
        let (mut reply, headers) = (Vec::new(), PacketBuilder::ipv4([2; 4], [9; 4], 64));
        headers.udp(80, port).write(&mut reply, &[7; 24]).unwrap();
        let fragment = |flags: [u8; 2], data: &[u8]| {
            let ip = [&reply[..3], &[36], &reply[4..6], &flags, &reply[8..20], data].concat();
            read_ip(&ip).unwrap().0.to(nat)
        };
        let [first, last] = [fragment([0x20, 0], &reply[20..36]), fragment([0, 2], &reply[36..])];
        network.with(outside, |_, ctx| ctx.send(last));
        network.after(wait, move |network| _ = network.with(outside, |_, ctx| ctx.send(first)));
        let report = network.run(Clock::fast(), None).unwrap();
        (report["inside"].packets_in(), report["nat"].dropped(DropReason::new("nat")))
    };
    assert_eq!([delivered(ms(900)), delivered(ms(1100))], [(2, 0), (1, 1)]);
}

#[test]
fn packets_that_are_cut_short_or_damaged_anywhere_pass_a_nat_with_no_panic() {
    let whole = samples(1, 2, |_| 1000);
    let errors = through_a_nat(samples(1, 1, |_| 1000), Router::new()).concat();
    let hop_by_hop_and_fragment = [
        &whole[3][..6],
        &[0],
        &whole[3][7..40],
        &[44, 0, 1, 4, 0, 0, 0, 0, 17, 0, 0, 1, 0, 0, 0, 5],
        &whole[3][40..],
    ]
    .concat();
    let mut variants = Vec::new();
    for ip in whole.iter().chain(&errors).chain([&hop_by_hop_and_fragment]) {
        variants.extend((0..ip.len()).map(|length| ip[..length].to_vec()));
        for (at, flip) in (0..ip.len()).flat_map(|at| [1, 8, 0x20, 0xff].map(|flip| (at, flip))) {
            variants.push([&ip[..at], &[ip[at] ^ flip], &ip[at + 1..]].concat());
        }
    }
    let passed: usize =
        variants.chunks(500).map(|some| through_a_nat(some.to_vec(), Router::new())[0].len()).sum();
    assert!(passed > 1000, "{passed}");
}
