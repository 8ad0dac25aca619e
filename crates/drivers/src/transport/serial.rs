//! Serial devices. A failing USB adapter can block any call other than a read or a write
//! indefinitely, so those calls run on other threads, with a timeout.

use std::path::{Path, PathBuf};
use std::{io, sync::Arc, time::Duration};

use tokio::sync::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_serial::{ClearBuffer, DataBits, ErrorKind, SerialPort, SerialStream, StopBits};

use super::adapter::{self, AdapterRecord};
use super::{Framing, Parity};

const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
const CALL_TIMEOUT: Duration = Duration::from_secs(1);

/// A serial device, which may be open or not.
pub(super) struct Serial {
    pub(super) port: Option<SerialStream>,
    /// Locked during each blocking call, so that a stalled kernel driver ties up one thread at
    /// most.
    adapter: Arc<Mutex<AdapterRecord>>,
}

impl Serial {
    pub(super) fn new(adapter_file: Option<PathBuf>) -> Self {
        Self { port: None, adapter: Arc::new(Mutex::new(AdapterRecord::new(adapter_file))) }
    }

    pub(super) async fn open(&mut self, path: &Path, framing: Framing) -> Result<(), String> {
        let (device, name) = (path.to_owned(), path.to_string_lossy().into_owned());
        let open = move |record: &mut AdapterRecord| {
            // Check first: opening the wrong adapter would lock out the port that it belongs to.
            let found = adapter::identify(&device);
            found.as_ref().map_or(Ok(()), |found| record.check(&name, found))?;
            let port = open_blocking(&name, framing).map_err(|error| explain(&name, &error))?;
            match adapter::identify(&device) == found {
                true => Ok(port),
                false => Err(format!("{name} was replugged while it was being opened")),
            }
        };
        let stalled = || {
            format!("the system's driver for {} has stalled; replug the adapter", path.display())
        };
        self.port = Some(self.call(OPEN_TIMEOUT, open).await.ok_or_else(stalled)??);
        Ok(())
    }

    /// Discards the bytes that the kernel has not transmitted yet. If that fails, the port is
    /// closed.
    pub(super) async fn discard_output(&mut self) {
        let Some(port) = self.port.take() else { return };
        let discard = move |_: &mut AdapterRecord| {
            let _ = port.clear(ClearBuffer::Output);
            (port.bytes_to_write().unwrap_or(0) == 0).then_some(port)
        };
        self.port = self.call(CALL_TIMEOUT, discard).await.flatten();
    }

    pub(super) async fn close(&mut self) {
        if let Some(port) = self.port.take() {
            self.call(CALL_TIMEOUT, |_| close_blocking(port)).await;
        }
    }

    /// Runs `work` on a blocking thread. `None` if it has not finished within `limit`.
    async fn call<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl FnOnce(&mut AdapterRecord) -> T + Send + 'static,
    ) -> Option<T> {
        let calling = async {
            let mut adapter = Arc::clone(&self.adapter).lock_owned().await;
            spawn_blocking(move || work(&mut adapter)).await.ok()
        };
        timeout(limit, calling).await.ok()?
    }
}

impl Drop for Serial {
    /// Closes a port whose task was aborted. That happens on a new thread, as it could stall the
    /// thread that all ports share.
    fn drop(&mut self) {
        if let Some(port) = self.port.take() {
            let _ = std::thread::Builder::new().spawn(|| close_blocking(port));
        }
    }
}

/// Discards the output first. Closing would wait for it to drain, and would send a stalled write
/// when the adapter recovers.
fn close_blocking(port: SerialStream) {
    let _ = port.clear(ClearBuffer::Output);
    drop(port);
}

fn open_blocking(path: &str, framing: Framing) -> tokio_serial::Result<SerialStream> {
    let settings = tokio_serial::new(path, framing.baud)
        .data_bits(if framing.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
        .stop_bits(if framing.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(match framing.parity {
            Parity::None => tokio_serial::Parity::None,
            Parity::Odd => tokio_serial::Parity::Odd,
            Parity::Even => tokio_serial::Parity::Even,
        });
    let mut port = SerialStream::open(&settings)?;
    // The α2's cable needs DTR and RTS. A pseudo-terminal has neither, and works all the same.
    if let Err(error) = port.write_data_terminal_ready(true).and(port.write_request_to_send(true)) {
        tracing::debug!(path, %error, "cannot raise DTR and RTS");
    }
    Ok(port)
}

fn explain(path: &str, error: &tokio_serial::Error) -> String {
    match error.kind() {
        ErrorKind::Io(io::ErrorKind::NotFound) => format!(
            "{path} does not exist; plug the adapter in, or correct the path \
             (`ls /dev/serial/by-id` lists the adapters)"
        ),
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => format!(
            "this user may not open {path}; add the user to the device's group \
             (usually `sudo usermod -aG dialout $USER`) and log in again"
        ),
        // This is how the serial library reports a port that is locked.
        ErrorKind::NoDevice => format!(
            "{path} is busy; stop the program that has it open (`sudo fuser -v {path}` names it), \
             such as another a2gw or ModemManager"
        ),
        _ => {
            format!("cannot open {path} as a serial port: {error}; check the path and the adapter")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stalled_driver_is_given_up_on_and_ties_up_one_thread() {
        let (serial, soon) = (Serial::new(None), Duration::from_millis(10));
        let (recover, recovered) = std::sync::mpsc::channel::<()>();
        assert_eq!(serial.call(soon, move |_| recovered.recv()).await, None);
        let (call, called) = std::sync::mpsc::channel();
        assert_eq!(serial.call(soon, move |_| call.send(())).await, None);
        assert!(called.recv().is_err());
        drop(recover);
        assert_eq!(serial.call(Duration::from_secs(60), |_| ()).await, Some(()));
    }

    #[tokio::test]
    async fn output_that_has_stalled_is_never_sent() {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};

        let (mut far_end, mut port) = SerialStream::pair().unwrap();
        // The far end of a pseudo-terminal takes 4 KiB unread. The rest waits in the driver.
        port.write_all(&[b'.'; 6000]).await.unwrap();
        port.write_all(b"ON").await.unwrap();
        let mut serial = Serial::new(None);
        serial.port = Some(port);
        serial.discard_output().await;
        serial.port.as_mut().unwrap().write_all(b"$").await.unwrap();
        let mut arrived = Vec::new();
        while !arrived.ends_with(b"$") {
            far_end.read_buf(&mut arrived).await.unwrap();
        }
        assert!(!arrived.contains(&b'O'));
    }

    // The tests may run as root, who is never refused, so the error is made here.
    #[test]
    fn a_port_that_is_not_permitted_names_the_group() {
        let error = io::Error::from(io::ErrorKind::PermissionDenied).into();
        assert!(explain("/dev/ttyUSB0", &error).contains("usermod -aG dialout"));
    }
}
