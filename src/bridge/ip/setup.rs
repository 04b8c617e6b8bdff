//! Answers a model's constructor, and notes what it asks for.

use toml::Value;

use super::{Message, ModelRequest, Op, text};
use crate::error::{Error, Result};
use crate::units::{Duration, Quantity};

/// What a constructor has declared.
#[derive(Default, PartialEq)]
pub(crate) struct ModelNeeds {
    /// By the index that the model knows: the request, and which of the order's links it found.
    pub(super) uses: Vec<(Op, usize)>,
    /// The names of the interrupts that it raises.
    pub(crate) interrupts: Vec<String>,
    /// The jobs after which a task's accesses repeat.
    pub(crate) cycles: Vec<u64>,
    /// A codec's data bits and check bits.
    pub(crate) word: Option<(u32, u64)>,
}

pub(super) struct ModelSetup<'a> {
    order: &'a ModelRequest,
    needs: ModelNeeds,
    /// Each table and key that it has asked for.
    asked: Vec<(&'static str, String)>,
}

impl<'a> ModelSetup<'a> {
    pub(super) fn new(order: &'a ModelRequest) -> Self {
        Self { order, needs: ModelNeeds::default(), asked: Vec::new() }
    }

    pub(super) fn answer(
        &mut self,
        request: &mut Message,
        name: &[u8],
        room: &mut [u8],
    ) -> Result<()> {
        let name = text(name);
        match request.op {
            Op::Integer | Op::Real | Op::Flag | Op::Duration | Op::Text => {
                self.parameter(request, &name, room)?;
            }
            Op::Memory => self.link("memories", &name, request)?,
            Op::Input | Op::Output => self.link("objects", &name, request)?,
            Op::Listen => self.link("interrupts", &name, request)?,
            Op::Interrupt => request.index = index_of(&mut self.needs.interrupts, name),
            Op::Repeat => self.needs.cycles.push(request.value.max(1)),
            Op::Shape => self.needs.word = Some((request.index, request.value)),
            _ => return Err(request.misplaced()),
        }
        Ok(())
    }

    fn parameter(&mut self, request: &mut Message, name: &str, room: &mut [u8]) -> Result<()> {
        self.asked.push(("parameters", name.to_owned()));
        match self.order.parameters.get(name) {
            Some(value) => {
                let blame = |error| (self.order.blame)(&["parameters", name], error);
                (request.index, request.value) = (1, bits(request.op, value, room).map_err(blame)?);
                Ok(())
            }
            None if request.index == 0 => Ok(()),
            None => Err(self.missing("parameters", name)),
        }
    }

    fn link(&mut self, key: &'static str, role: &str, request: &mut Message) -> Result<()> {
        self.asked.push((key, role.to_owned()));
        let links = &self.order.links;
        let link = links.iter().position(|link| link.key == key && link.role == role);
        let link = link.ok_or_else(|| self.missing(key, role))?;
        request.index = index_of(&mut self.needs.uses, (request.op, link));
        request.value = links[link].bytes;
        Ok(())
    }

    fn missing(&self, key: &str, name: &str) -> Error {
        let error = Error::new(format!("it needs `{key}.{name}`"));
        (self.order.blame)(&[key], error.fix(format!("add `{key}.{name} = …`")))
    }

    /// Refuses what the file gives and the model would ignore.
    pub(super) fn finish(self) -> Result<ModelNeeds> {
        let parameters = self.order.parameters.keys().map(|name| ("parameters", name));
        let links = self.order.links.iter().map(|link| (link.key, &link.role));
        for (key, name) in parameters.chain(links) {
            let asked = self.asked.iter().filter(|(table, _)| *table == key);
            let asked: Vec<&str> = asked.map(|(_, name)| name.as_str()).collect();
            if !asked.contains(&name.as_str()) {
                let error = Error::new(format!("it has no `{key}.{name}`"));
                let error = if asked.is_empty() {
                    error.fix("remove it")
                } else {
                    error.suggest(name, asked)
                };
                return Err((self.order.blame)(&[key, name], error));
            }
        }
        Ok(self.needs)
    }
}

/// Adds `item` unless it is there.
fn index_of<T: PartialEq>(items: &mut Vec<T>, item: T) -> u32 {
    let index = items.iter().position(|other| *other == item).unwrap_or(items.len());
    items.extend((index == items.len()).then_some(item));
    index as u32
}

/// A parameter as the type that is `wanted`. Text goes into `room`, and gives its length.
fn bits(wanted: Op, value: &Value, room: &mut [u8]) -> Result<u64> {
    let expected = match (wanted, value) {
        (Op::Integer, &Value::Integer(number)) => return Ok(number as u64),
        (Op::Real, &Value::Integer(number)) => return Ok((number as f64).to_bits()),
        (Op::Real, Value::Float(number)) => return Ok(number.to_bits()),
        (Op::Flag, &Value::Boolean(flag)) => return Ok(flag.into()),
        (Op::Duration, Value::String(time)) => {
            return Duration::parse(time).map(Duration::as_ps).map_err(Error::new);
        }
        (Op::Text, Value::String(text)) => {
            room.iter_mut().zip(text.bytes()).for_each(|(to, byte)| *to = byte);
            return Ok(text.len() as u64);
        }
        (Op::Integer, _) => "a whole number",
        (Op::Real, _) => "a number",
        (Op::Flag, _) => "true or false",
        (Op::Duration, _) => Duration::EXPECTED,
        _ => "a string",
    };
    Err(Error::new(format!("this parameter cannot be {value}")).fix(format!("give {expected}")))
}
