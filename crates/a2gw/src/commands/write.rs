use std::io::{self, Write};
use std::{str::FromStr, time::Duration};

use a2gw_core::internal::Poll;
use a2gw_core::{Address as _, Caller, Input, Outcome, WriteResult};
use a2gw_drivers::Endpoint;
use a2gw_drivers::alpha2::Target;
use alpha2::{Area, Station};

use super::read::format_value;
use crate::direct::{LineArgs, Session};
use crate::failure::Failure;
use crate::protocols::alpha2::plain_tag;

/// So long that the tags are read only once, which is all that a write needs.
const POLL_PERIOD: Duration = Duration::from_secs(3600);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A serial device, tcp://host:port or rfc2217://host:port
    port: Endpoint,

    /// Such as CB1=on, CW5=550, clock=now or run=false; a time switch is JSON
    #[arg(value_name = "ADDRESS=VALUE", required = true)]
    values: Vec<Assignment>,

    /// The controller's station
    #[arg(long, value_name = "N", default_value = "0")]
    station: Station,

    /// Print the result as JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    line: LineArgs,
}

/// An `ADDRESS=VALUE` argument.
#[derive(Clone)]
pub(super) struct Assignment(pub(super) Target, pub(super) Input);

impl FromStr for Assignment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (target, value) = text.split_once('=').ok_or("write it as CW5=550 or CB1=on")?;
        let (target, input): (Target, _) = (target.parse()?, Input::typed(value));
        Ok(match (target.address(), &input) {
            (Some(cw), Input::Value(value))
                if cw.area() == Area::CommunicationWord && value.is_object() =>
            {
                Self(Target::TimeSwitch(cw), input)
            }
            _ => Self(target, input),
        })
    }
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        let (mut tags, mut values) = (Vec::new(), Vec::new());
        for Assignment(target, input) in &self.values {
            let tag = plain_tag(*target, Poll::Every(POLL_PERIOD))
                .filter(|_| target.write_cost().is_some());
            let (name, _, mut options) =
                tag.ok_or_else(|| Failure::Usage(format!("{target} can only be read")))?;
            options.writable = true;
            // Check the value now, so that a mistake is reported before the port is opened.
            options
                .raw(target.kind(), input)
                .map_err(|why| Failure::Usage(format!("{target}: {why}")))?;
            values.push((name.clone(), input.clone()));
            tags.push((name, *target, options));
        }
        let line = self.line.connection(self.port.clone())?;
        let session = Session::open(&line, line.driver(), self.station, tags).await?;
        let values: Vec<_> = values.iter().map(|(name, input)| (&**name, input.clone())).collect();
        let result = session
            .device
            .write(&Caller::new("command", "line").splitting(), &values)
            .result()
            .await;
        session.close().await;

        self.print(&result)?;
        let outcome = <&str>::from(result.outcome);
        let message = format!("{outcome}: {}", result.detail.unwrap_or_default());
        match result.outcome {
            Outcome::Confirmed | Outcome::Overridden | Outcome::Accepted => Ok(()),
            Outcome::Invalid | Outcome::Forbidden => Err(Failure::Usage(message)),
            _ => Err(Failure::Runtime(message)),
        }
    }

    fn print(&self, result: &WriteResult) -> io::Result<()> {
        let out = &mut io::stdout().lock();
        if self.json {
            return writeln!(out, "{}", result.for_several());
        }
        writeln!(out, "{}", <&str>::from(result.outcome))?;
        result
            .values
            .iter()
            .try_for_each(|(address, value)| writeln!(out, "{address} = {}", format_value(value)))
    }
}
