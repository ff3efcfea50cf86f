//! Declaring a struct of parameters once, for every edge.

use super::list::Params;
use super::param::{Param, Parser, Presence, key_of};
use crate::error::{Error, Result};

/// A struct that `parameters!` has declared.
pub trait Parameters: Sized {
    /// Its doc comment.
    const ABOUT: &str;
    /// Without those of the structs that it flattens.
    const OWN: &[Param];

    fn all() -> Vec<Param>;

    /// Ignores the parameters of others. `Params::check` refuses those.
    fn from_params(params: &Params) -> Result<Self>;
}

/// Declares a struct whose fields are parameters of the API, arguments of MCP tools and options of commands.
///
/// The structs that it includes come first, as `#[flatten] field: Type,`. Each other field is `field: Type = parser,`,
/// and its doc comment is what users read. A `T` is required unless its parser has a default, an `Option<T>` is not,
/// and a `ByKey<T>` is sent as `field.<key>`. `#[name = "…"]` renames a parameter, and `#[option = "…"]` its option.
macro_rules! parameters {
    ($(
        $(#[doc = $about:literal])*
        $visibility:vis struct $name:ident {
            $(#[flatten] $part:ident: $part_type:ty,)*
            $(
                $(#[doc = $doc:literal])+
                $(#[name = $rename:literal])?
                $(#[option = $option:literal])?
                $field:ident: $type:ty = $parser:expr,
            )*
        }
    )+) => {$(
        $(#[doc = $about])*
        $visibility struct $name {
            $(pub $part: $part_type,)*
            $($(#[doc = $doc])+ pub $field: $type,)*
        }

        const _: () = {
            use $crate::read::params::{Param, Parameters, Params};

            impl Parameters for $name {
                const ABOUT: &str = concat!($($about),*).trim_ascii();
                const OWN: &[Param] = &[$(Param {
                    name: [$($rename,)? stringify!($field)][0],
                    about: concat!($($doc),+).trim_ascii(),
                    option: [$(Some($option),)? None][0],
                    presence: $crate::read::params::presence::<$type, _>(&$parser),
                    syntax: $parser.syntax,
                }),*];

                fn all() -> Vec<Param> {
                    [$(&<$part_type>::all()[..],)* Self::OWN].concat()
                }

                fn from_params(_params: &Params) -> $crate::error::Result<Self> {
                    Ok(Self {
                        $($part: <$part_type>::from_params(_params)?,)*
                        $($field: {
                            let name = [$($rename,)? stringify!($field)][0];
                            $crate::read::params::Field::read(_params, name, &$parser)?
                        },)*
                    })
                }
            }
        };
    )+};
}
pub(crate) use parameters;

/// Each key with its value.
pub type ByKey<T> = Vec<(String, T)>;

/// The type of a field whose parser gives a `T`.
pub trait Field<T>: Sized {
    const PRESENCE: Presence;

    fn read(params: &Params, name: &str, parser: &Parser<T>) -> Result<Self>;
}

pub const fn presence<F: Field<T>, T>(parser: &Parser<T>) -> Presence {
    if parser.syntax.default.is_some() { Presence::Optional } else { F::PRESENCE }
}

impl<T> Field<T> for T {
    const PRESENCE: Presence = Presence::Required;

    fn read(params: &Params, name: &str, parser: &Parser<T>) -> Result<Self> {
        params.get(name, parser)?.ok_or_else(|| Error::invalid(format!("`{name}` is required")))
    }
}

impl<T> Field<T> for Option<T> {
    const PRESENCE: Presence = Presence::Optional;

    fn read(params: &Params, name: &str, parser: &Parser<T>) -> Result<Self> {
        params.get(name, parser)
    }
}

impl<T> Field<T> for ByKey<T> {
    const PRESENCE: Presence = Presence::ByKey;

    fn read(params: &Params, name: &str, parser: &Parser<T>) -> Result<Self> {
        let mut values = Vec::new();
        for (sent, _) in &params.0 {
            if let Some(key) = key_of(name, sent) {
                values.extend(params.get(sent, parser)?.map(|value| (key.to_owned(), value)));
            }
        }
        Ok(values)
    }
}
