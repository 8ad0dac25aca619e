//! The baseline: a poller with frames of a fixed size. Like a2gw, it sends a write before the next
//! poll.

use std::sync::Arc;

use alpha2::{Address, Decoder, Exchange, Progress, Request, Station, Value, ValueType};
use anyhow::{Result, ensure};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Duration, Instant, sleep_until};
use tokio_serial::SerialStream;

use crate::plant::Plant;

pub(crate) struct Poller {
    writes: mpsc::Sender<(i16, oneshot::Sender<()>)>,
    /// When each poll's reply was complete.
    pub(crate) replies: Arc<Mutex<Vec<Instant>>>,
    _polling: JoinSet<Result<()>>,
}

impl Poller {
    pub(crate) fn start(
        plant: &Plant,
        addresses: &[Address],
        frame_size: usize,
        period: Duration,
    ) -> Result<Self> {
        let port = SerialStream::open(&tokio_serial::new(plant.path.to_string_lossy(), 9600))?;
        let frames = addresses.chunks(frame_size).map(read).collect::<Result<_>>()?;
        let (writes, queue) = mpsc::channel(1);
        let (mut polling, replies) = (JoinSet::new(), Arc::default());
        polling.spawn(poll(port, frames, period, queue, Arc::clone(&replies)));
        Ok(Self { writes, replies, _polling: polling })
    }

    /// Writes CW1, and reads it back.
    pub(crate) async fn put(&self, value: i16) -> Result<()> {
        let (done, finished) = oneshot::channel();
        self.writes.send((value, done)).await?;
        Ok(finished.await?)
    }
}

async fn poll(
    mut port: SerialStream,
    frames: Vec<Request>,
    period: Duration,
    mut writes: mpsc::Receiver<(i16, oneshot::Sender<()>)>,
    replies: Arc<Mutex<Vec<Instant>>>,
) -> Result<()> {
    let target = "CW1".parse()?;
    let mut round_start = Instant::now();
    loop {
        for frame in &frames {
            while let Some((value, done)) = tokio::select! {
                biased;
                write = writes.recv() => write,
                () = sleep_until(round_start) => None,
            } {
                let write = Request::write(Station::default(), &[(target, Value::Word(value))])?;
                exchange(&mut port, &write).await?;
                exchange(&mut port, &read(&[target])?).await?;
                let _ = done.send(());
            }
            exchange(&mut port, frame).await?;
            replies.lock().push(Instant::now());
        }
        round_start += period;
    }
}

fn read(addresses: &[Address]) -> Result<Request> {
    let items: Vec<_> = addresses.iter().map(|&each| (each, ValueType::of(each.area()))).collect();
    Ok(Request::read(Station::default(), &items)?)
}

async fn exchange(port: &mut SerialStream, request: &Request) -> Result<()> {
    port.write_all(&request.encode()).await?;
    let mut exchange = Exchange::new(request);
    let mut decoder = Decoder::default();
    let mut buffer = [0; 256];
    loop {
        let count = AsyncReadExt::read(port, &mut buffer).await?;
        ensure!(count > 0, "the line has hung up");
        decoder.push(&buffer[..count]);
        for frame in decoder.by_ref() {
            if let Progress::Done(result) = exchange.accept(&frame?) {
                return Ok(result.map(drop)?);
            }
        }
    }
}
