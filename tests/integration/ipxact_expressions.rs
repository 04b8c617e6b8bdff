//! The SystemVerilog expressions of IP-XACT components, by hand and against Icarus Verilog.

use crate::dice::Dice;
use crate::init::{import, memories};
use crate::reference::reference;
use crate::toolchain::run_in;
use crate::workbench::{Workbench, first_seed_and_cases};

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

/// `declaration` has its attributes, the end of its tag, and any elements before the value.
fn parameter(id: &str, declaration: &str, value: &str) -> String {
    format!(
        "<parameter parameterId='{id}' {declaration}<name>{id}</name><value>{}</value></parameter>",
        escaped(value)
    )
}

fn vector(sign: &str, high: u64, low: u64) -> String {
    format!(
        "type='bit' sign='{sign}'>\
         <vectors><vector><left>{high}</left><right>{low}</right></vector></vectors>"
    )
}

fn block(base: &str, range: &str) -> String {
    let (base, range) = (escaped(base), escaped(range));
    format!(
        "<addressBlock><name>m</name><baseAddress>{base}</baseAddress><range>{range}</range>\
         <width>32</width><usage>memory</usage></addressBlock>"
    )
}

fn component(blocks: &str, parameters: &str) -> Workbench {
    let text = format!(
        "<component xmlns='http://www.accellera.org/XMLSchema/IPXACT/1685-2022'><memoryMaps>\
         <memoryMap>{blocks}</memoryMap></memoryMaps>\
         <parameters>{parameters}</parameters></component>"
    );
    Workbench::new("").with("in", text)
}

fn with_base(base: &str) -> Workbench {
    let parameters = [
        parameter("half", "type='real'>", "0.5e3"),
        parameter("high", "type='int'>", "'h8000_0000"),
        parameter("small", "type='byte' sign='unsigned'>", "'h1F0"),
        parameter("word", &vector("unsigned", 19, 4), "16'hABCD"),
        parameter("kind", "type='string'>", "\"large\""),
        parameter("plain", ">", "4 * 1024 ** 3"),
    ];
    component(&block(base, "16"), &parameters.concat())
}

#[test]
fn each_kind_of_expression_has_its_value_by_the_standard() {
    for (base, expected) in [
        ("3 <<< 4", 48u64),
        ("-(-64 >>> 2)", 16),
        ("32 'h 1000_0000 + 8'sd1", 0x1000_0001),
        ("half * 3 + $rtoi(2.9) + $ceil(0.1)", 1503),
        ("2.5", 3),
        ("{4'hA, {2{2'b01}}, 8'd0}", 0xa500),
        ("word[11:4] + word[19]", 0xce),
        ("kind == \"large\" ? 7 : missing", 7),
        ("8'(300) + int'(1.5) + $clog2(1025)", 44 + 2 + 11),
        ("(&4'hF) + (^3'b110) + (4'd5 === 4'd5)", 2),
        ("-2 ** 2 + 2 ** -1", 4),
        // The comparison is unsigned, since one of its operands is.
        ("(-1 < 1'b1) + 2 * (-1 < 1) // a remark", 2),
        ("small", 0xf0),
        ("plain", 1 << 32),
        ("high", 0x8000_0000),
    ] {
        let bench = with_base(base);
        import(&bench, &[]);
        assert_eq!(memories(&bench), [format!("m {expected:#x} 16")], "{base}");
    }
}

#[test]
fn a_value_that_depends_on_the_width_is_listed() {
    for (base, note) in [
        ("~32'hFF", "0xffffff00, as evaluated with 32 bits: `~32'hFF`"),
        ("1 << 33", "0x200000000, as evaluated with 64 bits: `1 << 33`"),
        ("small", "cut to the 8 bits of its type: `small`"),
    ] {
        import(&with_base(base), &[note]);
    }
}

