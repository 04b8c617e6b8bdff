//! Ways to protect data, and how one is fitted to a memory.

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::cost::SchemeCost;
use super::library::{Libraries, Parameters};
use crate::bridge::ip::{self, ModelSpec};
use crate::code::{Code, CodeFamily, MAX_DATA_BITS};
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::units::{Clock, Duration, Factor, Hours, Latency, Ser};

const MAX_SCHEMES: usize = 256;

/// The schemes that need no table. A table of the same name adjusts one.
const BUILT_IN: [(&str, CodeName); 8] = [
    ("none", CodeName::None),
    ("parity", CodeName::Parity),
    ("sec", CodeName::Sec),
    ("secded", CodeName::Secded),
    ("extended-hamming", CodeName::ExtendedHamming),
    ("dected", CodeName::Dected),
    ("duplication", CodeName::Duplication),
    ("tmr", CodeName::Tmr),
];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a scheme's table")]
pub(super) struct SchemeFile {
    /// The code. Default: that of the built-in scheme with this name.
    code: Option<CodeName>,
    /// Data bits in a code word, a multiple of 8 up to 512. Default: the memory's `word_bits`.
    word_bits: Option<u64>,
    /// For `code = "matrix"`: the rows of the parity-check matrix, as 0s and 1s, data bits first.
    matrix: Option<Vec<String>>,
    /// LIBRARY.MODEL: a class that derives from derate::ip::Codec. It needs no `code`.
    model: Option<String>,
    /// What that model's constructor asks for.
    #[serde(default)]
    parameters: Parameters,
    /// For `code = "datasheet"`: the rate of the upsets that get past the scheme.
    residual_ser: Option<Text<Ser>>,
    /// For `code = "datasheet"`: its extra bits for each data bit, such as "25 %".
    overhead: Option<Text<Factor>>,
    /// Where the scheme's figures come from; reports quote it.
    source: Option<String>,
    /// True if a read that corrects a word also stores the correction.
    #[serde(default)]
    write_back: bool,
    /// The time in which a scrubber decodes and rewrites every word once. Default: no scrubber.
    scrub: Option<Text<Hours>>,
    /// True if each correction is reported, so that it is no latent fault.
    #[serde(default)]
    reports_corrections: bool,
    /// The time added for each code word that is decoded. Default: 0.
    latency: Option<Text<Latency>>,
    /// The further time for a write that is narrower than a code word. Default: 0.
    rmw_latency: Option<Text<Latency>>,
    /// Figures for `derate explore --cost`.
    #[serde(default)]
    cost: SchemeCost,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum CodeName {
    /// No protection.
    None,
    /// One parity bit.
    Parity,
    /// Hamming's code, which corrects one flip.
    #[serde(alias = "hamming")]
    Sec,
    /// Hsiao's code, which corrects one flip and detects two.
    #[serde(alias = "hsiao")]
    Secded,
    /// Hamming's code with a parity bit, which corrects one flip and detects two.
    ExtendedHamming,
    /// A BCH code with a parity bit, which corrects two flips and detects three.
    #[serde(alias = "bch")]
    Dected,
    /// Two copies, compared.
    Duplication,
    /// Three copies, voted bit by bit.
    Tmr,
    /// The code of your own `matrix`.
    Matrix,
    /// The encoder and decoder of your own C++ `model`.
    Model,
    /// A scheme known only by its `residual_ser` and `overhead`.
    Datasheet,
}

#[derive(Clone)]
pub(crate) enum Mechanism {
    None,
    Family(CodeFamily),
    /// A code of one width.
    Code(Code),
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

pub(crate) type Schemes = IndexMap<String, Arc<Scheme>>;

/// The built-in schemes, `none` first, and then the file's own.
pub(super) fn check_all(
    at: &TomlKey<'_>,
    files: &IndexMap<String, SchemeFile>,
    libraries: &Libraries,
) -> Result<Schemes> {
    if files.contains_key("none") {
        return Err(at.key("none").error("`none` cannot be changed").fix("choose another name"));
    }
    let mut schemes = built_in();
    schemes
        .extend(at.each(files, MAX_SCHEMES, |at, file| check(at, file, libraries).map(Arc::new))?);
    Ok(schemes)
}

pub(super) fn built_in() -> Schemes {
    let scheme = |(name, kind): (&str, CodeName)| {
        let mechanism = kind.family().map_or(Mechanism::None, Mechanism::Family);
        (name.to_owned(), Arc::new(Scheme::new(name, mechanism, None, &SchemeFile::default())))
    };
    BUILT_IN.into_iter().map(scheme).collect()
}

impl CodeName {
    fn family(self) -> Option<CodeFamily> {
        match self {
            Self::Parity => Some(CodeFamily::Parity),
            Self::Sec => Some(CodeFamily::Hamming),
            Self::Secded => Some(CodeFamily::Hsiao),
            Self::ExtendedHamming => Some(CodeFamily::ExtendedHamming),
            Self::Dected => Some(CodeFamily::Bch),
            Self::Duplication => Some(CodeFamily::Duplication),
            Self::Tmr => Some(CodeFamily::Tmr),
            Self::None | Self::Matrix | Self::Model | Self::Datasheet => None,
        }
    }
}

fn check(at: &TomlKey<'_>, file: &SchemeFile, libraries: &Libraries) -> Result<Scheme> {
    let named = BUILT_IN.iter().find(|(name, _)| *name == at.name()).map(|&(_, kind)| kind);
    let kind =
        file.code.or(file.model.as_ref().map(|_| CodeName::Model)).or(named).ok_or_else(|| {
            at.error("this scheme has no code").fix("add one, as in `code = \"secded\"`")
        })?;
    check_keys(at, file, kind)?;
    let word_at = at.key("word_bits");
    let word_bits = file.word_bits.map(|bits| word_at.within(bits, 8..=MAX_DATA_BITS.into()));
    let mut word_bytes =
        word_bits.transpose()?.map(|bits| super::whole_bytes(&word_at, bits)).transpose()?;
    let model = file
        .model
        .as_deref()
        .map(|title| libraries.recipe(at, (title, ip::Kind::Codec), &file.parameters, Vec::new()));
    let model = model.transpose()?;
    let from_matrix = file.matrix.as_ref().map(|rows| matrix(&at.key("matrix"), rows));
    let code = from_matrix.or(model.as_ref().map(Code::from_model)).transpose()?;
    let mechanism = match (code, file.residual_ser.zip(file.overhead)) {
        (Some(code), _) => {
            let origin = if model.is_some() { "model" } else { "matrix" };
            let bits = code.data_bits();
            if word_bytes.replace(bits / 8).is_some_and(|given| given != bits / 8) {
                let error = word_at.error(format!("the {origin} has {bits} data bits"));
                return Err(error.fix(format!("remove `word_bits`, or correct the {origin}")));
            }
            Mechanism::Code(code)
        }
        (_, Some((Text(residual), Text(overhead)))) => Mechanism::Datasheet { residual, overhead },
        _ => kind.family().map_or(Mechanism::None, Mechanism::Family),
    };
    Ok(Scheme { model, ..Scheme::new(at.name(), mechanism, word_bytes, file) })
}

/// Refuses a key that this kind of scheme needs and lacks, or has and would ignore.
fn check_keys(at: &TomlKey<'_>, file: &SchemeFile, kind: CodeName) -> Result<()> {
    for (key, given, owner, code) in [
        ("matrix", file.matrix.is_some(), CodeName::Matrix, "matrix"),
        ("model", file.model.is_some(), CodeName::Model, "model"),
        ("residual_ser", file.residual_ser.is_some(), CodeName::Datasheet, "datasheet"),
        ("overhead", file.overhead.is_some(), CodeName::Datasheet, "datasheet"),
    ] {
        if given && kind != owner {
            let error = at.key(key).error(format!("`{key}` is for `code = \"{code}\"` alone"));
            return Err(error.fix("remove it, or change the code"));
        }
        if !given && kind == owner {
            return Err(at.error(format!("missing key `{key}`")).fix(format!("add `{key} = …`")));
        }
    }
    if kind != CodeName::Model && !file.parameters.is_empty() {
        return Err(at.key("parameters").error("only a `model` has parameters").fix("remove them"));
    }
    let decoding = [
        ("write_back", file.write_back),
        ("scrub", file.scrub.is_some()),
        ("reports_corrections", file.reports_corrections && kind == CodeName::None),
    ];
    match decoding.into_iter().find(|&(_, given)| given) {
        Some((key, _)) if matches!(kind, CodeName::None | CodeName::Datasheet) => Err(at
            .key(key)
            .error(format!("`{key}` needs a code that can be decoded"))
            .fix("remove it; a datasheet's residual rate includes its effect")),
        _ => Ok(()),
    }
}

fn matrix(at: &TomlKey<'_>, rows: &[String]) -> Result<Code> {
    Code::from_matrix(rows).map_err(|(row, message)| {
        let (cause, fix) = message.split_once("; ").unwrap_or((&message, "correct the matrix"));
        row.map_or(at.clone(), |row| at.key(row)).error(cause).fix(fix)
    })
}

impl Scheme {
    fn new(name: &str, mechanism: Mechanism, word_bytes: Option<u32>, file: &SchemeFile) -> Self {
        Self {
            name: name.to_owned(),
            mechanism,
            word_bytes,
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

    /// For a memory with words of `word_bytes`, and with this clock if it has one.
    pub(crate) fn fit(
        self: &Arc<Self>,
        word_bytes: u32,
        clock: Option<Clock>,
    ) -> Result<Protection> {
        let (name, word_bytes) = (&self.name, self.word_bytes.unwrap_or(word_bytes));
        let code = match &self.mechanism {
            Mechanism::None | Mechanism::Datasheet { .. } => None,
            Mechanism::Code(code) => Some(code.clone()),
            Mechanism::Family(_) if 8 * word_bytes > MAX_DATA_BITS => {
                let cause = format!("a code word holds {MAX_DATA_BITS} data bits at most");
                return Err(Error::new(cause).fix(format!("set `word_bits` in [schemes.{name}]")));
            }
            Mechanism::Family(family) => Some(Code::new(*family, 8 * word_bytes)),
        };
        let time = |latency: Option<Latency>| match (latency, clock) {
            (None, _) => Ok(Duration::ZERO),
            (Some(Latency::Fixed(time)), _) => Ok(time),
            (Some(Latency::Cycles(cycles)), Some(clock)) => Ok(clock.cycles(cycles)),
            (Some(Latency::Cycles(_)), None) => {
                let cause =
                    format!("the scheme `{name}` counts cycles, and the memory has no clock");
                Err(Error::new(cause).fix("give the memory a `clock`"))
            }
        };
        let (latency, rmw_latency) = (time(self.latency)?, time(self.rmw_latency)?);
        Ok(Protection { scheme: self.clone(), word_bytes, code, latency, rmw_latency })
    }
}

impl Protection {
    pub(crate) fn is_none(&self) -> bool {
        matches!(self.scheme.mechanism, Mechanism::None)
    }

    /// Whether it can move a schedule.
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
