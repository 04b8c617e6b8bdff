//! The aliases that `derate init` finds.

use crate::init::import;
use crate::workbench::Workbench;

/// Each memory's name with its aliases. The draft must run.
fn aliases(text: &str, said: &[&str]) -> Vec<String> {
    let bench = Workbench::new("").with("in", text);
    import(&bench, said);
    bench.run("analyze platform.toml workload.toml --json").json();
    let platform: toml::Table =
        String::from_utf8(bench.read("platform.toml")).unwrap().parse().unwrap();
    let line = |(name, memory): (&String, &toml::Value)| {
        let bases = memory.get("aliases").into_iter().flat_map(|all| all.as_array().unwrap());
        bases.fold(name.clone(), |line, base| format!("{line} {:#x}", base.as_integer().unwrap()))
    };
    platform["memories"].as_table().unwrap().iter().map(line).collect()
}

#[test]
fn a_linker_scripts_mirrors_become_aliases_unless_two_cores_share_the_address() {
    let script = "MEMORY { d0 (w) : org = 0x70000000, len = 8K   d1 (w) : org = 0x60000000, len = 4K
                           p0 (w) : org = 0x70100000, len = 4K   local (w) : org = 0xd0000000, len = 4K
                           lmu (w) : org = 0x90000000, len = 2K  lmu_nc (w) : org = 0xb0000000, len = 1K }
        REGION_MAP(CPU0, 0xd0000000, LENGTH(d0), ORIGIN(d0))
        REGION_MAP(CPU1, 0xd0000000, LENGTH(d1), ORIGIN(d1))
        REGION_MAP(CPU0, 0xc0000400, 1K, 0x70100400)
        REGION_MIRROR(\"lmu\", \"lmu_nc\")";
    let said = ["the alias at 0xd0000000, where there is no room for it alone, of: `d0`, `d1`"];
    assert_eq!(aliases(script, &said), ["d0", "d1", "p0 0xc0000000", "lmu 0xb0000000"]);
    let tasking = "memory pad { mau = 8; size = 96k; type = ram;
        map (dest = bus:tc0:fpi_bus, dest_offset = 0xd0000000, size = 96k);
        map (dest = bus:tc0:other, dest_offset = 0xe0000000, src_offset = 32k, size = 64k);
        map (dest = bus:sri, dest_offset = 0x70000000, size = 96k); }";
    assert_eq!(aliases(tasking, &["an unknown part of: `pad`"]), ["pad 0xd0000000"]);
}

#[test]
fn an_ip_xact_block_has_an_alias_where_it_is_remapped_or_named_so() {
    let block = |name: &str, base: u32, range: u32| {
        format!(
            "<addressBlock><name>{name}</name><baseAddress>{base}</baseAddress><range>{range}</range>\
             <width>32</width><usage>memory</usage></addressBlock>"
        )
    };
    let own = block("sram", 0x2000, 1024) + &block("SRAM_ALIAS", 0x4000, 1024);
    let own = own + &block("tcm", 0x6000, 1024) + &block("tcm_alias", 0x7000, 512);
    let remapped = block("sram", 0, 1024) + &block("other", 0x9000, 1024);
    let component = format!(
        "<component xmlns='http://www.accellera.org/XMLSchema/IPXACT/1685-2014'><name>c</name>\
         <memoryMaps><memoryMap><name>m</name>{own}<memoryRemap state='boot'><name>boot</name>\
         {remapped}</memoryRemap></memoryMap></memoryMaps></component>"
    );
    let said = ["an alias of `sram`, by its name: `SRAM_ALIAS`", "other part of a `memoryRemap`"];
    assert_eq!(aliases(&component, &said), ["sram 0x0 0x4000", "tcm", "tcm_alias"]);
}
