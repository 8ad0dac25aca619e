use std::{io, time::Duration};

use tokio::signal::unix::{Signal, SignalKind, signal};

/// Catches SIGTERM and Ctrl-C, which from then on no longer kill the process.
pub(crate) struct StopSignals([Signal; 2]);

impl StopSignals {
    pub(crate) fn install() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(crate) async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// Ends the process `limit` after a stop signal, even if every other thread is blocked.
pub(crate) fn exit_after_stop_signal(limit: Duration) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let mut signals = {
        let _context = runtime.enter();
        StopSignals::install()?
    };
    std::thread::Builder::new().name("a2gw-signals".into()).spawn(move || {
        runtime.block_on(signals.next());
        std::thread::sleep(limit);
        std::process::exit(1);
    })?;
    Ok(())
}
