//! Devices: messages through a campus, fluid flows beside packets, and a large fat-tree.

use std::sync::Arc;

use wirepace::*;

use crate::measure::{medians, print_titles, seconds};

const HOSTS: u64 = 64;
const MESSAGES_PER_HOST: u64 = 3125;
const HOPS: u64 = 4;
const PROBES: u64 = 20_000;

/// 64 hosts on 8 switches around a router. Each sends Poisson messages to a host on another switch.
fn campus(profile: Profile, latency: Latency) -> Builder {
    let mut net = Network::builder().profile(profile);
    let table = |operation, small, large| {
        TimingTable::new("m", operation).row(bytes(100), us(small)).row(bytes(1500), us(large))
    };
    net.timing(table("switch", 20, 48)).timing(table("route", 60, 100));
    let (router, cable) =
        (net.add("router", Router::new().model("m")), Interface::default().latency(us(5)));
    for switch in 0..8 {
        let switch = net.add(format!("s{switch}"), Switch::new().model("m"));
        net.link(switch, router, cable.clone());
    }
    let name: Arc<str> = "all".into();
    for host in 0..HOSTS {
        let peer = (host / 8 + 1 + host % 7) % 8 * 8 + (host + 3) % 8;
        let traffic = Traffic::poisson(us(200)).count(MESSAGES_PER_HOST).to(format!("h{peer}"));
        let name = name.clone();
        let wrap = move |packet| Message::new(packet).latency(latency).measure(name.clone());
        let id = net.add(format!("h{host}"), Host::new().messages(traffic, wrap));
        net.link(id, format!("s{}", host / 8), cable.clone());
    }
    net
}

fn messages() {
    println!("Millions of message-hops per second.\n");
    print_titles(&["mrnes profile", "Physical profile", "Placed"]);
    let speed = |profile, latency| {
        let elapsed = seconds(|| {
            let report =
                campus(profile, latency).build().unwrap().run(Clock::fast(), None).unwrap();
            assert_eq!(report.delivered(), HOSTS * MESSAGES_PER_HOST);
        });
        (HOSTS * MESSAGES_PER_HOST * HOPS) as f64 / elapsed / 1e6
    };
    let cases = [
        (Profile::Mrnes, Latency::Simulated),
        (Profile::Physical, Latency::Simulated),
        (Profile::Physical, Latency::Placed),
    ];
    let speeds = medians(9, || cases.map(|(profile, latency)| speed(profile, latency)));
    println!("| {} |\n", speeds.map(|speed| format!("{speed:.1}")).join(" | "));
}

