//! Caches that cannot be built are refused at their line.

use super::bench;

const READ: &str = "100,R,0x1000,4,cpu";
const SECOND: &str = "[caches.l2]\nsize = 64\nways = 1\nline = 16\nwrite = 'back'\nimmune = true";

#[test]
fn an_impossible_geometry_is_refused_at_its_line() {
    for (from, to, parts) in [
        ("size = 32", "size = 48", ["p.toml:5", "no power of two of sets"]),
        ("size = 32", "size = 8", ["p.toml:5", "such as 16 B"]),
        ("size = 32", "size = '1 GiB'", ["p.toml:5", "cannot be 1073741824"]),
        ("ways = 1", "ways = 0", ["p.toml:6", "from 1 to 64"]),
        ("line = 16", "line = 12", ["p.toml:7", "a power of two"]),
        ("write = \"back\"", "", ["p.toml:4", "no write policy"]),
        ("32\nways = 1", "48\nways = 3\nreplacement = 'plru'", ["p.toml:7", "pseudo-LRU"]),
        ("base = 0x1000", "base = 0x1004", ["p.toml:2", "starts within a line"]),
    ] {
        bench("", READ).edit("p.toml", from, to).refuses("", &parts);
    }
}

#[test]
fn a_key_that_cannot_hold_is_refused_at_its_line() {
    for (keys, cause) in [
        ("next = 'l1'", "in a circle"),
        ("next = 'l2'", "there is no cache `l2`"),
        ("address_bits = 12", "from 13 to 64"),
        ("word_bits = 24", "no whole number of 24-bit words"),
        ("uncached = [{ base = 0x1004, size = 16 }]", "cuts a line"),
        ("uncached = [{ base = 0, size = 16 }]", "lies in no memory"),
        ("memories = ['rom']", "there is no memory `rom`"),
        ("serves = []", "serves nobody"),
        ("tags.protection = 'seced'", "there is no scheme"),
        (SECOND, "`l1` and `l2` both serve everything"),
    ] {
        bench(keys, READ).refuses("", &["p.toml:10", cause]);
    }
    let shorter = format!("next = 'l2'\n{}", SECOND.replace("line = 16", "line = 8"));
    bench(&shorter, READ).refuses("", &["p.toml:7", "has lines of 8 bytes"]);
}

#[test]
fn a_workload_can_neither_put_an_object_in_a_cache_nor_flush_what_does_not_exist() {
    for (keys, cause) in [
        ("objects.x = { size = 4, memory = 'l1.data' }", "only copies"),
        ("tasks.cpu.flushes = ['l2']", "there is no cache or object `l2`"),
    ] {
        let bench = bench("", READ).edit("w.toml", "modes", &format!("{keys}\nmodes"));
        bench.refuses("", &["w.toml:2", cause]);
    }
}
