//! The origin and length of each region, as GNU `ld` 2.40 works them out.
//!
//! The linker makes three passes, and their order decides what some scripts mean:
//!
//! 1. It looks at the regions' expressions, only to learn which symbols they want.
//! 2. It carries out each assignment once, from the top. A PROVIDE counts only if its symbol is
//!    wanted by then and has no value. No region has its origin or length yet.
//! 3. It evaluates the regions in order, with each symbol's last value.
//!
//! Numbers have 64 bits and wrap around. Division is signed, and everything else is unsigned.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::script::{Assignment, LinkerScript};
use crate::import::expression::{Expression, compare, scaled_number};
use crate::import::notes::Notes;

/// The most assumptions that are kept for one symbol.
const MAX_ASSUMPTIONS: usize = 16;

/// A number, or the reason why it is not known.
type LinkerValue = Result<u64, String>;

/// What a value rests on: remarks, each with the name that it is about.
type Assumptions<'a> = BTreeSet<(&'static str, &'a str)>;

pub(super) struct ScriptValues<'a> {
    script: &'a LinkerScript,
    /// The symbols that the script sets anywhere.
    assigned: FxHashSet<&'a str>,
    /// The symbols that an expression has used while they had no value.
    wanted: FxHashSet<&'a str>,
    symbols: FxHashMap<&'a str, (LinkerValue, Assumptions<'a>)>,
    /// The origin and length of each region, in order, as far as they have been evaluated.
    regions: Vec<Vec<LinkerValue>>,
    /// Those of what is being evaluated.
    assumptions: Assumptions<'a>,
    /// Whether that has used a symbol which the script sets only later.
    is_early: bool,
}

impl<'a> ScriptValues<'a> {
    pub(super) fn of(script: &'a LinkerScript) -> Self {
        let assigned = script.assignments.iter().map(|one| &one.symbol[..]).collect();
        let (wanted, symbols, regions, assumptions) = Default::default();
        let mut values =
            Self { script, assigned, wanted, symbols, regions, assumptions, is_early: false };
        for expression in script.regions.values().flat_map(|region| &region.extent) {
            values.evaluate(expression).ok();
        }
        script.assignments.iter().for_each(|assignment| values.assign(assignment));
        values.assumptions.clear();
        for (index, region) in script.regions.values().enumerate() {
            values.regions.push(Vec::new());
            for expression in &region.extent {
                let value = values.evaluate(expression);
                values.regions[index].push(value);
            }
        }
        values
    }

    /// The origin and the length of each region.
    pub(super) fn regions(&self) -> Vec<[LinkerValue; 2]> {
        self.regions.iter().map(|extent| [extent[0].clone(), extent[1].clone()]).collect()
    }

    /// Lists what the regions rest on.
    pub(super) fn note_assumptions(&self, notes: &mut Notes) {
        self.assumptions.iter().for_each(|(remark, name)| notes.assume(remark, name));
    }

    fn assign(&mut self, Assignment { symbol, value, is_provided }: &'a Assignment) {
        let (is_wanted, is_set) =
            (self.wanted.contains(&symbol[..]), self.symbols.contains_key(&symbol[..]));
        if symbol == "." || (*is_provided && (is_set || !is_wanted)) {
            return;
        }
        (self.assumptions, self.is_early) = Default::default();
        let mut value = value.as_ref().map_err(String::clone).and_then(|it| self.evaluate(it));
        if value.is_err() && self.is_early {
            if is_set || self.wanted.contains(&symbol[..]) {
                self.note_unset(symbol);
                return;
            }
            self.assumptions
                .insert(("0 as in ld, since it uses a symbol that is set later", symbol));
            value = Ok(0);
        }
        let assumptions = std::mem::take(&mut self.assumptions).into_iter().take(MAX_ASSUMPTIONS);
        self.symbols.insert(symbol, (value, assumptions.collect()));
    }

    /// Notes that a symbol keeps its value, because the new one could not be worked out.
    fn note_unset(&mut self, symbol: &'a str) {
        if let Some((_, assumptions)) = self.symbols.get_mut(symbol) {
            let remark =
                "unchanged, as in ld, by an assignment that uses a symbol which is set later";
            assumptions.insert((remark, symbol));
        }
    }

    pub(super) fn evaluate(&mut self, expression: &'a Expression) -> LinkerValue {
        match expression {
            Expression::Number(word) => number(word),
            Expression::Name(name) | Expression::Quoted(name) => self.symbol(name),
            Expression::Unary(operator, operand) => {
                self.evaluate(operand).map(|value| match *operator {
                    "-" => value.wrapping_neg(),
                    "~" => !value,
                    "!" => (value == 0).into(),
                    _ => value,
                })
            }
            Expression::Binary(operator, operands) => {
                let [left, right] = operands.each_ref().map(|operand| self.evaluate(operand));
                apply(operator, left?, right?)
            }
            Expression::Conditional(parts) => {
                let [condition, then, otherwise] = &**parts;
                let chosen = if self.evaluate(condition)? != 0 { then } else { otherwise };
                self.evaluate(chosen)
            }
            Expression::Call(function, arguments) => self.call(function, arguments),
            _ => unreachable!("this syntax has no vectors"),
        }
    }