/// The mean latency in µs of probes that share a 100 Mbit/s port with `flows`, and the wall seconds.
fn probed(
    profile: Profile,
    flows: u64,
    percent: u64,
    make: fn(String, &'static str, Rate) -> Flow,
) -> [f64; 2] {
    let mut net = Network::builder().profile(profile);
    let probes = || Host::new().traffic(Traffic::poisson(ms(4)).to("h1"));
    let star = Layout::star(4).links(Interface::new(Rate::mbit(100)).latency(us(5)));
    net.layout(
        star.hosts(|n| if n == 0 { probes() } else { Host::new() })
            .switches(|_| Switch::new().delay(us(22))),
    );
    for flow in 0..flows {
        net.add(
            format!("flow{flow}"),
            make(format!("h{}", flow + 2), "h1", Rate::mbit(percent / flows)),
        );
    }
    let (mut network, mut mean) = (net.build().unwrap(), Time::ZERO);
    let elapsed = seconds(|| {
        mean = network.run(Clock::fast(), ms(4) * PROBES).unwrap()["h1"].latency().unwrap().mean()
    });
    [mean.as_secs_f64() * 1e6, elapsed]
}

fn fluid() {
    println!(
        "Mean latency of probes in µs, and a whole fluid run's time as a share of one with packets.\n"
    );
    print_titles(&["Profile", "Flows", "Load", "Packets", "Fluid", "Difference", "Time"]);
    for (profile, name) in [(Profile::Physical, "physical"), (Profile::Mrnes, "mrnes")] {
        for (flows, percent) in
            [1, 2].into_iter().flat_map(|flows| [30, 60, 90].map(|p| (flows, p)))
        {
            let [packets, fluid, share] = medians(3, || {
                let [packets, slow] = probed(profile, flows, percent, Flow::packets);
                let [fluid, quick] = probed(profile, flows, percent, Flow::inelastic);
                [packets, fluid, quick / slow]
            });
            let (difference, share) = ((fluid / packets - 1.0) * 100.0, share * 100.0);
            println!(
                "| {name} | {flows} | {percent}% | {packets:.1} | {fluid:.1} | {difference:+.1}% | {share:.1}% |"
            );
        }
    }
}

/// A fat-tree of 11,664 hosts, each of which sends a packet to a host in another pod, so that every
/// route table is made.
pub fn run_fat_tree() {
    const K: usize = 36;
    const ALL: usize = K * K * K / 4;
    let mut net = Network::builder();
    let host = |n| Host::new().traffic(Traffic::burst(1).to(format!("h{}", (n + ALL / 2) % ALL)));
    net.layout(Layout::fat_tree(K as u32).hosts(host));
    assert_eq!(net.build().unwrap().run(Clock::fast(), None).unwrap().delivered(), ALL as u64);
}

/// 10,000 routers on a grid of places, each joined to two neighbours and one in ten to a far one, as GML.
fn large_topology(rng: &mut Rng) -> String {
    let node = |id: u64| {
        format!(
            "node [ id {id} lon {} lat {} ]\n",
            (id % 100) as f64 + rng.below(90) as f64 / 100.0,
            id / 100 / 2
        )
    };
    let mut text = String::from_iter((0..10_000).map(node));
    for id in 0..10_000 {
        let others = [
            (id % 100 < 99).then_some(id + 1),
            (id < 9900).then_some(id + 100),
            (id % 10 == 0).then(|| rng.below(10_000)),
        ];
        text.extend(
            others
                .into_iter()
                .flatten()
                .map(|other| format!("edge [ source {id} target {other} ]\n")),
        );
    }
    format!("graph [\n{text}]")
}

/// It is loaded, and carries a packet between each of 1,000 random pairs by the least latency.
pub fn run_topology() {
    let mut rng = Rng::new(1);
    let (text, mut net) =
        (large_topology(&mut rng), Network::builder().routing(fabric::Routing::Latency));
    let host = |number| match number % 10 {
        0 => Host::new().traffic(Traffic::burst(1).to(format!("h{}", rng.below(10_000)))),
        _ => Host::new(),
    };
    net.layout(text.parse::<Layout>().unwrap().hosts(host));
    assert_eq!(net.build().unwrap().run(Clock::fast(), None).unwrap().delivered(), 1000);
}

/// Each of `ends` endpoints has a scatter by destination, and sends a packet to another through one in the middle.
fn scatters(ends: usize) -> f64 {
    let mut net = Network::builder();
    let middle = net.add("middle", Scatter::destination());
    for number in 0..ends {
        let end = net.add(
            format!("e{number}"),
            Endpoint::new().traffic(Traffic::burst(1).to(format!("e{}", (number + 1) % ends))),
        );
        let own = net.add(format!("s{number}"), Scatter::destination());
        net.chain().node(end).node(own).node(middle).node(own).node(end);
    }
    let mut network = net.build().unwrap();
    seconds(|| assert_eq!(network.run(Clock::fast(), None).unwrap().delivered(), ends as u64))
}

pub fn run() {
    messages();
    let [topology, growth] =
        medians(3, || [seconds(run_topology), scatters(100_000) / scatters(10_000)]);
    println!(
        "A topology of 10,000 routers: {topology:.2} s. Ten times the scatters by destination: {growth:.1} times as long.\n"
    );
    fluid();
}
