//! ClickHouse's `RowBinary`. The client library's own codec cannot borrow from a whole answer, or nest structs.

use std::borrow::Cow;

use crate::model::alert::{EventKind, Sending};
use crate::model::{
    Caveat, FindingKind, Level, Origin, Part, Role, RunStatus, SiteId, Source, Status, Text, Timestamp, Version,
};

pub trait Column<'a>: Sized {
    fn write(&self, out: &mut Vec<u8>);
    /// `None` if the input ends early or is not of this type.
    fn read(input: &mut &'a [u8]) -> Option<Self>;
}

/// Makes a struct a `Tuple` of its fields, in this order.
macro_rules! tuple {
    ($type:ty { $($field:ident),* }) => {
        impl<'a> Column<'a> for $type {
            fn write(&self, out: &mut Vec<u8>) {
                $(self.$field.write(out);)*
            }

            fn read(input: &mut &'a [u8]) -> Option<Self> {
                Some(Self { $($field: Column::read(input)?),* })
            }
        }
    };
}
pub(in crate::store) use tuple;

/// Makes a struct a run of columns, named like its fields unless a name follows `as`.
macro_rules! columns {
    ($names:ident: $type:ty {
        $first:ident $(as $first_name:literal)? $(, $field:ident $(as $name:expr)?)* $(,)?
    }) => {
        pub(in crate::store) const $names: &str =
            concat!(columns!(@name $first $($first_name)?) $(, ", ", columns!(@name $field $($name)?))*);
        $crate::store::client::codec::tuple!($type { $first $(, $field)* });
    };
    (@name $field:ident) => { stringify!($field) };
    (@name $field:ident $name:expr) => { $name };
}
pub(in crate::store) use columns;

/// Declares an enum whose cases have names in ClickHouse, and are stored as those.
macro_rules! named_enum {
    ($(#[$meta:meta])* pub enum $type:ident { $($(#[$case_meta:meta])* $case:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $type {
            $($(#[$case_meta])* $case,)*
        }

        impl $type {
            pub const ALL: &[Self] = &[$(Self::$case),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$case => $name,)*
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str(self.name())
            }
        }

        impl $crate::store::Column<'_> for $type {
            fn write(&self, out: &mut Vec<u8>) {
                $crate::store::client::codec::write_text(self.name(), out);
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                let name: $crate::model::Text<'_> = $crate::store::Column::read(input)?;
                Self::ALL.iter().copied().find(|case| case.name() == name)
            }
        }
    };
}
pub(in crate::store) use named_enum;

/// All rows of an answer.
pub fn read_all<'a, T: Column<'a>>(mut input: &'a [u8]) -> crate::store::Result<Vec<T>> {
    let mut rows = Vec::new();
    while !input.is_empty() {
        rows.push(T::read(&mut input).ok_or_else(super::StoreError::misfit)?);
    }
    Ok(rows)
}

pub fn write_length(length: usize, out: &mut Vec<u8>) {
    if length < 0x80 { out.push(length as u8) } else { prost::encoding::encode_varint(length as u64, out) }
}

fn read_length(input: &mut &[u8]) -> Option<usize> {
    prost::encoding::decode_varint(input).ok()?.try_into().ok()
}

pub fn write_text(text: &str, out: &mut Vec<u8>) {
    write_length(text.len(), out);
    out.extend_from_slice(text.as_bytes());
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Column<'_> for $type {
            fn write(&self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_le_bytes());
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                Some(Self::from_le_bytes(input.split_off(..size_of::<Self>())?.try_into().ok()?))
            }
        }
    )*};
}
numbers!(u8, u16, u32, u64, u128, i32, i64, f32, f64);

macro_rules! enums {
    ($($type:ty: $variants:expr;)*) => {$(
        impl Column<'_> for $type {
            fn write(&self, out: &mut Vec<u8>) {
                out.push(*self as u8);
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                let number = u8::read(input)?;
                $variants.into_iter().find(|variant| *variant as u8 == number)
            }
        }
    )*};
}
enums! {
    bool: [false, true];
    Caveat: Caveat::ALL;
    FindingKind: FindingKind::ALL;
    EventKind: [
        EventKind::Firing, EventKind::Recovered, EventKind::Failing, EventKind::Working, EventKind::Checked,
    ];
    Sending: [Sending::None, Sending::Pending, Sending::Sent, Sending::Failed];
    Level: Level::ALL;
    Origin: [Origin::Otlp, Origin::Sdk, Origin::WhyOps];
    Status: [Status::Ok, Status::Error, Status::Running];
    RunStatus: RunStatus::ALL;
    Role: [Role::Plain, Role::Call, Role::Wrapper, Role::Tool, Role::ToolClient];
    Part: [
        Part::Span, Part::Content, Part::RunDeclared, Part::RunEnded, Part::Feedback, Part::Event, Part::AgentVersion,
        Part::Media, Part::SharedCall,
    ];
}

macro_rules! newtypes {
    ($($type:ident),*) => {$(
        impl Column<'_> for $type {
            fn write(&self, out: &mut Vec<u8>) {
                self.0.write(out);
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                Column::read(input).map(Self)
            }
        }
    )*};
}
newtypes!(Timestamp, Source, Version);

impl<'a> Column<'a> for Text<'a> {
    fn write(&self, out: &mut Vec<u8>) {
        write_text(self, out);
    }

    fn read(input: &mut &'a [u8]) -> Option<Self> {
        let length = read_length(input)?;
        simdutf8::basic::from_utf8(input.split_off(..length)?).ok().map(Cow::Borrowed)
    }
}

impl Column<'_> for String {
    fn write(&self, out: &mut Vec<u8>) {
        write_text(self, out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Text::read(input).map(Text::into_owned)
    }
}

impl Column<'_> for SiteId {
    fn write(&self, out: &mut Vec<u8>) {
        write_text(self.as_str(), out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        String::read(input)?.try_into().ok()
    }
}

impl<'a, T: Column<'a>> Column<'a> for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_none().write(out);
        if let Some(value) = self {
            value.write(out);
        }
    }

    fn read(input: &mut &'a [u8]) -> Option<Self> {
        if bool::read(input)? { Some(None) } else { T::read(input).map(Some) }
    }
}

impl<'a, T: Column<'a>> Column<'a> for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        write_length(self.len(), out);
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut &'a [u8]) -> Option<Self> {
        (0..read_length(input)?).map(|_| T::read(input)).collect()
    }
}

macro_rules! tuples {
    ($(($($type:ident $index:tt),*))*) => {$(
        impl<'a, $($type: Column<'a>),*> Column<'a> for ($($type,)*) {
            fn write(&self, out: &mut Vec<u8>) {
                $(self.$index.write(out);)*
            }

            fn read(input: &mut &'a [u8]) -> Option<Self> {
                Some(($($type::read(input)?,)*))
            }
        }
    )*};
}
tuples!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3));
