//! The proxy, as a library, a command and Toxiproxy's API. All is on loopback.

mod command;
mod congestion;
mod endings;
mod faults;
mod limits;
mod toxiproxy;
mod words;

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Instant;

use wirepace::Time;
use wirepace::live::{Link, Proxy};

use crate::tcp::patient;

pub struct Server(TcpListener);

impl Server {
    pub fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// The client's end and the server's.
    pub fn connect(&self, through: SocketAddr) -> (TcpStream, TcpStream) {
        (patient(TcpStream::connect(through).unwrap()), patient(self.0.accept().unwrap().0))
    }
}

pub fn start(link: impl Into<Link>) -> (Proxy, Server) {
    let server = Server::new();
    (Proxy::tcp(server.address(), link).unwrap(), server)
}

/// How long `text` takes from one end to the other.
pub fn pass(mut from: &TcpStream, mut to: &TcpStream, text: &[u8]) -> Time {
    let (start, mut received) = (Instant::now(), vec![0; text.len()]);
    from.write_all(text).unwrap();
    to.read_exact(&mut received).unwrap();
    assert_eq!(received, text);
    start.elapsed().into()
}

/// All that comes, and the error if the end is not a clean one.
pub fn rest_of(mut stream: &TcpStream) -> (Vec<u8>, Option<ErrorKind>) {
    let mut received = Vec::new();
    let error = stream.read_to_end(&mut received).err().map(|error| error.kind());
    (received, error)
}

pub const RESET: (Vec<u8>, Option<ErrorKind>) = (Vec::new(), Some(ErrorKind::ConnectionReset));
pub const CLOSED: (Vec<u8>, Option<ErrorKind>) = (Vec::new(), None);

pub fn is_refused(address: SocketAddr) -> bool {
    TcpStream::connect(address).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
}
