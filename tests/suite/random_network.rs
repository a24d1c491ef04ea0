//! Random networks, of the built-in nodes or of plain stand-ins for them.

use std::collections::VecDeque;

use wirepace::*;

/// The simplest restrict there is: a timer per packet, and whole nanoseconds.
struct PlainRestrict {
    nanos_per_byte: u64,
    limit: usize,
    /// The first is in service.
    packets: VecDeque<Packet>,
    free_at: Time,
}

impl PlainRestrict {
    fn start(&mut self, ctx: &mut Context) {
        if let Some(packet) = self.packets.front() {
            self.free_at = ctx.now() + ns(packet.size().as_bytes() * self.nanos_per_byte);
            ctx.set_timer(self.free_at - ctx.now(), 0);
        }
    }
}

impl Node for PlainRestrict {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if self.packets.len() > self.limit + usize::from(self.free_at == ctx.now()) {
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        }
        self.packets.push_back(packet);
        if self.packets.len() == 1 {
            self.start(ctx);
        }
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        ctx.forward(self.packets.pop_front().unwrap());
        self.start(ctx);
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        let rate: Rate = settings.fields(&["rate"])?.require("rate")?;
        self.nanos_per_byte = 8_000_000_000 / rate.as_bits_per_sec();
        Ok(())
    }
}

/// The simplest channel there is: it holds each packet, and sets a timer for it.
struct PlainChannel {
    delay: Time,
    loss: f64,
    stream: Rng,
    packets: Vec<Option<Packet>>,
}

impl Node for PlainChannel {
    fn prepare(&mut self, setup: &mut Setup) {
        self.stream = setup.stream("loss");
    }

    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if self.stream.chance(self.loss) {
            return ctx.drop(packet, DropReason::LOSS);
        }
        ctx.set_timer(self.delay, self.packets.len() as u64);
        self.packets.push(Some(packet));
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        ctx.forward(self.packets[token as usize].take().unwrap());
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        self.delay = settings.fields(&["delay"])?.require("delay")?;
        Ok(())
    }
}

fn add_sources(net: &mut Builder, rng: &mut Rng, nodes: u64) {
    for source in 0..1 + rng.below(4) {
        let size = Distribution::uniform(bytes(1), bytes(1500));
        let traffic =
            Traffic::poisson(us(100 + rng.below(900))).size(size).start(ns(source)).count(200);
        let source = net.add(format!("source {source}"), Endpoint::new().traffic(traffic));
        net.chain().node(source).node(rng.below(nodes).to_string());
    }
}

/// A tree of restricts and channels that merge into a sink, and commands that change them.
pub fn tree(seed: u64, plain: bool) -> Builder {
    let (mut net, mut rng) = (Network::builder().seed(seed), Rng::new(seed));
    let nodes = 2 + rng.below(10);
    net.add(nodes.to_string(), Endpoint::new());
    for index in 0..nodes {
        let name = index.to_string();
        let change = if rng.chance(0.5) {
            let (nanos_per_byte, limit) = (100 << rng.below(5), rng.below(6));
            let rate = Rate::bit(8_000_000_000 / nanos_per_byte);
            if plain {
                let (limit, packets) = (limit as usize, VecDeque::new());
                net.add(
                    &name,
                    PlainRestrict { nanos_per_byte, limit, packets, free_at: Time::MAX },
                );
            } else {
                net.add(&name, Restrict::rate(rate).queue_packets(limit));
            }
            Command::set(&name, "rate", Rate::mbit(10 << rng.below(4)))
        } else {
            let (delay, loss) = (ns(1 + rng.below(5_000_000)), rng.fraction() / 10.0);
            if plain {
                net.add(
                    &name,
                    PlainChannel { delay, loss, stream: Rng::new(0), packets: Vec::new() },
                );
            } else {
                net.add(&name, Channel::new().delay(delay).loss(loss));
            }
            Command::set(&name, "delay", ns(1 + rng.below(5_000_000)))
        };
        net.command_at(ns(rng.below(100_000_000)), change);
        net.chain().node(name).node((index + 1 + rng.below(nodes - index)).to_string());
    }
    add_sources(&mut net, &mut rng, nodes);
    net
}

