//! What the port actor needs from the driver of a polled link.

use std::{fmt, hash::Hash, time::Duration};

use crate::tag::{ModbusPlace, TagRole};
use crate::{Kind, Raw};

/// The protocol of one kind of polled link. The actor makes one call at a time, and never cancels a
/// [`read`](Self::read) or a [`write`](Self::write). At a stop, it may cancel an
/// [`open`](Self::open) or a [`check`](Self::check).
pub trait Driver: Send + 'static {
    /// An address in one of this link's controllers.
    type Address: Address;

    /// Opens the port. The error says what is wrong, and what to do about it.
    fn open(&mut self) -> impl Future<Output = Result<(), String>> + Send;

    /// Closes the port.
    fn close(&mut self) -> impl Future<Output = ()> + Send;

    /// Whether a [`check`](Self::check) has to succeed before this station's next `access`.
    /// Whatever this says, the actor also uses checks to find out whether a station is there.
    fn needs_check(&self, station: u8, access: Access) -> bool;

    /// Sends a station a line check, and waits up to `timeout` for its answer. After a success, the
    /// station is ready for the given `access`.
    fn check(
        &mut self,
        station: u8,
        access: Access,
        timeout: Duration,
    ) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Waits until the next request could go out at once.
    fn wait_for_line(&mut self) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Reads addresses of one [lane](Cost::lane) in one frame. The driver may leave out some
    /// addresses at the end, but has to return at least one value.
    fn read(
        &mut self,
        station: u8,
        addresses: &[Self::Address],
    ) -> impl Future<Output = Result<Vec<Raw>, Fault>> + Send;

    /// Writes addresses of one [lane](Cost::lane) in one frame. The driver must not repeat the
    /// frame.
    fn write(
        &mut self,
        station: u8,
        values: &[(Self::Address, Raw)],
    ) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Watches the idle line until something arrives or the port is lost. It must be cancel-safe.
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

/// Something in a controller that can be read or written. `Display` gives its canonical spelling.
pub trait Address: Clone + Eq + Hash + fmt::Display + Send + Sync + 'static {
    /// The type of the address's value.
    fn kind(&self) -> Kind;

    /// What the address adds to a read, or `None` if it cannot be read.
    fn read_cost(&self) -> Option<Cost>;

    /// What the address adds to a write, or `None` if it cannot be written.
    fn write_cost(&self) -> Option<Cost>;

    /// Whether the controller's program decides the address's type, so that only a read can confirm
    /// it.
    fn type_varies(&self) -> bool {
        false
    }

    /// Whether each write wears the controller's EEPROM. If so, a write of the value that the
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

    /// The longest that the controller takes to store a value here, before it acknowledges a write.
    #[doc(hidden)]
    fn max_store_time(&self) -> Duration {
        Duration::ZERO
    }

    /// What the address stands for on the controller, if that is something special.
    #[doc(hidden)]
    fn role(&self) -> Option<TagRole> {
        None
    }

    /// Whether the value changes all the time by itself, which says nothing about the plant.
    #[doc(hidden)]
    fn is_ticking(&self) -> bool {
        false
    }

    /// The address's place in the driver's fixed Modbus map. Without one, a tag is on Modbus only
    /// if it has a `modbus_address`.
    #[doc(hidden)]
    fn modbus_place(&self) -> Option<ModbusPlace> {
        None
    }

    /// The address that is read in place of this one, because this one is a part of it.
    #[doc(hidden)]
    fn cut_from(&self) -> Option<Self> {
        None
    }

    /// This part's value, given that of [`cut_from`](Self::cut_from). `None` if the part is not
    /// there at present, and `Err` with the reason if something else is in its place.
    #[doc(hidden)]
    fn cut(&self, _whole: &Raw) -> Option<Result<Raw, String>> {
        None
    }

    /// The bit that tells whether this input's sensor is faulty. Both are read in one frame.
    fn fault_flag(&self) -> Option<Self> {
        None
    }

    /// An address that the protocol always writes together with this one. Unless a write includes
    /// the partner, the actor reads it first and writes its value back.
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
    /// A lane is a group of addresses that can share a frame, and the driver chooses its number.
    /// Addresses of different lanes are never read or written together. For example, the α2 driver
    /// reads words and time switches in different lanes.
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
    /// The fixed bytes of a read in both directions, without those that its addresses add.
    pub framing_bytes: u16,
    /// The bytes that a frame has for addresses, in each direction. For a protocol with one
    /// address in each frame, give every address a [`Cost`] of more than half of this.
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

    /// Whether addresses with these costs can share one frame.
    #[doc(hidden)]
    pub fn fits_one_frame(&self, costs: impl IntoIterator<Item = Cost>) -> bool {
        pack(costs.into_iter().map(|cost| ((), cost)), self.capacity).len() <= 1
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
    /// What is known after the fault, which decides what the actor does next.
    pub kind: FaultKind,
    /// For the user: the cause, and what to check.
    pub detail: String,
}

/// What a fault reveals about its request. Above all, whether a write may have been applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// No answer came. A write may have been applied.
    Silence,
    /// Bytes came, but no valid answer. A write may have been applied.
    Garbled,
    /// The request is proven not to have been applied, so it can be sent again.
    NotReceived,
    /// The controller refuses something in the frame. Part of a write may have been applied.
    Refused,
    /// An address in the frame does not hold the expected type of value.
    Mismatch,
    /// The port has to be opened again.
    PortLost,
}

impl Fault {
    /// A fault of this kind.
    pub fn new(kind: FaultKind, detail: impl Into<String>) -> Self {
        Self { kind, detail: detail.into() }
    }

    /// Whether the station answered validly, but rejected an address in the frame.
    pub fn is_rejection(&self) -> bool {
        matches!(self.kind, FaultKind::Refused | FaultKind::Mismatch)
    }
}

/// The bytes used so far in a frame that is being filled.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FrameFill {
    request: u16,
    reply: u16,
}

impl FrameFill {
    /// The bytes used with one more address, or `None` if that address does not fit.
    pub(crate) fn with(self, cost: Cost, capacity: u16) -> Option<Self> {
        let more = Self { request: self.request + cost.request, reply: self.reply + cost.reply };
        (more.request.max(more.reply) <= capacity).then_some(more)
    }

    pub(crate) fn bytes(self) -> u32 {
        u32::from(self.request + self.reply)
    }
}

/// Packs items into as few frames as their order, their lanes and the capacity allow.
pub(crate) fn pack<T>(items: impl IntoIterator<Item = (T, Cost)>, capacity: u16) -> Vec<Vec<T>> {
    let mut frames: Vec<Vec<T>> = Vec::new();
    let mut lane = 0;
    let mut fill = FrameFill::default();
    for (item, cost) in items {
        match (frames.last_mut(), fill.with(cost, capacity)) {
            (Some(frame), Some(more)) if cost.lane == lane => {
                frame.push(item);
                fill = more;
            }
            _ => {
                frames.push(vec![item]);
                lane = cost.lane;
                fill = FrameFill { request: cost.request, reply: cost.reply };
            }
        }
    }
    frames
}
