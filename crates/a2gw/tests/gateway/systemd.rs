//! The gateway as a service: the notify protocol, credentials, and the health check.

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use tempfile::TempDir;
use tokio::net::UnixDatagram;

use crate::broker::Cable;
use crate::process::{a2gw, finish, with_timeout};
use crate::site::{QUICK_TIMEOUT, Site};

const WATCHDOG_PING: &str = "WATCHDOG=1";

/// systemd's end of the notify socket.
struct Manager(UnixDatagram, TempDir);

impl Manager {
    async fn start(tags: &str) -> (Self, Site) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("notify");
        let manager = Self(UnixDatagram::bind(&path).unwrap(), folder);
        let socket = ("NOTIFY_SOCKET", path.to_str().unwrap());
        let variables = [socket, ("WATCHDOG_USEC", "4000000"), QUICK_TIMEOUT];
        (manager, Site::start_with(tags, &variables, |_| {}).await)
    }

    async fn next(&self) -> String {
        let mut buffer = [0; 256];
        let count = self.0.recv(&mut buffer).await.unwrap();
        str::from_utf8(&buffer[..count]).unwrap().trim_end().to_owned()
    }

    async fn until(&self, message: &str) {
        with_timeout(async { while self.next().await != message {} }).await;
    }
}

#[tokio::test]
async fn systemd_hears_of_the_start_a_reload_the_devices_and_the_stop() {
    let (manager, mut site) = Manager::start("").await;
    manager.until("READY=1").await;
    site.gateway.signal(Signal::SIGHUP);
    manager.until("RELOADING=1").await;
    manager.until("READY=1").await;

    // A dead controller is no reason to restart the gateway.
    manager.until(WATCHDOG_PING).await;
    site.boiler(|boiler| boiler.powered = false);
    manager.until("STATUS=0 of 1 devices online").await;
    manager.until(WATCHDOG_PING).await;
    site.gateway.signal(Signal::SIGTERM);
    manager.until("STOPPING=1").await;
    assert_eq!(site.gateway.exit_status().await, Some(0));
}

#[tokio::test]
async fn a_stuck_port_starves_the_watchdog_and_fails_the_health_check() {
    let key = r#"ok = { address = "K1", pulse = "100ms", writable = true }"#;
    let (manager, site) = Manager::start(key).await;
    let health = async || finish(&mut a2gw(&["health", &site.http.address])).await;
    assert_eq!(health().await, (0, "ok\n".into(), String::new()));

    // Opening a pipe blocks until someone reads it, as a dying SD card would.
    let record = site.folder.path().join("releases/tty.0.K1");
    nix::unistd::mkfifo(&record, Mode::S_IRWXU).unwrap();
    let _press = site.http.begin("PUT", "/api/v1/devices/boiler/tags/ok", r#"{"value": 1}"#).await;
    manager.until("STATUS=port cellar is stuck").await;
    let (status, _, errors) = health().await;
    assert!(status == 1 && errors.contains("`cellar` is stuck"), "{errors}");
    site.gateway.signal(Signal::SIGHUP);
    assert_eq!([manager.next().await, manager.next().await], ["RELOADING=1", "READY=1"]);

    std::fs::File::open(record).unwrap();
    manager.until(WATCHDOG_PING).await;
    assert_eq!(health().await.0, 0);
}

#[tokio::test]
async fn a_secrets_file_is_found_among_the_credentials() {
    let (Manager(_, folder), site) = Manager::start("").await;
    std::fs::write(folder.path().join("credentials_mqtt"), "secret\n").unwrap();
    let mut check = a2gw(&["check", "--config", "a2gw.toml"]);
    check.current_dir(&site.folder).env("A2GW__MQTT__USERNAME", "gw");
    check.env("A2GW__MQTT__PASSWORD_FILE", "credentials/mqtt");
    assert_eq!(finish(&mut check).await.0, 2);
    assert_eq!(finish(check.env("CREDENTIALS_DIRECTORY", folder.path())).await.0, 0);
}

/// Runs the unit's `ExecReload=` as systemd does: with the unit's folders, and no credentials.
#[tokio::test]
async fn systemctl_reload_needs_no_credentials_and_reports_a_bad_file() {
    let unit = include_str!("../../../../systemd/a2gw.service");
    assert!(unit.contains("\nRuntimeDirectory="));
    let commands = Vec::from_iter(unit.lines().filter_map(|line| line.strip_prefix("ExecReload=")));
    let [command] = commands[..] else { panic!("{commands:?}") };
    let arguments = Vec::from_iter(command.strip_prefix("/usr/bin/a2gw ").unwrap().split(' '));
    let (credentials, runtime) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let reload = async || finish(a2gw(&arguments).env("RUNTIME_DIRECTORY", runtime.path())).await;
    let (status, _, errors) = reload().await;
    assert!(status == 1 && errors.contains("no gateway answers"), "{errors}");

    std::fs::write(credentials.path().join("credentials_mqtt"), "secret\n").unwrap();
    let cable = Cable::to(None).await;
    let variables = [
        ("CREDENTIALS_DIRECTORY", credentials.path().to_str().unwrap()),
        ("RUNTIME_DIRECTORY", runtime.path().to_str().unwrap()),
        cable.variable(),
    ];
    let mqtt = "[mqtt]\nusername = 'gw'\npassword_file = 'credentials/mqtt'\n";
    let site = Site::start_with(mqtt, &variables, |_| {}).await;
    let file = site.folder.path().join("a2gw.toml");
    let valid = std::fs::read_to_string(&file).unwrap();
    for (from, to, words) in [
        ("username", "usernme", "usernme"),
        (
            "credentials/mqtt",
            "credentials/new",
            "mqtt.password_file: \"credentials/new\" was not there",
        ),
        ("http.listen", "data_dir = 'elsewhere'\nhttp.listen", "needs a restart"),
    ] {
        std::fs::write(&file, valid.replace(from, to)).unwrap();
        let (status, _, errors) = reload().await;
        assert!(status == 1 && errors.contains(words), "{errors}");
    }
    std::fs::write(&file, valid.replace("pump =", "fan =")).unwrap();
    assert_eq!(reload().await, (0, "reloaded\n".into(), String::new()));
    assert_eq!(site.http.get("/api/v1/devices/boiler/tags/fan").await.status, 200);
}
