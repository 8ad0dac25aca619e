//! Links the formulas and the totals to their inputs, which may be on any device.

use std::collections::{HashMap, HashSet};

use a2gw_computed::{Compiler, Computation, FormulaError, Method, Plan, Reference, Rule, Syntax};
use a2gw_computed::{TagId, inputs_first};
use a2gw_core::{Kind, Name};

use super::equipment::Instance;
use super::tag_directory::{Missing, TagDirectory};
use super::total::TotalTable;
use super::tree::Node;
use super::{Findings, read_together};

/// What linking has found out about one device.
pub(super) struct DeviceLinks {
    /// One for each of its computed tags.
    pub(super) definitions: Vec<String>,
    pub(super) read_together: Vec<Vec<usize>>,
    /// The tags on which the alarm of a formula depends.
    pub(super) alarm_inputs: Vec<usize>,
}

/// The plan, and the links of each device in the directory. They are of no use after an error.
pub(super) fn link(
    directory: &TagDirectory<'_>,
    instances: &[Instance],
    findings: &mut Findings<'_>,
) -> (Plan, Vec<DeviceLinks>) {
    let made_by = instances.iter().flat_map(|instance| {
        instance.equipment.made_tags.iter().map(move |tag| ((&instance.device, tag), instance))
    });
    let mut linker =
        Linker { directory, made_by: made_by.collect(), compiler: Compiler::default(), findings };
    let (mut computations, mut definitions) = (Vec::new(), Vec::new());
    for (device, entry) in directory.devices.iter().enumerate() {
        let first = entry.spec.tags.len() + entry.spec.actions.len();
        for tag in first..first + entry.spec.computed_tags.len() {
            let (computation, definition) = linker.link(TagId { device, tag }).unzip();
            computations.extend(computation);
            definitions.push(definition.unwrap_or_default());
        }
    }
    let (mut computations, cycles) = inputs_first(computations);
    cycles.iter().for_each(|cycle| linker.report_cycle(cycle));
    let sets = read_together::assign(&mut computations, directory, findings);

    let devices = directory.devices.iter().map(|entry| entry.spec.name.clone()).collect();
    let mut definitions = definitions.into_iter();
    let of_devices = directory.devices.iter().zip(sets).zip(alarm_inputs(&computations, directory));
    let links = of_devices.map(|((entry, read_together), alarm_inputs)| DeviceLinks {
        definitions: definitions.by_ref().take(entry.spec.computed_tags.len()).collect(),
        read_together,
        alarm_inputs,
    });
    (Plan { devices, computations }, links.collect())
}

/// For each device: its tags that lead to a formula with an alarm. The computations must be sorted.
fn alarm_inputs(computations: &[Computation], directory: &TagDirectory<'_>) -> Vec<Vec<usize>> {
    let mut inputs = HashSet::new();
    for Computation { output, inputs: own, rule, .. } in computations.iter().rev() {
        let has_alarm = directory.facts(*output).options.alarm.is_some() || inputs.contains(output);
        if has_alarm && matches!(rule, Rule::Formula(_)) {
            inputs.extend(own.iter().copied());
        }
    }
    let mut by_device = vec![Vec::new(); directory.devices.len()];
    inputs.into_iter().for_each(|TagId { device, tag }| by_device[device].push(tag));
    by_device
}

struct Linker<'a, 'tree> {
    directory: &'a TagDirectory<'a>,
    /// By device and tag: the equipment whose template has made that tag.
    made_by: HashMap<(&'a Name, &'a Name), &'a Instance>,
    compiler: Compiler,
    findings: &'a mut Findings<'tree>,
}

/// A computation, and its definition in the names of the tags that it uses.
type Linked = (Computation, String);

impl Linker<'_, '_> {
    /// `None` after an error.
    fn link(&mut self, output: TagId) -> Option<Linked> {
        if self.findings.is_full() {
            return None;
        }
        let path = self.directory.path(output, "formula");
        let (path, linked) = match self.findings.tree().find(&path).and_then(Node::as_text) {
            Some(formula) => (path, self.formula(output, formula)),
            None => {
                let path = self.directory.path(output, "total");
                let table: TotalTable = self.findings.read(&path)?;
                let (method, input) = table.method().ok()?;
                (
                    path,
                    self.total(output, method, input).map_err(|why| Vec::from_iter(why.message())),
                )
            }
        };
        linked.map_err(|all| all.into_iter().for_each(|why| self.findings.error(&path, why))).ok()
    }

