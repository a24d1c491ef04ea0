//! A client in a fat-tree sends requests that a server computes on, while a core switch fails.

use wirepace::prelude::*;

struct Client {
    server: NodeId,
}

#[async_trait]
impl Actor for Client {
    async fn run(&mut self, ctx: &ActorContext) {
        for _ in 0..1000 {
            let start = ctx.now();
            let request = Message::new(Packet::new(bytes(20_000)).to(self.server));
            let answered = match ctx.send_message(request).await {
                Ok(_) => ctx.timeout(ms(5), ctx.recv()).await.is_ok(),
                Err(_) => false,
            };
            ctx.measure(if answered { "answered" } else { "failed" }, ctx.now() - start);
        }
    }
}

fn serve(request: Packet, ctx: &mut Context) {
    let reply = Packet::new(bytes(200)).answering(&request);
    ctx.compute(Job::new(us(150)).on_done(|_, ctx| _ = ctx.send(reply)));
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    net.timing(TimingTable::new("tor", "switch").row(bytes(64), us(1)).row(bytes(1500), us(3)));
    let links = Interface::new(Rate::gbit(1)).latency(us(2));
    net.layout(Layout::fat_tree(4).links(links.clone()).switches(|_| Switch::new().model("tor")));

    let busy = Processor::new(2).background(PacketRate::per_sec(5000), us(300));
    let server = net.add("server", Host::new().processor(busy).on_receive(serve));
    let client = net.add("client", Host::new().actor(Client { server: server.id() }));
    net.link(client, "edge0", links.clone());
    net.link(server, "edge7", links);
    net.add("replication", Flow::elastic("h4", server, Rate::mbit(600)).start(ms(100)));
    net.command_at(ms(200), Command::down("core0"));

    let report = net.build()?.run(Clock::fast(), None)?;
    for (name, measure) in report.measures() {
        let times = measure.summary();
        println!("{name}: {}, mean {}, worst {}", times.count(), times.mean(), times.max());
    }
    Ok(())
}
