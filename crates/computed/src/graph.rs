//! Carries new readings through the formulas and the totals that depend on them, into the cache.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use a2gw_core::internal::{Freshness, Reading, ReadingFeed, Readings};
use a2gw_core::{Device, Gateway, Quality, Raw, Tag};
use tokio::task::coop::consume_budget;

use crate::due::Due;
use crate::formula::Input;
use crate::total::{Ledger, Total};
use crate::{ActivePlan, Formula, Plan, Rule, TagId};

pub(crate) struct Graph {
    plan: Arc<Plan>,
    gateway: Gateway,
    devices: Vec<Arc<Device>>,
    /// The first nodes are the plan's computations, in its order. The tags that are read follow.
    nodes: Vec<Node>,
    node_of: HashMap<TagId, usize>,
    due: Due,
}

struct Node {
    id: TagId,
    tag: Arc<Tag>,
    reading: Reading,
    /// The reading's value, if there are dependents. It is converted once for all of them.
    value: Option<Input>,
    inputs: Vec<usize>,
    /// The nodes of [`Computation::read_together`](crate::Computation::read_together).
    read_together: Vec<Arc<[usize]>>,
    /// The nodes that have this one as an input.
    dependents: Vec<usize>,
    /// A formula's result, or why it has none. `None` once an input's value has changed.
    result: Option<Result<Raw, Arc<str>>>,
}

impl Graph {
    pub(crate) fn empty(gateway: &Gateway) -> Self {
        let (plan, devices, nodes, node_of, due) = Default::default();
        Self { plan, gateway: gateway.clone(), devices, nodes, node_of, due }
    }

    /// `None` if the devices are not those of the plan.
    pub(crate) fn new(ActivePlan { plan, devices }: ActivePlan, gateway: &Gateway) -> Option<Self> {
        let due = Due::all(plan.computations.len());
        let mut graph = Self { plan: Arc::clone(&plan), devices, due, ..Self::empty(gateway) };
        for computation in &plan.computations {
            graph.find_or_add(computation.output)?;
        }
        for (index, computation) in plan.computations.iter().enumerate() {
            for &input in &computation.inputs {
                let input = graph.find_or_add(input)?;
                graph.nodes[index].inputs.push(input);
                graph.nodes[input].dependents.push(index);
            }
        }
        // A long chain of formulas shares one set.
        let mut sets = HashMap::new();
        for (index, computation) in plan.computations.iter().enumerate() {
            for set in &computation.read_together {
                let nodes =
                    || set.iter().filter_map(|tag| graph.node_of.get(tag).copied()).collect();
                let nodes = sets.entry(Arc::as_ptr(set).addr()).or_insert_with(nodes);
                graph.nodes[index].read_together.push(Arc::clone(nodes));
            }
        }
        Some(graph)
    }

    fn find_or_add(&mut self, id: TagId) -> Option<usize> {
        if let Some(&known) = self.node_of.get(&id) {
            return Some(known);
        }
        let tag = Arc::clone(self.devices.get(id.device)?.tags().get(id.tag)?);
        self.nodes.push(Node {
            id,
            tag,
            reading: Reading::WAITING,
            value: None,
            inputs: Vec::new(),
            read_together: Vec::new(),
            dependents: Vec::new(),
            result: None,
        });
        self.node_of.insert(id, self.nodes.len() - 1);
        Some(self.nodes.len() - 1)
    }

    /// The totals, each under the number of its node.
    pub(crate) fn totals(&self) -> impl Iterator<Item = (usize, Total)> {
        self.plan.computations.iter().enumerate().filter_map(|(index, computation)| {
            let (Rule::Total(method), node) = (&computation.rule, &self.nodes[index]) else {
                return None;
            };
            let input = &self.nodes[*node.inputs.first()?];
            let (tag, input_identity) = (Arc::clone(&node.tag), self.identity(input));
            Some((
                index,
                Total { tag, method: *method, input: Arc::clone(&input.tag), input_identity },
            ))
        })
    }

    /// A tag's address. For a computed tag, its definition without its inputs' names, and the first
    /// addresses behind it, as in `=_ and not _ @CB3 @CB4`. Renaming equipment changes neither.
    fn identity(&self, node: &Node) -> String {
        const MAX_VISITED: usize = 100;
        let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
        let mut identity = String::new();
        for piece in node.tag.source().to_string().split_inclusive(is_separator) {
            let word = piece.trim_end_matches(is_separator);
            match node.inputs.iter().any(|&input| **self.nodes[input].tag.name() == *word) {
                true => identity.extend(["_", &piece[word.len()..]]),
                false => identity += piece,
            }
        }
        let mut behind = VecDeque::from(node.inputs.clone());
        for _ in 0..MAX_VISITED {
            let Some(input) = behind.pop_front().map(|input| &self.nodes[input]) else { break };
            behind.extend(&input.inputs);
            if !input.tag.is_computed() {
                identity.extend([" @", input.tag.address()]);
            }
        }
        identity
    }

    /// Takes the present state of the tags that are read, and has `feed` pass on all later ones.
    pub(crate) fn follow(&mut self, feed: &ReadingFeed) {
        let mut by_device = BTreeMap::<_, Vec<_>>::new();
        for Node { id, .. } in &self.nodes[self.plan.computations.len()..] {
            by_device.entry(id.device).or_default().push(id.tag);
        }
        for (device, tags) in by_device {
            self.take(feed.follow(&self.devices[device], device, &tags));
        }
    }

    /// Notes new readings. [`update`](Self::update) has to follow before any others are noted.
    pub(crate) fn take(&mut self, Readings { device, tags }: Readings) {
        for (tag, reading) in tags {
            if let Some(&node) = self.node_of.get(&TagId { device, tag }) {
                self.set(node, reading);
            }
        }
    }

