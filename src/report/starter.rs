//! A program's target sockets, as a platform file to start from.

use indexmap::IndexSet;

use super::document::Table;
use super::figures::or_dash;
use crate::file::toml::{address, key, string};
use crate::source::ListedTarget;
use crate::units::{Address, AddressRange};

const INTRODUCTION: &str = "\
# A platform file to start from. Each size is only what a short run touched, and each rate is a
# placeholder: put in the real ones. Remove what is no memory, or give it `immune = true`.
format = 1
";
const SMALLEST: u64 = 1 << 10;

pub(crate) fn render(targets: &[ListedTarget]) -> String {
    let sockets = sockets(targets);
    let sockets: String = sockets.lines().map(|line| format!("# {line}\n")).collect();
    let (mut names, mut taken) = (IndexSet::new(), Vec::new());
    let memories = targets.iter().filter(|target| !target.interconnect);
    let memories = memories.map(|target| memory(target, &mut names, &mut taken));
    format!("{INTRODUCTION}\n{sockets}{}", memories.collect::<String>())
}

fn sockets(targets: &[ListedTarget]) -> String {
    let table = Table::of(targets)
        .name("Socket", |target| target.sockets.join(" = "))
        .name("Kind", |target| if target.interconnect { "interconnect" } else { "target" })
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
    let module = socket.rsplit('.').nth(1).unwrap_or(socket);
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
    taken.extend(span.filter(|_| target.touched.is_some()));

    let (name, socket) = (key(&name), string(socket));
    let mut lines = vec![format!("[memories.{name}]"), format!("socket = {socket}")];
    lines.extend((local > 0).then(|| format!("socket_base = {}", address(local))));
    lines.extend([format!("base = {}{remark}", address(base)), format!("size = {size:#x}")]);
    lines.extend(["ser = \"1000 FIT/Mbit\"", "ser_source = \"placeholder\""].map(str::to_owned));
    let idle = if target.touched.is_some() { "" } else { "# " };
    lines.iter().fold("\n".to_owned(), |text, line| format!("{text}{idle}{line}\n"))
}
