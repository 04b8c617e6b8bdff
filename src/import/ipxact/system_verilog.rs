//! SystemVerilog's constant expressions, by IEEE 1800-2017, clause 11.
//!
//! An operator such as `+` works at the width of the whole expression around it, and is signed only
//! if all of that is (11.6 and 11.8). So an expression is evaluated in two steps. [`Operand::of`]
//! finds its own type, and reduces each part that does not depend on its context to a value.
//! [`Operand::value`] then evaluates the rest at the final width.

mod value;

pub(super) use self::value::{Integer, IntegerType, Value};
use super::Reason;
use crate::import::expression::{Expression, Syntax, compare};

pub(super) const SYNTAX: Syntax = Syntax {
    operators: &[
        "||",
        "&&",
        "|",
        "^ ~^ ^~",
        "&",
        "== != === !== ==? !=?",
        "< > <= >=",
        "<< >> <<< >>>",
        "+ -",
        "* / %",
        "**",
    ],
    prefixes: &["~&", "~|", "~^", "^~", "-", "+", "~", "!", "&", "|", "^"],
    line_comments: &["//"],
    number_length: value::number_length,
    functions_of_names: &[],
    has_vectors: true,
};

/// Operators within each other, through all the parameters that an expression uses.
const MAX_DEPTH: usize = 400;

/// What an expression's names stand for. `depth` is for the expressions that those have in turn.
pub(super) trait Scope {
    /// Whether a number that starts with 0 is octal.
    fn has_octal(&self) -> bool;

    fn value_of(&mut self, name: &str, depth: usize) -> Result<Value, Reason>;

    /// The number that a vector's rightmost bit has.
    fn lowest_bit(&mut self, name: &str, depth: usize) -> Result<u32, Reason>;
}

