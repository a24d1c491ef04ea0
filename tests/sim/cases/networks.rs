use tokio::io::AsyncReadExt;
use wirepace::prelude::*;
use wirepace::sim::net::TcpStream;

use super::*;
use super::{Builder, Result, echo};

fn download(
    net: wirepace::Builder,
    [client, server]: [&'static str; 2],
    size: usize,
) -> Result<Report> {
    let mut sim = Builder::new().simulation_duration(millis(60_000)).build_on(net)?;
    sim.host(server, move || async move {
        let (mut stream, _) = TcpListener::bind("0.0.0.0:80").await?.accept().await?;
        Ok(stream.write_all(&vec![1; size]).await?)
    });
    sim.client(client, async move {
        assert_eq!(
            TcpStream::connect((server, 80)).await?.read_to_end(&mut Vec::new()).await?,
            size
        );
        Ok(())
    });
    sim.run().map(|()| sim.report())
}

fn dumbbell() -> wirepace::Builder {
    let mut net = Network::builder();
    net.layout(
        Layout::dumbbell(2)
            .trunks(Interface::new(Rate::mbit(10)).latency(ms(20)).buffer_packets(200)),
    );
    net
}

#[test]
fn a_download_takes_as_long_as_the_models_own_connection() -> Result {
    let mut net = dumbbell();
    net.connections("same", Connections::new("l0", "r0").send(bytes(1)).reply(bytes(2_000_000)));
    let own =
        net.build()?.run(Clock::fast(), None)?.connection("same").unwrap().completion().mean();
    let program = download(dumbbell(), ["l0", "r0"], 2_000_000)?.time();
    assert!(own > ms(1650) && (program / own - 1.0).abs() < 0.02, "{program} and {own}");
    Ok(())
}

#[test]
fn programs_run_on_a_fat_tree_and_on_a_lossy_chain() -> Result {
    let mut net = Network::builder().ecmp(true);
    net.layout(Layout::fat_tree(4));
    let report = download(net, ["h0", "h15"], 100_000)?;
    assert!(report.nodes().any(|(name, node)| name.starts_with("core") && node.packets_in() > 60));

    let (mut net, radio) = (Network::builder(), || Channel::new().delay(ms(30)).loss(0.05));
    net.chain()
        .named("phone", Endpoint::new())
        .node(radio())
        .named("site", Endpoint::new())
        .node(radio())
        .node("phone");
    assert!(download(net, ["phone", "site"], 100_000)?.dropped() > 0);
    Ok(())
}

#[test]
fn a_large_datagram_crosses_as_frames_and_an_echoing_node_answers() -> Result {
    let mut net = dumbbell();
    net.edit("r1", |_: Host| Host::echo());
    let mut sim = Builder::new().build_on(net)?;
    sim.host("r0", echo);
    sim.client("l0", async {
        let socket = UdpSocket::bind("0.0.0.0:0").await?;
        for host in ["r0", "r1"] {
            socket.send_to(&[3; 9000], (host, 7)).await?;
            assert_eq!(
                socket.recv_from(&mut [0; 10_000]).await?,
                (9000, (sim::lookup(host), 7).into())
            );
        }
        Ok(())
    });
    sim.run()
}

#[test]
fn programs_and_actors_connect_to_each_other() -> Result {
    struct Relay;

    #[async_trait]
    impl Actor for Relay {
        async fn run(&mut self, ctx: &ActorContext) {
            let (client, mut byte) = (ctx.listen(1).await.unwrap().accept().await, [0]);
            let server = ctx.connect("r0", 7).await.unwrap();
            for (from, to) in [(&client, &server), (&server, &client)] {
                from.read_exact(&mut byte).await.unwrap();
                to.write_all(&byte).await.unwrap();
            }
        }
    }

    let mut net = dumbbell();
    net.edit("l1", |host: Host| host.actor(Relay));
    let mut sim = Builder::new().build_on(net)?;
    sim.host("r0", echo);
    sim.client("l0", async {
        let mut stream = TcpStream::connect("l1:1").await?;
        stream.write_u8(8).await?;
        assert_eq!(stream.read_u8().await?, 8);
        Ok(())
    });
    sim.run()?;
    sim.host("l1", echo);
    assert_fails(sim.run(), &["`l1`", "has an actor"]);
    Ok(())
}

#[test]
#[cfg(feature = "scenario")]
fn a_scenarios_timeline_crashes_restarts_and_holds_programs() -> Result {
    let scenario = Scenario::parse(
        "layouts: [{star: 2, links: {latency: 1ms}}]
timeline:
  - {at: 1s, node: h1, set: {actor: crash}}
  - {at: 3s, node: h1, set: {actor: restart}}
  - {at: 4s, hold: [h0, h1]}
  - {at: 4.7s, release: [h0, h1]}",
    )?;
    let mut sim = Builder::new().build_on(scenario.builder()?)?;
    sim.host("h1", echo);
    sim.client("h0", async {
        for (start, wanted) in [(500, Some(4)), (1500, None), (3500, Some(4)), (4500, Some(202))] {
            tokio::time::sleep(millis(start) - sim::elapsed()).await;
            assert_eq!(ping("h1").await.map(|time| time.as_millis()), wanted);
        }
        Ok(())
    });
    sim.run()
}

#[test]
fn what_does_not_fit_a_topology_is_refused() -> Result {
    for (host, cause) in [("l9", "no node is named `l9`"), ("left", "name of a switch")] {
        let mut sim = Builder::new().build_on(dumbbell())?;
        sim.host(host, echo);
        assert_fails(sim.run(), &[cause]);
    }
    assert_fails(builder().build_on(dumbbell())?.run(), &["no topology"]);
    let mut sim = Builder::new().build_on(dumbbell())?;
    sim.set_fail_rate(0.5);
    assert_fails(sim.run(), &["no topology"]);
    Ok(())
}

#[test]
fn a_host_keeps_the_address_that_its_node_has() -> Result {
    let mut net = wirepace::Network::builder();
    let server =
        net.add("server", wirepace::Host::new().address([192, 168, 0, 1]).address([10, 1, 1, 1]));
    let client = net.add("client", wirepace::Host::new());
    net.link(server, client, wirepace::Interface::new(wirepace::Rate::gbit(1)));
    let mut sim = sim::Builder::new().build_on(net)?;
    sim.client("client", async {
        assert_eq!(sim::lookup("server").to_string(), "192.168.0.1");
        assert!(ping("10.1.1.1").await.is_some());
        Ok(())
    });
    sim.host("server", echo);
    sim.run()
}

#[test]
fn a_host_has_the_addresses_that_it_would_have_in_a_lab() -> Result {
    let mut net = wirepace::Network::builder();
    net.layout(wirepace::Layout::star(3));
    let sim = Builder::new().build_on(net)?;
    assert_eq!(["h2", "h0"].map(|host| sim.lookup(host).to_string()), ["10.0.0.3", "10.0.0.1"]);
    assert_eq!(sim.reverse_lookup("fd77:6972:6570:ffff::2".parse()?).as_deref(), Some("h1"));
    Ok(())
}

#[test]
fn a_host_with_two_links_and_two_addresses_can_use_either_path() -> Result {
    use wirepace::{Host, Link, Switch, ms};
    let mut net = wirepace::Network::builder();
    for (name, number) in [("client", 1), ("server", 2)] {
        net.add(name, Host::new().address([10, 1, 0, number]).address([10, 2, 0, number]));
    }
    for (switch, delay) in [("near", ms(5)), ("far", ms(40))] {
        net.add(switch, Switch::new());
        for host in ["client", "server"] {
            net.link(host, switch, Link::new().delay(delay));
        }
    }
    let mut sim = Builder::new().build_on(net)?;
    sim.host("server", super::echo);
    sim.client("client", async {
        for (server, own, round_trip) in
            [("10.1.0.2:7", "10.1.0.1", 20), ("10.2.0.2:7", "10.2.0.1", 160)]
        {
            let start = sim::elapsed();
            assert_eq!(TcpStream::connect(server).await?.local_addr()?.ip().to_string(), own);
            assert_eq!((sim::elapsed() - start).as_millis(), round_trip);

            let (socket, start) = (UdpSocket::bind("0.0.0.0:0").await?, sim::elapsed());
            socket.connect(server).await?;
            socket.send(b"ping").await?;
            socket.recv(&mut [0; 4]).await?;
            assert_eq!((sim::elapsed() - start).as_millis(), round_trip);
        }
        Ok(())
    });
    sim.run()
}

#[test]
#[cfg(feature = "files")]
fn an_address_on_a_subnet_is_reached_by_whichever_router_is_up() -> Result {
    let net = Scenario::parse(
        "nodes:
  client: {type: host}
  server: {type: host, address: [10.1.0.2, 10.2.0.2]}
  lan: {type: subnet}
  first: {type: router, up: false}
  second: {type: router}
  other: {type: router}
links:
  - {carry: [first, second, server], subnet: lan}
  - {between: [other, server]}
  - {between: [client, second]}",
    )?
    .builder()?;
    let mut sim = Builder::new().build_on(net)?;
    sim.host("server", echo);
    sim.client("client", async { Ok(TcpStream::connect("10.1.0.2:7").await.map(drop)?) });
    sim.run()
}