    /// Has the next [`update`](Self::update) show what the ledger now holds for these totals.
    pub(crate) fn refresh(&mut self, totals: impl IntoIterator<Item = usize>) {
        totals.into_iter().for_each(|total| self.due.insert(total));
    }

    /// Computes all that is due, inputs first. Each device gets its results as one change, so no
    /// one sees a formula that is ahead of another.
    pub(crate) async fn update(&mut self, ledger: &mut Ledger) {
        let plan = Arc::clone(&self.plan);
        let mut results = BTreeMap::<_, Vec<_>>::new();
        while let Some(index) = self.due.pop_first() {
            let computation = &plan.computations[index];
            let reading = match &computation.rule {
                Rule::Formula(formula) => self.evaluate(index, formula),
                Rule::Total(_) => {
                    let input = self.nodes[index].inputs.first();
                    input.and_then(|&input| ledger.count(index, &self.nodes[input].reading))
                }
            };
            if let Some(reading) = reading {
                let TagId { device, tag } = computation.output;
                results.entry(device).or_default().push((tag, reading.clone()));
                self.set(index, reading);
            }
            // Each formula's work is bounded, but there can be very many.
            consume_budget().await;
        }
        for (device, readings) in results {
            self.devices[device].store_computed(readings);
        }
    }

    fn set(&mut self, index: usize, reading: Reading) {
        let node = &mut self.nodes[index];
        let has_moved = node.reading.raw != reading.raw;
        if has_moved && !node.dependents.is_empty() {
            node.value = reading.raw.as_ref().map(|raw| Input::new(&node.tag.options().value(raw)));
        }
        node.reading = reading;
        for position in 0..self.nodes[index].dependents.len() {
            let dependent = self.nodes[index].dependents[position];
            self.nodes[dependent].result.take_if(|_| has_moved);
            self.due.insert(dependent);
        }
    }

    /// A formula's new state. `None` if it keeps its present one.
    fn evaluate(&mut self, index: usize, formula: &Formula) -> Option<Reading> {
        let node = &self.nodes[index];
        let inputs = || node.inputs.iter().map(|&input| &self.nodes[input]);
        let mut reading = combined(&inputs());
        let is_torn = node.read_together.iter().any(|set| self.is_torn(set));
        if is_torn || inputs().any(|input| input.reading.raw.is_none()) {
            return without_new_value(&node.reading, reading);
        }
        let is_good = reading.quality == Quality::Good;
        let result = node.result.clone().unwrap_or_else(|| {
            let values = inputs().filter_map(|input| input.value.as_ref());
            formula.evaluate(values, node.tag.kind(), node.tag.options()).map_err(Into::into)
        });
        match &result {
            Ok(raw) => {
                reading.raw = Some(raw.clone());
                reading.time.get_or_insert_with(|| self.gateway.now());
            }
            Err(why) => {
                (reading.raw, reading.time) = (node.reading.raw.clone(), node.reading.time);
                if is_good {
                    (reading.quality, reading.detail) = (Quality::Refused, Some(Arc::clone(why)));
                }
            }
        }
        self.nodes[index].result = Some(result);
        Some(reading)
    }

    /// Whether the tags' values come from different frames, as after the read-back of one of them.
    fn is_torn(&self, set: &[usize]) -> bool {
        let mut times = set.iter().map(|&node| self.nodes[node].reading.time);
        let first = times.next();
        times.any(|time| Some(time) != first)
    }
}

/// The state of a formula that has to keep its value, as its inputs make no new one yet.
fn without_new_value(present: &Reading, inputs: Reading) -> Option<Reading> {
    if inputs.quality != Quality::Good {
        return Some(Reading { raw: present.raw.clone(), time: present.time, ..inputs });
    }
    // An input whose address has a faster tag expires sooner than the formula's period. Each of
    // its reads puts that off.
    let (present_freshness, until) = (present.freshness?, inputs.freshness?.until);
    let freshness = Some(Freshness { until, ..present_freshness });
    (until > present_freshness.until).then(|| Reading { freshness, ..present.clone() })
}

/// The worst quality and the oldest time of the inputs, with no value.
fn combined<'a>(inputs: &(impl Iterator<Item = &'a Node> + Clone)) -> Reading {
    let readings = || inputs.clone().map(|input| &input.reading);
    let worst = inputs.clone().max_by_key(|input| severity(input.reading.quality));
    let freshness =
        readings().filter_map(|reading| reading.freshness).reduce(|one, other| Freshness {
            // The formula's value holds from the latest read on, until the first input expires.
            since: one.since.max(other.since),
            until: one.until.min(other.until),
        });
    let quality = worst.map_or(Quality::Good, |input| input.reading.quality);
    Reading {
        raw: None,
        quality,
        detail: worst.and_then(|input| {
            // Along a chain of formulas, the tag that has the cause is named already.
            let detail = input.reading.detail.clone()?;
            let with_name = || format!("`{}`: {detail}", input.tag.name()).into();
            Some(if detail.starts_with('`') { Arc::clone(&detail) } else { with_name() })
        }),
        time: readings().filter_map(|reading| reading.time).min(),
        freshness: freshness.filter(|_| matches!(quality, Quality::Good | Quality::SensorFault)),
    }
}

fn severity(quality: Quality) -> u8 {
    match quality {
        Quality::Good => 0,
        Quality::Stale => 1,
        Quality::Waiting => 2,
        Quality::SensorFault => 3,
        Quality::Refused => 4,
        Quality::Offline => 5,
    }
}
