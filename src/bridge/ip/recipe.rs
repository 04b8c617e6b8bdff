//! How to make instances of one model, checked by making the first.

use std::sync::Arc;

use super::library::Connection;
use super::setup::{ModelNeeds, ModelSetup};
use super::{Library, Message, Op};
use crate::error::{Error, Result};

/// Places an error at these keys, below the table that names the model.
pub(crate) type ErrorLocator = Box<dyn Fn(&[&str], Error) -> Error + Send + Sync>;

/// A memory, object or interrupt that a file gives a model in some role.
pub(crate) struct ModelLink {
    /// The table that gives it.
    pub(crate) key: &'static str,
    pub(crate) role: String,
    /// Its position among the things of its kind.
    pub(crate) target: usize,
    pub(crate) bytes: u64,
}

/// What a file asks for.
pub(crate) struct ModelRequest {
    pub(crate) library: Arc<Library>,
    /// As the file has it: `LIBRARY.MODEL`.
    pub(crate) title: String,
    pub(crate) model: String,
    pub(crate) parameters: toml::Table,
    pub(crate) links: Vec<ModelLink>,
    pub(crate) blame: ErrorLocator,
}

pub(crate) struct ModelSpec {
    pub(crate) order: ModelRequest,
    pub(crate) needs: ModelNeeds,
}

impl ModelRequest {
    pub(crate) fn check(self) -> Result<Arc<ModelSpec>> {
        let (_, needs) = self.create()?;
        Ok(Arc::new(ModelSpec { order: self, needs }))
    }

    fn create(&self) -> Result<(Connection, ModelNeeds)> {
        let mut connection = self.library.connect().map_err(|error| self.fault(error))?;
        let (mut setup, name) = (ModelSetup::new(self), self.model.as_bytes());
        let mut answer =
            |request: &mut _, name: &[u8], room: &mut [u8]| setup.answer(request, name, room);
        let created = connection.call(Message::new(Op::Create), (name, &mut []), &mut answer);
        created.map_err(|error| self.fault(error))?;
        Ok((connection, setup.finish().map_err(|error| self.fault(error))?))
    }

    /// Names the model in an error, and places that on its line unless it has a place.
    pub(crate) fn fault(&self, error: Error) -> Error {
        (self.blame)(&["model"], error.during(format!("model `{}`", self.title)))
    }
}

impl ModelSpec {
    pub(super) fn create(&self) -> Result<Connection> {
        let (connection, needs) = self.order.create()?;
        if needs != self.needs {
            let error = Error::new("two of its instances differ, given the same parameters");
            return Err(self.order.fault(error.fix("keep no state outside its members")));
        }
        Ok(connection)
    }

    /// The links that it has asked for in one way, each with the index by which it knows it.
    pub(crate) fn links(&self, way: Op) -> impl Iterator<Item = (u32, &ModelLink)> {
        let uses = (0..).zip(&self.needs.uses).filter(move |(_, (op, _))| *op == way);
        uses.map(|(index, &(_, link))| (index, &self.order.links[link]))
    }

    /// The link of a request for `size` bytes at an offset, if it has them and allows this `way`.
    pub(crate) fn reach(&self, way: Op, request: &Message, size: u64) -> Result<&ModelLink> {
        let used = self.needs.uses.get(request.index as usize).filter(|(op, _)| *op == way);
        let &(_, link) = used.ok_or_else(|| {
            Error::new("it uses an area in a way that it did not ask for")
                .fix("read an input, write an output, and load from or store in a memory")
        })?;
        let (link, offset) = (&self.order.links[link], request.value);
        if size == 0 || offset.saturating_add(size) > link.bytes {
            let ModelLink { key, role, bytes, .. } = link;
            return Err(Error::new(format!(
                "it uses {size} bytes at offset {offset} of `{key}.{role}`, which has {bytes} bytes"
            ))
            .fix("check that size, and the model's parameters"));
        }
        Ok(link)
    }
}
