use std::io::{self, Write};

use a2gw_core::did_you_mean;
use tokio::task::JoinSet;

use crate::config::Source;
use crate::failure::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,

    /// Test only [notify.NAME]
    name: Option<String>,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        let mut destinations = self.config.load()?.notify;
        if destinations.is_empty() {
            let fix = "the configuration has no [notify.NAME]; add one, with `service` and `url`";
            return Err(Failure::Usage(fix.into()));
        }
        if let Some(wanted) = self.name.as_deref() {
            let hint = did_you_mean(wanted, destinations.keys().map(|name| &**name));
            destinations.retain(|name, _| **name == *wanted);
            if destinations.is_empty() {
                return Err(Failure::Usage(format!("there is no [notify.{wanted:.64}]; {hint}")));
            }
        }
        let (count, mut failures, mut tests) = (destinations.len(), 0, JoinSet::new());
        for (name, config) in destinations {
            tests.spawn(async move {
                let result = a2gw_push::send_test(&name, &config).await;
                (format!("{name} ({})", config.server()), result)
            });
        }
        while let Some(ended) = tests.join_next().await {
            match ended.map_err(io::Error::other)? {
                (destination, Ok(answer)) => {
                    writeln!(io::stdout(), "{destination}: sent; {answer}")?;
                }
                (destination, Err(why)) => {
                    failures += 1;
                    writeln!(io::stdout(), "{destination}: FAILED; {why}")?;
                }
            }
        }
        match failures {
            0 => Ok(()),
            _ => Err(Failure::Runtime(format!("{failures} of {count} tests have failed"))),
        }
    }
}
