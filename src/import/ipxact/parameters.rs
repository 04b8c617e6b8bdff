//! A component's numbers: scaled integers up to 2009, and SystemVerilog expressions since 2014.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::{Reason, name};
use crate::import::expression::{Cursor, Dialect, ExpressionValue, apply, scaled_number, unsigned};
use crate::import::xml::Element;

pub(super) struct IpxactParameters<'a> {
    by_id: IndexMap<&'a str, Element<'a>>,
    /// Each is worked out once, however often others use it.
    values: FxHashMap<&'a str, ExpressionValue>,
    /// Up to 2009, a leading zero makes a number octal.
    has_octal: bool,
}

impl<'a> IpxactParameters<'a> {
    pub(super) fn of(component: Element<'a>) -> Self {
        let named = |element: Element<'a>| Some((element.attribute("parameterId")?, element));
        Self {
            by_id: component.descendants().filter_map(named).collect(),
            values: FxHashMap::default(),
            has_octal: component.namespace().contains("SPIRIT"),
        }
    }

    pub(super) fn evaluate(&mut self, element: Element<'a>) -> Result<u64, Reason> {
        unsigned(self.value(element, 0))
    }

    fn value(&mut self, element: Element<'a>, depth: usize) -> ExpressionValue {
        let text = element.text();
        let mut cursor = Cursor::new(&text);
        let value = cursor.expression(self, depth)?;
        if cursor.rest().is_empty() { value } else { Err(cursor.expected("an operator")) }
    }

    /// Those whose names suggest a memory's size, as `NAME = value`.
    pub(super) fn sizes(&self) -> Vec<String> {
        let sizes = self.by_id.values().filter_map(|&parameter| {
            let (name, value) = (name(parameter), parameter.child("value")?.text());
            let fits = ["size", "depth", "words"].iter().any(|it| name.to_lowercase().contains(it));
            fits.then(|| format!("{name:.40} = {value:.40}"))
        });
        sizes.collect()
    }
}

/// Reads `[bits]'[s]BASE digits`, where the digits must fit the bits.
fn based_number(bits: &str, rest: &str) -> Option<i128> {
    let (base, digits) = rest.strip_prefix('s').unwrap_or(rest).split_at_checked(1)?;
    let (_, radix) =
        [("h", 16), ("d", 10), ("o", 8), ("b", 2)].into_iter().find(|it| it.0 == base)?;
    let number = u64::from_str_radix(digits, radix).ok()?;
    let bits = if bits.is_empty() { 64 } else { bits.parse().ok()? };
    (number.unbounded_shr(bits) == 0).then_some(number.into())
}

impl Dialect for IpxactParameters<'_> {
    fn number(&mut self, word: &str) -> ExpressionValue {
        let plain = word.to_ascii_lowercase().replace('_', "").replace('#', "0x");
        let number = match plain.split_once('\'') {
            Some((bits, rest)) => based_number(bits, rest),
            None => scaled_number(&plain, "kmgt", self.has_octal),
        };
        number.ok_or_else(|| format!("`{word:.40}` is no whole number"))
    }

    fn symbol(&mut self, name: &str, depth: usize) -> ExpressionValue {
        let Some((&id, &parameter)) = self.by_id.get_key_value(name) else {
            let truth = ["false", "true"].iter().position(|it| it.eq_ignore_ascii_case(name));
            let unknown = || format!("no parameter has the id `{name:.60}`");
            return truth.map(|truth| truth as i128).ok_or_else(unknown);
        };
        if let Some(known) = self.values.get(id) {
            return known.clone();
        }
        self.values.insert(id, Err(format!("`{name:.60}` depends on itself")));
        let value = parameter.child("value").ok_or_else(|| format!("`{name:.60}` has no value"));
        let value = value.and_then(|value| self.value(value, depth));
        self.values.insert(id, value.clone());
        value
    }

    fn function(&mut self, name: &str, arguments: &[ExpressionValue]) -> ExpressionValue {
        match (name, &arguments.iter().cloned().collect::<Result<Vec<_>, _>>()?[..]) {
            ("$clog2", &[0 | 1]) => Ok(0),
            ("$clog2", &[value]) if value > 1 => Ok(((value - 1).ilog2() + 1).into()),
            ("$pow", &[base, power]) => apply("**", base, power),
            _ => Err(format!("`{name:.40}(…)` is not evaluated")),
        }
    }
}
