//! A node of your own: a radio that sleeps, and sends all that has gathered when it wakes.

use wirepace::prelude::*;

struct SleepyRadio {
    nap: Time,
    waiting: Vec<Packet>,
    wakeups: u32,
}

impl Node for SleepyRadio {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if self.waiting.is_empty() {
            ctx.set_timer(self.nap, 0);
        }
        self.waiting.push(packet);
    }

    fn on_timer(&mut self, _token: u64, ctx: &mut Context) {
        self.wakeups += 1;
        self.waiting.drain(..).for_each(|packet| ctx.forward(packet));
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        self.nap = settings.fields(&["nap"])?.require("nap")?;
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    let radio = net.add("radio", SleepyRadio { nap: ms(50), waiting: Vec::new(), wakeups: 0 });
    net.chain()
        .named("sensor", Endpoint::new().traffic(Traffic::poisson(ms(10)).size(bytes(40))))
        .node(radio)
        .named("hub", Endpoint::new());
    net.command_at(secs(5), Command::set(radio, "nap", ms(200)));

    let mut network = net.build()?;
    let report = network.run(Clock::fast(), secs(10))?;
    println!("{report}\nThe radio woke {} times.", network[radio].wakeups);
    Ok(())
}
