//! What saving a text would do: its errors, its differences, and the load that it puts on each line.

use std::collections::BTreeMap;

use a2gw_core::{DeviceSpec, Gateway, Name, TagOptions};
use serde::Serialize;
use utoipa::ToSchema;

use super::{entries, secrets, tables};
use crate::config::{AnyAddress, Config, Edit, PortSetup, Remark, Source};

/// What saving would do.
#[derive(Default, Serialize, ToSchema)]
pub(super) struct Review {
    /// The text can be saved if there are none.
    pub(super) errors: Vec<Remark>,
    pub(super) warnings: Vec<Remark>,
    /// A unified diff from the file to the text, with no secret in it. It is empty if they are equal.
    diff: String,
    /// The keys that are added, changed or removed.
    pub(super) keys: Vec<String>,
    /// The predicted load of each polled line. It is empty if there are errors, as are the lists of tags.
    lines: Vec<LineLoad>,
    /// The tags that clients would lose, as `device/tag`.
    removed_tags: Vec<String>,
    /// The tags that would become writable.
    newly_writable: Vec<String>,
    /// The writable tags that would get another address, scale, range, pulse, names or `write_limit`.
    changed_writable: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct LineLoad {
    port: Name,
    /// The share of the time in which the line is busy, from 0 to 1.
    load: f64,
    /// Whether the periods would be longer than configured.
    overloaded: bool,
    /// The time between two reads of the address that is read least often.
    refresh_ms: Option<u64>,
}

/// A tag of a valid configuration, wherever it is defined.
#[derive(Serialize)]
pub(super) struct KnownTag {
    name: Name,
    /// `None` for a formula, a total or an action.
    address: Option<String>,
}

/// A text that has passed, ready to be saved.
pub(super) struct Valid {
    /// With its stored secrets.
    pub(super) complete: String,
    pub(super) config: Config,
}

/// Compares `edited`, in which the stored secrets are hidden, with the file's text. It blocks.
pub(super) fn review(
    source: &Source,
    gateway: &Gateway,
    stored: &str,
    edited: &str,
) -> (Review, Option<Valid>) {
    let (old, shown) = (secrets::hide(stored), secrets::hide_typed(edited));
    let [old_tables, new_tables] =
        [&old, &shown].map(|text| tables::parse(text).unwrap_or_default());
    let mut review = Review {
        diff: if old == shown {
            String::new()
        } else {
            diffy::create_patch(&old, &shown).to_string()
        },
        keys: tables::changed_keys(&old_tables, &new_tables),
        ..Review::default()
    };
    let complete = match secrets::restore(edited, stored) {
        Ok(complete) => complete,
        Err(error) => return (Review { errors: vec![error], ..review }, None),
    };
    let (config, problems) = match source.check_edit(&Edit {
        old: &entries::sound_part(&old),
        new: edited,
        complete: &complete,
    }) {
        Ok((config, warnings)) => (Some(config), warnings),
        Err(problems) => (None, problems),
    };
    [review.errors, review.warnings] = problems.remarks(&source.path);
    let Some(config) = config else { return (review, None) };

    if source.setup.is_none() && !(config.http.is_editing_on() && config.has_admin()) {
        let message = "once this is saved, the configuration can no longer be edited here";
        review.warnings.push(Remark::new("http.configure", message));
    }
    review.lines = config.ports.iter().filter(|port| port.is_polled).map(LineLoad::of).collect();
    review.compare_tags(&config, gateway);
    (review, Some(Valid { complete, config }))
}

impl Review {
    fn compare_tags(&mut self, config: &Config, gateway: &Gateway) {
        let running = gateway.devices();
        let running = running.iter().flat_map(|device| device.tags());
        let mut running: BTreeMap<_, _> =
            running.map(|tag| (format!("{}/{}", tag.device(), tag.name()), tag)).collect();
        for device in devices(config) {
            for (tag, address, options) in tags(device) {
                let name = format!("{}/{tag}", device.name);
                match running.remove(&name).filter(|old| old.options().writable) {
                    _ if !options.writable => {}
                    None => self.newly_writable.push(name),
                    Some(old)
                        if address.is_some_and(|address| address != old.address())
                            || !write_alike(old.options(), options) =>
                    {
                        self.changed_writable.push(name);
                    }
                    Some(_) => {}
                }
            }
        }
        self.removed_tags = running.into_keys().collect();
    }
}

/// Whether a client's write would have the same effect under both.
fn write_alike(a: &TagOptions, b: &TagOptions) -> bool {
    (&a.scaling, a.min, a.max, a.pulse, &a.meaning, &a.write_limit)
        == (&b.scaling, b.min, b.max, b.pulse, &b.meaning, &b.write_limit)
}

impl LineLoad {
    fn of(port: &PortSetup) -> Self {
        let forecast = port.spec.forecast();
        Self {
            port: port.spec.name.clone(),
            load: forecast.load,
            overloaded: forecast.stretch > 1.0,
            refresh_ms: forecast.refresh_time().map(|time| time.as_millis() as u64),
        }
    }
}

/// Each device's tags, including those of its tag list and its templates.
pub(super) fn tags_of(config: &Config) -> BTreeMap<Name, Vec<KnownTag>> {
    let known = |(name, address, _): (&Name, _, _)| KnownTag { name: name.clone(), address };
    devices(config).map(|device| (device.name.clone(), tags(device).map(known).collect())).collect()
}

fn devices(config: &Config) -> impl Iterator<Item = &DeviceSpec<AnyAddress>> {
    config.ports.iter().flat_map(|port| &port.spec.devices)
}

fn tags(
    device: &DeviceSpec<AnyAddress>,
) -> impl Iterator<Item = (&Name, Option<String>, &TagOptions)> {
    // The tags that have an address come first.
    let mut addresses = device.tags.iter().map(|(_, address, _)| address.to_string());
    device.tag_options().map(move |(name, options)| (name, addresses.next(), options))
}
