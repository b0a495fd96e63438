//! The operating system's request to stop.

use std::io;

/// Ends on SIGTERM or SIGINT; on Windows, on Ctrl-C or at system shutdown.
///
/// It listens from this call on, so a signal that comes before the future is polled is not lost, and
/// these signals no longer end the process by themselves.
///
/// # Panics
///
/// Outside a tokio runtime that has I/O enabled.
pub fn termination() -> io::Result<impl Future<Output = ()> + Send + 'static> {
    #[cfg(unix)]
    let (mut stop, mut interrupt) = {
        use tokio::signal::unix::{SignalKind, signal};
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?)
    };
    #[cfg(windows)]
    let (mut stop, mut interrupt) = {
        use tokio::signal::windows::{ctrl_c, ctrl_shutdown};
        (ctrl_shutdown()?, ctrl_c()?)
    };
    Ok(async move {
        tokio::select! {
            _ = stop.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
