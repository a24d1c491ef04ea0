//! The lines of the trace, from what enters, leaves and is dropped at the link.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex};

use crate::{Builder, Packet, Time};

use crate::mm1::{lock, print};

/// As wide as a timestamp.
pub const INDENT: &str = "               ";

/// A time in seconds, with three decimals.
struct Seconds(Time);

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (millis, digits) = (self.0.as_nanos() / 1_000_000, f.width().unwrap_or(0));
        write!(f, "{:0digits$}.{:03}s", millis / 1000, millis % 1000)
    }
}

#[derive(Clone, Copy)]
struct Arrival {
    number: u64,
    time: Time,
    service: Time,
    is_dropped: bool,
}

#[derive(Default)]
pub struct Trace {
    /// Arrivals that are not yet printed: whether one is dropped shows only after it has come, and
    /// one that comes as another departs goes after that.
    unprinted: VecDeque<Arrival>,
    last_arrival: Time,
    queue: VecDeque<Arrival>,
    /// When the service of the packet at S began, and how long it is to take.
    in_service: Option<(Time, Time)>,
}

impl Trace {
    pub fn attach(net: &mut Builder) {
        let trace = Arc::new(Mutex::new(Self::default()));
        let (for_arrivals, for_drops) = (trace.clone(), trace.clone());
        net.on_transfer("source", move |transfer| lock(&for_arrivals).arrive(transfer.packet));
        net.on_drop("Q", move |_| {
            lock(&for_drops)
                .unprinted
                .back_mut()
                .into_iter()
                .for_each(|last| last.is_dropped = true)
        });
        net.on_transfer("Q", move |transfer| lock(&trace).depart(transfer.packet, transfer.time));
        print(format_args!("{:8}: simulation begins\n", Seconds(Time::ZERO)));
    }

    fn arrive(&mut self, packet: &Packet) {
        self.print_arrivals();
        let service = packet.service().unwrap_or_default();
        self.unprinted.push_back(Arrival {
            number: packet.id(),
            time: packet.sent(),
            service,
            is_dropped: false,
        });
    }

    fn print_arrivals(&mut self) {
        while let Some(arrival) = self.unprinted.pop_front_if(|next| {
            self.in_service.is_none_or(|(began, service)| next.time < began + service)
        }) {
            let Arrival { number, time, is_dropped, .. } = arrival;
            let gap = Seconds(time - std::mem::replace(&mut self.last_arrival, time));
            let fate = if is_dropped { "is dropped" } else { "enters Q" };
            let end = if self.in_service.is_none() { "," } else { "" };
            print(format_args!(
                "{:8}: p{number} arrives and {fate}, inter-arrival time = {gap}{end}\n",
                Seconds(time)
            ));
            self.queue.extend((!is_dropped).then_some(arrival));
            self.serve_next(time);
        }
    }

    fn serve_next(&mut self, now: Time) {
        let Some(next) = self.queue.pop_front_if(|_| self.in_service.is_none()) else { return };
        let (number, waited, service) =
            (next.number, Seconds(now - next.time), Seconds(next.service));
        print(format_args!(
            "{INDENT}p{number} leaves Q and begins service at S, time in Q = {waited}, requesting {service} of service\n"
        ));
        self.in_service = Some((now, next.service));
    }

    fn depart(&mut self, packet: &Packet, now: Time) {
        self.print_arrivals();
        let began = self.in_service.take().map_or(now, |(began, _)| began);
        let (number, service, in_system) =
            (packet.id(), Seconds(now - began), Seconds(now - packet.sent()));
        print(format_args!(
            "{:8}: p{number} departs from S, service time = {service}, time in system = {in_system}\n",
            Seconds(now)
        ));
        self.serve_next(now);
    }
}
