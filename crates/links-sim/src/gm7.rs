use crate::peer::Peer;

/// The examples in sections 8.2.4 and 8.2.5 of the GM7's manual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Example {
    /// Four bytes go to the slave and back, and the master inverts them.
    Echo,
    /// One byte goes each way, with no header or tail, and each side counts its own up.
    Counter,
}

/// A GM7 that runs one side of an example.
pub struct Gm7 {
    example: Example,
    is_master: bool,
    heard: Vec<u8>,
    /// The array of the last frame that it has taken.
    pub received: Vec<u8>,
    /// How many it has taken.
    pub count: usize,
}

impl Gm7 {
    /// It has taken no frame yet.
    pub fn new(example: Example, is_master: bool) -> Self {
        Self { example, is_master, heard: Vec::new(), received: Vec::new(), count: 0 }
    }

    fn frame(&self, of_master: bool, data: &[u8]) -> Vec<u8> {
        match (self.example, of_master) {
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
        let place = if self.example == Example::Echo { 10..14 } else { 8..9 };
        let length = self.frame(!self.is_master, &vec![0; place.len()]).len();
        self.heard.push(byte);
        self.heard.drain(..self.heard.len().saturating_sub(length));
        let Some(data) =
            self.heard.get(place).filter(|data| self.frame(!self.is_master, data) == self.heard)
        else {
            return Vec::new();
        };
        if self.received != data {
            tracing::info!("received {data:02X?}");
        }
        (self.received, self.heard, self.count) = (data.into(), Vec::new(), self.count + 1);
        if self.is_master { Vec::new() } else { self.own_frame() }
    }

    fn tick(&mut self) -> Vec<u8> {
        if self.is_master { self.own_frame() } else { Vec::new() }
    }
}
