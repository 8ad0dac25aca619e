use std::io::{self, Write};
use std::{path::Path, sync::Arc};

use a2gw_core::Listen;
use a2gw_drivers::Endpoint;
use a2gw_mqtt::{Broker, MqttConfig};
use alpha2::Station;
use alpha2_sim::Line;
use clap::ValueEnum;

use crate::config::Config;
use crate::daemon::{self, Supervisor};
use crate::failure::Failure;
use crate::plant::{self, Plant};
use crate::trace::TraceArg;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the dashboard, REST and WebSocket listen
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    http: Listen,

    /// Where Modbus TCP listens
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5020")]
    modbus: Listen,

    /// A broker to publish to, such as mqtt://127.0.0.1:1883
    #[arg(long, value_name = "URL")]
    mqtt: Option<Broker>,

    /// Announce the plant to Home Assistant through that broker
    #[arg(long, requires = "mqtt")]
    home_assistant: bool,

    #[command(flatten)]
    trace: TraceArg,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        let mut config = Config::built_in(plant::CONFIGURATION)?;
        // A container has no /tmp.
        let parent =
            std::env::var_os("STATE_DIRECTORY").map_or_else(std::env::temp_dir, Into::into);
        let folder = tempfile::Builder::new().prefix("a2gw-demo-").tempdir_in(&parent);
        let folder =
            folder.inspect_err(|error| tracing::warn!("the demo keeps no history: {error}")).ok();
        config.data_dir = folder.as_ref().map(|folder| folder.path().into());
        config.http.listen = self.http;
        if let Some(modbus) = &mut config.modbus {
            modbus.listen = self.modbus;
        }
        if let Some(url) = self.mqtt.clone() {
            let mqtt = config.mqtt.insert(MqttConfig::default());
            (mqtt.url, mqtt.home_assistant) = (url, self.home_assistant);
            mqtt.prepare(Path::new(""))
                .map_err(|(_, why)| Failure::Usage(format!("--mqtt: {why}")))?;
        }
        for port in &mut config.ports {
            let controllers = port.spec.devices.iter().filter_map(|device| {
                let mut controller = plant::controller(Station::new(device.station).ok()?);
                Plant::from_str(&device.name, true).ok()?.install(&mut controller);
                Some(controller)
            });
            let line = Line::new(port.transport.framing.baud, controllers);
            port.transport.endpoint = Endpoint::InProcess(Arc::new(move || line.connect()));
        }
        // The demo goes on even if its standard output is closed.
        daemon::run(config, None, &self.trace.start()?, |services| drop(self.print_tour(services)))
            .await
    }

    /// Prints what to try.
    fn print_tour(&self, services: &Supervisor) -> io::Result<()> {
        let http = services.address("http").unwrap_or(self.http.0);
        let out = &mut io::stdout().lock();
        let boiler = format!("http://{http}/api/v1/devices/boiler");
        writeln!(
            out,
            "\nA simulated boiler, greenhouse, pump station and three shutters are running on two serial lines.\n\
             Ctrl-C stops the demo.\n\n\
             The dashboard\n  \
               http://{http}/\n\n\
             REST: read the flow temperature, raise the set point, and watch it follow\n  \
               curl {boiler}/tags/flow\n  \
               curl -X PUT -d '{{\"value\": 65}}' {boiler}/tags/setpoint\n  \
               curl '{boiler}/tags/flow/history?from=-1m&step=5s&format=csv'\n  \
               curl {boiler}/tags/screen\n  \
               curl http://{http}/api/v1/devices\n\n\
             A formula, a total, and an action of one shutter\n  \
               curl {boiler}/tags/spread\n  \
               curl {boiler}/tags/burner_hours\n  \
               curl -X PUT -d '{{\"value\": true}}' http://{http}/api/v1/devices/shutters/tags/study_shade\n\n\
             WebSocket: every change, as it happens\n  \
               python3 -m websockets 'ws://{http}/api/v1/ws?tags=boiler/*'\n"
        )?;
        if let Some(modbus) = services.address("modbus") {
            let (host, port) = (modbus.ip(), modbus.port());
            writeln!(
                out,
                "Modbus: the set point is register 4 of unit 1, in tenths of a degree\n  \
                   mbpoll -1 -0 -a 1 -r 4 -p {port} {host}\n  \
                   mbpoll -1 -0 -a 1 -r 4 -p {port} {host} 600\n"
            )?;
        }
        let (heading, broker) = match &self.mqtt {
            Some(url) => ("MQTT", format!(" -h {} -p {}", url.host(), url.port())),
            None => {
                ("MQTT, once you add `--mqtt mqtt://127.0.0.1:1883` and a broker", String::new())
            }
        };
        writeln!(
            out,
            "{heading}\n  \
               mosquitto_sub{broker} -v -t 'a2gw/#'\n  \
               mosquitto_pub{broker} -t a2gw/greenhouse/tags/lights/set -m ON\n"
        )
    }
}