    /// The error is the messages to report, if any.
    fn formula(&mut self, output: TagId, text: &str) -> Result<Linked, Vec<String>> {
        let one = |error: FormulaError| vec![error.to_string()];
        let syntax =
            Syntax::parse(text, &|name| self.find(output, None, name).is_ok()).map_err(one)?;
        let (mut inputs, mut errors) = (Vec::new(), Vec::new());
        for reference in &syntax.references {
            match self.find(output, reference.device.as_deref(), &reference.tag) {
                Ok(input) => {
                    let facts = self.directory.facts(input);
                    errors.extend(syntax.check_input(reference, facts.kind, facts.options).err());
                    inputs.push(input);
                }
                Err(missing) => {
                    let message =
                        missing.message().map(|why| self.hyphen_hint(output, text).unwrap_or(why));
                    errors.extend(message.map(|why| syntax.error_at(reference, why)));
                }
            }
        }
        let own = self.directory.facts(output);
        errors.extend(syntax.check_results(own.kind, own.options).err());
        if !errors.is_empty() || inputs.len() < syntax.references.len() {
            return Err(errors.iter().map(ToString::to_string).collect());
        }
        let rule = Rule::Formula(self.compiler.compile(&syntax).map_err(one)?);
        let names = inputs.iter().map(|&input| self.directory.name_from(output.device, input));
        let definition = syntax.with_names(names);
        Ok((Computation { output, inputs, rule, read_together: Vec::new() }, definition))
    }

    fn total(&self, output: TagId, method: Method, name: &str) -> Result<Linked, Missing> {
        let input = match name.strip_prefix("devices.").and_then(|rest| rest.split_once('.')) {
            Some((device, tag)) => self.find(output, Some(device), tag)?,
            None => self.find(output, None, name)?,
        };
        let facts = self.directory.facts(input);
        let (suits, needed) = match method.needs_bit() {
            true => (facts.kind == Kind::Bit, "a bit, such as a formula with `type = \"bit\"`"),
            false => (facts.kind.is_numeric() && facts.options.meaning.is_none(), "a number"),
        };
        if !suits {
            return Err(Missing::Unknown(format!(
                "`{name}` does not suit `{method}`, which needs {needed}"
            )));
        }
        let definition = format!("{method}({})", self.directory.name_from(output.device, input));
        let (inputs, rule) = (vec![input], Rule::Total(method));
        Ok((Computation { output, inputs, rule, read_together: Vec::new() }, definition))
    }

    /// The input that a name stands for in the computation of `output`.
    fn find(&self, output: TagId, device: Option<&str>, name: &str) -> Result<TagId, Missing> {
        let input = match device {
            Some(device) => self.directory.tag(self.directory.device(device)?, name, &[])?,
            None => self.find_on_own_device(output, name)?,
        };
        match self.directory.facts(input).is_readable {
            true => Ok(input),
            false => {
                Err(Missing::Unknown(format!("`{name}` can only be written, so it has no value")))
            }
        }
    }

    /// In a template, the names of the equipment's parts come before those of the device's tags.
    fn find_on_own_device(&self, output: TagId, name: &str) -> Result<TagId, Missing> {
        let key =
            (&self.directory.devices[output.device].spec.name, self.directory.facts(output).name);
        let Some(instance) = self.made_by.get(&key) else {
            return self.directory.tag(output.device, name, &[]);
        };
        match instance.equipment.tag_of(name) {
            // If that tag is missing, the equipment has an error.
            Some(tag) => self.directory.tag(output.device, tag, &[]).map_err(|_| Missing::Faulty),
            None => {
                let parts: Vec<_> =
                    instance.equipment.parts.iter().map(|(part, _)| &**part).collect();
                self.directory.tag(output.device, name, &parts)
            }
        }
    }

    /// Jinja reads a `-` in a name as a minus.
    fn hyphen_hint(&self, output: TagId, text: &str) -> Option<String> {
        let is_named = |name: &&Name| name.contains('-') && text.contains(&***name);
        let own = self.directory.devices[output.device].spec;
        if let Some(tag) = own.tag_options().map(|(name, _)| name).find(is_named) {
            return Some(format!("a `-` is a minus here; write devices['{}']['{tag}']", own.name));
        }
        let device = self.directory.devices.iter().map(|entry| &entry.spec.name).find(is_named)?;
        let is_dotted = text.contains(&format!("devices.{device}"));
        is_dotted.then(|| format!("a `-` is a minus here; write devices['{device}']"))
    }

    fn report_cycle(&mut self, cycle: &[TagId]) {
        const MAX_NAMED: usize = 10;
        let Some(&first) = cycle.first() else { return };
        let names =
            cycle.iter().take(MAX_NAMED).map(|&tag| self.directory.name_from(first.device, tag));
        let mut names: Vec<_> = names.map(|name| format!("`{name}`")).collect();
        names.extend((cycle.len() > MAX_NAMED).then(|| "…".into()));
        let message = format!(
            "it depends on itself: {} uses {}; break the cycle",
            names.join(" uses "),
            names[0]
        );
        let path = self.directory.path(first, "formula");
        let Some(text) = self.findings.tree().find(&path).and_then(Node::as_text) else {
            return self.findings.error(&self.directory.path(first, "total"), message);
        };
        let next = cycle.get(1).unwrap_or(&first);
        let with_column = Syntax::parse(text, &|_| true).ok().and_then(|syntax| {
            let is_next = |to: &&Reference| {
                self.find(first, to.device.as_deref(), &to.tag).is_ok_and(|input| input == *next)
            };
            Some(syntax.error_at(syntax.references.iter().find(is_next)?, &message).to_string())
        });
        self.findings.error(&path, with_column.unwrap_or(message));
    }
}
