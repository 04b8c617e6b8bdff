//! Maps that cannot be, and those that a part of the platform cannot have.

use crate::workbench::Workbench;

const TWO: &str = "banks = { a = {}, b = {} }";

/// The first of the `keys` stands on line 7.
#[track_caller]
fn refused(keys: &str, line: u32, cause: &str) {
    let platform = format!(
        "format = 1\nmemories.rom = {{ base = 0x4000, size = 256, immune = true }}\n\
         [memories.sram]\nbase = 0x1000\nsize = 128\nser = '1024 FIT/Mbit'\n{keys}"
    );
    let bench = Workbench::new("").with("p.toml", platform).with_trace("t", "1,R,0x1000,4,a");
    bench.run("analyze p.toml --trace t").is_refusal(&[&format!("p.toml:{line}:"), cause]);
}

#[test]
fn windows_that_overlap_are_refused_at_their_line() {
    refused("aliases = [\n0x2000,\n0x2040,\n]", 9, "overlaps an alias of `sram` (0x2000-0x207f)");
    refused("aliases = [\n0x2000,\n0x2000,\n]", 9, "overlaps an alias of `sram`");
    refused("aliases = [0x3fc0]", 7, "an alias of `sram` (0x3fc0-0x403f) overlaps `rom`");
    refused("aliases = [0x1040]", 7, "overlaps `sram` (0x1000-0x107f)");
    refused("aliases = [0x1000]", 7, "overlaps");
    refused("bit_band = 0x3800", 7, "the bit-band region of `sram` (0x3800-0x47ff) overlaps `rom`");
    refused("decoded_size = '16 KiB'", 7, "the `decoded_size` of `sram` (0x1000-0x4fff) overlaps");
    refused("aliases = ['0xffffffffffffffc0']", 7, "past the last 64-bit address");
    refused("decoded_size = 200", 7, "no multiple");
    refused("decoded_size = 64", 7, "cannot be 64");
}

#[test]
fn an_impossible_geometry_is_refused_at_its_line() {
    refused(TWO, 7, "add `bank_stride`");
    refused("bank_stride = 4", 7, "among 0 banks");
    refused("bank_stride = 4\nbanks = { a = {}, b = {}, c = {} }", 7, "among 3 banks");
    refused(&format!("bank_stride = 12\n{TWO}"), 7, "every 12 bytes");
    refused(&format!("bank_stride = 0\n{TWO}"), 7, "every 0 bytes");
    refused(&format!("bank_stride = 2\n{TWO}"), 7, "no whole number of 32-bit words");
    refused(&format!("bank_stride = 128\n{TWO}"), 5, "a multiple of 256 bytes");
    let wide =
        "banks.a = {}\nbanks.b.protection = 'w'\n[schemes.w]\ncode = 'secded'\nword_bits = 64";
    refused(&format!("bank_stride = 4\n{wide}"), 7, "no whole number of 64-bit words");
    refused("bank_stride = 4\nbanks.a = {}\nbanks.b.protection = 'secdd'", 9, "no scheme `secdd`");
    let range = "ranges.r = { base = 0x1000, size = 8 }";
    refused(&format!("{range}\nbank_stride = 4\n{TWO}"), 7, "no `ranges`");
    let twin = "[memories.'sram.a']\nbase = 0\nsize = 4\nimmune = true";
    refused(&format!("bank_stride = 4\n{TWO}\n{twin}"), 8, "both have the name `sram.a`");
    let bus = "[buses.b]\nmemories = ['sram.a']";
    refused(&format!("bank_stride = 4\n{TWO}\n{bus}"), 10, "all banks of a memory");
}

#[test]
fn no_cache_serves_a_memory_that_has_a_map_and_no_register_file_has_one() {
    let cache = "[caches.l1]\nsize = 32\nways = 1\nline = 16\nwrite = 'back'\nimmune = true";
    let banks = format!("bank_stride = 4\n{TWO}");
    for keys in ["aliases = [0x2000]", "decoded_size = 256", "bit_band = 0x8000", &banks] {
        refused(&format!("{keys}\n{cache}"), 7, "cannot be followed through a cache");
    }
    let core = "[cores.cpu]\nclock = '1 MHz'\nregisters = 'sram'";
    refused(&format!("aliases = [0x2000]\n{core}"), 7, "registers");
}
