//! What ten times as much of each input costs.

use std::future::pending;
use std::net::SocketAddr;

use wirepace::prelude::*;
use wirepace::sim::{self, net::UdpSocket};
use wirepace::{Distribution, LinkTrace};

use crate::measure::{medians, print_titles, seconds};
use crate::toxiproxy::Api;

/// What is counted, the smaller count, and the seconds that a count takes.
type Case = (&'static str, usize, fn(usize) -> f64);

const CASES: &[Case] = &[
    ("Items of `connections`, 10 kB each", 5000, connections),
    ("The same, each with a monitor", 500, monitored_connections),
    ("Hosts whose links have a tag in a filter", 2000, |count| {
        run_scenario(&format!(
            "layouts: [{{star: {count}, links: {{classes: {{x: {{only: from hosts}}}}}}}}]"
        ))
    }),
    ("Hosts under a rule with `while` on a tag", 500, rule_on_tag),
    ("Commands to a queue that holds ten packets for each", 5000, commands_on_queue),
    ("Pairs that are held and released", 1000, releases),
    ("Fluid flows that start and stop, ten at a time", 2000, fluid_flows),
    ("Sites of a GML file, read and built", 5000, sites),
    ("Rows of a CDF", 30_000, |count| {
        let text = lines(count, |row| format!("{row} {}", (row + 1) as f64 / count as f64));
        seconds(|| _ = Distribution::from_cdf(&text, bytes(1)).unwrap())
    }),
    ("Rows of a trace of rates", 100_000, |count| {
        let text = lines(count, |row| format!("{row} 2.5"));
        seconds(|| _ = text.parse::<LinkTrace>().unwrap())
    }),
    ("Terms of a filter, for 200,000 packets", 30, filter),
    ("Hosts of a `Sim`, 10 datagrams each", 1000, |count| hosts(count, false)),
    ("The same, each with a spawned task", 1000, |count| hosts(count, true)),
    ("Proxies of `wirepace toxiproxy`", 100, |count| {
        let api = Api::start();
        seconds(|| (0..count).for_each(|number| _ = api.create(&number.to_string(), nowhere())))
    }),
    ("Toxics of one proxy", 10, toxics),
    #[cfg(target_os = "linux")]
    ("Hosts of a lab that run a program", 30, lab),
];

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    String::from_iter((0..count).map(|number| line(number) + "\n"))
}

/// No client ever connects, so nothing is sent to it.
fn nowhere() -> SocketAddr {
    ([127, 0, 0, 1], 9).into()
}

fn run_scenario(text: &str) -> f64 {
    seconds(|| {
        _ = Scenario::parse(text).unwrap().build().unwrap().run(Clock::fast(), None).unwrap()
    })
}

fn connections(count: usize) -> f64 {
    let items =
        lines(count, |n| format!("- {{name: c{n}, from: h0, to: h1, send: 10kB, start: {n}ms}}"));
    run_scenario(&format!("layouts: [{{star: 2}}]\nconnections:\n{items}"))
}

fn monitored_connections(count: usize) -> f64 {
    let items =
        lines(count, |n| format!("- {{name: c{n}, from: h0, to: h1, send: 10kB, start: {n}ms}}"));
    let constraints = lines(count, |n| {
        format!("    k{n}: {{monitor: {{connections: c{n}, watch: rtt}}, holds: value >= 0}}")
    });
    run_scenario(&format!(
        "layouts: [{{star: 2}}]\nconnections:\n{items}steering:\n  constraints:\n{constraints}"
    ))
}

fn rule_on_tag(count: usize) -> f64 {
    let traffic = lines(count, |n| {
        format!("- {{from: h{n}, to: h{}, interval: {{exponential: 1ms}}, count: 30}}", n ^ 1)
    });
    run_scenario(&format!(
        "layouts: [{{star: {count}}}]\ntraffic:\n{traffic}steering:
  constraints:
    always: {{monitor: {{node: hosts, watch: latency}}, holds: false}}
    never: {{monitor: {{node: access, watch: queue_packets}}, holds: value < 100}}
  rules: [{{when: always, while: never, repeat: true, do: stop}}]"
    ))
}

