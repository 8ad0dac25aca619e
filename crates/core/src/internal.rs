//! Plumbing between the crates of a2gw. **This is not public API**: any release may change it.

pub use crate::entity_options::EntityOptions;
pub use crate::equipment::{Equipment, EquipmentKind, EquipmentRole, Need};
pub use crate::events::{AlarmCursor, Bookmark};
pub use crate::health::{GATEWAY_DEVICE, Health, HealthReport};
pub use crate::heartbeat::HEARTBEAT;
pub use crate::history::TagDefinition;
pub use crate::pause::Pause;
pub use crate::port::Inspection;
pub use crate::reading::{Freshness, Reading, Readings};
pub use crate::reading_feed::ReadingFeed;
pub use crate::tag::{
    ActionStep, ActionTag, ComputedTag, ModbusLayout, ModbusPlace, Poll, TagRole, TagSource,
    TotalTrend,
};
pub use crate::trace::{
    LineKind, RecordedLine, RecordedLines, TRACE_HEADER, TraceLine, TraceRecord,
};
pub use crate::write::{ComputedWrite, WriteSeries};
