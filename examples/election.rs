//! Five peers elect a leader. It is cut off, and its successor crashes. Every seed must end with one
//! leader, and no term may have had two.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use wirepace::prelude::*;

const PEERS: [&str; 5] = ["h0", "h1", "h2", "h3", "h4"];

#[derive(Clone, Copy)]
enum Note {
    Ask,
    Vote,
    Heartbeat,
}

struct Peer {
    /// The latest term that it knows. It outlives a crash, so that no term gets two votes.
    disk: Arc<AtomicU64>,
}

#[async_trait]
impl Actor for Peer {
    async fn run(&mut self, ctx: &ActorContext) {
        let others: Vec<_> =
            PEERS.iter().flat_map(|&name| ctx.find(name)).filter(|&id| id != ctx.id()).collect();
        let send = |to, note: Note| {
            ctx.send(Packet::new(bytes(64)).with_value((self.disk.load(Relaxed), note)).to(to))
        };
        let mut rng = ctx.rng();
        let mut patience = || ctx.now() + (1.0 + rng.fraction()) * ms(150);
        let (mut votes, mut deadline) = (0, patience());
        loop {
            let (term, leads) = (self.disk.load(Relaxed), votes > PEERS.len() / 2);
            match ctx.race(ctx.recv(), ctx.sleep_until(deadline)).await {
                Either::Right(()) if leads => {
                    ctx.measure_number(ctx.name(), term as f64);
                    others.iter().for_each(|&peer| send(peer, Note::Heartbeat));
                    deadline = ctx.now() + ms(30);
                }
                Either::Right(()) => {
                    self.disk.store(term + 1, Relaxed);
                    (votes, deadline) = (1, patience());
                    others.iter().for_each(|&peer| send(peer, Note::Ask));
                }
                Either::Left(packet) => match (packet.value::<(u64, Note)>(), packet.source()) {
                    (Some(&(theirs, Note::Vote)), _) if theirs == term && votes > 0 && !leads => {
                        votes += 1;
                        if votes > PEERS.len() / 2 {
                            ctx.measure(format!("term {term}"), ctx.now());
                            deadline = ctx.now();
                        }
                    }
                    (Some(&(theirs, Note::Ask)), Some(candidate)) if theirs > term => {
                        self.disk.store(theirs, Relaxed);
                        (votes, deadline) = (0, patience());
                        send(candidate, Note::Vote);
                    }
                    (Some(&(theirs, Note::Heartbeat)), _) if theirs >= term => {
                        self.disk.store(theirs, Relaxed);
                        (votes, deadline) = (0, patience());
                    }
                    _ => {}
                },
            }
        }
    }
}

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// Runs for two more seconds, and returns the peers that lead at the end of them.
fn leaders(network: &mut Network) -> Outcome<Vec<&'static str>> {
    let before = network.run(Clock::fast(), network.now() + ms(1950))?;
    let lately = network.run(Clock::fast(), network.now() + ms(50))?.since(&before);
    Ok(PEERS.into_iter().filter(|peer| lately.number(peer).is_some()).collect())
}

/// Returns the number of terms that had a leader.
pub fn survive(seed: u64) -> Outcome<usize> {
    let mut net = Network::builder().seed(seed);
    net.layout(Layout::star(5).links(Interface::new(Rate::mbit(100)).latency(ms(2))).hosts(|_| {
        let disk = Arc::default();
        Host::new().actor_with(move || Peer { disk: Arc::clone(&disk) })
    }));
    let network = &mut net.build()?;

    let [first] = leaders(network)?[..] else { return Err("no first leader".into()) };
    let rest = PEERS.into_iter().filter(|&peer| peer != first);
    network.apply(Command::partition([first], rest.clone()))?;
    let second = leaders(network)?.into_iter().find(|&peer| peer != first).ok_or("no successor")?;

    network.apply(Command::repair([first], rest))?;
    network.apply(Command::crash(second))?;
    assert!(matches!(leaders(network)?[..], [third] if third != second), "seed {seed}");

    network.apply(Command::restart(second))?;
    assert_eq!(leaders(network)?.len(), 1, "seed {seed}");
    let report = network.report();
    assert!(report.measures().all(|(_, wins)| wins.values().len() == 1), "seed {seed}");
    Ok(report.measures().len())
}

fn main() -> Outcome<()> {
    let terms = (0..200).map(survive).sum::<Outcome<usize>>()?;
    println!("200 seeds survived a partition and a crash, with {terms} leaders in all");
    Ok(())
}
