//! The integer expressions of linker scripts and IP-XACT, whose operators are those of C.
//!
//! An expression is evaluated as it is parsed, by precedence climbing. A [`Dialect`] supplies what
//! differs between the formats. A syntax error ends the parse. A value that cannot be known does
//! not, since it matters only if a memory depends on it.

const MAX_DEPTH: usize = 80;

/// A number, or the reason why it is not known.
pub(super) type ExpressionValue = Result<i128, String>;

/// What a format makes of numbers and names. `depth` is for the expressions that these stand for.
pub(super) trait Dialect {
    fn number(&mut self, word: &str) -> ExpressionValue;

    fn symbol(&mut self, name: &str, depth: usize) -> ExpressionValue;

    fn function(&mut self, name: &str, arguments: &[ExpressionValue]) -> ExpressionValue;

    /// The value of a function that takes a name, if it is one.
    fn function_of_name(&mut self, _function: &str, _name: &str) -> Option<ExpressionValue> {
        None
    }
}

/// The cause of a syntax error; the [`Cursor`] is left where it lies.
pub(super) type Parsed<T> = Result<T, String>;

/// A place in a text, which passes over blank space and `/* comments */`.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    text: &'a str,
    rest: &'a str,
}

/// The binary operators, from the lowest precedence to the highest.
const OPERATORS: [&str; 11] =
    ["||", "&&", "|", "^", "&", "== !=", "< > <= >=", "<< >>", "+ -", "* / %", "**"];

/// A syntax error, or else the expression's value.
type Evaluated = Parsed<ExpressionValue>;

pub(super) fn is_name(letter: char) -> bool {
    letter.is_alphanumeric() || "_.$".contains(letter)
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let mut cursor = Self { text, rest: text };
        cursor.advance(0);
        cursor
    }

    pub(super) fn rest(self) -> &'a str {
        self.rest
    }

    pub(super) fn offset(self) -> usize {
        self.text.len() - self.rest.len()
    }

    pub(super) fn advance(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start();
        while let Some(comment) = self.rest.strip_prefix("/*") {
            self.rest = comment.split_once("*/").map_or("", |(_, after)| after.trim_start());
        }
    }

    pub(super) fn eat(&mut self, start: &str) -> bool {
        let found = self.rest.starts_with(start);
        if found {
            self.advance(start.len());
        }
        found
    }

    pub(super) fn expect(&mut self, start: &str) -> Parsed<()> {
        if self.eat(start) { Ok(()) } else { Err(self.expected(&format!("`{start}`"))) }
    }

    /// Takes the longest run of letters that are `wanted`.
    pub(super) fn take(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let word = &self.rest[..self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len())];
        self.advance(word.len());
        word
    }

    pub(super) fn expected(self, what: &str) -> String {
        let ambiguous = "the comma in this number could mark decimals or thousands";
        match self.rest.split_whitespace().next() {
            _ if self.is_in_number() => ambiguous.to_owned(),
            Some(word) => format!("expected {what}, found `{word:.40}`"),
            None => format!("expected {what}, found the end"),
        }
    }

    pub(super) fn is_in_number(self) -> bool {
        let is_digit = |letter: char| letter.is_ascii_digit();
        self.text[..self.offset()].ends_with(is_digit)
            && self.rest.strip_prefix(',').is_some_and(|after| after.starts_with(is_digit))
    }

    pub(super) fn expression(&mut self, dialect: &mut dyn Dialect, depth: usize) -> Evaluated {
        let condition = self.operation(dialect, 0, depth)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let then = self.expression(dialect, depth + 1)?;
        self.expect(":")?;
        let otherwise = self.expression(dialect, depth + 1)?;
        Ok(condition.and_then(|condition| if condition != 0 { then } else { otherwise }))
    }

    /// The longest binary operator that comes next, and its precedence from 1.
    fn operator(self) -> Option<(&'static str, usize)> {
        let all =
            (1..).zip(OPERATORS).flat_map(|(rank, it)| it.split(' ').map(move |it| (it, rank)));
        all.filter(|(it, _)| self.rest.starts_with(it)).max_by_key(|(it, _)| it.len())
    }

    /// Operands joined by operators whose precedence is higher than `above`.
    fn operation(&mut self, dialect: &mut dyn Dialect, above: usize, depth: usize) -> Evaluated {
        let mut left = self.operand(dialect, depth)?;
        while let Some((operator, rank)) = self.operator().filter(|&(_, rank)| rank > above) {
            self.advance(operator.len());
            let right = self.operation(dialect, rank, depth)?;
            left = left.and_then(|left| apply(operator, left, right?));
        }
        Ok(left)
    }

    fn operand(&mut self, dialect: &mut dyn Dialect, depth: usize) -> Evaluated {
        if depth > MAX_DEPTH {
            return Err(format!("an expression nests more than the limit of {MAX_DEPTH} deep"));
        }
        if self.eat("(") {
            let inside = self.expression(dialect, depth + 1)?;
            return self.expect(")").map(|()| inside);
        }
        if let Some(sign) = ["-", "+", "~", "!"].into_iter().find(|sign| self.eat(sign)) {
            return Ok(self.operand(dialect, depth + 1)?.map(|value| match sign {
                "-" => value.wrapping_neg(),
                "~" => !value,
                "!" => (value == 0).into(),
                _ => value,
            }));
        }
        match self.take(|letter| is_name(letter) || "'#".contains(letter)) {
            "" => Err(self.expected("a number")),
            name if self.eat("(") => self.call(dialect, name, depth),
            word if word.starts_with(|first: char| first.is_numeric() || "'#$".contains(first)) => {
                Ok(dialect.number(word))
            }
            name => Ok(dialect.symbol(name, depth + 1)),
        }
    }

    fn call(&mut self, dialect: &mut dyn Dialect, function: &str, depth: usize) -> Evaluated {
        let mut ahead = *self;
        let name = ahead.take(|letter| is_name(letter) || "-\"".contains(letter));
        if ahead.eat(")")
            && let Some(value) = dialect.function_of_name(function, name.trim_matches('"'))
        {
            *self = ahead;
            return Ok(value);
        }
        let mut arguments = vec![self.expression(dialect, depth + 1)?];
        while arguments.len() < 4 && self.eat(",") {
            arguments.push(self.expression(dialect, depth + 1)?);
        }
        self.expect(")").map(|()| dialect.function(function, &arguments))
    }
}

