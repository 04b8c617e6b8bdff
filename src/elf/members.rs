//! Where the members of a variable lie, by the types in its DWARF.
//!
//! A path is written as in C: `_kernel.cpus[0].current`, or `pxCurrentTCB->pcTaskName`. After a
//! `->`, the offset counts from the address that the pointer holds.

use gimli::{AttributeValue, Operation, Unit};
use serde::{Deserialize, Serialize};

use super::Elf;
use super::debug_sections::{DebugSections, DwarfBytes};
use super::lines::{self, DwarfEntry, DwarfUnit};

/// Typedefs, qualifiers and unnamed members are followed this deep.
const MAX_DEPTH: usize = 16;

/// A part of a variable, or of what it points to.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) offset: u64,
    pub(crate) size: u64,
    pub(crate) is_pointer: bool,
}

enum PathStep<'p> {
    Field(&'p str),
    Index(u64),
    Dereference,
}

/// The steps of a path, after its variable. `None` if it is malformed.
fn steps(mut path: &str) -> Option<Vec<PathStep<'_>>> {
    let mut steps = Vec::new();
    while !path.is_empty() {
        if let Some(rest) = path.strip_prefix('[') {
            let (index, rest) = rest.split_once(']')?;
            steps.push(PathStep::Index(index.trim().parse().ok()?));
            path = rest;
            continue;
        }
        steps.extend(path.starts_with("->").then_some(PathStep::Dereference));
        let rest = path.strip_prefix("->").or_else(|| path.strip_prefix('.'))?;
        let (field, rest) = rest.split_at(rest.find(['.', '[', '-']).unwrap_or(rest.len()));
        steps.push(PathStep::Field(field));
        path = rest;
    }
    Some(steps)
}

/// An entry, with what is needed to follow its references.
#[derive(Clone)]
struct TypeEntry<'u, 'a> {
    unit: DwarfUnit<'u, 'a>,
    units: &'u [Unit<DwarfBytes<'a>>],
    entry: DwarfEntry<'a>,
}

impl TypeEntry<'_, '_> {
    fn has_name(&self, name: &str) -> bool {
        let own = lines::attribute(self.unit, self.units, &self.entry, gimli::DW_AT_name);
        let own = own.and_then(|(unit, own)| unit.attr_string(own).ok());
        own.is_some_and(|own| own.slice() == name.as_bytes())
    }

    fn number(&self, name: gimli::DwAt) -> Option<u64> {
        self.entry.attr_value(name)?.udata_value()
    }

    /// The type of a variable, a member, an element or a pointer's target, without its typedefs
    /// and qualifiers.
    fn inner_type(&self) -> Option<Self> {
        use gimli::{DW_TAG_atomic_type, DW_TAG_const_type, DW_TAG_restrict_type};
        use gimli::{DW_TAG_typedef, DW_TAG_volatile_type};
        let wrappers = [
            DW_TAG_typedef,
            DW_TAG_const_type,
            DW_TAG_volatile_type,
            DW_TAG_restrict_type,
            DW_TAG_atomic_type,
        ];
        let all = std::iter::successors(Some(self.clone()), |Self { unit, units, entry }| {
            let (unit, value) = lines::attribute(*unit, units, entry, gimli::DW_AT_type)?;
            let (unit, entry) = lines::referred(unit, units, value)?;
            Some(Self { unit, units, entry })
        });
        all.skip(1).take(MAX_DEPTH).find(|it| !wrappers.contains(&it.entry.tag()))
    }

    fn children(&self) -> Option<Vec<Self>> {
        let mut tree = self.unit.unit.entries_tree(Some(self.entry.offset())).ok()?;
        let (mut children, mut all) = (tree.root().ok()?.children(), Vec::new());
        while let Some(child) = children.next().ok()? {
            all.push(Self { entry: child.entry().clone(), ..*self });
        }
        Some(all)
    }

    fn is_pointer(&self) -> bool {
        self.entry.tag() == gimli::DW_TAG_pointer_type
    }

    /// The length of an array that has one dimension.
    fn length(&self) -> Option<u64> {
        let children = self.children().filter(|_| self.entry.tag() == gimli::DW_TAG_array_type)?;
        let [range] = &children[..] else { return None };
        let last = || range.number(gimli::DW_AT_upper_bound)?.checked_add(1);
        range.number(gimli::DW_AT_count).or_else(last)
    }

