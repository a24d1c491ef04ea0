//! Ordinary tokio code on a network's hosts, in model time. `docs/tokio.md` is its manual.
//!
//! Programs use `tokio::spawn`, `tokio::time`, `tokio::sync` and `select!` unchanged. Only the
//! [sockets](net) are ours. The everyday names are turmoil's, so a test moves over with
//! `use wirepace::sim as turmoil;`.
//!
//! ```
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//! use wirepace::sim::net::{TcpListener, TcpStream};
//!
//! let mut sim = wirepace::sim::Builder::new().build();
//! sim.host("server", || async {
//!     let listener = TcpListener::bind("0.0.0.0:80").await?;
//!     loop {
//!         listener.accept().await?.0.write_u8(42).await?;
//!     }
//! });
//! sim.client("client", async {
//!     assert_eq!(TcpStream::connect("server:80").await?.read_u8().await?, 42);
//!     Ok(())
//! });
//! sim.run()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Give every host a path to every other | [`Builder::build`] |
//! | Use the hosts of any network or scenario | [`Builder::build_on`] |
//! | Cause faults | [`Sim::crash`], [`Sim::bounce`], [`partition`], [`hold`], or any [command](Sim::apply) |
//! | Try many seeds, or one twice | [`for_seeds`], [`check_repeatable`] |
//! | Have std's clocks and `HashMap` follow the model too | [`exact_time!`] |
//! | Run paced, and be watched | [`Builder::clock`], [`Sim::network`] |

mod address;
mod agenda;
mod builder;
mod directory;
mod exact;
mod failure;
mod faults;
mod inside;
mod mesh;
pub mod net;
mod panics;
mod programs;
mod runtime;
mod seeds;
mod simulation;
mod thread;
mod trace;
mod watchdog;
mod world;

pub use address::{IpVersion, ToIpAddr, ToIpAddrs, ToSocketAddrs};
pub use builder::Builder;
pub use exact::is_exact;
pub use failure::Failure;
pub use faults::{hold, partition, partition_oneway, release, repair, repair_oneway};
pub use inside::{
    apply, elapsed, established_tcp_stream_count, established_tcp_stream_count_on, in_simulation,
    is_crashing, lookup, lookup_many, reverse_lookup, sim_elapsed, since_epoch,
};
pub use seeds::{check_repeatable, for_seeds};
pub use simulation::Sim;

#[doc(inline)]
pub use crate::__exact_time as exact_time;
#[doc(hidden)]
pub use exact::system as __system;
#[cfg(feature = "proxy")]
pub(crate) use inside::warn;

/// What programs and runs return. A run's error is a [`Failure`].
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
