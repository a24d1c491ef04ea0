//! Bridges to real sockets and devices. <span class="stab portability">feature <code>proxy</code> or <code>live</code></span>
//!
//! A [`Proxy`] puts a [`Link`] in front of a real server in one line, for a test to connect through.
//!
//! [`Udp`] and [`Tcp`] listen for real clients or connect to a real server, and need no privilege. [`Tun`]
//! carries a whole network stack's IP packets, on Linux and as root. Each is a node like any other, and a
//! network that has one must be [paced](crate::Clock::paced). A `Lab` runs real programs on the hosts of any
//! network, on Linux and with no root.

mod address;
mod bridge;
#[cfg(target_os = "linux")]
pub(crate) mod caller;
mod closing;
#[cfg(all(feature = "live", target_os = "linux"))]
pub(crate) mod control;
mod descriptors;
#[cfg(all(feature = "live", target_os = "linux"))]
mod drain;
#[cfg(all(feature = "live", target_os = "linux"))]
mod file_watch;
#[cfg(all(feature = "live", target_os = "linux"))]
mod forward;
mod io_thread;
pub(crate) mod ip;
mod join;
#[cfg(all(feature = "live", target_os = "linux"))]
pub(crate) mod lab;
pub(crate) mod link;
#[cfg(all(feature = "live", target_os = "linux"))]
pub(crate) mod namespace;
#[cfg(all(feature = "live", target_os = "linux"))]
mod probe;
mod proxy;
#[cfg(target_os = "linux")]
pub(crate) mod rendezvous;
mod send_queue;
#[cfg(all(feature = "live", target_os = "linux"))]
pub(crate) mod shell;
#[cfg(unix)]
pub(crate) mod signals;
#[cfg(feature = "sim")]
mod sim_bridge;
#[cfg(target_os = "linux")]
pub(crate) mod socket_table;
#[cfg(all(feature = "live", target_os = "linux"))]
pub(crate) mod supervision;
mod tcp;
#[cfg(feature = "live")]
mod tun;
mod udp;
mod upstream;

#[doc(no_inline)]
pub use crate::nodes::{Link, Preset};
pub use address::Address;
#[cfg(all(feature = "live", target_os = "linux"))]
pub use lab::Lab;
pub use proxy::{Proxy, ProxyBuilder};
pub use tcp::Tcp;
#[cfg(feature = "live")]
pub use tun::Tun;
pub use udp::Udp;

#[cfg(all(feature = "live", target_os = "linux"))]
use control::Control;
pub(crate) use {address::as_destination, io_thread::IoThread};
pub(crate) use {ip::on_wire, udp::UDP_HEADERS};

#[cfg(feature = "live")]
crate::nodes::node_types!(Udp, Tcp, Tun);
#[cfg(not(feature = "live"))]
crate::nodes::node_types!(Udp, Tcp);