    fn size(&self, depth: usize) -> Option<u64> {
        let of_pointer = self.is_pointer().then(|| self.unit.encoding().address_size.into());
        let of_array =
            || self.length()?.checked_mul(self.inner_type()?.size(depth.checked_sub(1)?)?);
        self.number(gimli::DW_AT_byte_size).or(of_pointer).or_else(of_array)
    }

    /// The offset of a member in its structure. DWARF 2 gives it as an expression.
    fn offset(&self) -> Option<u64> {
        match self.entry.attr_value(gimli::DW_AT_data_member_location) {
            // A union's members have none, and neither has a bit field.
            None => self.entry.attr_value(gimli::DW_AT_bit_size).is_none().then_some(0),
            Some(AttributeValue::Exprloc(expression)) => {
                match expression.operations(self.unit.encoding()).next().ok()?? {
                    Operation::PlusConstant { value } => Some(value),
                    _ => None,
                }
            }
            Some(value) => value.udata_value(),
        }
    }

    /// A structure's member with its offset. It may lie in a base class or an unnamed member.
    fn field(&self, name: &str, depth: usize) -> Option<(u64, Self)> {
        let tags = [gimli::DW_TAG_member, gimli::DW_TAG_inheritance];
        let members = self.children()?.into_iter();
        members.filter(|it| tags.contains(&it.entry.tag())).find_map(|member| {
            let (offset, own_type) = (member.offset()?, member.inner_type()?);
            if member.entry.attr_value(gimli::DW_AT_name).is_some() {
                return member.has_name(name).then_some((offset, own_type));
            }
            let (inner, own_type) = own_type.field(name, depth.checked_sub(1)?)?;
            Some((offset.checked_add(inner)?, own_type))
        })
    }

    /// Follows a path from a variable.
    fn follow(&self, steps: &[PathStep<'_>]) -> Option<Member> {
        let (mut offset, mut reached) = (0u64, self.inner_type()?);
        for step in steps {
            (offset, reached) = match *step {
                PathStep::Field(name) => {
                    let (within, field) = reached.field(name, MAX_DEPTH)?;
                    (offset.checked_add(within)?, field)
                }
                PathStep::Index(index) => {
                    let element =
                        reached.inner_type().filter(|_| Some(index) < reached.length())?;
                    (offset.checked_add(index.checked_mul(element.size(MAX_DEPTH)?)?)?, element)
                }
                PathStep::Dereference => {
                    (0, reached.inner_type().filter(|_| reached.is_pointer())?)
                }
            };
        }
        Some(Member { offset, size: reached.size(MAX_DEPTH)?, is_pointer: reached.is_pointer() })
    }
}

impl Elf {
    /// Where the `path` from a variable leads. The answers are kept, so that a ledger has them.
    pub(crate) fn member(&self, variable: &str, path: &str) -> Option<Member> {
        let mut known = self.members.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let read = || self.read_member(variable, &steps(path)?);
        *known.entry(format!("{variable}{path}")).or_insert_with(read)
    }

    /// Each file that declares the variable describes it, but some know only a part of its type.
    fn read_member(&self, variable: &str, steps: &[PathStep<'_>]) -> Option<Member> {
        let own = DebugSections::of(&self.bytes);
        let linked = own.linked_file(&self.path);
        let sections = linked.as_deref().map_or(own, DebugSections::of);
        let dwarf = sections.dwarf(|id| Some(id.name()));
        let (units, address) = (&lines::units(&dwarf), self.label(&[variable])?.0);
        units.iter().map(|unit| unit.unit_ref(&dwarf)).find_map(|unit| {
            let root = unit.entry(unit.header.root_offset()).ok()?;
            let all = TypeEntry { unit, units, entry: root }.children()?.into_iter();
            all.filter(|it| it.entry.tag() == gimli::DW_TAG_variable && it.has_name(variable))
                .filter(|it| lines::address_of(unit, &it.entry).is_none_or(|own| own == address))
                .find_map(|it| it.follow(steps))
        })
    }
}
