//! The options of `serve` for forwarding. They need their order on the command line, which a derived parser forgets.

use std::collections::BTreeSet;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command};
use percent_encoding::percent_decode_str;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};

use crate::forward::{ContentFilter, Destination, Endpoint};

const URL: &str = "forward-url";
const HEADER: &str = "forward-header";
const TRACES_PATH: &str = "forward-traces-path";
const DROP_CONTENT: &str = "forward-drop-content";
const KEEP_KEYS: &str = "forward-keep-keys";
const SITE: &str = "forward-site";
/// They describe the body, which is ours.
const OWN_HEADERS: [&str; 6] =
    ["content-type", "content-encoding", "content-length", "transfer-encoding", "grpc-encoding", "te"];

pub struct Args(Vec<Given>);

struct Given {
    option: &'static str,
    text: String,
    /// On the command line. `None` for a variable.
    position: Option<usize>,
}

impl clap::Args for Args {
    fn augment_args(command: Command) -> Command {
        let option = |name: &'static str, variable: &'static str, value: &'static str, help: &'static str| {
            let arg = Arg::new(name).long(name).env(variable).hide_env_values(true).value_name(value);
            arg.help(help).action(ArgAction::Append)
        };
        command.args([
            option(
                URL,
                "SPANLOOM_FORWARD_URL",
                "URL",
                "Pass OTLP on to http(s)://… or grpc(s)://…; may be repeated. Each of the next five options is for \
                 the URL before it, or with `2:` before its value for the second",
            )
            .value_delimiter(','),
            option(HEADER, "SPANLOOM_FORWARD_HEADER", "NAME=VALUE", "A header for it, such as its API key"),
            option(TRACES_PATH, "SPANLOOM_FORWARD_TRACES_PATH", "PATH", "Its exact path for traces, if not /v1/traces"),
            option(
                DROP_CONTENT,
                "SPANLOOM_FORWARD_DROP_CONTENT",
                "true|false",
                "Send it no prompts or other free text",
            )
            .num_args(0..=1)
            .default_missing_value("true"),
            option(
                KEEP_KEYS,
                "SPANLOOM_FORWARD_KEEP_KEYS",
                "KEYS",
                "Attributes that it gets all the same; * is any text",
            ),
            option(SITE, "SPANLOOM_FORWARD_SITE", "IDS", "Send it only these sites [default: all]"),
        ])
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Args {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut all = Vec::new();
        for option in [URL, HEADER, TRACES_PATH, DROP_CONTENT, KEEP_KEYS, SITE] {
            let is_typed = matches.value_source(option) == Some(ValueSource::CommandLine);
            let mut positions = matches.indices_of(option).into_iter().flatten().filter(|_| is_typed);
            let texts = matches.get_many::<String>(option).into_iter().flatten();
            all.extend(texts.map(|text| Given { option, text: text.trim().to_owned(), position: positions.next() }));
        }
        // A deployment file often sets a variable to nothing.
        all.retain(|given| !given.text.is_empty());
        Ok(Self(all))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

impl Args {
    /// No error quotes a URL or a header's value, since those hold secrets.
    pub fn destinations(&self) -> Result<Vec<Destination>> {
        let (urls, others): (Vec<_>, Vec<_>) = self.0.iter().partition(|given| given.option == URL);
        let mut settings = vec![Vec::new(); urls.len()];
        for given in others {
            // As in OTEL_EXPORTER_OTLP_HEADERS, commas separate. A number holds until the next.
            let mut number = None;
            for item in given.text.split(',').map(str::trim).filter(|item| !item.is_empty()) {
                let numbered = item.split_once(':').and_then(|(number, rest)| Some((number.parse().ok()?, rest)));
                number = numbered.map(|(number, _)| number).or(number);
                settings[index_for(given, number, &urls)?]
                    .push((given.option, numbered.map_or(item, |(_, rest)| rest)));
            }
        }
        let mut destinations: Vec<Destination> = Vec::new();
        for (url, settings) in urls.into_iter().zip(settings) {
            let endpoint: Endpoint = url.text.parse().map_err(|form| anyhow!("--{URL} {form}."))?;
            let address = endpoint.host_and_port();
            let namesakes = destinations.iter().filter(|other| other.endpoint.host_and_port() == address).count();
            destinations.push(destination(endpoint, namesakes, &settings)?);
        }
        // A key may be replaced without losing what waits, unless it is all that tells two destinations apart.
        let shared = Vec::from_iter(destinations.iter().map(|one| one.terms.clone()));
        for one in destinations.iter_mut().filter(|one| shared.iter().filter(|terms| **terms == one.terms).count() > 1)
        {
            one.terms.extend(one.headers.iter().map(|(name, value)| format!(" {name}={:?}", value.as_bytes())));
        }
        let distinct = BTreeSet::from_iter(destinations.iter().map(|one| &one.terms));
        ensure!(distinct.len() == destinations.len(), "--{URL} names one destination twice.");
        Ok(destinations)
    }
}

/// Never a guess, as one destination must not get another's key.
fn index_for(Given { option, position, .. }: &Given, number: Option<usize>, urls: &[&Given]) -> Result<usize> {
    let is_before = |url: &&Given| url.position.zip(*position).is_some_and(|(of_url, own)| of_url < own);
    match (number, urls.len()) {
        (_, 0) => bail!("--{option} needs --{URL}."),
        (Some(number), count) if (1..=count).contains(&number) => Ok(number - 1),
        (Some(number), count) => bail!("--{option} is for destination {number}, but there are {count}."),
        (None, 1) => Ok(0),
        (None, _) => urls.iter().rposition(is_before).with_context(|| {
            format!(
                "With several destinations, put --{option} after its --{URL}, or start its value with `1:` or `2:`."
            )
        }),
    }
}

fn destination(endpoint: Endpoint, namesakes: usize, settings: &[(&str, &str)]) -> Result<Destination> {
    let values = |wanted| settings.iter().filter(move |(option, _)| *option == wanted).map(|(_, value)| *value);
    let endpoint = match values(TRACES_PATH).next_back() {
        Some(path) => endpoint.with_traces_path(path).map_err(|problem| anyhow!("--{TRACES_PATH} {problem}."))?,
        None => endpoint,
    };
    let drops_content = match values(DROP_CONTENT).next_back().map(str::to_ascii_lowercase).as_deref() {
        Some("true" | "1" | "yes" | "on") => true,
        Some("false" | "0" | "no" | "off") | None => false,
        Some(_) => bail!("--{DROP_CONTENT} takes true or false."),
    };
    let keep_keys = Vec::from_iter(values(KEEP_KEYS).map(str::to_owned));
    ensure!(drops_content || keep_keys.is_empty(), "--{KEEP_KEYS} needs --{DROP_CONTENT}.");
    let filter =
        drops_content.then(|| ContentFilter::keeping(&keep_keys)).transpose().map_err(|problem| anyhow!(problem))?;
    let site = |id: &str| id.to_owned().try_into().map_err(|_| anyhow!("--{SITE} takes site ids."));
    let sites = values(SITE).map(site).collect::<Result<_>>()?;
    let headers: HeaderMap = values(HEADER).map(header).collect::<Result<_>>()?;
    let [keys, ids] = [KEEP_KEYS, SITE].map(|option| BTreeSet::from_iter(values(option)));
    let terms = format!("{} {drops_content} {keys:?} {ids:?}", endpoint.terms());
    Ok(Destination { endpoint, namesakes, terms, headers, filter, sites })
}

fn header(pair: &str) -> Result<(HeaderName, HeaderValue)> {
    let parse = || {
        let (name, value) = pair.split_once('=')?;
        let value = HeaderValue::from_bytes(&Vec::from_iter(percent_decode_str(value.trim()))).ok()?;
        Some((name.trim().parse::<HeaderName>().ok()?, value))
    };
    let (name, mut value) = parse().with_context(|| format!("--{HEADER} takes NAME=VALUE; write a comma as %2C."))?;
    ensure!(!OWN_HEADERS.contains(&name.as_str()), "--{HEADER} cannot set {name}.");
    value.set_sensitive(true);
    Ok((name, value))
}
