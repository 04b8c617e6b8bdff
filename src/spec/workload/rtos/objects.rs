//! Makes objects of the stacks and the heap's blocks that a run has shown.
//!
//! They mostly lie inside variables, such as FreeRTOS's `ucHeap`, which keep only the rest of their
//! bytes. A declared object and an output keep all of theirs.

use std::sync::Arc;

use super::{NamedBytes, RtosLayout};
use crate::file::text::printable;
use crate::spec::spelling::SymbolSpellings;
use crate::spec::workload::symbols::{ObjectAddresses, object, unique};
use crate::spec::workload::{Object, ObjectRole, Workload};
use crate::spec::{Named, Platform};
use crate::units::{Address, AddressRange};

/// What the names of such objects start with.
const PREFIXES: [&str; 3] = ["stack:", "tcb:", "heap:"];

pub(in crate::spec::workload) fn add_objects(workload: &mut Workload, platform: &Platform) {
    // The heap and the stack have no places yet, and must stay last.
    let rooms = if workload.image.is_some() { 2 } else { 0 };
    let rooms = workload.objects.split_off(workload.objects.len() - rooms);
    let reloaded = !workload.given.names_only;
    if workload.awaits_threads() {
        // Until then, the workload may name any such object.
        let empty = AddressRange::between(Address(0), Address(0));
        let keys = workload.document.keys().into_iter();
        for name in keys.filter(|key| PREFIXES.iter().any(|prefix| key.starts_with(prefix))) {
            workload.objects.entry(name).or_insert(object(empty, ObjectRole::Part, reloaded));
        }
    } else if let Some(layout) = &workload.threads {
        let parts = usable_parts(layout, &workload.objects, platform, reloaded);
        carve(&mut workload.objects, parts, Arc::make_mut(&mut workload.document.spellings));
    }
    workload.objects.extend(rooms);
}

/// The layout's objects that lie in a memory, and take no bytes that must keep their name.
fn usable_parts(
    layout: &RtosLayout,
    objects: &Named<Object>,
    platform: &Platform,
    reloaded: bool,
) -> Named<Object> {
    let yields = |it: &Object| {
        matches!(it.role, ObjectRole::Variable | ObjectRole::Section) && !it.is_output()
    };
    let mut taken = ObjectAddresses::of(objects.values().filter(|it| !yields(it)));
    let mut parts = Named::new();
    for NamedBytes { name, base, size } in &layout.objects {
        let Some(span) = AddressRange::new(Address(*base), *size) else { continue };
        let is_held = platform.memories.values().any(|memory| memory.span.covers(span));
        if is_held && taken.gaps(span) == [span] {
            taken.add(span);
            let is_taken = objects.contains_key(name) || parts.contains_key(name);
            let name = unique(&printable(name), is_taken, span.base());
            parts.insert(name, object(span, ObjectRole::Part, reloaded));
        }
    }
    parts
}

/// Adds the `parts`, and takes their bytes from the other objects. The largest piece that is left
/// of one keeps its name. If none is left, that name stands for its first part.
fn carve(objects: &mut Named<Object>, mut parts: Named<Object>, spellings: &mut SymbolSpellings) {
    let taken = ObjectAddresses::of(parts.values());
    for (name, whole) in std::mem::take(objects) {
        let mut rest = taken.gaps(whole.span);
        if rest == [whole.span] {
            objects.insert(name, whole);
            continue;
        }
        let first = parts.iter_mut().find(|(_, part)| part.span.overlaps(whole.span));
        if let Some((new, part)) = first.filter(|_| rest.is_empty()) {
            spellings.objects.rename(&name, new);
            // A whole variable stays one, which has a source line, and which a linker can move.
            if part.span == whole.span {
                let mangled = spellings.mangled.get(&name).unwrap_or(&name).clone();
                spellings.mangled.insert(new.clone(), mangled);
                part.role = whole.role;
            }
        }
        rest.sort_by_key(|span| std::cmp::Reverse(span.size()));
        let role = if whole.role == ObjectRole::Variable { ObjectRole::Part } else { whole.role };
        for (index, span) in rest.into_iter().enumerate() {
            let piece = Object { span, role, ..whole.clone() };
            objects.insert(unique(&name, index > 0, span.base()), piece);
        }
    }
    objects.extend(parts);
}
