//! A queue discipline of your own: strict priority, which keeps voice fast on an overloaded link.

use std::collections::VecDeque;

use wirepace::prelude::*;

const VOICE: u32 = 0;
const BULK: u32 = 1;

/// A band for each flow. The lower is served first, and pushes the higher out.
#[derive(Default)]
struct Priority([VecDeque<Queued>; 2]);

impl QueueDiscipline for Priority {
    fn enqueue(&mut self, packet: Queued, _: &mut QueueContext) {
        self.0[packet.flow().min(BULK) as usize].push_back(packet);
    }

    fn dequeue(&mut self, _: &mut QueueContext) -> Option<Queued> {
        self.0.iter_mut().find_map(VecDeque::pop_front)
    }

    fn evict(&mut self, arrival: &Packet) -> Option<Queued> {
        if arrival.flow() == VOICE { self.0[BULK as usize].pop_back() } else { None }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let fifo = Restrict::rate(Rate::mbit(8)).queue_packets(100);
    for (name, uplink) in
        [("tail drop", fifo.clone()), ("priority", fifo.discipline_with(Priority::default))]
    {
        let voice = Traffic::every(ms(20)).size(bytes(160)).flow(VOICE).to("phone");
        let bulk = Traffic::poisson(us(800)).flow(BULK).to("backup");
        let mut net = Network::builder();
        net.chain()
            .node(Endpoint::new().traffic(voice).traffic(bulk))
            .node(uplink)
            .named("split", Scatter::destination())
            .named("phone", Endpoint::new());
        net.chain().node("split").named("backup", Endpoint::new());

        let report = net.build()?.run(Clock::fast(), secs(10))?;
        let (phone, latency) = (&report["phone"], report["phone"].latency().ok_or("no voice")?);
        println!(
            "{name}: {} voice packets, in {} at most",
            phone.packets_in(),
            latency.max().rounded(3)
        );
    }
    Ok(())
}
