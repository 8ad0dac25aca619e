use crate::peer::Peer;

/// The examples in sections 8.2.4 and 8.2.5 of the GM7's manual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Example {
    /// Four bytes go to the slave and back, and the master inverts them.
    Echo,
    /// One byte goes each way, with no header or tail, and each side increments its own.
    Counter,
}

/// A GM7 that runs one side of an example.
pub struct Gm7 {
    example: Example,
    is_master: bool,
    input: Vec<u8>,
    /// The data of the last valid frame received.
    pub received: Vec<u8>,
    /// How many valid frames have been received.
    pub count: usize,
}

impl Gm7 {
    /// A GM7 that has received no frame yet.
    pub fn new(example: Example, is_master: bool) -> Self {
        Self { example, is_master, input: Vec::new(), received: Vec::new(), count: 0 }
    }

    fn frame(&self, from_master: bool, data: &[u8]) -> Vec<u8> {
        match (self.example, from_master) {
            (Example::Echo, true) => {
                let body = [b"\x05SND_FRAME", data, b"\x04"].concat();
                let sum: u32 = body.iter().copied().map(u32::from).sum();
                [body, format!("{:02X}", !sum & 0xFF).into()].concat()
            }
            (Example::Echo, false) => [b"\x02RCV_FRAME", data, b"\x03"].concat(),
            (Example::Counter, _) => [b"%QB0.1.0", data].concat(),
        }
    }

    fn own_frame(&self) -> Vec<u8> {
        let data = match self.example {
            Example::Counter => vec![self.count as u8],
            Example::Echo if self.received.is_empty() => vec![0; 4],
            Example::Echo if self.is_master => self.received.iter().map(|byte| !byte).collect(),
            Example::Echo => self.received.clone(),
        };
        self.frame(self.is_master, &data)
    }
}

impl Peer for Gm7 {
    fn hear(&mut self, byte: u8) -> Vec<u8> {
        let data_range = if self.example == Example::Echo { 10..14 } else { 8..9 };
        let length = self.frame(!self.is_master, &vec![0; data_range.len()]).len();
        self.input.push(byte);
        self.input.drain(..self.input.len().saturating_sub(length));
        let Some(data) = self
            .input
            .get(data_range)
            .filter(|data| self.frame(!self.is_master, data) == self.input)
        else {
            return Vec::new();
        };
        if self.received != data {
            tracing::info!("received {data:02X?}");
        }
        self.received = data.into();
        self.input.clear();
        self.count += 1;
        if self.is_master { Vec::new() } else { self.own_frame() }
    }

    fn tick(&mut self) -> Vec<u8> {
        if self.is_master { self.own_frame() } else { Vec::new() }
    }
}
