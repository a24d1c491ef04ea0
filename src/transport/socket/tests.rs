//! Two sockets on a clock that the test advances.

use std::collections::VecDeque;

use super::{Failure, Socket};
use crate::packet::TcpHeader;
use crate::transport::settings::TcpKeys;
use crate::units::{Time, bytes, ms, secs};

const CLIENT: usize = 0;
const SERVER: usize = 1;
const ONE_WAY: Time = ms(10);
const SEGMENT: usize = 1000;

/// Whether a segment from this end is lost.
type LossModel = Box<dyn FnMut(usize, &TcpHeader) -> bool>;

struct Pair {
    now: Time,
    ends: [Socket; 2],
    /// Each with its time of arrival and its receiver.
    in_flight: VecDeque<(Time, usize, TcpHeader, Vec<u8>)>,
    /// Each with its time and its sender.
    sent: Vec<(Time, usize, TcpHeader)>,
    is_lost: LossModel,
}

impl Pair {
    fn new(settings: &TcpKeys) -> Self {
        let ends = [true, false].map(|is_client| {
            let mut socket = Socket::new(settings, is_client, true, 1);
            socket.set_segment_size(SEGMENT as u32);
            socket
        });
        Self {
            now: Time::ZERO,
            ends,
            in_flight: VecDeque::new(),
            sent: Vec::new(),
            is_lost: Box::new(|_, _| false),
        }
    }

    /// At 100 ms, with the handshake forgotten.
    fn open(settings: &TcpKeys) -> Self {
        let mut pair = Self::new(settings);
        pair.run(ms(100));
        pair.sent.clear();
        pair
    }

    fn run(&mut self, until: Time) {
        loop {
            for (from, end) in self.ends.iter_mut().enumerate() {
                while let Some(segment) = end.poll_transmit(self.now) {
                    let data = end.data_of(&segment.header).unwrap_or_default();
                    self.sent.push((self.now, from, segment.header));
                    if !(self.is_lost)(from, &segment.header) {
                        self.in_flight.push_back((
                            self.now + ONE_WAY,
                            1 - from,
                            segment.header,
                            data,
                        ));
                    }
                }
            }
            let arrival = self.in_flight.front().map_or(Time::MAX, |&(time, ..)| time);
            let next = arrival.min(self.ends[CLIENT].deadline()).min(self.ends[SERVER].deadline());
            self.now = next.clamp(self.now, until);
            if next > until {
                return;
            } else if let Some((_, to, header, data)) =
                self.in_flight.pop_front_if(|_| arrival == next)
            {
                self.ends[to].handle_segment(self.now, &header, &data, false);
            } else {
                for end in &mut self.ends {
                    end.handle_timeout(self.now);
                }
            }
        }
    }

    fn write(&mut self, segments: usize) -> Vec<u8> {
        let data = Vec::from_iter((0..segments * SEGMENT).map(|index| (index % 251) as u8));
        assert_eq!(self.ends[CLIENT].write(self.now, &data), data.len());
        data
    }

    fn read(&mut self) -> Vec<u8> {
        let mut data = vec![0; self.ends[SERVER].unread() as usize];
        self.ends[SERVER].read(self.now, &mut data);
        data
    }

    /// Loses the first copy of the client's segment with this number, counted from 0.
    fn lose_once(&mut self, number: usize) {
        let mut sequence = Some(1 + (number * SEGMENT) as u64);
        self.is_lost = Box::new(move |from, header| {
            from == CLIENT
                && header.length > 0
                && sequence.take_if(|own| *own == header.sequence).is_some()
        });
    }

    fn times(&self, sender: usize, is_wanted: impl Fn(&TcpHeader) -> bool) -> Vec<Time> {
        let own = self.sent.iter().filter(|(_, from, header)| *from == sender && is_wanted(header));
        own.map(|&(time, ..)| time).collect()
    }
}

#[test]
fn the_handshake_is_three_segments() {
    let mut pair = Pair::new(&TcpKeys::default());
    pair.run(secs(10));
    let flags =
        Vec::from_iter(pair.sent.iter().map(|&(time, from, header)| (time, from, header.flags)));
    let (syn, ack) = (TcpHeader::SYN, TcpHeader::ACK);
    assert_eq!(flags, [(ms(0), CLIENT, syn), (ms(10), SERVER, syn | ack), (ms(20), CLIENT, ack)]);
    assert!(pair.ends.iter().all(|end| end.is_open() && end.deadline() == Time::MAX));
}

