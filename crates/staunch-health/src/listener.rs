//! Lingering connections for `axum::serve`.

use crate::{HealthHandle, Lingering};
use axum::serve::{Listener, ListenerExt, TapIo};
use std::io;

/// A listener whose connections [linger](HealthHandle::linger).
#[derive(Debug)]
pub struct LingeringListener<L> {
    inner: L,
    health: HealthHandle,
}

/// axum gives `ConnectInfo` to a listener of another crate only inside its `TapIo`.
type Tapped<L> = TapIo<LingeringListener<L>, fn(&mut Lingering<<L as Listener>::Io>)>;

impl HealthHandle {
    /// Has every connection of `listener` [linger](Self::linger), for `axum::serve`. It needs the
    /// feature `axum`.
    pub fn listener<L: Listener>(&self, listener: L) -> Tapped<L> {
        LingeringListener { inner: listener, health: self.clone() }.tap_io(|_| {})
    }
}

impl<L: Listener> Listener for LingeringListener<L> {
    type Io = Lingering<L::Io>;
    type Addr = L::Addr;

    async fn accept(&mut self) -> (Self::Io, L::Addr) {
        let (io, peer) = self.inner.accept().await;
        (self.health.linger(io), peer)
    }

    fn local_addr(&self) -> io::Result<L::Addr> {
        self.inner.local_addr()
    }
}
