//! What is to be computed from what.

use std::{collections::HashMap, sync::Arc};

use a2gw_core::{Device, Gateway, Name};

use crate::{Formula, Method};

/// Further cycles are not reported.
const MAX_CYCLES: usize = 20;

/// A tag, by its device's index in [`Plan::devices`] and its own index among that device's tags.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the type's description covers both")]
pub struct TagId {
    pub device: usize,
    pub tag: usize,
}

/// All the formulas and totals of a configuration.
#[derive(Default)]
pub struct Plan {
    /// The names of the devices.
    pub devices: Vec<Name>,
    /// Each comes after those that compute its inputs.
    pub computations: Vec<Computation>,
}

/// A plan with the devices that it was made for. A reload replaces devices, and the new ones may
/// number their tags otherwise.
#[derive(Clone, Default)]
pub struct ActivePlan {
    pub(crate) plan: Arc<Plan>,
    pub(crate) devices: Vec<Arc<Device>>,
}

/// How one tag gets its value.
pub struct Computation {
    /// The tag.
    pub output: TagId,
    /// A formula's references in their order, or a total's one input.
    pub inputs: Vec<TagId>,
    /// What is done with the inputs.
    pub rule: Rule,
    /// The sets of tags that it depends on, even through other formulas, and that are polled in one
    /// frame. It waits while a set has values from different frames.
    pub read_together: Vec<Arc<[TagId]>>,
}

/// The two kinds of computation.
#[expect(missing_docs, reason = "the names say it all")]
pub enum Rule {
    Formula(Formula),
    Total(Method),
}

impl Plan {
    /// Call this while the gateway has the ports of the plan's own configuration.
    pub fn activate(self: &Arc<Self>, gateway: &Gateway) -> ActivePlan {
        let devices = self.devices.iter().map_while(|name| gateway.find_device(name)).collect();
        ActivePlan { plan: Arc::clone(self), devices }
    }

    /// Whether any tag is a total, and so needs a file.
    pub fn has_totals(&self) -> bool {
        self.computations.iter().any(|computation| matches!(computation.rule, Rule::Total(_)))
    }
}

/// Sorts the computations so that each follows its inputs. Also returns each cycle, as the tags in
/// it, each of which has the next as an input. With a cycle, the order is of no use.
pub fn inputs_first(computations: Vec<Computation>) -> (Vec<Computation>, Vec<Vec<TagId>>) {
    let outputs: Vec<_> = computations.iter().map(|computation| computation.output).collect();
    let mut unvisited: HashMap<_, _> = outputs.iter().copied().zip(computations).collect();
    let (mut sorted, mut cycles) = (Vec::with_capacity(outputs.len()), Vec::new());
    // A chain of formulas can be too long for recursion. Each entry of the path has the index of
    // the input to visit next.
    let (mut path, mut on_path) = (Vec::<(Computation, usize)>::new(), HashMap::new());
    for start in outputs {
        let mut next = Some(start);
        while next.is_some() || !path.is_empty() {
            if let Some(computation) = next.and_then(|tag| unvisited.remove(&tag)) {
                on_path.insert(computation.output, path.len());
                path.push((computation, 0));
            } else if let Some(&depth) = next.and_then(|tag| on_path.get(&tag))
                && cycles.len() < MAX_CYCLES
            {
                cycles.push(path[depth..].iter().map(|(member, _)| member.output).collect());
            }
            next = path.last_mut().and_then(|(computation, input)| {
                *input += 1;
                computation.inputs.get(*input - 1).copied()
            });
            if let Some((finished, _)) = path.pop_if(|_| next.is_none()) {
                on_path.remove(&finished.output);
                sorted.push(finished);
            }
        }
    }
    (sorted, cycles)
}
