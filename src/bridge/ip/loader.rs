//! Answers what the check of a platform or workload needs to know about its C++ models.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use sha2::{Digest, Sha256};

use super::connection::Connection;
use super::loaded::Kind;
use super::{Instance, ModelCall, Op, setup, text};
use crate::code::Code;
use crate::error::{Error, Result, refuse};
use crate::file::text::hex;
use crate::spec::Named;
use crate::spec::model::{Library, ModelClass, ModelLoader, ModelNeeds, ModelRequest, ModelSpec};

/// The hash of each library when this process first used it. The system never loads one again.
static HASHES: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());
/// The codecs that have been read into tables, since a platform may be checked many times.
static CODES: Mutex<BTreeMap<String, Code>> = Mutex::new(BTreeMap::new());

/// The loader that really runs users' code.
pub(crate) struct NativeLoader;

impl ModelLoader for NativeLoader {
    fn open(&self, path: &Path, is_program: bool) -> Result<Library> {
        let fix = "build it; its path counts from the platform file";
        let unread = |error| Error::io("read", path, &error).fix(fix);
        let path = path.canonicalize().map_err(unread)?;
        if !path.is_file() {
            return Err(unread(std::io::ErrorKind::InvalidInput.into()));
        }
        let hash = hex(&Sha256::digest(std::fs::read(&path).map_err(unread)?));
        let hashes = || HASHES.lock().unwrap_or_else(PoisonError::into_inner);
        if *hashes().entry(path.clone()).or_insert(hash.clone()) != hash {
            return refuse("the library has changed since this process loaded it", "start again");
        }
        let mut library = Library { loader: &Self, path, is_program, hash, models: Named::new() };
        let describe = ModelCall::new(Op::Describe, &[]);
        Connection::open(&library)?.call(describe, &mut |offer, name, _| {
            let class = match (offer.op, Kind { repr: offer.index }) {
                (Op::Offer, Kind::Device) => Some(ModelClass::Device),
                (Op::Offer, Kind::Task) => Some(ModelClass::Task),
                (Op::Offer, Kind::Codec) => Some(ModelClass::Codec),
                (Op::Offer, _) => None,
                _ => return Err(offer.misplaced()),
            };
            let twice = |_| Err(Error::new(format!("it has two models named `{}`", text(name))));
            library.models.insert(text(name), class).map_or(Ok(()), twice)
        })?;
        Ok(library)
    }

    fn needs(&self, request: &ModelRequest) -> Result<ModelNeeds> {
        setup::construct(request).map(|(_, needs)| needs).map_err(|error| request.blame(error))
    }

    fn code(&self, codec: &Arc<ModelSpec>) -> Result<Code> {
        let ModelRequest { library, model, parameters, .. } = &codec.request;
        let key = format!("{} {model} {parameters}", library.hash);
        let mut codes = CODES.lock().unwrap_or_else(PoisonError::into_inner);
        if !codes.contains_key(&key) {
            let code = Code::from_vendor(&mut Instance::new(codec), codec.needs.word);
            codes.insert(key.clone(), code.map_err(|error| codec.request.blame(error))?);
        }
        Ok(codes[&key].clone())
    }
}
