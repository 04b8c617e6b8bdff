//! Protection schemes, and how one is fitted to a memory.
//!
//! A [`Scheme`] is a code with its policies, such as scrubbing and write-back. `none` and one
//! scheme for each family of codes are built in, and a table of the same name adjusts one. A
//! [`Protection`] is a scheme on one memory, where its word size and its latency as a time are
//! known.

use std::sync::Arc;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

use super::cost::SchemeCost;
use super::whole_bytes;
use crate::code::{Code, CodeFamily, FAMILIES, MAX_DATA_BITS};
use crate::error::{Error, Result, refuse};
use crate::file::text::printable;
use crate::spec::model::{Library, ModelChoice, ModelClass, ModelSpec, Parameters};
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Clock, Duration, Factor, Hours, Latency, Ser};

const MAX_SCHEMES: usize = 256;

/// The values of `code` that name no built-in family, with their descriptions.
const OTHER_CODES: [(&str, &str); 4] = [
    ("none", "No protection."),
    ("matrix", "The code of your own `matrix`."),
    ("model", "The encoder and decoder of your own C++ `model`."),
    ("datasheet", "A scheme known only by its `residual_ser` and `overhead`."),
];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a scheme's table")]
pub(super) struct SchemeFile {
    /// The code. Default: that of the built-in scheme with this name.
    #[schemars(schema_with = "code_schema")]
    code: Option<String>,
    /// Data bits in a code word, a multiple of 8 up to 512. Default: the memory's `word_bits`.
    word_bits: Option<u64>,
    /// For `code = "matrix"`: the rows of the parity-check matrix, as 0s and 1s, data bits first.
    matrix: Option<Vec<String>>,
    /// A C++ codec, as LIBRARY.MODEL. It is a class that derives from derate::ip::Codec, and needs
    /// no `code`.
    model: Option<String>,
    /// What that model's constructor asks for.
    parameters: Parameters,
    /// For `code = "datasheet"`: the rate of the upsets that get past the scheme.
    residual_ser: Option<Text<Ser>>,
    /// For `code = "datasheet"`: its extra bits for each data bit, such as "25 %".
    overhead: Option<Text<Factor>>,
    /// Where the scheme's figures come from; reports quote it.
    source: Option<String>,
    /// True if a read that corrects a word also stores the correction.
    write_back: bool,
    /// The time in which a scrubber decodes and rewrites every word once. Default: no scrubber.
    scrub: Option<Text<Hours>>,
    /// True if each correction is reported, so that it is no latent fault.
    reports_corrections: bool,
    /// The time added for each code word that is decoded. Default: 0.
    latency: Option<Text<Latency>>,
    /// The further time for a write that is narrower than a code word. Default: 0.
    rmw_latency: Option<Text<Latency>>,
    /// What the scheme costs, for `derate explore`.
    cost: SchemeCost,
}