#[test]
fn an_expression_with_no_value_is_refused_with_the_cause() {
    for (base, cause) in [
        ("4'bx0z1", "no number"),
        ("1 / 0", "division by zero"),
        ("kind", "`large` is no number"),
        ("word[3]", "no such bits"),
        ("{999999999{1'b1}}", "129 bits"),
        ("$random(1)", "not evaluated"),
    ] {
        with_base(base).run("init in").is_refusal(&[cause]);
    }
    component(&block("0", "4 - 8"), "").run("init in").is_refusal(&["-4 is out of range"]);
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_reference_components_have_their_blocks() {
    for (name, base) in
        [("ashift", 0u64), ("neg2", 0xffff_f000), ("real", 0), ("svspace", 0x2000_0000)]
    {
        let bench =
            Workbench::new("").with("in", reference(&format!("faults/input/ipxact/{name}.xml")));
        import(&bench, &[]);
        assert_eq!(memories(&bench), [format!("b {base:#x} 4096")]);
    }
}

/// The parameters that random expressions use, each with its declaration in both languages.
fn operands() -> [(&'static str, String, &'static str); 5] {
    [
        ("pi", "type='int'>".to_owned(), "int"),
        ("pb", "type='byte' sign='unsigned'>".to_owned(), "bit [7:0]"),
        ("pl", "type='longint'>".to_owned(), "longint"),
        ("pv", vector("signed", 11, 0), "bit signed [11:0]"),
        ("pw", vector("unsigned", 43, 4), "bit [43:4]"),
    ]
}

fn sized_number(dice: &mut Dice) -> String {
    let bits = dice.choose(&[1, 4, 8, 13, 32, 32, 40, 64]);
    let value = (dice.below(u64::MAX) >> (64 - bits)) >> dice.choose(&[0, 0, bits / 2]);
    let (sign, gap) = (dice.choose(&["", "", "s"]), dice.choose(&["", "", " "]));
    let digits = [
        format!("h{gap}{value:x}"),
        format!("d{gap}{value}"),
        format!("o{value:o}"),
        format!("b{value:b}"),
    ];
    format!("{bits}'{sign}{}", dice.choose(&digits))
}

/// No divisor in it is zero, so it has no unknown bits.
fn expression(dice: &mut Dice, depth: u32) -> String {
    const OPERATORS: &str = "+ + - - * & | ^ ~^ == != === < <= > >= && ||";
    if depth == 0 {
        return match dice.below(5) {
            0 => dice.below(5000).to_string(),
            1 => dice.choose(&operands()).0.to_owned(),
            _ => sized_number(dice),
        };
    }
    let [a, b, c] = [(); 3].map(|()| expression(dice, depth - 1));
    let small = 1 + dice.below(35);
    match dice.below(16) {
        0 => format!("({a} ? {b} : {c})"),
        1 | 2 => format!(
            "({}({a}))",
            dice.choose(&["-", "-", "~", "~", "+", "!", "&", "|", "^", "~&", "~|", "~^"])
        ),
        3 | 4 => format!("({a} {} {small})", dice.choose(&["<<", ">>", "<<<", ">>>"])),
        5 => format!("({a} {} (({b}) | 2'sb01))", dice.choose(&["/", "%"])),
        6 => format!("{}({a})", dice.choose(&["$signed", "$unsigned"])),
        7 => format!("{{pw[{}:{}], {{2{{pb}}}}, {}}}", small + 8, small + 3, sized_number(dice)),
        8 => format!("(({a}) ** {})", small % 4),
        9 => format!("$clog2(pb + {small})"),
        10 => format!("$rtoi(pb * {small}.25 / 0.5e1)"),
        _ => format!("{a} {} {b}", dice.choose(&Vec::from_iter(OPERATORS.split(' ')))),
    }
}

#[test]
#[ignore = "needs Icarus Verilog"]
fn random_expressions_have_the_values_that_a_simulator_gives_them() {
    /// Each needs four blocks, whose sizes show 16 of its bits each.
    const IN_A_FILE: u64 = 100;
    let (first, cases) = first_seed_and_cases(1000);
    for seed in (first..first + cases).step_by(IN_A_FILE as usize) {
        let mut dice = Dice::new(seed);
        let (mut parameters, mut module, mut blocks) =
            (String::new(), String::new(), String::new());
        for (id, declaration, in_verilog) in operands() {
            let value = sized_number(&mut dice);
            parameters += &parameter(id, &declaration, &value);
            module += &format!("{in_verilog} {id} = {value};\n");
        }
        module += "bit [63:0] value;\ninitial begin\n";
        let all = Vec::from_iter(
            (0..IN_A_FILE).map(|number| expression(&mut dice, 1 + number as u32 % 3)),
        );
        for (number, text) in all.iter().enumerate() {
            parameters += &parameter(&format!("e{number}"), &vector("unsigned", 63, 0), text);
            module += &format!("value = {text}; $display(\"%0d\", value);\n");
            for part in 0..4 {
                let range = format!("1 + e{number}[{}:{}]", 16 * part + 15, 16 * part);
                blocks += &block(&((4 * number + part) << 16).to_string(), &range);
            }
        }
        let bench = component(&blocks, &parameters)
            .with("m.sv", format!("module m;\n{module}end\nendmodule\n"));
        let theirs = run_in(&bench, "iverilog -g2012 -gstrict-expr-width -o sim m.sv; vvp sim");
        let ran = bench.run("init in");
        let sizes = Vec::from_iter(
            memories(&bench)
                .iter()
                .map(|it| it.rsplit(' ').next().unwrap().parse::<u64>().unwrap()),
        );
        assert_eq!([sizes.len(), 4 * theirs.lines().count()], [4 * all.len(); 2], "{}", ran.stdout);
        for ((text, theirs), parts) in all.iter().zip(theirs.lines()).zip(sizes.chunks(4)) {
            let ours = parts.iter().rfold(0, |all, part| all << 16 | (part - 1));
            assert_eq!(
                ours.to_string(),
                theirs,
                "seed {seed}: {text}\n{}",
                &module[..module.find("initial").unwrap()]
            );
        }
    }
}
