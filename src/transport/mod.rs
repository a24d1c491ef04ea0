//! TCP in the model, measured against Linux's: `docs/tcp.md` has what it does and its limits.
//!
//! | To | Use |
//! |---|---|
//! | Load a network with downloads, requests or many short transfers | [`Builder::connections`](crate::Builder::connections) and [`Connections`] |
//! | Send your own bytes from an [`Actor`](crate::Actor) | [`ActorContext::connect`](crate::ActorContext::connect) and [`listen`](crate::ActorContext::listen), which give a [`Stream`] and a [`Listener`] |
//! | Run tokio code over it | The module `sim`, under the feature of that name |
//! | Choose an algorithm, buffers or ECN | [`TcpSettings`], [`Congestion`] |
//! | Write a congestion control | [`CongestionControl`] |
//!
//! Segments are ordinary packets, addressed to the peer. Connections run between
//! [endpoints](crate::Endpoint) or [hosts](crate::Host), and need a route in each direction.

mod settings;

mod congestion;
mod socket;

mod binding;
mod connections;
mod end;
mod ideal;
mod items;
mod listener;
mod pipe;
mod reach;
mod stack;
mod stream;
mod transfer;

pub use congestion::{Ack, Congestion, CongestionControl, Signal, Window};
pub use connections::Connections;
pub use listener::Listener;
pub use settings::TcpSettings;
pub use stream::Stream;

pub(crate) use connections::ConnectionKeys;
pub(crate) use end::End;
pub(crate) use listener::close_sockets;
pub(crate) use pipe::{Ends, Wakers};
pub(crate) use socket::{Failure, MAX_RTO, SendQueue};
