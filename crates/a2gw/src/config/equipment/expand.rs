//! Reads the templates and the equipment, and adds the tags that they make to the tree.

use std::collections::HashMap;

use a2gw_computed::Syntax;
use a2gw_core::internal::{EntityOptions, Equipment, EquipmentKind};
use a2gw_core::{Name, did_you_mean};
use a2gw_mqtt::check_equipment_entity;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};

use super::Instance;
use super::shift::shift_tag;
use crate::config::added_tags::add_tags;
use crate::config::budget::Budget;
use crate::config::home_assistant::HomeAssistantEntry;
use crate::config::problem::Problem;
use crate::config::tag_table::TagEntry;
use crate::config::tree::{Content, Node, TableForm};
use crate::config::{Findings, Problems};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TemplateTable {
    /// What the equipment is, which decides the roles of its tags.
    kind: Option<EquipmentKind>,
    /// How the equipment appears in Home Assistant, or `false` to leave it out.
    home_assistant: Option<HomeAssistantEntry>,
    /// The tags that each piece of equipment gets, as `NAME_PART`.
    // They are copied as they stand.
    #[serde(rename = "tags")]
    #[schemars(with = "IndexMap<Name, TagEntry>")]
    _tags: IgnoredAny,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { template = \"shutter\", shift = 16 }")]
pub(crate) struct InstanceTable {
    /// The name of a `[templates.NAME]`, whose tags it gets.
    template: Option<String>,
    /// What the equipment is. By default it is the template's `kind`.
    kind: Option<EquipmentKind>,
    /// The title of its card. It also goes before each tag's label.
    label: Option<String>,
    /// How the equipment appears in Home Assistant, or `false` to leave it out.
    home_assistant: Option<HomeAssistantEntry>,
    /// Is added to the number of each CB and CW in the template, and to each `modbus_address`.
    #[serde(default)]
    shift: i64,
    /// For a role or a name in the template: the device's tag that it stands for, as in `{
    /// temperature = "flow" }`.
    #[serde(default)]
    tags: IndexMap<Name, Name>,
}

struct Template {
    kind: Option<EquipmentKind>,
    home_assistant: Option<HomeAssistantEntry>,
    tags: Vec<Name>,
    is_used: bool,
}

struct Expander<'a, 'tree> {
    templates: IndexMap<Name, Template>,
    findings: &'a mut Findings<'tree>,
    budget: &'a mut Budget,
    /// The new tags of the device at hand.
    made: Vec<(String, Node)>,
    /// Its first instance of each template at each shift.
    placed: HashMap<(String, i64), Name>,
}

/// The error means that the configuration is too large.
pub(crate) fn expand(
    tree: &mut Node,
    budget: &mut Budget,
    problems: &mut Problems,
) -> Result<Vec<Instance>, Problem> {
    let mut findings = Findings::new(tree, std::mem::take(problems));
    let expanded = Expander::new(&mut findings, budget).expand_devices();
    *problems = findings.finish();
    let mut all = Vec::new();
    for ExpandedDevice { name, instances, tags } in expanded? {
        if let Some(device) = tree.child_mut("devices").and_then(|all| all.child_mut(&name)) {
            add_tags(device, tags, &format!("devices.{name}"), problems);
        }
        all.extend(instances);
    }
    Ok(all)
}

struct ExpandedDevice {
    name: Name,
    instances: Vec<Instance>,
    tags: Vec<(String, Node)>,
}

impl<'a, 'tree> Expander<'a, 'tree> {
    fn new(findings: &'a mut Findings<'tree>, budget: &'a mut Budget) -> Self {
        let tables: IndexMap<_, TemplateTable> = findings.read_each("templates");
        let template = |(name, TemplateTable { kind, home_assistant, .. }): (Name, _)| {
            let tags = findings.names(&["templates", &name, "tags"]);
            (name, Template { kind, home_assistant, tags, is_used: false })
        };
        let templates = tables.into_iter().map(template).collect();
        Self { templates, findings, budget, made: Vec::new(), placed: HashMap::new() }
    }

