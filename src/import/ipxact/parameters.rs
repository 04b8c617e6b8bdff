//! A component's numbers and parameters.
//!
//! An address, a range or a width is evaluated as if it were assigned to a `longint unsigned`,
//! which is its type in the standard. So `1 << 32` does not overflow. But `~32'hFFF` would then
//! start with 32 further ones, where its author means `'hFFFF_F000`. A value whose highest bit is
//! set is therefore taken at the expression's own width instead. Wherever the width matters, it is
//! noted.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::system_verilog::{self, Integer, IntegerType, Operand, Scope, Value};
use super::{Reason, name};
use crate::import::expression::Cursor;
use crate::import::notes::Notes;
use crate::import::xml::Element;

pub(super) struct IpxactParameters<'a> {
    by_id: IndexMap<&'a str, Element<'a>>,
    /// Each is worked out once, however often others use it.
    values: FxHashMap<&'a str, Result<Value, Reason>>,
    /// Up to 2009, a leading zero makes a number octal.
    has_octal: bool,
    /// Remarks, each with the expression that it is about.
    assumptions: Vec<(String, String)>,
}

impl<'a> IpxactParameters<'a> {
    pub(super) fn of(component: Element<'a>) -> Self {
        let named = |element: Element<'a>| Some((element.attribute("parameterId")?, element));
        Self {
            by_id: component.descendants().filter_map(named).collect(),
            values: FxHashMap::default(),
            has_octal: component.namespace().contains("SPIRIT"),
            assumptions: Vec::new(),
        }
    }

    pub(super) fn evaluate(&mut self, element: Element<'a>) -> Result<u64, Reason> {
        let operand = self.operand(element, 0)?;
        let value = self.widened(&operand, element)?.to_integer()?;
        // An address above 2 GiB is negative if it comes from a parameter of the type `int`.
        let is_address = element.tag() == "baseAddress" && value.kind.bits == 32;
        let number = value.as_i128().filter(|&number| number >= 0 || !is_address);
        let number = number.unwrap_or(value.bits.cast_signed());
        number.try_into().map_err(|_| format!("{number} is out of range"))
    }

    pub(super) fn note_assumptions(self, notes: &mut Notes) {
        self.assumptions.iter().for_each(|(remark, text)| notes.assume(remark, text));
    }

    fn operand(&mut self, element: Element<'a>, depth: usize) -> Result<Operand, Reason> {
        let text = element.text();
        let mut cursor = Cursor::new(&text, &system_verilog::SYNTAX);
        let expression = cursor.expression()?;
        if !cursor.rest().is_empty() {
            return Err(cursor.expected("an operator"));
        }
        Operand::of(&expression, self, depth)
    }

    /// The value of an expression that has no declared width; see the module's comment.
    fn widened(&mut self, operand: &Operand, element: Element<'a>) -> Result<Value, Reason> {
        let (own, wide) = (operand.value(1), operand.value(64)?);
        let Value::Integer(long) = wide else { return Ok(wide) };
        let (value, bits) = match own {
            Ok(Value::Integer(own)) if own.as_i128() == long.as_i128() => {
                return Ok(Value::Integer(own));
            }
            Ok(Value::Integer(own)) if long.bits >> 63 != 0 => (own, own.kind.bits),
            _ => (long, long.kind.bits),
        };
        let remark = format!("{:#x}, as evaluated with {bits} bits", value.bits);
        self.assumptions.extend((!value.is_negative()).then(|| (remark, element.text())));
        Ok(Value::Integer(value))
    }

    /// The type that a parameter declares, if that is one of integers.
    fn declared_type(
        &mut self,
        parameter: Element<'a>,
        depth: usize,
    ) -> Result<Option<IntegerType>, Reason> {
        let vector = parameter.child("vectors").and_then(|all| all.child("vector"));
        let kind = match (parameter.attribute("type"), vector) {
            (Some("bit"), Some(vector)) => {
                let mut end = |tag| {
                    let end =
                        vector.child(tag).ok_or_else(|| format!("a vector has no `{tag}`"))?;
                    self.operand(end, depth + 1)?.value(1)?.to_count()
                };
                let (left, right) = (end("left")?, end("right")?);
                Some(IntegerType::unsigned(left.abs_diff(right).saturating_add(1))?)
            }
            // Files leave out the vector of a `bit` that has many.
            (Some("bit") | None, _) => None,
            (Some(name), _) => IntegerType::named(name),
        };
        let sign = parameter.attribute("sign").map(|sign| sign == "signed");
        Ok(kind.map(|kind| IntegerType { is_signed: sign.unwrap_or(kind.is_signed), ..kind }))
    }

    fn parameter(&mut self, parameter: Element<'a>, depth: usize) -> Result<Value, Reason> {
        let element = parameter.child("value").ok_or("a parameter has no value")?;
        if parameter.child("arrays").is_some() {
            return Err("a parameter that is an array is not evaluated".to_owned());
        }
        let operand = self.operand(element, depth)?;
        if matches!(parameter.attribute("type"), Some("real" | "shortreal")) {
            return operand.value(1)?.to_real().map(Value::Real);
        }
        let Some(kind) = self.declared_type(parameter, depth)? else {
            return match self.widened(&operand, element)? {
                Value::Integer(flag @ Integer { bits: 0 | 1, .. })
                    if parameter.attribute("type") == Some("bit") =>
                {
                    Ok(Value::truth(flag.bits == 1))
                }
                value => Ok(value),
            };
        };
        let value = operand.value(kind.bits)?.to_integer()?.converted(kind);
        let whole = operand.value(64).and_then(|whole| whole.to_integer());
        if whole.is_ok_and(|whole| whole.bits > value.bits && whole.bits >> 63 == 0) {
            let remark = format!("cut to the {} bits of its type", kind.bits);
            self.assumptions.push((remark, name(parameter)));
        }
        Ok(Value::Integer(value))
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

impl Scope for IpxactParameters<'_> {
    fn has_octal(&self) -> bool {
        self.has_octal
    }

    fn value_of(&mut self, id: &str, depth: usize) -> Result<Value, Reason> {
        let Some((&id, &parameter)) = self.by_id.get_key_value(id) else {
            let truth = ["false", "true"].iter().position(|it| it.eq_ignore_ascii_case(id));
            let unknown = || format!("no parameter has the id `{id:.60}`");
            return truth.map(|truth| Value::truth(truth == 1)).ok_or_else(unknown);
        };
        if let Some(known) = self.values.get(id) {
            return known.clone();
        }
        self.values.insert(id, Err(format!("`{id:.60}` depends on itself")));
        let value = self.parameter(parameter, depth);
        self.values.insert(id, value.clone());
        value
    }

    fn lowest_bit(&mut self, id: &str, depth: usize) -> Result<u32, Reason> {
        let vector = self.by_id.get(id).and_then(|it| it.child("vectors")?.child("vector"));
        let Some((left, right)) = vector.and_then(|it| it.child("left").zip(it.child("right")))
        else {
            return Ok(0);
        };
        let [left, right] =
            [left, right].map(|end| self.operand(end, depth + 1)?.value(1)?.to_count());
        let right = right?;
        if left? >= right {
            Ok(right)
        } else {
            Err("bits of an ascending vector are not evaluated".to_owned())
        }
    }
}
