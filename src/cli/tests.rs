//! The help and the messages name only flags that exist.

use std::collections::BTreeSet;

use clap::{CommandFactory, Parser};
use include_dir::include_dir;

use super::{Arguments, flag};

#[test]
fn each_commands_help_has_examples_that_parse() {
    for command in Arguments::command().get_subcommands() {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(help.contains(&format!("  derate {} ", command.get_name())), "{command}");
        for line in help.replace("\\\n", "").lines().filter(|it| it.starts_with("  derate ")) {
            let words = shlex::split(line).unwrap().into_iter();
            let parsed = Arguments::try_parse_from(words.take_while(|word| word != ">"));
            parsed.unwrap_or_else(|error| panic!("{line}: {error}"));
        }
    }
}

#[test]
fn every_option_that_an_error_names_is_a_flag() {
    let program = Arguments::command();
    let flags = program.get_subcommands().flat_map(|command| command.get_arguments());
    let flags = BTreeSet::from_iter(flags.filter_map(|it| Some(format!("--{}", it.get_long()?))));
    static FOLDER: include_dir::Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src");
    let source = crate::file::embedded(&FOLDER);
    let source = source.iter().filter(|(path, _)| path.extension().is_some_and(|it| it == "rs"));
    let texts = source.map(|(_, bytes)| str::from_utf8(bytes).unwrap());
    let names = texts.flat_map(|text| text.split(".option(\"").skip(1));
    let named = BTreeSet::from_iter(names.map(|rest| flag(rest.split('"').next().unwrap())));
    assert!(named.len() > 10);
    assert_eq!(named.difference(&flags).next(), None);
}