/// How a scheme protects data.
#[derive(Clone)]
pub(crate) enum Mechanism {
    None,
    /// A built-in code, which takes the width of each memory's word.
    Family(&'static CodeFamily),
    /// A code of one width.
    Code(Code),
    /// Known only by the rate that gets past it, and its extra bits for each data bit.
    Datasheet {
        residual: Ser,
        overhead: Factor,
    },
}

#[derive(Clone)]
pub(crate) struct Scheme {
    pub(crate) name: String,
    pub(crate) mechanism: Mechanism,
    /// Absent if it takes each memory's own word.
    pub(crate) word_bytes: Option<u32>,
    /// The C++ codec that its code was read from.
    pub(crate) model: Option<Arc<ModelSpec>>,
    pub(crate) source: Option<String>,
    pub(crate) write_back: bool,
    pub(crate) scrub: Option<Hours>,
    pub(crate) reports_corrections: bool,
    pub(crate) latency: Option<Latency>,
    pub(crate) rmw_latency: Option<Latency>,
    pub(crate) cost: SchemeCost,
}

/// A scheme, fitted to one memory's word and clock.
#[derive(Clone)]
pub(crate) struct Protection {
    pub(crate) scheme: Arc<Scheme>,
    /// Data bytes in a code word. Words are counted from the memory's base.
    pub(crate) word_bytes: u32,
    /// Absent for no protection, and for a scheme from a datasheet.
    pub(crate) code: Option<Code>,
    pub(crate) latency: Duration,
    pub(crate) rmw_latency: Duration,
}

pub(crate) type Schemes = Named<Arc<Scheme>>;

/// Every value of `code`, with its description.
fn codes() -> impl Iterator<Item = (&'static str, &'static str)> {
    FAMILIES.iter().map(|family| (family.name, family.description)).chain(OTHER_CODES)
}

fn code_schema(_: &mut SchemaGenerator) -> Schema {
    let choices =
        codes().map(|(name, about)| json_schema!({ "const": name, "description": about }));
    json_schema!({ "oneOf": Vec::from_iter(choices) })
}

/// `none`, and then a scheme for each family of codes.
pub(super) fn built_in() -> Schemes {
    let families = FAMILIES.iter().map(|family| (family.name, Mechanism::Family(family)));
    let scheme = |name, mechanism| Arc::new(Scheme::new(name, mechanism, &SchemeFile::default()));
    let all = [("none", Mechanism::None)].into_iter().chain(families);
    all.map(|(name, mechanism)| (name.to_owned(), scheme(name, mechanism))).collect()
}

/// The built-in schemes, and then the file's own.
pub(super) fn check_all(at: &TomlKey, platform: &Platform) -> Result<Schemes> {
    let (files, libraries) = (&platform.file.schemes, &platform.libraries);
    if files.contains_key("none") {
        return at.key("none").refuse("`none` cannot be changed", "choose another name");
    }
    let own = at.each(files, MAX_SCHEMES, |at, file| file.check(at, libraries).map(Arc::new))?;
    Ok(built_in().into_iter().chain(own).collect())
}

impl SchemeFile {
    fn check(&self, at: &TomlKey, libraries: &Named<Arc<Library>>) -> Result<Scheme> {
        let named = FAMILIES.iter().map(|family| family.name).find(|&name| name == at.name());
        let Some(kind) = self.code.as_deref().or(self.model.as_ref().map(|_| "model")).or(named)
        else {
            return at.refuse("this scheme has no code", "add one, as in `code = \"secded\"`");
        };
        let family = FAMILIES.iter().find(|it| it.name == kind || it.aliases.contains(&kind));
        if family.is_none() && codes().all(|(name, _)| name != kind) {
            let error = at.key("code").error(format!("unknown choice `{kind}`"));
            return Err(error.suggest(kind, codes().map(|(name, _)| name)));
        }
        self.check_keys(at, kind)?;
        let word_at = at.key("word_bits");
        let bytes = |bits| whole_bytes(&word_at, word_at.within(bits, 8..=MAX_DATA_BITS.into())?);
        let mut word_bytes = self.word_bits.map(bytes).transpose()?;
        let (class, parameters) = (ModelClass::Codec, &self.parameters);
        let choice = |title| ModelChoice { title, class, parameters, links: Vec::new() };
        let model =
            self.model.as_ref().map(|title| choice(title).check(at, libraries)).transpose()?;
        let from_matrix = self.matrix.as_ref().map(|rows| matrix(at.key("matrix"), rows));
        let code =
            from_matrix.or(model.as_ref().map(|codec| codec.request.library.loader.code(codec)));
        let mechanism = match (code.transpose()?, self.residual_ser.zip(self.overhead)) {
            (Some(code), _) => {
                let bits = code.data_bits();
                if word_bytes.replace(bits / 8).is_some_and(|given| given != bits / 8) {
                    let fix = format!("remove `word_bits`, or correct the {kind}");
                    return word_at.refuse(format!("the {kind} has {bits} data bits"), fix);
                }
                Mechanism::Code(code)
            }
            (_, Some((Text(residual), Text(overhead)))) => {
                Mechanism::Datasheet { residual, overhead }
            }
            _ => family.map_or(Mechanism::None, Mechanism::Family),
        };
        Ok(Scheme { model, word_bytes, ..Scheme::new(at.name(), mechanism, self) })
    }