/// Every sort of node and model, in a graph with no cycle, and nodes that go down and up.
pub fn mesh(seed: u64) -> Builder {
    let (mut net, mut rng) = (Network::builder().seed(seed), Rng::new(seed));
    let nodes = 2 + rng.below(12);
    net.add(nodes.to_string(), Endpoint::new());
    for index in 0..nodes {
        let name = index.to_string();
        let release = if rng.chance(0.5) { Release::Start } else { Release::End };
        let disciplines = [
            Discipline::tail_drop,
            Discipline::head_drop,
            Discipline::red,
            Discipline::fq_codel,
            Discipline::pie,
        ];
        let restrict = match rng.below(4) {
            0 => Restrict::trace("0\n1\n1\n5".parse().unwrap()),
            1 => Restrict::rate(Rate::mbit(2)).burst(bytes(rng.below(9000))),
            _ => Restrict::rate(Rate::kbit(1000 + rng.below(20_000))).release(release),
        };
        let restrict = restrict.discipline(disciplines[rng.below(5) as usize]());
        let rough = Channel::new()
            .delay(Delay::normal(ms(1), ms(1)))
            .keep_order(rng.chance(0.5))
            .loss(Loss::gilbert_elliott(0.05, 0.3, 0.01, 0.9))
            .reorder(Reorder::early(us(500), 0.2))
            .duplicate(0.1)
            .corrupt(0.1)
            .netem("delay 1ms 1ms reorder 9% duplicate 5% rate 9mbit limit 9".parse().unwrap());
        let (node, outputs) = match rng.below(8) {
            0 => (net.add(&name, restrict.queue_packets(rng.below(8))).id(), 1),
            1 => (net.add(&name, restrict.queue_bytes(bytes(rng.below(8000)))).id(), 1),
            2 => (net.add(&name, Channel::new().delay(ms(rng.below(3))).loss(0.05)).id(), 1),
            3 => (net.add(&name, rough).id(), 1),
            4 => (net.add(&name, Endpoint::echo()).id(), 1),
            5 => (net.add(&name, Gather::new()).id(), 1),
            6 => (net.add(&name, Scatter::random()).id(), 3),
            _ => (net.add(&name, Broadcast::new()).id(), 2),
        };
        for _ in 0..outputs {
            net.chain().node(node).node((index + 1 + rng.below(nodes - index)).to_string());
        }
        let outage = ms(rng.below(100));
        net.command_at(outage, Command::down(node)).command_at(outage + ms(3), Command::up(node));
    }
    add_sources(&mut net, &mut rng, nodes);
    net
}

/// Devices joined at random by cables, a subnet and rough channels, with messages of every sort,
/// flows of every mode, and links that go down and up.
pub fn fabric(seed: u64) -> Builder {
    let profile = if seed.is_multiple_of(2) { Profile::Physical } else { Profile::Mrnes };
    let (mut net, mut rng) =
        (Network::builder().seed(seed).profile(profile).ecmp(true), Rng::new(seed));
    let (hosts, switches) = (2 + rng.below(4), 1 + rng.below(4));
    let interface = |rng: &mut Rng| {
        let plain =
            Interface::new(Rate::kbit(5000 + rng.below(50_000))).latency(us(rng.below(200)));
        plain.mtu(bytes(500 + rng.below(1500))).buffer_packets(rng.below(20))
    };
    let mut parts = vec![net.add("air", Subnet::new(Rate::mbit(30)).latency(us(50))).id()];
    for switch in 0..switches {
        parts.push(
            net.add(format!("s{switch}"), Switch::new().delay(Delay::exponential(us(5)))).id(),
        );
        if switch > 0 {
            let (near, far) = (format!("s{switch}"), format!("s{}", rng.below(switch)));
            parts.extend(net.link(&near, &far, interface(&mut rng)).map(NodeRef::id));
            let rough = Channel::new().delay(Delay::exponential(us(300))).loss(0.1).duplicate(0.2);
            net.chain().node(near).node(rough).node("s0");
        }
    }
    for host in 0..hosts {
        let (name, other) =
            (format!("h{host}"), format!("h{}", (host + 1 + rng.below(hosts - 1)) % hosts));
        let traffic = || {
            Traffic::poisson(ms(2))
                .size(Distribution::uniform(bytes(0), bytes(5000)))
                .count(30)
                .to(&other)
        };
        let latency = [Latency::Simulated, Latency::Simulated, Latency::Placed, Latency::Zero]
            [rng.below(4) as usize];
        let wrap = move |packet| {
            let work = Job::new(us(500))
                .slice(us(200))
                .on_done(|done, ctx| ctx.measure("waited", done.waited()));
            let message = Message::new(packet).latency(latency).measure("delivered");
            message
                .on_delivery(|_, ctx| ctx.compute(work))
                .on_loss(|_, ctx| ctx.measure("lost", ctx.now()))
        };
        let node =
            Host::new().processor(Processor::new(2).background(PacketRate::per_sec(500), ms(1)));
        parts.push(net.add(&name, node.traffic(traffic()).messages(traffic(), wrap)).id());
        parts.extend(
            net.link(&name, format!("s{}", rng.below(switches)), interface(&mut rng))
                .map(NodeRef::id),
        );
        let flow = [Flow::packets, Flow::inelastic, Flow::elastic][rng.below(3) as usize];
        let flow =
            flow(name, other, Rate::kbit(rng.below(20_000))).start(ms(rng.below(20))).stop(ms(50));
        parts.push(net.add(format!("flow{host}"), flow).id());
    }
    net.carry("air", ["h0", "h1", "s0"], interface(&mut rng));
    for part in parts {
        let outage = ms(rng.below(200));
        net.command_at(outage, Command::down(part)).command_at(outage + ms(5), Command::up(part));
    }
    net
}
