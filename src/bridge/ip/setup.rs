//! Constructs a model, and answers what its constructor asks for.
//!
//! The constructor asks for each parameter, memory, object and interrupt by name. It is an error if
//! the file lacks one that it needs, or gives one that it never asks for. Afterwards, the model
//! refers to its memories and objects by the order in which it asked for them.

use toml::Value;

use super::connection::Connection;
use super::{Message, ModelCall, Op, text};
use crate::error::{Error, Result, refuse};
use crate::spec::model::{ModelLink, ModelNeeds, ModelRequest, ModelSpec};
use crate::units::{Duration, Quantity};

struct ModelSetup<'a> {
    given: &'a ModelRequest,
    needs: ModelNeeds,
    /// Each table and key that it has asked for.
    asked: Vec<(&'static str, String)>,
}

/// Constructs an instance of a model, and returns it with what its constructor has declared.
pub(super) fn construct(given: &ModelRequest) -> Result<(Connection, ModelNeeds)> {
    let mut connection = Connection::open(&given.library)?;
    let mut setup = ModelSetup { given, needs: ModelNeeds::default(), asked: Vec::new() };
    let create = ModelCall::new(Op::Create, given.model.as_bytes());
    connection.call(create, &mut |request, name, room| setup.answer(request, name, room))?;
    Ok((connection, setup.finish()?))
}

impl ModelSetup<'_> {
    fn answer(&mut self, request: &mut Message, name: &[u8], room: &mut [u8]) -> Result<()> {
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
        match self.given.parameters.get(name) {
            Some(value) => {
                let blame = |error| self.given.at.key("parameters").key(name).blame(error);
                (request.index, request.value) = (1, bits(request.op, value, room).map_err(blame)?);
                Ok(())
            }
            None if request.index == 0 => Ok(()),
            None => Err(self.missing("parameters", name)),
        }
    }

    fn link(&mut self, key: &'static str, role: &str, request: &mut Message) -> Result<()> {
        self.asked.push((key, role.to_owned()));
        let links = &self.given.links;
        let link = links.iter().position(|link| link.key == key && link.role == role);
        let link = link.ok_or_else(|| self.missing(key, role))?;
        let is_new = !self.needs.uses.contains(&(request.op.repr, link));
        match request.op {
            Op::Input if is_new => self.needs.inputs.push(links[link].target),
            Op::Output if is_new => self.needs.outputs.push(links[link].target),
            _ => {}
        }
        request.index = index_of(&mut self.needs.uses, (request.op.repr, link));
        request.value = links[link].bytes;
        Ok(())
    }

    fn missing(&self, key: &str, name: &str) -> Error {
        let at = self.given.at.key(key);
        at.error(format!("it needs `{key}.{name}`")).fix(format!("add `{key}.{name} = …`"))
    }

    /// Refuses what the file gives and the model would ignore.
    fn finish(self) -> Result<ModelNeeds> {
        let parameters = self.given.parameters.keys().map(|name| ("parameters", name));
        let links = self.given.links.iter().map(|link| (link.key, &link.role));
        for (key, name) in parameters.chain(links) {
            let asked = self.asked.iter().filter(|(table, _)| *table == key);
            let asked: Vec<&str> = asked.map(|(_, name)| name.as_str()).collect();
            if !asked.contains(&name.as_str()) {
                let at = self.given.at.key(key).key(name);
                let error = at.error(format!("it has no `{key}.{name}`")).fix("remove it");
                return Err(if asked.is_empty() { error } else { error.suggest(name, asked) });
            }
        }
        Ok(self.needs)
    }
}

/// The index of `item`, which is added unless it is there.
fn index_of<T: PartialEq>(items: &mut Vec<T>, item: T) -> u32 {
    let index = items.iter().position(|other| *other == item).unwrap_or(items.len());
    items.extend((index == items.len()).then_some(item));
    index as u32
}

/// A parameter as the 64 bits of the type that is `wanted`. A string goes into `room`, and gives
/// its length.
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
    refuse(format!("this parameter cannot be {value}"), format!("give {expected}"))
}

impl ModelSpec {
    /// The links that the model has asked for with the request `way`, each with its number for it.
    pub(crate) fn links(&self, way: Op) -> impl Iterator<Item = (u32, &ModelLink)> {
        let uses = (0..).zip(&self.needs.uses).filter(move |(_, (op, _))| *op == way.repr);
        uses.map(|(index, &(_, link))| (index, &self.request.links[link]))
    }

    /// The link that a request for `size` bytes is about. It must have those bytes, and the model
    /// must have asked for it with the request `way`.
    pub(crate) fn reach(&self, way: Op, request: &Message, size: u64) -> Result<&ModelLink> {
        let used = self.needs.uses.get(request.index as usize).filter(|(op, _)| *op == way.repr);
        let cause = "it uses an area in a way that it did not ask for";
        let fix = "read an input, write an output, and load from or store in a memory";
        let &(_, link) = used.ok_or_else(|| Error::new(cause).fix(fix))?;
        let (link, offset) = (&self.request.links[link], request.value);
        if size == 0 || offset.saturating_add(size) > link.bytes {
            let ModelLink { key, role, bytes, .. } = link;
            let used = format!("{size} bytes at offset {offset} of `{key}.{role}`");
            let cause = format!("it uses {used}, which has {bytes} bytes");
            return refuse(cause, "check that size, and the model's parameters");
        }
        Ok(link)
    }
}
