//! An async client that repeats each request, with back-off, until it is answered.

use wirepace::prelude::*;

struct Client;

#[async_trait]
impl Actor for Client {
    async fn run(&mut self, ctx: &ActorContext) {
        for request in 0..1000_u32 {
            let began = ctx.now();
            let mut patience = ms(60);
            loop {
                ctx.send(Packet::new(bytes(200)).with_value(request));
                let answer = async { while ctx.recv().await.value() != Some(&request) {} };
                if ctx.timeout(patience, answer).await.is_ok() {
                    break;
                }
                patience = patience * 2;
            }
            ctx.measure("request", ctx.now() - began);
            ctx.sleep(ms(100)).await;
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let lossy = || Channel::new().delay(Delay::normal(ms(20), ms(3))).loss(0.1);
    let mut net = Network::builder();
    net.chain()
        .named("client", Endpoint::new().actor(Client))
        .named("out", lossy())
        .named("server", Endpoint::echo())
        .named("back", lossy())
        .node("client");
    println!("{}", net.build()?.run(Clock::fast(), None)?);
    Ok(())
}
