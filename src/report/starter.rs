//! A program's target sockets, as a platform file to start from.
//!
//! Every module with a target socket gets a table, so that no SRAM can drop out. One that is taken
//! for a peripheral is immune, under a `ser_source` that makes every later report show the guess.

pub(crate) mod qemu;

use indexmap::IndexSet;

use super::document::Table;
use super::figures::or_dash;
use crate::file::toml::{address, key, string};
use crate::source::{ListedTarget, PeripheralSign};
use crate::units::{Address, AddressRange};

const INTRODUCTION: &str = "\
# A platform file to start from. Each size is only what a short run touched, and each rate is a
# placeholder: put in the real ones. Which targets are peripherals is a guess, so check each kind.
format = 1
";
const SPARE_PORT: &str = "\
# This socket was idle, and its module has a table above. If it leads to the same cells, add it to
# that table's `socket`. If it has cells of its own, use this table.
";
const PLACEHOLDER: &str = "ser = \"1000 FIT/Mbit\"\nser_source = \"placeholder\"\n";
const SMALLEST: u64 = 1 << 10;

pub(crate) fn render(targets: &[ListedTarget]) -> String {
    let sockets = commented(&sockets(targets));
    let (mut names, mut taken) = (IndexSet::new(), Vec::new());
    let mut memories = Vec::from_iter(targets.iter().filter(|target| !target.interconnect));
    // Addresses that were seen come before those that are made up.
    memories.sort_by_key(|target| target.touched.is_none());
    let memories = memories.into_iter().map(|target| {
        let table =
            memory(target, &mut names, &mut taken) + &rate(target, target.peripheral_sign(targets));
        let table = if target.is_spare_port(targets) {
            SPARE_PORT.to_owned() + &commented(&table)
        } else {
            table
        };
        format!("\n{table}")
    });
    format!("{INTRODUCTION}\n{sockets}{}", memories.collect::<String>())
}

fn commented(text: &str) -> String {
    text.lines().map(|line| format!("# {line}\n")).collect()
}

fn sockets(targets: &[ListedTarget]) -> String {
    let table = Table::of(targets)
        .name("Socket", |target| target.sockets.join(" = "))
        .name("Kind", |target| match target.peripheral_sign(targets) {
            _ if target.interconnect => "interconnect",
            _ if target.is_spare_port(targets) => "idle port",
            Some(_) => "peripheral",
            None => "SRAM",
        })
        .figure("Reads", |target| target.accesses.reads)
        .figure("Writes", |target| target.accesses.writes)
        .name("Addresses", |target| or_dash(target.touched, |span| span.to_string()))
        .name("DMI", |target| if target.wants_dmi { "refused" } else { "-" });
    Table::from(table).to_text()
}

/// The aligned power of two of addresses that holds all that a target saw, and starts at 0 if the
/// interconnect makes its addresses local.
fn extent(target: &ListedTarget) -> (u64, u64) {
    let Some(touched) = target.touched else { return (0, SMALLEST) };
    let local = target.mapped_at().is_some_and(|offset| offset.0 > 0) || touched.base().0 < 1 << 16;
    let (low, last) = (if local { 0 } else { touched.base().0 }, touched.end().0.saturating_sub(1));
    let size = (low ^ last).checked_add(1).and_then(u64::checked_next_power_of_two);
    let size = size.unwrap_or(1 << 62).clamp(SMALLEST, 1 << 62);
    (low & !(size - 1), size)
}

fn memory(
    target: &ListedTarget,
    names: &mut IndexSet<String>,
    taken: &mut Vec<AddressRange>,
) -> String {
    let socket = target.sockets.last().map_or("", String::as_str);
    let module = target.module();
    let candidates = [module.to_owned(), socket.replace('.', "_")].into_iter();
    let mut candidates = candidates.chain((2..).map(|number| format!("{module}_{number}")));
    let name = candidates.find(|name| names.insert(name.clone())).unwrap_or_default();

    let (local, size) = extent(target);
    let start = target.mapped_at().and_then(|at| at.0.checked_add(local));
    let seen = start.and_then(|start| AddressRange::new(Address(start), size));
    let fits = |span: &AddressRange| !taken.iter().any(|other| other.overlaps(*span));
    let guess = AddressRange::new(Address(local), size).filter(fits).or_else(|| {
        let end = taken.iter().map(|span| span.end().0).max().unwrap_or(0);
        AddressRange::new(Address(end.checked_next_multiple_of(size)?), size)
    });
    let (span, remark) = seen.filter(fits).map_or((guess, "  # a guess"), |span| (Some(span), ""));
    let base = span.map_or(0, |span| span.base().0);
    taken.extend(span);

    let (name, socket) = (key(&name), string(socket));
    let mut lines = vec![format!("[memories.{name}]"), format!("socket = {socket}")];
    lines.extend((local > 0).then(|| format!("socket_base = {}", address(local))));
    lines.extend([format!("base = {}{remark}", address(base)), format!("size = {size:#x}")]);
    lines.join("\n") + "\n"
}

/// The lines that give a target its soft-error rate.
fn rate(target: &ListedTarget, sign: Option<PeripheralSign>) -> String {
    const IMMUNE: &str = "immune = true  # if it holds SRAM, give it a `ser` instead\n\
                          ser_source = \"guessed to be a peripheral\"\n";
    let reason = match sign {
        Some(PeripheralSign::Name(word)) => &format!("its name has `{word}` in it"),
        Some(PeripheralSign::OnlyWritten) => "its few addresses are only written",
        Some(PeripheralSign::ChangesByItself) => "its few addresses change with no write",
        None if target.touched.is_some() => return PLACEHOLDER.to_owned(),
        None => {
            return format!("# It saw no access. Remove it if it is no SRAM.\n{PLACEHOLDER}");
        }
    };
    format!("# Taken for a peripheral, since {reason}.\n{IMMUNE}")
}
