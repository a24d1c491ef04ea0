use std::io;

use super::Congestion;
use super::socket::MAX_RTO;
use crate::packet::TcpHeader;
use crate::settings::{FromValue, Keys, Origin, Value, ValueError, Written, keys, serde_by_value};
use crate::units::{Size, Time, bytes, ms};

const ETHERNET_MTU: Size = bytes(1500);
/// Linux's `tcp_min_snd_mss`, less the timestamp option.
const LEAST_SEGMENT: u64 = 36;
const LARGEST_SEGMENT: u64 = u16::MAX as u64 - TcpHeader::OVERHEAD as u64;
/// The largest window that can be advertised (RFC 7323, 2.3).
const LARGEST_BUFFER: u64 = (u16::MAX as u64) << 14;

keys! {
    #[derive(Debug, Clone)]
    pub(crate) struct TcpKeys {
        /// The default is cubic.
        congestion: Congestion,
        /// Asks for ECN.
        ecn: bool,
        /// Holds a short segment back while another is unacknowledged.
        nagle: bool,
        /// The data in a full segment. The default is the MTU less 52 bytes.
        segment_size: Size,
        /// In segments. The default is 10.
        initial_window: u32,
        /// The most that it grows to. The default is 4MiB.
        send_buffer: Size,
        /// The most that it grows to. The default is 32MiB.
        receive_buffer: Size,
        /// The default is 200ms.
        min_rto: Time,
    }
}

/// The settings of a TCP socket. The defaults are Linux's, with `TCP_NODELAY`.
///
/// ```
/// use wirepace::prelude::*;
///
/// let datacentre = TcpSettings::new().congestion(Congestion::dctcp()).min_rto(ms(5));
/// ```
#[derive(Debug, Clone, Default)]
pub struct TcpSettings(pub(crate) TcpKeys);

impl TcpSettings {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the congestion control. The default is CUBIC.
    #[must_use]
    pub fn congestion(self, congestion: Congestion) -> Self {
        Self(TcpKeys { congestion: Some(congestion), ..self.0 })
    }

    /// Asks for ECN when connecting. A listener always agrees to it, and DCTCP always asks.
    #[must_use]
    pub fn ecn(self, ecn: bool) -> Self {
        Self(TcpKeys { ecn: Some(ecn), ..self.0 })
    }

    /// Turns on Nagle's algorithm, which holds a short segment back while another is unacknowledged.
    #[must_use]
    pub fn nagle(self, nagle: bool) -> Self {
        Self(TcpKeys { nagle: Some(nagle), ..self.0 })
    }

    /// Sets the data in a full segment. It is cut to fit the MTU of a route between hosts. The
    /// default is that MTU, or else 1,500 bytes, less 52 bytes of headers.
    #[must_use]
    pub fn segment_size(self, size: Size) -> Self {
        Self(TcpKeys { segment_size: Some(size), ..self.0 })
    }

    /// Sets the initial congestion window, in segments. The default is 10 (RFC 6928).
    #[must_use]
    pub fn initial_window(self, segments: u32) -> Self {
        Self(TcpKeys { initial_window: Some(segments), ..self.0 })
    }

    /// Sets the most that the send buffer grows to, and so the most in flight. The default is 4 MiB.
    #[must_use]
    pub fn send_buffer(self, size: Size) -> Self {
        Self(TcpKeys { send_buffer: Some(size), ..self.0 })
    }

    /// Sets the most that the receive window grows to. The default is 32 MiB.
    #[must_use]
    pub fn receive_buffer(self, size: Size) -> Self {
        Self(TcpKeys { receive_buffer: Some(size), ..self.0 })
    }

    /// Sets the least margin of the retransmission timeout over the round trip. The default is 200 ms.
    /// A lower one also shortens delayed ACKs and the timers' tick.
    #[must_use]
    pub fn min_rto(self, time: Time) -> Self {
        Self(TcpKeys { min_rto: Some(time), ..self.0 })
    }
}

impl TcpSettings {
    pub(crate) fn checked(self) -> io::Result<TcpKeys> {
        let invalid =
            |(key, cause)| io::Error::new(io::ErrorKind::InvalidInput, format!("{key}: {cause}"));
        self.0.check().map(|()| self.0).map_err(invalid)
    }
}

impl TcpKeys {
    /// The key at fault and the cause, if the settings make no sense.
    pub(super) fn check(&self) -> Result<(), (&'static str, String)> {
        let sizes = [
            ("segment_size", self.segment_size, LEAST_SEGMENT, LARGEST_SEGMENT),
            ("send_buffer", self.send_buffer, 1024, LARGEST_BUFFER),
            ("receive_buffer", self.receive_buffer, 1024, LARGEST_BUFFER),
        ];
        for (key, size, least, most) in sizes {
            if size.is_some_and(|size| !(least..=most).contains(&size.as_bytes())) {
                return Err((key, format!("it must be from {least} to {most} bytes")));
            }
        }
        if !(1..=100_000).contains(&self.first_window()) {
            return Err(("initial_window", "it must be from 1 to 100000 segments".into()));
        } else if self.least_rto() == Time::ZERO || self.least_rto() > MAX_RTO {
            return Err(("min_rto", "it must be above zero, and at most 120s".into()));
        }
        Ok(())
    }

    pub(super) fn first_window(&self) -> u32 {
        self.initial_window.unwrap_or(10)
    }

    pub(super) fn largest_send_buffer(&self) -> u32 {
        self.send_buffer.map_or(4 << 20, |size| size.as_bytes() as u32)
    }

    pub(super) fn largest_receive_buffer(&self) -> u32 {
        self.receive_buffer.map_or(32 << 20, |size| size.as_bytes() as u32)
    }

    pub(super) fn least_rto(&self) -> Time {
        self.min_rto.unwrap_or(ms(200))
    }
}

/// The data in a full segment.
pub(super) fn segment_for(setting: Option<Size>, mtu: Option<Size>) -> u32 {
    let fitting = |mtu: Size| mtu - bytes(TcpHeader::OVERHEAD.into());
    let size = setting.into_iter().chain(mtu.map(fitting)).min();
    size.unwrap_or(fitting(ETHERNET_MTU)).as_bytes().clamp(LEAST_SEGMENT, LARGEST_SEGMENT) as u32
}

serde_by_value!(TcpSettings);

impl FromValue for TcpSettings {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let keys = TcpKeys::read(value, Origin::File)?;
        keys.check().map_err(|(key, cause)| value.error_at(key, cause))?;
        Ok(Self(keys))
    }
}

impl Written for TcpSettings {
    fn show(&self) -> Value {
        self.0.show()
    }

    fn write(&self) -> Result<Value, ValueError> {
        self.0.write()
    }
}
