use std::io::{self, Write};
use std::time::Duration;

use a2gw_core::internal::Poll;
use a2gw_core::{Address as _, Event, Interval, Quality, Sample};
use a2gw_drivers::Endpoint;
use a2gw_drivers::alpha2::{Alpha2, Target};
use alpha2::{Area, Station};
use indexmap::IndexSet;
use serde_json::Value;

use crate::direct::{Connection, LineArgs, Scanner, Session};
use crate::failure::Failure;
use crate::protocols::alpha2::{default_options, plain_tag};
use crate::signals::StopSignals;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A serial device, tcp://host:port or rfc2217://host:port
    port: Endpoint,

    /// Such as I1, AI1, CW5, clock, display or 'display[2,7]:decimal4.1'
    #[arg(value_name = "ADDRESS", required = true)]
    addresses: Vec<Target>,

    /// The controller's station
    #[arg(long, value_name = "N", default_value = "0")]
    station: Station,

    /// Print each sample as a line of JSON
    #[arg(long)]
    json: bool,

    /// Keep reading, and print each change until Ctrl-C
    #[arg(long)]
    watch: bool,

    /// How often to read with --watch
    #[arg(long, value_name = "TIME", default_value = "500ms", requires = "watch")]
    poll: Interval,

    #[command(flatten)]
    line: LineArgs,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        if let Some(target) = self.addresses.iter().find(|target| target.read_cost().is_none()) {
            return Err(Failure::Usage(format!("`{target}` cannot be read: it is write-only")));
        }
        let line = self.line.connection(self.port.clone())?;
        let (targets, driver) = self.typed_targets(&line).await?;
        let tag = |(index, target)| {
            let mut options = default_options(target);
            options.poll = self.poll.0;
            // A value that is printed once must not go stale while another address times out.
            options.stale_after = (!self.watch).then_some(Duration::from_secs(3600));
            let name = plain_tag(target, Poll::Every(self.poll.0)).map(|(name, ..)| name);
            Some((name.or_else(|| format!("cut{}", index + 1).parse().ok())?, target, options))
        };
        let tags = targets.into_iter().enumerate().filter_map(tag).collect();
        let mut session = Session::open(&line, driver, self.station, tags).await?;
        // A cut goes on waiting while its screen is not shown, and then has a detail.
        let is_read =
            |sample: &Sample| sample.quality != Quality::Waiting || sample.detail.is_some();
        session.until(|device| device.snapshot().samples.iter().all(is_read)).await?;
        let result =
            if self.watch { self.watch(&mut session).await } else { self.print_once(&session) };
        session.close().await;
        result
    }

    /// The addresses with their types. The controller has to be asked which CW are time switches.
    async fn typed_targets(
        &self,
        line: &Connection,
    ) -> Result<(IndexSet<Target>, Alpha2), Failure> {
        let addresses = self.addresses.iter().filter_map(|target| target.address());
        let words: Vec<_> = addresses.filter(|at| at.area() == Area::CommunicationWord).collect();
        if words.is_empty() {
            return Ok((self.addresses.iter().copied().collect(), line.driver()));
        }
        let mut scanner = Scanner::open(line).await?;
        let found = scanner.identify(self.station, &words).await?;
        let typed = |&target: &Target| {
            found
                .iter()
                .map(|&(identified, _)| identified)
                .find(|each| each.address() == target.address())
                .unwrap_or(target)
        };
        Ok((self.addresses.iter().map(typed).collect(), scanner.close().await))
    }

    fn print_once(&self, session: &Session) -> Result<(), Failure> {
        let samples = session.device.snapshot().samples;
        samples.iter().try_for_each(|sample| self.print(sample))?;
        let bad = samples.iter().filter(|sample| sample.quality != Quality::Good);
        let bad: Vec<_> = bad.map(|sample| sample.tag.address()).collect();
        if bad.is_empty() {
            return Ok(());
        }
        Err(Failure::Runtime(format!("there is no good value for {}", bad.join(", "))))
    }

    async fn watch(&self, session: &mut Session) -> Result<(), Failure> {
        let mut signals = StopSignals::install()?;
        loop {
            let event: Event = tokio::select! {
                () = signals.next() => return Ok(()),
                event = session.changes.next() => event,
            };
            event.samples().try_for_each(|sample| self.print(sample))?;
        }
    }

    fn print(&self, sample: &Sample) -> io::Result<()> {
        let out = &mut io::stdout().lock();
        if self.json {
            return writeln!(out, "{}", serde_json::to_string(sample)?);
        }
        if self.watch {
            write!(out, "{:.3} ", jiff::ZonedDateTime::now().time())?;
        }
        write!(out, "{} = {}", sample.tag.address(), format_value(&sample.value()))?;
        if let Some(unit) = &sample.tag.options().unit {
            write!(out, " {unit}")?;
        }
        match (sample.quality, &sample.detail) {
            (Quality::Good, _) => writeln!(out),
            (quality, None) => writeln!(out, " ({})", <&str>::from(quality)),
            (quality, Some(detail)) => writeln!(out, " ({}: {detail})", <&str>::from(quality)),
        }
    }
}

/// Formats a value for the terminal. The display is printed line by line, between bars.
pub(super) fn format_value(value: &Value) -> String {
    match value {
        Value::String(text) if text.contains('\n') => {
            text.lines().map(|line| format!("\n  |{line}|")).collect()
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
