use std::io;
use std::path::Path;

use tokio_serial::{DataBits, ErrorKind, SerialPort, SerialStream, StopBits};

use super::{Framing, Parity};

pub(super) async fn open(path: &Path, framing: Framing) -> Result<SerialStream, String> {
    let path = path.to_string_lossy().into_owned();
    // A failing USB adapter can block these calls for seconds, which other ports must not feel.
    let opening = tokio::task::spawn_blocking(move || {
        open_blocking(&path, framing).map_err(|error| explain(&path, &error))
    });
    opening.await.map_err(|error| error.to_string())?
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
    // The α2's cable needs both. A pseudo-terminal has neither, and works all the same.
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

    // The tests may run as root, who is never refused, so the error is made here.
    #[test]
    fn a_port_that_is_not_permitted_names_the_group() {
        let error = io::Error::from(io::ErrorKind::PermissionDenied).into();
        assert!(explain("/dev/ttyUSB0", &error).contains("usermod -aG dialout"));
    }
}
