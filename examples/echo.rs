//! Two endpoints bounce a message between them, over links that are described as groups.

use wirepace::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    net.chain()
        .named("narrow", Restrict::rate(Rate::mbit(8)).queue_bytes(bytes(4 << 20)))
        .named("far", Channel::new().delay(ms(150)));
    net.chain()
        .named("slow", Restrict::pps(PacketRate::per_sec(10)).queue_packets(50))
        .named("farther", Channel::new().delay(ms(200)));
    net.group("there", "narrow", "far").group("back", "slow", "farther");

    let alice = net.add("alice", Endpoint::new().on_receive(bounce));
    let bob = net.add("bob", Endpoint::new().on_receive(bounce));
    net.chain().node(alice).node("there").node(bob).node("back").node(alice);

    let mut network = net.build()?;
    network.send(alice, Packet::from_bytes("hello world"));
    network.run(Clock::fast(), secs(2))?;
    Ok(())
}

fn bounce(packet: Packet, ctx: &mut Context) {
    let text = String::from_utf8_lossy(packet.bytes().unwrap_or_default());
    println!("{}: {} receives {text:?}", ctx.now(), ctx.name_of(ctx.id()));
    ctx.send(packet);
}
