//! XML files, parsed within limits on their size and depth. Each element knows its file, so that an
//! error can point at its line. Names are compared without their namespace prefix.

use roxmltree::{Document, Node, ParsingOptions};

use super::source::ImportedFile;
use crate::error::{Error, Result};

const MAX_DEPTH: usize = 80;
const MAX_NODES: u32 = 4_000_000;
/// The parser compares each attribute of an element with each other.
const MAX_ATTRIBUTES: usize = 256;

pub(super) struct Xml<'a> {
    pub(super) source: &'a ImportedFile,
    document: Document<'a>,
    /// The blank space before the declaration, which the parser would refuse.
    margin: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    file: &'a Xml<'a>,
    node: Node<'a, 'a>,
}

impl<'a> Xml<'a> {
    pub(super) fn parse(source: &'a ImportedFile) -> Result<Self> {
        check_tags(source)?;
        let text = source.text.trim_start();
        let margin = source.text.len() - text.len();
        let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
        match Document::parse_with_options(text, options) {
            Ok(document) => Ok(Self { source, document, margin }),
            Err(error) => Err(malformed(source, margin, &error)),
        }
    }

    pub(super) fn root(&'a self) -> Element<'a> {
        Element { file: self, node: self.document.root_element() }
    }
}

fn malformed(source: &ImportedFile, margin: usize, error: &roxmltree::Error) -> Error {
    use roxmltree::Error::*;
    let (cause, fix) = match error {
        NodesLimitReached => {
            let tags = source.text.matches('<').count();
            let cause = format!(
                "the {tags} tags of this XML make more than the limit of {MAX_NODES} nodes"
            );
            return Error::new(cause).fix("split it into several files").in_file(&source.name);
        }
        DtdDetected => ("this XML has a DOCTYPE, which is not read", "remove it"),
        UnclosedRootNode | UnexpectedEndOfStream => ("this XML is cut short", "export it again"),
        _ => {
            let (row, column) = (error.pos().row as usize - 1, error.pos().col as usize - 1);
            let above: usize =
                source.text[margin..].split_inclusive('\n').take(row).map(str::len).sum();
            let before = source.text[margin + above..].chars().take(column);
            let offset = margin + above + before.map(char::len_utf8).sum::<usize>();
            let error = Error::new(format!("this XML is malformed: {error}"));
            return source.blame(offset, error.fix("correct it, or export it again"));
        }
    };
    Error::new(cause).fix(fix).in_file(&source.name)
}

/// Enforces the limits on nesting and attributes, before any tree is built.
fn check_tags(source: &ImportedFile) -> Result<()> {
    let (text, mut at, mut depth) = (&source.text, 0, 0usize);
    while let Some(start) = text[at..].find('<').map(|found| at + found) {
        let rest = &text[start..];
        let closers = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("</", ">")];
        if let Some((opener, closer)) = closers.iter().find(|(opener, _)| rest.starts_with(opener))
        {
            depth = depth.saturating_sub(usize::from(*opener == "</"));
            at = start + rest[opener.len()..].find(closer).map_or(rest.len(), |n| n + opener.len());
            continue;
        }
        let (length, attributes) = start_tag(rest);
        depth += usize::from(!rest[..length].ends_with('/'));
        if depth > MAX_DEPTH || attributes > MAX_ATTRIBUTES {
            let cause = format!(
                "XML may nest {MAX_DEPTH} deep, with {MAX_ATTRIBUTES} attributes in a tag, and \
                 this tag is {depth} deep, with {attributes}"
            );
            return Err(source.blame(start, Error::new(cause).fix("check that each tag is closed")));
        }
        at = start + length;
    }
    Ok(())
}

/// The length of a tag up to its `>`, and the number of its attributes.
fn start_tag(text: &str) -> (usize, usize) {
    let (mut quote, mut attributes) = (None, 0);
    for (index, byte) in text.bytes().enumerate() {
        match (quote, byte) {
            (None, b'>') => return (index, attributes),
            (None, b'"' | b'\'') => (quote, attributes) = (Some(byte), attributes + 1),
            _ if quote == Some(byte) => quote = None,
            _ => {}
        }
    }
    (text.len(), attributes)
}

impl<'a> Element<'a> {
    pub(super) fn tag(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub(super) fn namespace(self) -> &'a str {
        self.node.tag_name().namespace().unwrap_or_default()
    }

    pub(super) fn attribute(self, name: &str) -> Option<&'a str> {
        self.node.attributes().find(|one| one.name() == name).map(|one| one.value())
    }

    pub(super) fn elements(self) -> impl Iterator<Item = Self> + use<'a> {
        self.node.children().filter(Node::is_element).map(move |node| Self { node, ..self })
    }

    pub(super) fn children(self, tag: &'a str) -> impl Iterator<Item = Self> + use<'a> {
        self.elements().filter(move |child| child.tag() == tag)
    }

    pub(super) fn child(self, tag: &'a str) -> Option<Self> {
        self.children(tag).next()
    }

    pub(super) fn parent(self) -> Option<Self> {
        self.node.parent_element().map(|node| Self { node, ..self })
    }

    pub(super) fn descendants(self) -> impl Iterator<Item = Self> + use<'a> {
        self.node.descendants().filter(Node::is_element).map(move |node| Self { node, ..self })
    }

    /// All its own text, which comments may have cut into pieces.
    pub(super) fn text(self) -> String {
        let pieces = self.node.children().filter(Node::is_text).filter_map(|node| node.text());
        pieces.collect::<String>().trim().to_owned()
    }

    pub(super) fn error(self, cause: impl Into<String>) -> Error {
        self.file.source.blame(self.file.margin + self.node.range().start, Error::new(cause))
    }
}