#[test]
fn an_unanswered_syn_is_repeated_with_backoff_and_then_fails() {
    let mut pair = Pair::new(&TcpKeys::default());
    pair.is_lost = Box::new(|_, _| true);
    pair.run(secs(200));
    let times = pair.times(CLIENT, |header| header.has(TcpHeader::SYN));
    let gaps = Vec::from_iter(
        times.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64().log2().round().exp2()),
    );
    // Linux rounds long timers up a little.
    assert_eq!((gaps[0], &gaps[gaps.len() - 3..]), (1.0, &[8.0, 16.0, 32.0][..]));
    assert_eq!(pair.ends[CLIENT].failure(), Some(Failure::Unanswered));
}

#[test]
fn the_first_flight_is_the_initial_window() {
    for (setting, expected) in [(None, 10), (Some(3), 3)] {
        let mut pair = Pair::open(&TcpKeys { initial_window: setting, ..TcpKeys::default() });
        pair.write(15);
        pair.run(ms(119));
        assert_eq!(pair.times(CLIENT, |header| header.length > 0).len(), expected);
    }
}

#[test]
fn a_hole_is_reported_by_sack_and_filled_in_a_round_trip() {
    let mut pair = Pair::open(&TcpKeys::default());
    pair.lose_once(2);
    let data = pair.write(10);
    pair.run(ms(119));
    assert_eq!(pair.ends[SERVER].unread(), 2000);
    let last_ack = pair.sent.last().unwrap().2;
    assert_eq!((last_ack.ack, last_ack.sack_blocks().next()), (2001, Some(3001..10_001)));
    pair.run(ms(135));
    assert_eq!(pair.read(), data);
    assert_eq!((pair.ends[CLIENT].tally.retransmits, pair.ends[CLIENT].tally.timeouts), (1, 0));
}

#[test]
fn a_lost_tail_is_found_by_a_probe_and_not_by_a_timeout() {
    let mut pair = Pair::open(&TcpKeys::default());
    pair.lose_once(4);
    let data = pair.write(5);
    pair.run(secs(1));
    assert_eq!(pair.read(), data);
    assert_eq!((pair.ends[CLIENT].tally.retransmits, pair.ends[CLIENT].tally.timeouts), (1, 0));
}

#[test]
fn a_peer_that_stops_answering_is_given_up_on_after_about_fifteen_minutes() {
    let mut pair = Pair::open(&TcpKeys::default());
    pair.is_lost = Box::new(|_, _| true);
    pair.write(1);
    pair.run(secs(850));
    assert_eq!(pair.ends[CLIENT].failure(), None);
    pair.run(secs(1100));
    assert_eq!(pair.ends[CLIENT].failure(), Some(Failure::TimedOut));
}

#[test]
fn a_closed_window_holds_the_sender_until_the_reader_reads() {
    let mut pair = Pair::open(&TcpKeys { receive_buffer: Some(bytes(4000)), ..TcpKeys::default() });
    let (data, mut read) = (pair.write(12), Vec::new());
    pair.run(secs(30));
    assert!(pair.ends[SERVER].unread() <= 4000 && pair.ends[CLIENT].send_queue().is_blocked());
    for _ in 0..10 {
        read.extend(pair.read());
        pair.run(pair.now + ms(100));
    }
    assert_eq!(read, data);
}

#[test]
fn nagle_holds_a_second_short_write_until_the_first_is_acknowledged() {
    for (nagle, second) in [(false, ms(101)), (true, ms(120))] {
        let mut pair = Pair::open(&TcpKeys { nagle: Some(nagle), ..TcpKeys::default() });
        for until in [ms(101), ms(200)] {
            pair.ends[CLIENT].write(pair.now, b"short");
            pair.run(until);
        }
        assert_eq!(pair.times(CLIENT, |header| header.length > 0), [ms(100), second]);
    }
}

#[test]
fn both_ends_finish_after_two_fins_and_an_abort_resets_the_peer() {
    let mut pair = Pair::open(&TcpKeys::default());
    pair.ends[CLIENT].shut_down();
    pair.run(ms(200));
    assert!(pair.ends[SERVER].has_fin() && !pair.ends.iter().any(Socket::is_finished));
    pair.ends[SERVER].shut_down();
    pair.run(ms(300));
    assert!(pair.ends.iter().all(|end| end.is_finished() && end.failure().is_none()));

    let mut pair = Pair::open(&TcpKeys::default());
    pair.ends[SERVER].abort();
    pair.run(ms(110));
    assert_eq!(pair.ends[CLIENT].failure(), Some(Failure::Reset));
}
