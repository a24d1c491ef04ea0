//! Bridges between a network and real sockets and devices.

mod address;
mod bridge;
mod edge;
mod ip;
#[cfg(target_os = "linux")]
mod namespace;
#[cfg(target_os = "linux")]
mod shell;
mod tcp;
mod tun;
mod udp;

pub use address::Address;
#[cfg(target_os = "linux")]
pub use shell::Shell;
pub use tcp::Tcp;
pub use tun::Tun;
pub use udp::Udp;

#[cfg(feature = "server")]
pub(crate) use edge::Edge;
pub(crate) use {ip::on_wire, tcp::Segment};