/// An expression whose own type is known, and whose value may yet depend on its context.
pub(super) enum Operand {
    Constant(Value),
    /// `'0` or `'1`, which fills any width.
    Fill(bool),
    /// Each of these is an integer of this type, unless its context is wider or unsigned.
    Unary(IntegerType, &'static str, Box<Self>),
    Binary(IntegerType, &'static str, Box<[Self; 2]>),
    /// A shift or a power, whose right operand has no bearing on the type.
    Scaled(IntegerType, &'static str, Box<Self>, Integer),
}

impl Operand {
    pub(super) fn of(
        expression: &Expression,
        scope: &mut dyn Scope,
        depth: usize,
    ) -> Result<Self, Reason> {
        if depth > MAX_DEPTH {
            return Err(format!(
                "parameters nest {depth} operators deep, which is more than the limit of \
                 {MAX_DEPTH}; give their values instead"
            ));
        }
        let mut operand = |inner: &Expression| Self::of(inner, scope, depth + 1);
        let constant = match expression {
            Expression::Number(word) if word == "'0" || word == "'1" => {
                return Ok(Self::Fill(word == "'1"));
            }
            Expression::Unary(operator, inner) => return Self::unary(operator, operand(inner)?),
            Expression::Binary(operator, both) => {
                return Self::binary(operator, operand(&both[0])?, operand(&both[1]));
            }
            Expression::Conditional(parts) => {
                let is_true = operand(&parts[0])?.value(1)?.is_true()?;
                let (chosen, other) = if is_true { (1, 2) } else { (2, 1) };
                return operand(&parts[chosen])?.beside(operand(&parts[other]).ok());
            }
            Expression::Cast(parts) => cast(&parts[0], &operand(&parts[1])?, scope, depth)?,
            Expression::Call(function, arguments) => {
                let arguments = arguments.iter().map(|it| operand(it)?.value(1));
                Value::call(function, &arguments.collect::<Result<Vec<_>, _>>()?)?
            }
            Expression::Concatenation(parts) => {
                Value::joined(parts.iter().map(|it| operand(it)?.value(1)?.to_integer()))?
            }
            Expression::Replication(parts) => {
                let count = operand(&parts[0])?.value(1)?.to_count()?;
                let part = operand(&parts[1])?.value(1)?.to_integer();
                Value::joined(std::iter::repeat_n(part, count as usize))?
            }
            Expression::Select(name, ends) => select(name, ends, scope, depth)?,
            Expression::Number(word) => Value::number(word, scope.has_octal())?,
            Expression::Name(name) => scope.value_of(name, depth + 4)?,
            Expression::Quoted(text) => Value::Text(text.clone()),
        };
        Ok(Self::Constant(constant))
    }

    /// Its own type, unless it is a real number or a text.
    fn kind(&self) -> Option<IntegerType> {
        match self {
            Self::Constant(Value::Integer(Integer { kind, .. }))
            | Self::Unary(kind, ..)
            | Self::Binary(kind, ..)
            | Self::Scaled(kind, ..) => Some(*kind),
            Self::Fill(_) => Some(IntegerType::BIT),
            Self::Constant(_) => None,
        }
    }

    /// Its value when it is assigned to so many `bits`. With 1, that is its value by itself.
    pub(super) fn value(&self, bits: u32) -> Result<Value, Reason> {
        match (self, self.kind()) {
            (Self::Constant(value), None) => Ok(value.clone()),
            (_, kind) => {
                let kind = kind.unwrap_or(IntegerType::BIT);
                self.integer(IntegerType { bits: kind.bits.max(bits), ..kind }).map(Value::Integer)
            }
        }
    }

    /// Its value in a context of this type, which is at least as wide as its own.
    fn integer(&self, kind: IntegerType) -> Result<Integer, Reason> {
        match self {
            Self::Constant(value) => {
                let own = value.to_integer()?;
                let as_seen = IntegerType { is_signed: kind.is_signed, ..own.kind };
                Ok(own.converted(as_seen).converted(kind))
            }
            Self::Fill(is_one) => Ok(kind.holding(if *is_one { u128::MAX } else { 0 })),
            Self::Unary(_, operator, inner) => Ok(inner.integer(kind)?.unary(operator)),
            Self::Binary(_, operator, both) => {
                both[0].integer(kind)?.binary(operator, both[1].integer(kind)?)
            }
            Self::Scaled(_, operator, left, right) => left.integer(kind)?.scaled(operator, *right),
        }
    }

    fn unary(operator: &'static str, inner: Self) -> Result<Self, Reason> {
        Ok(Self::Constant(match (operator, inner.kind()) {
            ("!", _) => Value::truth(!inner.value(1)?.is_true()?),
            ("+" | "-" | "~", Some(kind)) => return Ok(Self::Unary(kind, operator, inner.into())),
            ("+", None) => Value::Real(inner.value(1)?.to_real()?),
            ("-", None) => Value::Real(-inner.value(1)?.to_real()?),
            (_, Some(kind)) => Value::truth(inner.integer(kind)?.reduced(operator)),
            (_, None) => return Err(format!("`{operator}` needs an integer")),
        }))
    }

    /// `right` may be unknown where `&&` or `||` does not need it.
    fn binary(
        operator: &'static str,
        left: Self,
        right: Result<Self, Reason>,
    ) -> Result<Self, Reason> {
        if let "&&" | "||" = operator {
            let first = left.value(1)?.is_true()?;
            let is_true =
                if first == (operator == "||") { first } else { right?.value(1)?.is_true()? };
            return Ok(Self::Constant(Value::truth(is_true)));
        }
        let right = right?;
        let Some((own, other)) = left.kind().zip(right.kind()) else {
            return Value::non_integer(operator, &left.value(1)?, &right.value(1)?)
                .map(Self::Constant);
        };
        let kind = own.with(other);
        if let "<<" | ">>" | "<<<" | ">>>" | "**" = operator {
            return Ok(Self::Scaled(own, operator, left.into(), right.integer(other)?));
        } else if compare(operator, std::cmp::Ordering::Equal).is_none() {
            return Ok(Self::Binary(kind, operator, Box::new([left, right])));
        }
        let order = left.integer(kind)?.order(right.integer(kind)?);
        Ok(Self::Constant(Value::truth(compare(operator, order) == Some(true))))
    }

    /// The chosen arm of a conditional, whose type also depends on the `other` arm.
    fn beside(self, other: Option<Self>) -> Result<Self, Reason> {
        match (self.kind(), other) {
            (Some(_), Some(Self::Constant(Value::Real(_)))) => {
                Ok(Self::Constant(Value::Real(self.value(1)?.to_real()?)))
            }
            (Some(own), Some(other)) if let Some(other) = other.kind() => {
                Ok(Self::Unary(own.with(other), "+", self.into()))
            }
            _ => Ok(self),
        }
    }
}

/// `target'(operand)`, where the target is a type, a signing or a number of bits (6.24.1).
fn cast(
    target: &Expression,
    operand: &Operand,
    scope: &mut dyn Scope,
    depth: usize,
) -> Result<Value, Reason> {
    let name = if let Expression::Name(name) = target { &name[..] } else { "" };
    let kind = match name {
        "real" | "shortreal" => return operand.value(1)?.to_real().map(Value::Real),
        "signed" | "unsigned" => return Value::call(&format!("${name}"), &[operand.value(1)?]),
        _ if let Some(kind) = IntegerType::named(name) => kind,
        _ => {
            let bits = Operand::of(target, scope, depth + 1)?.value(1)?.to_count()?;
            let is_signed = operand.kind().is_none_or(|kind| kind.is_signed);
            IntegerType { is_signed, ..IntegerType::unsigned(bits)? }
        }
    };
    Ok(Value::Integer(operand.value(kind.bits)?.to_integer()?.converted(kind)))
}

/// `name[bit]` or `name[high:low]`.
fn select(
    name: &str,
    ends: &[Expression],
    scope: &mut dyn Scope,
    depth: usize,
) -> Result<Value, Reason> {
    let whole = scope.value_of(name, depth + 4)?.to_integer()?;
    let lowest = scope.lowest_bit(name, depth + 4)?;
    let outside = || format!("`{name:.60}` has no such bits");
    let ends = ends.iter().map(|end| {
        let bit = Operand::of(end, scope, depth + 1)?.value(1)?.to_count()?.checked_sub(lowest);
        bit.filter(|&bit| bit < whole.kind.bits).ok_or_else(outside)
    });
    let (high, low) = match ends.collect::<Result<Vec<_>, _>>()?[..] {
        [bit] => (bit, bit),
        [high, low] if high >= low => (high, low),
        _ => return Err(outside()),
    };
    Ok(Value::Integer(IntegerType::unsigned(high - low + 1)?.holding(whole.bits >> low)))
}
