//! The syntax of the expressions in linker scripts and IP-XACT, whose operators descend from C's.
//!
//! A [`Cursor`] parses an [`Expression`] by precedence climbing, and a [`Syntax`] supplies what
//! differs between the formats. Each format evaluates the tree by its own rules. A syntax error
//! ends the parse. A value that cannot be known does not, since it matters only if a memory depends
//! on it.

const MAX_DEPTH: usize = 80;
/// A chain of operators makes a tree as deep as it is long, and evaluation recurses.
const MAX_OPERANDS: usize = 256;

/// What differs between the formats.
pub(super) struct Syntax {
    /// The binary operators, from the lowest precedence to the highest. Spaces separate those of
    /// one precedence.
    pub(super) operators: &'static [&'static str],
    /// The unary operators. One that starts like another comes before it.
    pub(super) prefixes: &'static [&'static str],
    /// The marks that start a comment to the end of the line.
    pub(super) line_comments: &'static [&'static str],
    /// The length of the number that a text starts with, or 0.
    pub(super) number_length: fn(&str) -> usize,
    /// The functions whose argument is a name, which may have any characters.
    pub(super) functions_of_names: &'static [&'static str],
    /// Whether it has SystemVerilog's casts, concatenations and selects.
    pub(super) has_vectors: bool,
}

pub(super) enum Expression {
    /// As it is written.
    Number(String),
    Name(String),
    /// What stands between double quotes.
    Quoted(String),
    Unary(&'static str, Box<Self>),
    Binary(&'static str, Box<[Self; 2]>),
    /// `condition ? then : otherwise`
    Conditional(Box<[Self; 3]>),
    Call(String, Vec<Self>),
    /// `type'(value)`, or `bits'(value)`
    Cast(Box<[Self; 2]>),
    /// `{high, low}`
    Concatenation(Vec<Self>),
    /// `{count{value}}`
    Replication(Box<[Self; 2]>),
    /// `name[bit]`, or `name[high:low]`
    Select(String, Vec<Self>),
}

/// The cause of a syntax error; the [`Cursor`] is left where it lies.
pub(super) type Parsed<T> = Result<T, String>;

/// A place in a text, which passes over blank space and comments.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    syntax: &'static Syntax,
    text: &'a str,
    rest: &'a str,
    /// How many the current expression has had so far.
    operands: usize,
}

pub(super) fn is_name(letter: char) -> bool {
    letter.is_alphanumeric() || "_.$".contains(letter)
}

/// The length of the run of `wanted` letters that a text starts with.
pub(super) fn run_length(text: &str, wanted: impl Fn(char) -> bool) -> usize {
    text.find(|letter| !wanted(letter)).unwrap_or(text.len())
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str, syntax: &'static Syntax) -> Self {
        let mut cursor = Self { syntax, text, rest: text, operands: 0 };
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
        loop {
            let is_line = self.syntax.line_comments.iter().any(|mark| self.rest.starts_with(mark));
            let (comment, end) = match self.rest.strip_prefix("/*") {
                Some(comment) => (comment, "*/"),
                None if is_line => (self.rest, "\n"),
                None => return,
            };
            self.rest = comment.split_once(end).map_or("", |(_, after)| after.trim_start());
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

    fn take_bytes(&mut self, bytes: usize) -> &'a str {
        let word = &self.rest[..bytes];
        self.advance(bytes);
        word
    }

    /// Takes the longest run of letters that are `wanted`.
    pub(super) fn take(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.take_bytes(run_length(self.rest, wanted))
    }

    /// Takes a text in double quotes, if one comes next.
    pub(super) fn quoted(&mut self) -> Option<&'a str> {
        let (inside, _) = self.rest.strip_prefix('"')?.split_once('"')?;
        self.advance(inside.len() + 2);
        Some(inside)
    }

