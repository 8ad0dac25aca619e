//! What the port actor needs from a link.

use std::{fmt, hash::Hash, time::Duration};

use crate::tag::{ModbusPlace, TagRole};
use crate::{Kind, Raw};

/// One kind of link to controllers. The actor makes one call at a time, and lets each
/// [`read`](Self::read) and [`write`](Self::write) run to its end.
pub trait Driver: Send + 'static {
    /// What its controllers can be asked for.
    type Address: Address;

    /// Opens the port. The error says what is wrong, and what to do about it.
    fn open(&mut self) -> impl Future<Output = Result<(), String>> + Send;

    /// Lets go of the port.
    fn close(&mut self) -> impl Future<Output = ()> + Send;

    /// Whether a [`check`](Self::check) has to succeed before the next such access.
    fn needs_check(&self, station: u8, access: Access) -> bool;

    /// Asks whether a station is there, waits `patience` for a sign of it, and makes it ready for
    /// such an access.
    fn check(
        &mut self,
        station: u8,
        access: Access,
        patience: Duration,
    ) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Waits until the next request could go out at once.
    fn wait_for_line(&mut self) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Reads addresses of one lane in one frame. It may leave out some at the end, but not all.
    fn read(
        &mut self,
        station: u8,
        addresses: &[Self::Address],
    ) -> impl Future<Output = Result<Vec<Raw>, Fault>> + Send;

    /// Writes addresses of one lane in one frame, once.
    fn write(
        &mut self,
        station: u8,
        values: &[(Self::Address, Raw)],
    ) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Watches the idle line until something arrives or the port is lost. It can be cancelled.
    fn listen(&mut self) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Returns the number of a station whose reply arrived after its exchange had ended, and
    /// forgets it. The actor takes such a reply as a sign of life.
    fn take_late_reply(&mut self) -> Option<u8> {
        #[expect(deprecated, reason = "an existing driver implements the old name")]
        self.take_latecomer()
    }

    /// The old name of [`take_late_reply`](Self::take_late_reply).
    #[deprecated(note = "use `take_late_reply`")]
    fn take_latecomer(&mut self) -> Option<u8> {
        None
    }
}

/// Something in a controller that can be read or written. It displays in its usual spelling.
pub trait Address: Clone + Eq + Hash + fmt::Display + Send + Sync + 'static {
    /// The type of its value.
    fn kind(&self) -> Kind;

    /// What reading it takes, or `None` if it cannot be read.
    fn read_cost(&self) -> Option<Cost>;

    /// What writing it takes, or `None` if it cannot be written.
    fn write_cost(&self) -> Option<Cost>;

    /// Whether the controller's program decides its type, so that only a read can confirm it.
    fn type_varies(&self) -> bool {
        false
    }

    /// Whether each write wears the controller's memory. If so, a write of the value that the
    /// controller already holds is skipped.
    fn is_eeprom_backed(&self) -> bool {
        #[expect(deprecated, reason = "an existing driver implements the old name")]
        self.wears()
    }

    /// The old name of [`is_eeprom_backed`](Self::is_eeprom_backed).
    #[deprecated(note = "use `is_eeprom_backed`")]
    fn wears(&self) -> bool {
        false
    }

    /// What the address stands for on the controller, if that is something special.
    #[doc(hidden)]
    fn role(&self) -> Option<TagRole> {
        None
    }

    /// The address's place in the driver's fixed Modbus map. Without one, a tag is on Modbus only
    /// if it has a `modbus_address`.
    #[doc(hidden)]
    fn modbus_place(&self) -> Option<ModbusPlace> {
        None
    }

    /// The bit that tells whether its sensor is at fault. Both are read in one frame.
    fn fault_flag(&self) -> Option<Self> {
        None
    }

    /// The address that is always written with it, and has to be kept as it is.
    fn partner(&self) -> Option<Self> {
        None
    }
}

/// The direction of an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// From the controller.
    Read,
    /// To the controller.
    Write,
}

/// The bytes that an address adds to an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cost {
    /// Only addresses of the same lane share a frame.
    pub lane: u8,
    /// Bytes in the request.
    pub request: u16,
    /// Bytes in the reply.
    pub reply: u16,
}

/// How long exchanges take on a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LineModel {
    /// The time of one byte.
    pub byte_time: Duration,
    /// The bytes of a read in both directions, beside those of its addresses.
    pub framing_bytes: u16,
    /// The bytes that a frame has for addresses, in each direction.
    pub capacity: u16,
    /// The old name of [`turnaround`](Self::turnaround).
    #[deprecated(note = "use `LineModel::new` and `LineModel::turnaround`")]
    pub thinking: Duration,
}

#[expect(deprecated, reason = "these methods replace the field")]
impl LineModel {
    /// A model with the given fields and [`turnaround`](Self::turnaround).
    pub const fn new(
        byte_time: Duration,
        framing_bytes: u16,
        capacity: u16,
        turnaround: Duration,
    ) -> Self {
        Self { byte_time, framing_bytes, capacity, thinking: turnaround }
    }

    /// How long the line is expected to be idle during each read, while the controller prepares its
    /// reply. The actor replaces this estimate with a measurement.
    pub const fn turnaround(&self) -> Duration {
        self.thinking
    }
}

/// Why an exchange failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// What the caller should do next.
    pub kind: FaultKind,
    /// For the user: the cause, and what to check.
    pub detail: String,
}

/// Faults, sorted by what is known after them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// No answer came. A write may have been applied.
    Silence,
    /// Bytes came, but no sound answer. A write may have been applied.
    Garbled,
    /// The request is proven not to have been applied, so it can be sent again.
    NotReceived,
    /// The controller refuses something in the frame. Part of a write may have been applied.
    Refused,
    /// An address in the frame does not hold what was expected.
    Mismatch,
    /// The port has to be opened again.
    PortLost,
}

impl Fault {
    /// A fault of this kind.
    pub fn new(kind: FaultKind, detail: impl Into<String>) -> Self {
        Self { kind, detail: detail.into() }
    }

    /// Whether the station answered soundly, and objects to an address.
    pub fn is_rejection(&self) -> bool {
        matches!(self.kind, FaultKind::Refused | FaultKind::Mismatch)
    }
}

/// The bytes used so far in a frame that is being filled.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fill {
    request: u16,
    reply: u16,
}

impl Fill {
    /// The fill with one more address, if that fits.
    pub(crate) fn with(self, cost: Cost, capacity: u16) -> Option<Self> {
        let more = Self { request: self.request + cost.request, reply: self.reply + cost.reply };
        (more.request.max(more.reply) <= capacity).then_some(more)
    }

    pub(crate) fn bytes(self) -> u32 {
        u32::from(self.request + self.reply)
    }
}

/// Cuts items into as few frames as their order, their lanes and the capacity allow.
pub(crate) fn pack<T>(items: impl IntoIterator<Item = (T, Cost)>, capacity: u16) -> Vec<Vec<T>> {
    let mut frames: Vec<Vec<T>> = Vec::new();
    let (mut lane, mut fill) = (0, Fill::default());
    for (item, cost) in items {
        match (frames.last_mut(), fill.with(cost, capacity)) {
            (Some(frame), Some(more)) if cost.lane == lane => {
                frame.push(item);
                fill = more;
            }
            _ => {
                frames.push(vec![item]);
                (lane, fill) = (cost.lane, Fill { request: cost.request, reply: cost.reply });
            }
        }
    }
    frames
}
