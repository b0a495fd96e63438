//! Loopback ports.

use http::Uri;
use std::net::{Ipv4Addr, SocketAddr};
use tokio::net::TcpSocket;

/// A loopback port that refuses connections.
///
/// It is bound and not listening, so no other test can be given it while this value lives.
/// [`FaultServer::start_on`](crate::FaultServer::start_on) opens it.
#[derive(Debug)]
pub struct ClosedPort(pub(crate) TcpSocket);

impl ClosedPort {
    /// Reserves a port.
    pub fn new() -> Self {
        let socket = TcpSocket::new_v4().expect("a socket");
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).expect("a free loopback port");
        Self(socket)
    }

    /// The address.
    pub fn addr(&self) -> SocketAddr {
        self.0.local_addr().expect("a bound socket")
    }

    /// The `http` URI of `path` on this port.
    pub fn uri(&self, path: &str) -> Uri {
        uri("http", self.addr(), path)
    }
}

impl Default for ClosedPort {
    fn default() -> Self {
        Self::new()
    }
}

pub(crate) fn uri(scheme: &str, addr: SocketAddr, path: &str) -> Uri {
    format!("{scheme}://{addr}{path}").parse().expect("a valid path")
}
