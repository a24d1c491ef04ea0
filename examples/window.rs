//! A windowed sender that only ever grows its window, and a rule that has it start over when the
//! queue gets long.

use wirepace::prelude::*;

struct Sender;

#[async_trait]
impl Actor for Sender {
    async fn run(&mut self, ctx: &ActorContext) {
        let (mut window, mut unanswered) = (1.0_f64, 0.0);
        loop {
            while unanswered + 1.0 <= window {
                ctx.send(Packet::new(bytes(1500)));
                unanswered += 1.0;
            }
            ctx.recv().await;
            unanswered -= 1.0;
            window += 1.0 / window;
            if ctx.try_signal().is_some_and(|signal| signal == "reset_window") {
                println!("{}: the window was {window:.0}", ctx.now());
                window = 1.0;
            }
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    net.chain()
        .named("sender", Endpoint::new().actor(Sender))
        .named("uplink", Restrict::rate(Rate::mbit(10)))
        .node(Channel::new().delay(ms(10)))
        .named("receiver", Endpoint::echo())
        .node(Channel::new().delay(ms(10)))
        .node("sender");

    let queue = Monitor::new("uplink", Watch::QueuePackets);
    net.constraint("short_queue", queue, |reading| reading.value() <= 20.0);
    let reset = Command::signal("sender", "reset_window");
    net.rule("back_off", Rule::when(["short_queue"]).cooldown(ms(100)).then(reset));

    println!("\n{}", net.build()?.run(Clock::fast(), secs(5))?);
    Ok(())
}
