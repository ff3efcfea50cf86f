//! A question's parameters as options on the command line.

use std::marker::PhantomData;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::read::filters::Filters;
use crate::read::params::{Kind, Param, Parameters, Params, Presence};

/// The options that were given, under the API's names. The server reads their values.
pub struct OptionsOf<P> {
    pub params: Params,
    of: PhantomData<P>,
}

impl<P: Parameters> clap::Args for OptionsOf<P> {
    fn augment_args(command: Command) -> Command {
        add(command, &P::all())
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<P: Parameters> clap::FromArgMatches for OptionsOf<P> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self { params: given(matches, &P::all()), of: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|newer| *self = newer)
    }
}

fn add(command: Command, params: &[Param]) -> Command {
    command.args(params.iter().map(option))
}

fn option(param: &Param) -> Arg {
    // Clap keeps names for as long as the process lives.
    let long = param.option.unwrap_or_else(|| param.name.replace('_', "-").leak());
    let is_filter = Filters::OWN.iter().any(|filter| filter.name == param.name);
    let arg = Arg::new(param.name)
        .long(long)
        .value_name(&*long.to_uppercase().leak())
        .help(param.about_with_default())
        .help_heading(is_filter.then_some("Filters"))
        .required(param.presence == Presence::Required);
    let arg = match (param.presence, param.syntax.kind) {
        (Presence::ByKey, _) => arg.value_name("KEY=VALUE").action(ArgAction::Append).value_parser(|pair: &str| {
            if pair.contains('=') { Ok(pair.to_owned()) } else { Err("expected KEY=VALUE") }
        }),
        (_, Kind::Flag) => arg.value_name("BOOL").num_args(0..=1).require_equals(true).default_missing_value("true"),
        (_, Kind::OneOf(words)) => arg.value_parser(PossibleValuesParser::new(words())),
        _ => arg,
    };
    match param.name {
        "q" => arg.short('q').allow_hyphen_values(true),
        "limit" => arg.short('n'),
        "group_by" => arg.visible_alias("by"),
        "tz" => arg.env("SPANLOOM_TZ"),
        _ => arg,
    }
}

fn given(matches: &ArgMatches, params: &[Param]) -> Params {
    let mut given = Vec::new();
    for param in params {
        for text in matches.get_many::<String>(param.name).into_iter().flatten() {
            given.push(match text.split_once('=').filter(|_| param.presence == Presence::ByKey) {
                Some((key, value)) => (format!("{}.{key}", param.name), value.to_owned()),
                None => (param.name.to_owned(), text.clone()),
            });
        }
    }
    Params(given)
}