    /// Refuses a key that this `kind` of code needs and lacks, or has and would ignore.
    fn check_keys(&self, at: &TomlKey, kind: &str) -> Result<()> {
        for (key, given, owner) in [
            ("matrix", self.matrix.is_some(), "matrix"),
            ("model", self.model.is_some(), "model"),
            ("residual_ser", self.residual_ser.is_some(), "datasheet"),
            ("overhead", self.overhead.is_some(), "datasheet"),
        ] {
            if given && kind != owner {
                let cause = format!("`{key}` is for `code = \"{owner}\"` alone");
                return at.key(key).refuse(cause, "remove it, or change the code");
            } else if !given && kind == owner {
                return at.refuse(format!("missing key `{key}`"), format!("add `{key} = …`"));
            }
        }
        if kind != "model" && !self.parameters.0.is_empty() {
            return at.key("parameters").refuse("only a `model` has parameters", "remove them");
        }
        let decoding = [
            ("write_back", self.write_back),
            ("scrub", self.scrub.is_some()),
            ("reports_corrections", self.reports_corrections && kind == "none"),
        ];
        let idle =
            decoding.iter().find(|(_, given)| *given && matches!(kind, "none" | "datasheet"));
        let Some((key, _)) = idle else { return Ok(()) };
        let fix = "remove it; a datasheet's residual rate includes its effect";
        at.key(key).refuse(format!("`{key}` needs a code that can be decoded"), fix)
    }
}

fn matrix(at: TomlKey, rows: &[String]) -> Result<Code> {
    Code::from_matrix(rows)
        .map_err(|bad| bad.row.map_or(at.clone(), |it| at.key(it)).blame(bad.error))
}

impl Scheme {
    fn new(name: &str, mechanism: Mechanism, file: &SchemeFile) -> Self {
        Self {
            name: name.to_owned(),
            mechanism,
            word_bytes: None,
            model: None,
            source: file.source.as_deref().map(printable),
            write_back: file.write_back,
            scrub: file.scrub.map(|scrub| scrub.0),
            reports_corrections: file.reports_corrections,
            latency: file.latency.map(|latency| latency.0),
            rmw_latency: file.rmw_latency.map(|latency| latency.0),
            cost: file.cost.clone(),
        }
    }

    /// Fits the scheme to a memory with words of `bytes`, and with this clock if it has one.
    pub(crate) fn fit(self: &Arc<Self>, bytes: u32, clock: Option<Clock>) -> Result<Protection> {
        let (name, word_bytes) = (&self.name, self.word_bytes.unwrap_or(bytes));
        let code = match &self.mechanism {
            Mechanism::None | Mechanism::Datasheet { .. } => None,
            Mechanism::Code(code) => Some(code.clone()),
            Mechanism::Family(_) if 8 * word_bytes > MAX_DATA_BITS => {
                let cause = format!(
                    "a code word holds {MAX_DATA_BITS} data bits at most, and this has {}",
                    8 * word_bytes
                );
                return refuse(cause, format!("set `word_bits` in [schemes.{name}]"));
            }
            Mechanism::Family(family) => Some(Code::new(family, 8 * word_bytes)),
        };
        let clockless = || {
            let cause = format!("the scheme `{name}` counts cycles, and the memory has no clock");
            Error::new(cause).fix("give the memory a `clock`")
        };
        let clock = || clock.ok_or_else(clockless);
        let time = |given: Option<Latency>| given.map_or(Ok(Duration::ZERO), |it| it.time(clock));
        let (latency, rmw_latency) = (time(self.latency)?, time(self.rmw_latency)?);
        Ok(Protection { scheme: self.clone(), word_bytes, code, latency, rmw_latency })
    }
}

impl Protection {
    pub(crate) fn is_none(&self) -> bool {
        matches!(self.scheme.mechanism, Mechanism::None)
    }

    /// Whether it adds any delay, and so can change a schedule.
    pub(crate) fn takes_time(&self) -> bool {
        self.latency + self.rmw_latency > Duration::ZERO
    }

    /// The bits that it adds to this many bytes, which are whole code words.
    pub(crate) fn extra_bits(&self, bytes: u64) -> f64 {
        match (&self.code, &self.scheme.mechanism) {
            (Some(code), _) => {
                bytes.div_ceil(self.word_bytes.into()) as f64 * f64::from(code.check_bits())
            }
            (None, Mechanism::Datasheet { overhead, .. }) => 8.0 * bytes as f64 * overhead.0,
            (None, _) => 0.0,
        }
    }
}