    fn expand_devices(mut self) -> Result<Vec<ExpandedDevice>, Problem> {
        let mut devices = Vec::new();
        for (device, _) in self.findings.tree().entries_at(&["devices"]) {
            let Ok(device) = device.parse::<Name>() else { continue };
            let mut instances = Vec::new();
            for name in self.findings.names(&["devices", &device, "equipment"]) {
                instances.extend(self.expand_instance(&device, &name));
                let origin = self.findings.origin(&["devices", &device, "equipment", &name]);
                self.budget.check().map_err(|problem| problem.at(origin))?;
            }
            self.placed.clear();
            devices.push(ExpandedDevice {
                name: device,
                instances,
                tags: std::mem::take(&mut self.made),
            });
        }
        for (name, template) in self.templates.iter().filter(|(_, template)| !template.is_used) {
            template.tags.iter().for_each(|tag| check_unused(name, tag, self.findings));
        }
        Ok(devices)
    }

    /// `None` after an error.
    fn expand_instance(&mut self, device: &Name, name: &Name) -> Option<Instance> {
        let path = ["devices", device, "equipment", name];
        let table: InstanceTable = self.findings.read(&path)?;
        let (kind, template_tags) = self.find_template(&path, &table)?;
        let equipment = Equipment {
            name: name.clone(),
            label: table.label.clone(),
            kind,
            parts: Vec::new(),
            made_tags: Vec::new(),
            home_assistant: self.entity_options(&path, &table, kind),
        };
        let mut instance = Instance { device: device.clone(), equipment };
        let own_tags: Vec<_> =
            template_tags.iter().filter(|part| !table.tags.contains_key(*part)).collect();
        self.make_tags(&mut instance, &table, &own_tags);
        self.check_given_names(&path, &table, kind, &template_tags);
        instance.equipment.parts.extend(table.tags);
        Some(instance)
    }

    /// The instance's own `home_assistant`, or else its template's.
    fn entity_options(
        &mut self,
        path: &[&str],
        table: &InstanceTable,
        kind: Option<EquipmentKind>,
    ) -> EntityOptions {
        let template = table.template.as_deref().unwrap_or_default();
        let (entry, path) = match &table.home_assistant {
            Some(own) => (Some(own), path),
            None => {
                let inherited =
                    self.templates.get(template).and_then(|it| it.home_assistant.as_ref());
                (inherited, &["templates", template][..])
            }
        };
        let options = entry.map(HomeAssistantEntry::options).unwrap_or_default();
        let checked = check_equipment_entity(kind, &options).map_err(|why| ("home_assistant", why));
        self.findings.check(path, checked);
        options
    }

    /// The instance's kind, and the names of its template's tags.
    fn find_template(
        &mut self,
        path: &[&str],
        table: &InstanceTable,
    ) -> Option<(Option<EquipmentKind>, Vec<Name>)> {
        let tree = self.findings.tree();
        let configured = || tree.entries_at(&["templates"]).map(|(name, _)| name);
        let found = match table.template.as_deref() {
            _ if !(-899..=899).contains(&table.shift) => {
                Err(("shift", "is too large for any address".into()))
            }
            None if table.kind.is_none() => {
                Err(("template", "give a `template`, a `kind`, or both".into()))
            }
            None => Ok((table.kind, Vec::new())),
            Some(name) => match self.templates.get_mut(name) {
                Some(template) => {
                    template.is_used = true;
                    Ok((table.kind.or(template.kind), template.tags.clone()))
                }
                // It has an error of its own.
                None if configured().any(|known| known == name) => return None,
                None => {
                    let hint = did_you_mean(name, configured());
                    Err(("template", format!("there is no table [templates.{name:.64}]; {hint}")))
                }
            },
        };
        self.findings.check(path, found)
    }