    fn symbol(&mut self, name: &'a str) -> LinkerValue {
        if let Some((value, assumptions)) = self.symbols.get(name) {
            self.assumptions.extend(assumptions);
            return value.clone();
        } else if [".", "SIZEOF_HEADERS"].contains(&name) {
            return Err(format!("only the linker knows `{name}`"));
        }
        self.wanted.insert(name);
        if self.assigned.contains(name) {
            self.is_early = true;
            return Err(format!("`{name:.40}` has no value yet where the linker needs it"));
        }
        // A word such as `ffh` is a number.
        number(name).map_err(|_| format!("the script does not set `{name:.40}`"))
    }

    fn call(&mut self, function: &str, arguments: &'a [Expression]) -> LinkerValue {
        let unknown = || Err(format!("only the linker knows `{function:.40}(…)`"));
        let keyword = function.to_ascii_uppercase();
        match (&keyword[..], arguments) {
            ("DEFINED", [Expression::Name(name)]) => Ok(self.is_defined(name).into()),
            ("ORIGIN", [Expression::Name(region)]) => self.extent(region, 0),
            ("LENGTH", [Expression::Name(region)]) => self.extent(region, 1),
            ("SEGMENT_START", [Expression::Name(segment) | Expression::Quoted(segment), usual]) => {
                self.assumptions.insert(("not moved by an option such as -Ttext", segment));
                self.evaluate(usual)
            }
            ("ABSOLUTE", [value]) | ("ASSERT", [value, _]) => self.evaluate(value),
            ("LOG2CEIL", [value]) => {
                let below = self.evaluate(value)?.saturating_sub(1);
                Ok((u64::BITS - below.leading_zeros()).into())
            }
            ("MAX" | "MIN" | "ALIGN", [left, right]) => {
                let [left, right] = [left, right].map(|operand| self.evaluate(operand));
                apply(&keyword, left?, right?)
            }
            _ => unknown(),
        }
    }

    fn is_defined(&mut self, name: &'a str) -> bool {
        let is_defined = self.symbols.contains_key(name);
        if !is_defined {
            self.assumptions.insert(("not set by --defsym or by an object file", name));
        }
        is_defined
    }

    /// A region's origin for the `field` 0, and its length for 1.
    fn extent(&mut self, name: &'a str, field: usize) -> LinkerValue {
        let region = self.script.region_index(name);
        let region = region.ok_or_else(|| format!("there is no region `{name:.40}`"))?;
        self.regions.get(region).and_then(|extent| extent.get(field)).cloned().unwrap_or_else(
            || {
                let remark =
                    "at 0 and endless, as in ld, where used before the linker has placed it";
                self.assumptions.insert((remark, name));
                Ok([0, u64::MAX][field])
            },
        )
    }
}

fn number(word: &str) -> LinkerValue {
    let suffixes = [('h', 16), ('x', 16), ('o', 8), ('b', 2), ('d', 10)];
    let suffixed = suffixes.into_iter().find_map(|(suffix, radix)| {
        u64::from_str_radix(word.strip_suffix([suffix, suffix.to_ascii_uppercase()])?, radix).ok()
    });
    let word_in_c = word.strip_prefix('$').map_or(word.to_owned(), |hex| format!("0x{hex}"));
    let number = scaled_number(&word_in_c, "kmg", true).or(suffixed);
    number.ok_or_else(|| format!("`{word:.40}` is no number to the linker"))
}

/// The value of a binary operator, or of a function of two numbers.
fn apply(operator: &str, left: u64, right: u64) -> LinkerValue {
    let (dividend, divisor) = (left.cast_signed(), right.cast_signed());
    let count = u32::try_from(right).ok();
    let value = match operator {
        "<<" => count.and_then(|count| left.checked_shl(count)),
        ">>" => count.and_then(|count| left.checked_shr(count)),
        "*" => Some(left.wrapping_mul(right)),
        "/" => dividend.checked_div(divisor).map(i64::cast_unsigned),
        "%" => dividend.checked_rem(divisor).map(i64::cast_unsigned),
        "+" => Some(left.wrapping_add(right)),
        "-" => Some(left.wrapping_sub(right)),
        "&" => Some(left & right),
        "^" => Some(left ^ right),
        "|" => Some(left | right),
        "&&" => Some((left != 0 && right != 0).into()),
        "||" => Some((left != 0 || right != 0).into()),
        "MAX" => Some(left.max(right)),
        "MIN" => Some(left.min(right)),
        "ALIGN" if right <= 1 => Some(left),
        "ALIGN" => Some(left.wrapping_add(right - 1) / right * right),
        _ => compare(operator, left.cmp(&right)).map(u64::from),
    };
    value.ok_or_else(|| format!("{left} {operator} {right} is out of range"))
}