pub(super) fn apply(operator: &str, left: i128, right: i128) -> ExpressionValue {
    let count = u32::try_from(right).ok();
    let value = match operator {
        "**" => count.and_then(|count| left.checked_pow(count)),
        "<<" => count.and_then(|count| left.checked_mul(2i128.checked_pow(count)?)),
        ">>" => count.and_then(|count| left.checked_shr(count)),
        "*" => left.checked_mul(right),
        "/" => left.checked_div(right),
        "%" => left.checked_rem(right),
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "&" => Some(left & right),
        "^" => Some(left ^ right),
        "|" => Some(left | right),
        "&&" => Some((left != 0 && right != 0).into()),
        "||" => Some((left != 0 || right != 0).into()),
        "==" => Some((left == right).into()),
        "!=" => Some((left != right).into()),
        "<=" => Some((left <= right).into()),
        ">=" => Some((left >= right).into()),
        "<" => Some((left < right).into()),
        _ => Some((left > right).into()),
    };
    value.ok_or_else(|| format!("{left} {operator} {right} is out of range"))
}

/// Reads digits that may start with `0x`, or with a `0` that makes them octal, and that may end in
/// one of the `scales`: each is 1024 times the one before.
pub(super) fn scaled_number(word: &str, scales: &str, has_octal: bool) -> Option<i128> {
    let word = word.to_ascii_lowercase();
    let power = scales.chars().position(|scale| word.ends_with(scale));
    let digits = &word[..word.len() - usize::from(power.is_some())];
    let number = match digits.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None if has_octal && digits.starts_with('0') => u64::from_str_radix(digits, 8),
        None => digits.parse(),
    };
    Some(i128::from(number.ok()?) << power.map_or(0, |power| 10 * (power + 1)))
}

pub(super) fn unsigned(value: ExpressionValue) -> Result<u64, String> {
    value.and_then(|value| value.try_into().map_err(|_| format!("{value} is out of range")))
}
