//! Bridges between a network and real sockets and devices.

mod address;
mod bridge;
mod descriptors;
mod io_thread;
pub(crate) mod ip;
pub(crate) mod link;
#[cfg(target_os = "linux")]
mod namespace;
pub(crate) mod proxy;
#[cfg(target_os = "linux")]
pub(crate) mod shell;
#[cfg(unix)]
pub(crate) mod signals;
mod tcp;
mod tun;
mod udp;
mod upstream;

pub use address::Address;
pub use tcp::Tcp;
pub use tun::Tun;
pub use udp::Udp;

#[cfg(feature = "server")]
pub(crate) use io_thread::IoThread;
pub(crate) use {ip::on_wire, tcp::Segment};
