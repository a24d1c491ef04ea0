//! Joining the functions up, and following every path that a message can take, to find the faults
//! that would otherwise wait for the run.

use std::collections::HashSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::directory::{Directory, Draft};
use super::rules::{Class, Heading, Onward, Place, Spec, Target};
use crate::graph::{NodeId, Setup};

pub(super) fn survey(draft: &Draft, setup: &mut Setup) -> Directory {
    let mut directory = Directory::default();
    let own: Vec<_> = draft
        .functions
        .iter()
        .map(|(node, spec)| list(*node, spec, &mut directory, setup))
        .collect();
    let specs: FxHashMap<_, _> = draft.functions.iter().map(|(node, spec)| (*node, spec)).collect();
    let mut broken = HashSet::new();
    for ((node, spec), own) in draft.functions.iter().zip(own) {
        let mut place = Place { own, edges: Vec::new(), server: None };
        for (kind, label) in &spec.next {
            match directory.find(&place.own.pattern, label) {
                Ok(to) if is_request_to_server(spec, specs[&to.node]) => place.server = Some(to),
                Ok(to) if to.node == *node => {}
                Ok(to) => place.edges.push((kind.clone(), to)),
                Err(cause) => {
                    setup.of(*node).fault(format_args!(
                        "its edge `{}` leads nowhere: {cause}",
                        kind.escape_debug()
                    ));
                    broken.insert(*node);
                }
            }
        }
        directory.places.insert(*node, place);
    }

    let mut walk =
        Walk { draft, specs, directory: &directory, seen: HashSet::new(), waiting: Vec::new() };
    for (node, spec) in &draft.functions {
        setup.of(*node).check("carry", walk.begin(*node, spec));
    }
    while let Some((node, heading)) = walk.waiting.pop() {
        if let Err(cause) = walk.visit(node, &heading, setup)
            && !broken.contains(&node)
        {
            setup.of(node).fault(cause);
        }
    }
    directory
}

fn is_request_to_server(from: &Spec, to: &Spec) -> bool {
    matches!((&from.class, &to.class), (Class::Request { .. }, Class::Respond { .. }))
}

fn list(node: NodeId, spec: &Spec, directory: &mut Directory, setup: &mut Setup) -> Target {
    let name = setup.name_of(node).to_owned();
    let pattern = spec.pattern.as_deref().unwrap_or(name.split_once('/').unwrap_or_default().0);
    let label = name.strip_prefix(pattern).and_then(|rest| rest.strip_prefix('/')).unwrap_or(&name);
    // With no host it has a fault already.
    let host = setup.outputs_of(node).first().copied().unwrap_or(node);
    let own = Target { node, host, pattern: pattern.into() };
    directory.by_label.entry(pattern.into()).or_default().insert(label.into(), own.clone());
    for (listing, service) in &spec.serves {
        let services = directory.services.entry(listing.clone()).or_default();
        if services.insert(service.clone(), own.clone()).is_some() {
            setup.of(node).fault(format_args!(
                "another function is the service `{}` too",
                service.escape_debug()
            ));
        }
    }
    directory.by_name.insert(name, own.clone());
    own
}

struct Walk<'a> {
    draft: &'a Draft,
    specs: FxHashMap<NodeId, &'a Spec>,
    directory: &'a Directory,
    seen: HashSet<(NodeId, Heading)>,
    waiting: Vec<(NodeId, Heading)>,
}

impl Walk<'_> {
    fn begin(&mut self, node: NodeId, spec: &Spec) -> Result<(), String> {
        let Class::Start { message, schedule, .. } = &spec.class else { return Ok(()) };
        let own = &self.directory.places[&node].own;
        let mut carried = vec![None; usize::from(schedule.carry.is_empty())];
        for carry in &schedule.carry {
            carried
                .push(Some((self.directory.find(&own.pattern, &carry.to)?, carry.message.clone())));
        }
        let heading = |carried| {
            (node, Heading { kind: message.clone(), previous: own.pattern.clone(), carried })
        };
        self.waiting.extend(carried.into_iter().map(heading));
        Ok(())
    }

    fn go(&mut self, from: &Place, (to, kind): Onward, heading: &Heading) {
        let next =
            (to.node, Heading { kind, previous: from.own.pattern.clone(), ..heading.clone() });
        if self.seen.insert(next.clone()) {
            self.waiting.push(next);
        }
    }

    fn visit(&mut self, node: NodeId, heading: &Heading, setup: &mut Setup) -> Result<(), String> {
        let (spec, place, kind) = (self.specs[&node], &self.directory.places[&node], &heading.kind);
        if self.has_method(spec, kind)? {
            // It may send anything along any edge.
            for (kind, to) in &place.edges {
                self.go(place, (to.clone(), kind.clone()), heading);
            }
            return Ok(());
        }
        let addressee = spec.addressee(place, heading, self.directory);
        let mut note = |outcome: Result<(), String>| {
            outcome.unwrap_or_else(|cause| setup.of(node).fault(cause))
        };
        let onward = match &spec.class {
            Class::Finish => return Ok(()),
            Class::Respond { .. } => {
                return Err(
                    "a message reaches it that is no request, and it has no one to answer".into()
                );
            }
            Class::Transfer { .. } => addressee?.map_or_else(|| place.edge(""), Ok)?,
            Class::Start { message, .. } => place.edge(message)?,
            Class::Request { then, bypass, .. } => {
                match addressee {
                    Ok(Some((server, operation))) => self.serve(&server, &operation, node, setup),
                    other => note(other.map(drop)),
                }
                if !then.is_empty() && !bypass {
                    time(spec, place, Ok(then), setup);
                }
                spec.onward(place, kind)?
            }
            Class::Process => {
                time(spec, place, spec.operation_for(kind), setup);
                spec.onward(place, kind)?
            }
            Class::Measure { .. } | Class::Custom(_) => spec.onward(place, kind)?,
        };
        self.go(place, onward, heading);
        Ok(())
    }

    fn serve(&self, server: &Target, operation: &Arc<str>, client: NodeId, setup: &mut Setup) {
        let (spec, place) = (self.specs[&server.node], &self.directory.places[&server.node]);
        match self.has_method(spec, operation) {
            Ok(true) => {}
            Ok(false) if matches!(spec.class, Class::Respond { .. }) => {
                time(spec, place, spec.operation_for(operation), setup)
            }
            Ok(false) => {
                let name = setup.name_of(server.node).escape_debug().to_string();
                setup.of(client).fault(format_args!(
                    "its server `{name}` is of the class {}, not srvRsp",
                    spec.class.name()
                ));
            }
            Err(cause) => setup.of(server.node).fault(cause),
        }
    }

    fn has_method(&self, spec: &Spec, kind: &str) -> Result<bool, String> {
        let (Some(method), class) = (spec.method_for(kind), spec.class.name()) else {
            return Ok(false);
        };
        if self.draft.methods.contains_key(&(class.to_owned(), method.to_owned())) {
            return Ok(true);
        }
        let (class, method) = (class.escape_debug(), method.escape_debug());
        Err(format!(
            "the class `{class}` has no method `{method}`; a Rust program can add one with `Builder::method`"
        ))
    }
}

/// Reports an operation that is not known, or has no timing where the function runs.
fn time(spec: &Spec, place: &Place, operation: Result<&str, String>, setup: &mut Setup) {
    let Target { node, host, .. } = place.own;
    let timed = operation
        .and_then(|operation| setup.check_work(host, spec.accelerator.as_deref(), operation));
    if let Err(cause) = timed {
        setup.of(node).fault(cause);
    }
}
