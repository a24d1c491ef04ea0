//! Following a TFTP transfer to the port that the server moves it to (RFC 1350, section 4).
//!
//! The client sees every reply come from the bridge's one port, so the bridge must know that what it
//! sends next is for the server's new port. Other protocols go on at the port that they began with.

#[derive(Clone, Copy, Default)]
pub(super) enum Tftp {
    #[default]
    None,
    Requested,
    At(u16),
}

impl Tftp {
    /// The port that the client's `datagram` is for, unless that is the server's own.
    pub fn port_for(&mut self, datagram: &[u8]) -> Option<u16> {
        match (datagram, *self) {
            // A read or a write request, which ends with its mode or an option.
            ([0, 1 | 2, .., 0], _) => *self = Self::Requested,
            // Data, an acknowledgement or an error.
            ([0, 3..=5, ..], Self::At(port)) => return Some(port),
            _ => {}
        }
        None
    }

    /// The first reply to a request settles the port: data block 1, acknowledgement 0, or options.
    pub fn note_reply(&mut self, reply: &[u8], port: u16) {
        if let (Self::Requested, [0, 3, 0, 1, ..] | [0, 4, 0, 0] | [0, 6, ..]) = (*self, reply) {
            *self = Self::At(port);
        }
    }
}