    /// Takes the name of a file or a region, which may be quoted.
    pub(super) fn free_name(&mut self) -> &'a str {
        let is_part = |letter: char| !letter.is_whitespace() && !"(){}:;,=\"".contains(letter);
        self.quoted().unwrap_or_else(|| self.take(is_part))
    }

    /// Passes one word or mark. A `/*` within a word, as in `lib/*.o`, opens no comment.
    pub(super) fn skip_word(&mut self) {
        let before = self.offset();
        self.free_name();
        if self.offset() == before {
            self.advance(self.rest.chars().next().map_or(0, char::len_utf8));
        }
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

    pub(super) fn expression(&mut self) -> Parsed<Expression> {
        self.operands = 0;
        self.conditional(0)
    }

    fn conditional(&mut self, depth: usize) -> Parsed<Expression> {
        let condition = self.operation(0, depth)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let then = self.conditional(depth + 1)?;
        self.expect(":")?;
        Ok(Expression::Conditional(Box::new([condition, then, self.conditional(depth + 1)?])))
    }

    /// The longest binary operator that comes next, and its precedence from 1.
    fn operator(self) -> Option<(&'static str, usize)> {
        let ranks = (1..).zip(self.syntax.operators);
        let all = ranks.flat_map(|(rank, it)| it.split(' ').map(move |it| (it, rank)));
        all.filter(|(it, _)| self.rest.starts_with(it)).max_by_key(|(it, _)| it.len())
    }

    /// Operands joined by operators whose precedence is higher than `above`.
    fn operation(&mut self, above: usize, depth: usize) -> Parsed<Expression> {
        let mut left = self.operand(depth)?;
        while let Some((operator, rank)) = self.operator().filter(|&(_, rank)| rank > above) {
            self.advance(operator.len());
            left = Expression::Binary(operator, Box::new([left, self.operation(rank, depth)?]));
        }
        Ok(left)
    }

    fn operand(&mut self, depth: usize) -> Parsed<Expression> {
        self.operands += 1;
        if depth > MAX_DEPTH || self.operands > MAX_OPERANDS {
            return Err(format!(
                "an expression with {} operands so far, nested {depth} deep, is past the limit of \
                 {MAX_OPERANDS} operands, nested {MAX_DEPTH} deep; give its value instead",
                self.operands
            ));
        }
        if let Some(prefix) = self.syntax.prefixes.iter().find(|prefix| self.eat(prefix)) {
            return Ok(Expression::Unary(prefix, Box::new(self.operand(depth + 1)?)));
        }
        let primary = self.primary(depth + 1)?;
        if !(self.syntax.has_vectors && self.eat("'(")) {
            return Ok(primary);
        }
        let value = self.conditional(depth + 1)?;
        self.expect(")").map(|()| Expression::Cast(Box::new([primary, value])))
    }

    fn primary(&mut self, depth: usize) -> Parsed<Expression> {
        if self.eat("(") {
            let inside = self.conditional(depth)?;
            return self.expect(")").map(|()| inside);
        } else if self.syntax.has_vectors && self.eat("{") {
            return self.braces(depth);
        } else if let Some(text) = self.quoted() {
            return Ok(Expression::Quoted(text.to_owned()));
        } else if let length @ 1.. = (self.syntax.number_length)(self.rest) {
            return Ok(Expression::Number(self.take_bytes(length).to_owned()));
        }
        let name = self.take(is_name).to_owned();
        if name.is_empty() {
            Err(self.expected("a number"))
        } else if self.eat("(") {
            self.call(name, depth)
        } else if self.syntax.has_vectors && self.eat("[") {
            Ok(Expression::Select(name, self.list(":", "]", depth)?))
        } else {
            Ok(Expression::Name(name))
        }
    }

    fn call(&mut self, function: String, depth: usize) -> Parsed<Expression> {
        if self.syntax.functions_of_names.iter().any(|it| it.eq_ignore_ascii_case(&function)) {
            let name = Expression::Name(self.free_name().to_owned());
            return self.expect(")").map(|()| Expression::Call(function, vec![name]));
        }
        Ok(Expression::Call(function, self.list(",", ")", depth)?))
    }

    /// What follows a `{`.
    fn braces(&mut self, depth: usize) -> Parsed<Expression> {
        let first = self.conditional(depth)?;
        if self.eat("{") {
            let repeated = self.braces(depth + 1)?;
            return self.expect("}").map(|()| Expression::Replication(Box::new([first, repeated])));
        }
        let rest = if self.eat(",") {
            self.list(",", "}", depth)?
        } else {
            self.expect("}").map(|()| Vec::new())?
        };
        Ok(Expression::Concatenation([first].into_iter().chain(rest).collect()))
    }

    /// One or more expressions, up to and with the `end`.
    fn list(&mut self, separator: &str, end: &str, depth: usize) -> Parsed<Vec<Expression>> {
        let mut all = vec![self.conditional(depth)?];
        while self.eat(separator) {
            all.push(self.conditional(depth)?);
        }
        self.expect(end).map(|()| all)
    }
}

/// Reads digits that may start with `0x`, or with a `0` that makes them octal, and that may end in
/// one of the `scales`: each is 1024 times the one before.
pub(super) fn scaled_number(word: &str, scales: &str, has_octal: bool) -> Option<u64> {
    let word = word.to_ascii_lowercase();
    let power = scales.chars().position(|scale| word.ends_with(scale));
    let digits = &word[..word.len() - usize::from(power.is_some())];
    let number = match digits.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None if has_octal && digits.starts_with('0') => u64::from_str_radix(digits, 8),
        None => digits.parse(),
    };
    number.ok()?.checked_mul(1 << power.map_or(0, |power| 10 * (power + 1)))
}

/// Whether a comparison holds, given how its left operand compares with its right. `None` if the
/// operator is no comparison.
pub(super) fn compare(operator: &str, order: std::cmp::Ordering) -> Option<bool> {
    Some(match operator {
        "==" | "===" | "==?" => order.is_eq(),
        "!=" | "!==" | "!=?" => order.is_ne(),
        "<" => order.is_lt(),
        "<=" => order.is_le(),
        ">" => order.is_gt(),
        ">=" => order.is_ge(),
        _ => return None,
    })
}
