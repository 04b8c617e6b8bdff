//! The designs that the user allows: the schemes to try, and the choices that are pinned or
//! forbidden.

use std::str::FromStr;
use std::sync::Arc;

use super::result::CandidateKind;
use crate::error::{Error, Result};
use crate::file::text::normal;
use crate::spec::platform::{Memory, Protection, Scheme};
use crate::spec::{Platform, Workload};
use crate::units::{AddressRange, ByteSize};

/// A name and what is chosen for it, parsed from `NAME=CHOICE`, such as `"table=secded"`.
///
/// The name may contain a `=` of its own.
#[derive(Clone, Debug)]
pub struct NamedChoice {
    pub(crate) name: String,
    pub(crate) choice: String,
}

impl NamedChoice {
    /// The same as parsing `name=choice`.
    pub fn new(name: &str, choice: &str) -> Self {
        Self { name: name.to_owned(), choice: choice.to_owned() }
    }
}

impl FromStr for NamedChoice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pair = text.rsplit_once('=').filter(|(a, b)| !a.is_empty() && !b.is_empty());
        let (name, choice) = pair.ok_or("expected two names with `=` between them")?;
        Ok(Self::new(name, choice))
    }
}

/// Some bytes must, or must not, take a scheme or lie in a place.
pub(crate) struct DesignRule<T> {
    pub(crate) name: String,
    pub(crate) span: AddressRange,
    pub(crate) choice: T,
    pub(crate) pins: bool,
}

/// Checks the pins and then the bans; `choice` finds what each names.
pub(crate) fn check<T>(
    [pins, bans]: [&[NamedChoice]; 2],
    subject: impl Fn(&str) -> Result<AddressRange>,
    choice: impl Fn(&str) -> Result<T>,
) -> Result<Vec<DesignRule<T>>> {
    let all = pins.iter().map(|pair| (pair, true)).chain(bans.iter().map(|pair| (pair, false)));
    let rule = |(pair, pins): (&NamedChoice, bool)| {
        let (span, choice) = (subject(&pair.name)?, choice(&pair.choice)?);
        Ok(DesignRule { name: pair.name.clone(), span, choice, pins })
    };
    all.map(rule).collect()
}

/// Things that a rule may name, each with its kind. `kind:name` tells namesakes apart.
#[derive(Default)]
pub(crate) struct RuleNames<'a> {
    all: Vec<(&'static str, String, AddressRange)>,
    /// It knows the other spellings of its objects.
    workload: Option<&'a Workload>,
}

impl<'a> RuleNames<'a> {
    /// A range goes by its own name, and by `memory.range`.
    pub(crate) fn with_places(mut self, platform: &Platform) -> Self {
        for (index, (name, memory)) in platform.memories.iter().enumerate() {
            // A rule holds for addresses, and banks share theirs.
            if platform.banks_with(index).start == index {
                self.all.push(("memory", platform.declared_name(index).to_owned(), memory.span));
            }
            for (own, range) in &memory.ranges {
                let names = [own.clone(), format!("{name}.{own}")];
                self.all.extend(names.map(|name| ("range", name, range.span)));
            }
        }
        self
    }

    pub(crate) fn with_objects(mut self, workload: &'a Workload) -> Self {
        self.workload = Some(workload);
        self.all
            .extend(workload.objects.iter().map(|(name, it)| ("object", name.clone(), it.span)));
        self
    }

    pub(crate) fn find(&self, text: &str) -> Result<AddressRange> {
        let text = &*normal(text);
        let object = self.workload.and_then(|workload| {
            let object = workload.find_object(text.strip_prefix("object:").unwrap_or(text))?;
            Some(("object", workload.object_name(object)))
        });
        let mut found = self.all.iter().filter(|(kind, name, _)| {
            text == name || [text.split_once(':'), object].contains(&Some((kind, name.as_str())))
        });
        let Some(&(_, _, span)) = found.next() else {
            let cause = format!("there is no `{text}` that can be pinned or forbidden here");
            return Err(
                Error::new(cause).suggest(text, self.all.iter().map(|(_, name, _)| &**name))
            );
        };
        let cause = format!("several things are named `{text}`");
        let fix = format!("write object:{text}, memory:{text}, or MEMORY.{text} for a range");
        if found.all(|other| other.2 == span) { Ok(span) } else { Err(Error::new(cause).fix(fix)) }
    }
}

/// The designs that a search may choose among.
pub(crate) struct DesignSpace {
    /// The first `listed` are open to every candidate. The others are only for those pinned to
    /// them.
    pub(crate) schemes: Vec<Arc<Scheme>>,
    pub(super) listed: usize,
    pub(super) rules: Vec<DesignRule<usize>>,
    pub(super) by: CandidateKind,
    pub(super) granularity: Option<ByteSize>,
}

/// A platform's schemes by name, each once.
pub(crate) fn find_schemes<'a>(
    platform: &Platform,
    names: impl IntoIterator<Item = &'a String>,
) -> Result<Vec<Arc<Scheme>>> {
    let find = |name: &String| {
        platform.schemes.get(&*normal(name)).cloned().ok_or_else(|| {
            Error::new(format!("there is no scheme `{name}`"))
                .suggest(name, platform.schemes.keys().map(String::as_str))
        })
    };
    names.into_iter().collect::<indexmap::IndexSet<_>>().into_iter().map(find).collect()
}

impl DesignSpace {
    pub(crate) fn new(
        platform: &Platform,
        workload: &Workload,
        listed: &[String],
        pairs: [&[NamedChoice]; 2],
        by: CandidateKind,
        granularity: Option<ByteSize>,
    ) -> Result<Self> {
        let pinned = pairs[0].iter().map(|pair| &pair.choice);
        let schemes = find_schemes(platform, listed.iter().chain(pinned))?;
        let names = RuleNames::default().with_places(platform).with_objects(workload);
        let position = |name: &str| {
            schemes.iter().position(|scheme| scheme.name == normal(name)).ok_or_else(|| {
                Error::new(format!("`{name}` is forbidden, and is not among the schemes to try"))
                    .suggest(name, listed.iter().map(String::as_str))
                    .option("schemes")
            })
        };
        let rules = check(pairs, |name| names.find(name), position)?;
        Ok(Self { listed: find_schemes(platform, listed)?.len(), schemes, rules, by, granularity })
    }

    pub(super) fn protections(&self, memory: &Memory) -> Result<Vec<Protection>> {
        self.schemes.iter().map(|scheme| scheme.fit(memory.word_bytes, memory.clock)).collect()
    }
}
