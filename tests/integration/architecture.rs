//! The direction of dependencies between the folders and files of `src`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module's path from the crate's root, or that of an item.
type ItemPath = Vec<String>;
/// Each module's source.
type Crate = BTreeMap<ItemPath, String>;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The top-level modules, in the order of the manual's table.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(format!("{ROOT}/docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| Layer |")).skip(2);
    let cells = rows.map_while(|row| row.split('|').nth(2));
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(str::to_owned).collect()
}

fn read(folder: &Path, module: &[String], all: &mut Crate) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let inner = if name == "lib" { Vec::new() } else { [module, &[name]].concat() };
        if path.is_dir() {
            read(&path, &inner, all);
        } else if path.extension().unwrap() == "rs" && inner != ["main"] {
            all.insert(inner, fs::read_to_string(&path).unwrap());
        }
    }
}

fn our_crate() -> Crate {
    let mut all = Crate::new();
    read(&Path::new(ROOT).join("src"), &[], &mut all);
    all
}

/// A file without its comments and its tests.
fn code(source: &str) -> String {
    let lines = source.lines().map(str::trim).filter(|line| !line.starts_with("//"));
    let code = lines.collect::<Vec<_>>().join(" ");
    let code = code.split("#[cfg(test)] mod tests {").next().filter(|it| !it.contains("#[test]"));
    code.unwrap_or_default().to_owned()
}

/// The paths that the text starts with: `a::{b, c::d}` gives `a::b` and `a::c::d`.
fn leaves(text: &mut &str) -> Vec<ItemPath> {
    *text = text.trim_start();
    if let Some(rest) = text.strip_prefix('{') {
        *text = rest;
        let mut all = Vec::new();
        loop {
            all.extend(leaves(text));
            let (end, rest) = text[text.find([',', '}']).unwrap()..].split_at(1);
            *text = rest;
            if end == "}" {
                return all;
            }
        }
    }
    let length = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    let (name, rest) = text.split_at(length);
    *text = rest.strip_prefix("::").unwrap_or(rest);
    let tails = if rest.starts_with("::") { leaves(text) } else { Vec::new() };
    match (name, tails.is_empty()) {
        ("", _) => Vec::new(),
        (_, true) => vec![vec![name.to_owned()]],
        _ => tails.into_iter().map(|tail| [vec![name.to_owned()], tail].concat()).collect(),
    }
}

/// Every path that a module's code names through `crate`, `super`, `self` or a `pub use`.
fn named(module: &[String], source: &str) -> Vec<ItemPath> {
    let code = code(source);
    let starts = ["crate::", "super::", "self::"].into_iter().flat_map(|it| code.match_indices(it));
    let starts = starts.map(|(at, _)| at).filter(|&at| !code[..at].ends_with("::"));
    let exports = ["pub use ", ") use "].into_iter().flat_map(|it| code.match_indices(it));
    let starts = starts.chain(exports.map(|(at, words)| at + words.len()));
    let absolute = |path: ItemPath| {
        path.into_iter().fold(module.to_vec(), |mut whole, name| {
            match &name[..] {
                "crate" => whole.clear(),
                "super" => drop(whole.pop()),
                "self" => {}
                _ => whole.push(name),
            }
            whole
        })
    };
    starts.flat_map(|at| leaves(&mut &code[at..])).map(absolute).collect()
}

/// The module that defines an item, behind any re-exports.
fn definer(all: &Crate, path: &[String]) -> ItemPath {
    let depth = (0..=path.len()).rfind(|&depth| all.contains_key(&path[..depth])).unwrap();
    let module = &path[..depth];
    let code = code(&all[module]);
    let imports = code.split(';').filter(|statement| statement.contains("use "));
    let import = imports.flat_map(|statement| named(module, statement)).find(|import| {
        import.last() == path.get(depth) && import.len() > 1 && import[..] != path[..=depth]
    });
    import.map_or(module.to_vec(), |import| definer(all, &import))
}

fn imports(all: &Crate) -> BTreeMap<&ItemPath, BTreeSet<ItemPath>> {
    let of = |module, source| named(module, source).iter().map(|it| definer(all, it)).collect();
    all.iter().map(|(module, source)| (module, of(module, source))).collect()
}

/// Each import that lies on a circle. Those between a module and its own children do not count.
fn circles(all: &Crate) -> Vec<String> {
    let mut edges = imports(all);
    for (module, used) in &mut edges {
        used.retain(|other| !other.starts_with(module) && !module.starts_with(other));
    }
    let reaches = |from: &ItemPath, to: &ItemPath| {
        let (mut seen, mut waiting) = (BTreeSet::new(), vec![from]);
        while let Some(next) = waiting.pop() {
            waiting.extend(edges[next].iter().filter(|&other| seen.insert(other)));
        }
        seen.contains(to)
    };
    let pairs = edges.iter().flat_map(|(&from, used)| used.iter().map(move |to| (from, to)));
    let pairs = pairs.filter(|(from, to)| reaches(to, from));
    pairs.map(|(from, to)| format!("{} uses {}", from.join("::"), to.join("::"))).collect()
}

#[test]
fn each_folder_uses_only_those_above_it_in_the_manual() {
    let (layers, all) = (layers(), our_crate());
    let rank = |module: &ItemPath| {
        let rank = layers.iter().position(|layer| *layer == module[0]);
        rank.unwrap_or_else(|| panic!("the manual lacks `{}`", module[0]))
    };
    let mut wrong = Vec::new();
    for (module, used) in imports(&all).into_iter().filter(|(module, _)| !module.is_empty()) {
        let below = used.iter().filter(|other| !other.is_empty() && rank(other) > rank(module));
        wrong.extend(below.map(|other| format!("{} uses {}", module.join("::"), other.join("::"))));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = circles(&our_crate());
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn only_the_command_line_uses_clap() {
    let all = our_crate();
    let users = all.iter().filter(|(_, source)| code(source).contains("clap::"));
    let folders: BTreeSet<_> = users.map(|(module, _)| &module[0][..]).collect();
    assert_eq!(folders, BTreeSet::from(["cli"]));
}

#[test]
fn a_circle_is_found_behind_groups_and_re_exports_and_a_parent_makes_none() {
    let files = [
        ("", "mod a;"),
        ("a", "pub(crate) use self::b::B; pub use c::C; struct A;"),
        ("a b", "use super::{A, C};\n// crate::d::D"),
        ("a c", "fn f() { crate::d::g() }"),
        ("d", "use crate::{a::{self, B}};"),
        ("e", "use crate::a::B;"),
    ];
    let path = |words: &str| words.split_whitespace().map(str::to_owned).collect();
    let all = files.map(|(module, source)| (path(module), source.to_owned()));
    assert_eq!(circles(&all.into()), ["a::b uses a::c", "a::c uses d", "d uses a::b"]);
}
