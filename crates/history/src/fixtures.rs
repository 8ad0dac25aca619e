//! Fills a store with given samples, without waiting in real time. It is not part of the stable API.

use std::path::Path;

use a2gw_core::Recorded;

use crate::writer::Writer;
use crate::{HistoryConfig, format};

/// Adds one run to the store in `folder`, as the gateway would have recorded it.
pub fn record(folder: &Path, samples: impl IntoIterator<Item = Recorded>) -> Result<(), String> {
    let opened = Writer::open(&folder.join(format::FILE_NAME), &HistoryConfig::default(), 0);
    let mut writer = opened.map_err(|error| format!("{error:?}"))?;
    let record = || {
        for sample in samples {
            if writer.live().is_none() {
                writer.begin_run(sample.time.as_millisecond())?;
            }
            writer.append(&sample)?;
        }
        writer.commit(i64::MAX, 0)?;
        writer.close()
    };
    record().map_err(|error| error.to_string())
}