fn commands_on_queue(count: usize) -> f64 {
    run_scenario(&format!(
        "nodes: {{a: {{type: endpoint}}, q: {{type: restrict, pps: 1, queue: {{packets: 1e7, discipline: fq_codel}}}}, b: {{type: endpoint}}}}
chains: [[a, q, b]]
traffic: [{{from: a, interval: 0s, count: {count}0}}]
timeline: [{{at: 1us, every: 1us, count: {count}, node: q, set: {{queue.packets: {{plus: 1}}}}}}]"
    ))
}

fn releases(count: usize) -> f64 {
    let traffic =
        lines(count, |n| format!("- {{from: h{n}, to: h{count}, interval: 1ms, count: 10}}"));
    let timeline = lines(count, |n| {
        format!(
            "- {{at: 0s, hold: [h{n}, h{count}]}}\n- {{at: {}ms, release: [h{n}, h{count}]}}",
            100 + n
        )
    });
    run_scenario(&format!(
        "layouts: [{{star: {}}}]\ntraffic:\n{traffic}timeline:\n{timeline}",
        count + 1
    ))
}

fn fluid_flows(count: usize) -> f64 {
    let flow = "type: flow, from: h0, to: h1, rate: 200Mbit/s, mode: elastic";
    let flows = lines(count, |n| format!("  f{n}: {{{flow}, start: {n}ms, stop: {}ms}}", n + 10));
    run_scenario(&format!("layouts: [{{star: 2}}]\nnodes:\n{flows}"))
}

fn sites(count: usize) -> f64 {
    let items =
        lines(count, |n| format!("node [ id {n} ] edge [ source {n} target {} dist 9 ]", n / 2));
    let (text, mut net) = (format!("graph [ {items} ]"), Network::builder());
    seconds(|| {
        net.layout(text.parse::<Layout>().unwrap());
        net.build().unwrap();
    })
}

fn filter(count: usize) -> f64 {
    let terms = Vec::from_iter((1..=count).map(|flow| format!("flow {flow}"))).join(" or ");
    run_scenario(&format!(
        "nodes: {{a: {{type: endpoint}}, wan: {{type: channel, loss: 1%, only: {terms}}}, b: {{type: endpoint}}}}
chains: [[a, wan, b]]
traffic: [{{from: a, interval: 1ms, count: 200000}}]"
    ))
}

fn hosts(count: usize, has_task: bool) -> f64 {
    seconds(|| {
        // Latencies of any nanosecond, so that each datagram arrives at an instant of its own.
        let mut sim = sim::Builder::new().max_message_latency(ms(9).into()).build();
        for number in 0..count {
            sim.client(format!("h{number}"), async move {
                has_task.then(|| tokio::spawn(pending::<()>()));
                let (socket, peer) =
                    (UdpSocket::bind("0.0.0.0:9").await?, format!("h{}:9", number ^ 1));
                for _ in 0..10 {
                    socket.send_to(b"hello", &peer).await?;
                    socket.recv(&mut [0; 9]).await?;
                }
                Ok(())
            });
        }
        sim.run().unwrap();
    })
}

fn toxics(count: usize) -> f64 {
    let api = Api::start();
    api.create("p", nowhere());
    let add = |number| {
        api.call(
            "POST /proxies/p/toxics",
            &format!(r#"{{"name": "t{number}", "type": "latency"}}"#),
        )
    };
    seconds(|| (0..count).for_each(|number| _ = add(number)))
}

#[cfg(target_os = "linux")]
fn lab(count: usize) -> f64 {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("layouts: [{{star: {count}}}]")).unwrap();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_wirepace"));
    command.args(["lab", "-q", "--http=0", "--on", "hosts=true"]).arg(file.path());
    seconds(|| _ = crate::measure::output_of(&mut command))
}

pub fn run() {
    print_titles(&["Input", "Count", "Seconds", "Ten times as many", "Ratio"]);
    for &(name, count, time) in CASES {
        let [few, many, ratio] = medians(3, || {
            let [few, many] = [count, 10 * count].map(time);
            [few, many, many / few]
        });
        println!("| {name} | {count} | {few:.3} | {many:.3} | {ratio:.0} |");
    }
}
