//! The settings of one serial line.

use std::{path::PathBuf, sync::Arc, time::Duration};

use a2gw_core::internal::TraceRecord;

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
    /// Where the line's frames are recorded while someone watches them.
    #[doc(hidden)]
    pub record: Option<Arc<TraceRecord>>,
}

impl Transport {
    /// A line at 9600 8N1, with no pause.
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            framing: Framing::default(),
            pause: Duration::ZERO,
            adapter_file: None,
            record: None,
        }
    }
}
