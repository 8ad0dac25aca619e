//! The settings of one serial line.

use std::{path::PathBuf, time::Duration};

use super::{Endpoint, Framing};

/// A serial line's location and settings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Transport {
    /// Where the line is.
    pub endpoint: Endpoint,
    /// The line's speed and character format.
    pub framing: Framing,
    /// The quiet time before each request, for devices and converters that need one.
    pub pause: Duration,
    /// The file that records a serial device's USB adapter, so that a different adapter is refused
    /// even after a restart.
    #[doc(hidden)]
    pub adapter_file: Option<PathBuf>,
}

impl Transport {
    /// A line at 9600 8N1, with no pause.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, framing: Framing::default(), pause: Duration::ZERO, adapter_file: None }
    }
}
