//! A model's elements by name, and the references between them.
//!
//! A reference is `name?type=Class`, with the name encoded as in a URL. Several stand in one
//! attribute, or each in the `href` of a child if it leads to another file.

use indexmap::IndexMap;

use crate::error::Result;
use crate::import::xml::{Element, Xml};

/// The tags of the software's elements that are referred to.
const NAMED_SOFTWARE: [&str; 5] = ["tasks", "isrs", "runnables", "labels", "stimuli"];
/// The tags of the hardware's elements that are referred to.
const NAMED_HARDWARE: [&str; 4] = ["modules", "definitions", "domains", "featureCategories"];

pub(super) struct AmaltheaModel<'a> {
    files: &'a [Xml<'a>],
    /// By tag, and then by the name in references.
    named: IndexMap<&'a str, IndexMap<String, Element<'a>>>,
}

pub(super) struct Reference {
    pub(super) name: String,
    pub(super) class: String,
}

pub(super) fn name(element: Element<'_>) -> &str {
    element.attribute("name").unwrap_or_default()
}

/// Its `xsi:type`, without the prefix.
pub(super) fn kind(element: Element<'_>) -> &str {
    element.attribute("type").and_then(|kind| kind.rsplit(':').next()).unwrap_or_default()
}

pub(super) fn references<'a>(
    element: Element<'a>,
    feature: &'a str,
) -> impl Iterator<Item = Reference> {
    let near = element.attribute(feature).unwrap_or_default().split_whitespace();
    let far = element.children(feature).filter_map(|child| child.attribute("href"));
    // Before one that leads to another file may stand its class, as `am:Label`.
    near.filter(|word| !word.starts_with("am:")).chain(far).map(Reference::parse)
}

impl Reference {
    fn parse(text: &str) -> Self {
        let text = text.rsplit('#').next().unwrap_or(text);
        let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
        while let Some(&byte) = rest.split_off_first() {
            let digits = rest.get(..2).and_then(|digits| str::from_utf8(digits).ok());
            let code = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
            bytes.push(match (byte, code) {
                (b'+', _) => b' ',
                (b'%', Some(code)) => {
                    rest = &rest[2..];
                    code
                }
                _ => byte,
            });
        }
        let text = String::from_utf8_lossy(&bytes);
        let (name, class) = text.rsplit_once("?type=").unwrap_or((&text, ""));
        Self { name: name.to_owned(), class: class.to_owned() }
    }
}

/// The name by which others refer to an element.
fn key(element: Element<'_>) -> String {
    match (element.attribute("id"), references(element, "namespace").next()) {
        (Some(id), _) => Reference::parse(id).name,
        (None, Some(namespace)) => format!("{}.{}", namespace.name, name(element)),
        (None, None) => name(element).to_owned(),
    }
}

impl<'a> AmaltheaModel<'a> {
    pub(super) fn new(files: &'a [Xml<'a>]) -> Result<Self> {
        let mut model = Self { files, named: IndexMap::new() };
        let hardware = model.parts("hwModel").flat_map(Element::descendants);
        let all = model.parts("swModel").chain(model.parts("stimuliModel")).chain(hardware);
        let is_named = |tag| NAMED_SOFTWARE.contains(&tag) || NAMED_HARDWARE.contains(&tag);
        for element in Vec::from_iter(all.filter(|element| is_named(element.tag()))) {
            let (tag, name) = (element.tag(), name(element));
            if model.named.entry(tag).or_default().insert(key(element), element).is_some() {
                let cause = format!("two of the {tag} are named `{name:.60}`");
                return Err(element.error(cause).fix("rename one, and name each file once"));
            }
        }
        Ok(model)
    }

    pub(super) fn roots(&self) -> impl Iterator<Item = Element<'a>> + use<'a> {
        self.files.iter().map(Xml::root)
    }

    /// The children of one part of the model, such as `swModel`, from every file.
    pub(super) fn parts(&self, tag: &'a str) -> impl Iterator<Item = Element<'a>> + use<'a> {
        self.roots().flat_map(move |root| root.children(tag)).flat_map(Element::elements)
    }

    pub(super) fn keyed(&self, tag: &str) -> impl Iterator<Item = (&str, Element<'a>)> {
        self.named.get(tag).into_iter().flatten().map(|(key, &element)| (&key[..], element))
    }

    /// The first element that `feature` refers to, which has this `tag`, with its key.
    pub(super) fn follow(
        &self,
        from: Element<'a>,
        feature: &'a str,
        tag: &str,
    ) -> Result<Option<(&str, Element<'a>)>> {
        let Some(Reference { name, .. }) = references(from, feature).next() else {
            return Ok(None);
        };
        match self.named.get(tag).and_then(|all| all.get_key_value(&name)) {
            Some((key, &element)) => Ok(Some((key, element))),
            None => Err(from
                .error(format!("none of the model's {tag} is named `{name:.60}`"))
                .fix("if the model is split over several files, name them all")),
        }
    }
}