    /// Makes the instance's tags for these parts of its template.
    fn make_tags(&mut self, instance: &mut Instance, table: &InstanceTable, parts: &[&Name]) {
        let (device, name) = (instance.device.clone(), instance.equipment.name.clone());
        let (path, template) =
            (["devices", &device, "equipment", &name], table.template.as_deref());
        let (template, shift) = (template.unwrap_or_default(), table.shift);
        let with_shift = if shift == 0 { String::new() } else { format!(", with shift {shift}") };
        let here = self.findings.origin(&path);
        let source = (self.findings.origin(&["templates", template]))
            .used_by(format!("in the template `{template}`, for `{name}` at {here}{with_shift}"));
        let mut has_addresses = false;
        for &part in parts {
            let Some(node) = self.findings.tree().find(&["templates", template, "tags", part])
            else {
                continue;
            };
            let Ok(tag) = format!("{name}_{part}").parse::<Name>() else {
                let fix =
                    format!("the name of its tag `{name}_{part}` is too long; shorten either half");
                self.findings.error(&path, fix);
                continue;
            };
            let mut node = as_table(node.copy_from(&source));
            has_addresses |= shift_tag(&mut node, shift);
            label_tag(&mut node, &instance.equipment, part);
            self.budget.spend_on(&tag, &node);
            self.made.push((tag.to_string(), node));
            instance.equipment.parts.push((part.clone(), tag.clone()));
            instance.equipment.made_tags.push(tag);
        }
        if !has_addresses && shift != 0 {
            let warning = "has no effect, as it moves only CB, CW and `modbus_address`";
            self.findings.warn(&[&path[..], &["shift"]].concat(), warning);
        } else if has_addresses
            && let Some(other) = self.placed.insert((template.into(), shift), name.clone())
        {
            let warning = format!(
                "has the same template and `shift` as `{other}`, and so the same addresses"
            );
            self.findings.warn(&path, warning);
        }
    }

    /// Refuses each key of the instance's `tags` that nothing would use.
    fn check_given_names(
        &mut self,
        path: &[&str],
        table: &InstanceTable,
        kind: Option<EquipmentKind>,
        template_tags: &[Name],
    ) {
        let mut known: Vec<&str> = template_tags.iter().map(|name| &**name).collect();
        known.extend(kind.into_iter().flat_map(EquipmentKind::roles).map(|role| role.name));
        let tags = ["templates", table.template.as_deref().unwrap_or_default(), "tags"];
        let tree = self.findings.tree();
        for name in table.tags.keys().filter(|name| !known.contains(&&***name)) {
            if !tree.entries_at(&tags).any(|(_, tag)| uses_name(tag, name)) {
                let hint = did_you_mean(name, known.iter().copied());
                let message = format!("is neither a role nor a name in the template; {hint}");
                self.findings.reject_key(&[path, &["tags", name]].concat(), Problem::new(message));
            }
        }
    }
}

/// A tag that is only its address has no room for a label.
fn as_table(tag: Node) -> Node {
    if tag.as_text().is_none() {
        return tag;
    }
    let origin = tag.origin.clone();
    Node::table([("address".into(), tag)].into(), TableForm::Closed, origin)
}

/// Puts the equipment's label before the tag's own, so that an alarm says which of six shutters it is about.
fn label_tag(tag: &mut Node, equipment: &Equipment, part: &str) {
    let own = tag.find(&["label"]).map(Node::as_text);
    let label = match (&equipment.label, own) {
        (None, None) | (_, Some(None)) => return,
        (title, own) => format!(
            "{}: {}",
            title.as_deref().unwrap_or(&equipment.name),
            own.flatten().unwrap_or(part)
        ),
    };
    if tag.as_table_mut().is_some() {
        let origin = tag.origin_of(&["label"]).clone();
        *tag.entry("label", &origin) = Node::new(Content::Text(label.into()), origin.clone());
    }
}

/// Whether a tag's formula or total has this word in it.
fn uses_name(tag: &Node, name: &str) -> bool {
    let inputs = tag.entries_at(&["total"]).map(|(_, input)| input).chain(tag.find(&["formula"]));
    let is_in = |text: &str| {
        text.trim() == name
            || text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
    };
    inputs.filter_map(Node::as_text).any(is_in)
}

/// Finds the errors in a template's tag that do not depend on a device.
fn check_unused(template: &str, tag: &str, findings: &mut Findings<'_>) {
    let path = ["templates", template, "tags", tag];
    if let Some(TagEntry(table)) = findings.read(&path)
        && let Some(Err(why)) = table.formula.map(|formula| Syntax::parse(&formula, &|_| true))
    {
        findings.error(&[&path[..], &["formula"]].concat(), why.to_string());
    }
}
