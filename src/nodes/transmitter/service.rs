//! A service time that is drawn, or comes with the packet.

use crate::graph::{Context, Packet};
use crate::settings::{FromValue, Schema, Value, ValueError, settings_by_conversion};
use crate::units::{Distribution, Time};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Service {
    Drawn(Distribution<Time>),
    OfPacket,
}

impl Service {
    /// `has_warned` is set at the first packet that lacks a time.
    pub fn time_for(&self, packet: &Packet, has_warned: &mut bool, ctx: &mut Context) -> Time {
        match self {
            Self::Drawn(distribution) => ctx.rng().sample(distribution),
            Self::OfPacket => packet.service().unwrap_or_else(|| {
                if !std::mem::replace(has_warned, true) {
                    ctx.warn("a packet has no service time of its own, and takes none; give its traffic `service`");
                }
                Time::ZERO
            }),
        }
    }
}

impl FromValue for Service {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value
            .keyword(&[("packet", Self::OfPacket)])
            .or_else(|_| Distribution::from_value(value).map(Self::Drawn))
    }
}

impl From<Service> for Value {
    fn from(service: Service) -> Self {
        match service {
            Service::Drawn(distribution) => distribution.into(),
            Service::OfPacket => "packet".into(),
        }
    }
}

settings_by_conversion! {
    Service: Schema::AnyOf(&[Distribution::<Time>::SCHEMA, Schema::Words(&["packet"])]),
}
