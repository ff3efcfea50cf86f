//! The messages of `proto/parcel.proto` that are most of all traffic, written from the model and read into it directly.
//!
//! The generated code would copy each text on the way in and on the way out. The tests hold this file to that code.

use prost::encoding::{WireType, encode_key, encode_varint};

use crate::model::{Caveat, Level, Origin, Part, Record, Role, Source, Status, Text, Timestamp, Version};
use crate::store::{Column, EventRow};
use crate::wire::protobuf::{Field, Message};

pub trait Fields<'a>: Default {
    fn write_fields(&self, out: &mut Vec<u8>);
    /// `None` if the value is not of the field's type.
    fn read_field(&mut self, number: u64, value: Field<'a>) -> Option<()>;

    fn read_fields(message: &'a [u8]) -> Option<Self> {
        let mut read = Self::default();
        for field in Message(message) {
            let (number, value) = field.ok()?;
            read.read_field(number, value)?;
        }
        Some(read)
    }
}

macro_rules! fields {
    ($type:ty { $($number:literal => $($field:ident).+,)* }) => {
        impl<'a> Fields<'a> for $type {
            fn write_fields(&self, out: &mut Vec<u8>) {
                $(self.$($field).+.write_as($number, out);)*
            }

            fn read_field(&mut self, number: u64, value: Field<'a>) -> Option<()> {
                match number {
                    $($number => self.$($field).+ = Scalar::read_from(value)?,)*
                    _ => {}
                }
                Some(())
            }
        }
    };
}

/// Belongs to the records that follow it.
#[derive(Default)]
pub struct Resource<'a> {
    pub attributes: Text<'a>,
    pub metadata: Text<'a>,
}
fields!(Resource<'a> { 1 => attributes, 2 => metadata, });

/// Closes a record's message. These say nothing of its content, which is hashed without them.
#[derive(Default)]
pub struct Stamp {
    pub received_at: Timestamp,
    pub version: Version,
}
fields!(Stamp { 1 => received_at, 2 => version, });

fields!(Record<'a> {
    3 => facts.run_id,
    4 => facts.span_id,
    5 => facts.parent_span_id,
    6 => facts.name,
    7 => facts.kind,
    8 => facts.started_at,
    9 => facts.ended_at,
    10 => facts.scope,
    11 => facts.service,
    12 => facts.payload_bytes,
    13 => facts.part,
    14 => facts.part_id,
    15 => facts.origin,
    16 => facts.trace_id,
    17 => facts.parent_run_id,
    18 => facts.role,
    19 => facts.is_ai,
    20 => facts.status,
    21 => facts.model,
    22 => facts.response_model,
    23 => facts.provider,
    24 => facts.tool_name,
    25 => facts.call_id,
    26 => facts.usage.input,
    27 => facts.usage.output,
    28 => facts.usage.cache_read,
    29 => facts.usage.cache_write,
    30 => facts.usage.cache_write_1h,
    31 => facts.usage.reasoning,
    32 => facts.cost_usd,
    33 => facts.cost_stated,
    34 => facts.distinct_id,
    35 => facts.user_source,
    36 => facts.conversation_id,
    37 => facts.conversation_source,
    38 => facts.agent_name,
    39 => facts.agent_source,
    40 => facts.input_bytes,
    41 => facts.output_bytes,
    42 => facts.truncated,
    43 => facts.metadata,
    44 => payload.otel,
    45 => payload.error_message,
    46 => payload.attributes,
    47 => payload.events,
    48 => payload.links,
    49 => payload.input,
    50 => payload.output,
    51 => facts.service_tier,
    52 => facts.usage.audio.input,
    53 => facts.usage.audio.cache_read,
    54 => facts.usage.audio.output,
    55 => facts.usage.image.input,
    56 => facts.usage.image.cache_read,
    57 => facts.usage.image.output,
    58 => facts.usage.video.input,
    59 => facts.usage.video.cache_read,
    60 => facts.usage.video.output,
    61 => facts.usage.web_searches,
    62 => facts.environment,
    63 => facts.cache_saving_usd,
    64 => facts.is_cut_off,
    65 => facts.input_hash,
    66 => facts.is_nested,
    67 => facts.prompt_name,
    68 => facts.prompt_version,
    69 => facts.release,
    70 => facts.tags,
    71 => facts.failed_by_result,
    72 => facts.caveat,
    73 => facts.input_key,
    74 => facts.output_key,
});

fields!(EventRow {
    1 => received_at,
    2 => event.event_id,
    3 => event.distinct_id,
    4 => event.name,
    5 => event.category,
    6 => event.session_id,
    7 => event.time,
    8 => event.properties,
    9 => event.device_id,
    10 => event.level,
    11 => event.page,
    12 => event.touch.source,
    13 => event.touch.medium,
    14 => event.touch.campaign,
    15 => event.touch.rule,
    16 => event.environment,
    17 => event.client.browser,
    18 => event.client.os,
    19 => event.client.device_type,
    20 => event.client.is_bot,
    21 => event.is_sale,
    22 => event.revenue_usd,
    23 => event.is_handover,
    24 => trust,
});

trait Scalar<'a>: Sized {
    fn write_as(&self, number: u32, out: &mut Vec<u8>);
    fn read_from(value: Field<'a>) -> Option<Self>;
}

fn write_fixed(number: u32, bits: u64, out: &mut Vec<u8>) {
    encode_key(number, WireType::SixtyFourBit, out);
    out.extend_from_slice(&bits.to_le_bytes());
}

fn read_number(value: Field<'_>) -> Option<u64> {
    match value {
        Field::Varint(number) | Field::Fixed(number) => Some(number),
        Field::Bytes(_) => None,
    }
}

impl<'a> Scalar<'a> for Text<'a> {
    #[inline]
    fn write_as(&self, number: u32, out: &mut Vec<u8>) {
        if !self.is_empty() {
            encode_key(number, WireType::LengthDelimited, out);
            encode_varint(self.len() as u64, out);
            out.extend_from_slice(self.as_bytes());
        }
    }

    fn read_from(value: Field<'a>) -> Option<Self> {
        let Field::Bytes(bytes) = value else { return None };
        simdutf8::basic::from_utf8(bytes).ok().map(Text::Borrowed)
    }
}

impl Scalar<'_> for String {
    fn write_as(&self, number: u32, out: &mut Vec<u8>) {
        Text::Borrowed(self).write_as(number, out);
    }

    fn read_from(value: Field<'_>) -> Option<Self> {
        Text::read_from(value).map(Text::into_owned)
    }
}

impl Scalar<'_> for Option<f64> {
    fn write_as(&self, number: u32, out: &mut Vec<u8>) {
        if let Some(value) = self {
            write_fixed(number, value.to_bits(), out);
        }
    }

    fn read_from(value: Field<'_>) -> Option<Self> {
        read_number(value).map(|bits| Some(f64::from_bits(bits)))
    }
}

impl Scalar<'_> for Timestamp {
    fn write_as(&self, number: u32, out: &mut Vec<u8>) {
        write_fixed(number, self.0.cast_unsigned(), out);
    }

    fn read_from(value: Field<'_>) -> Option<Self> {
        read_number(value).map(|bits| Self(bits.cast_signed()))
    }
}

/// Each type, with how it becomes a number and comes back from one.
macro_rules! varints {
    ($($($type:ty),+: $to_number:expr, $from_number:expr;)*) => {$($(
        impl Scalar<'_> for $type {
            #[inline]
            fn write_as(&self, number: u32, out: &mut Vec<u8>) {
                let to_number: fn(Self) -> u64 = $to_number;
                if to_number(*self) != 0 {
                    encode_key(number, WireType::Varint, out);
                    encode_varint(to_number(*self), out);
                }
            }

            fn read_from(value: Field<'_>) -> Option<Self> {
                read_number(value).and_then($from_number)
            }
        }
    )+)*};
}
varints! {
    u64: |number| number, Some;
    f64: f64::to_bits, |bits| Some(f64::from_bits(bits));
    u8, u32: u64::from, |number| number.try_into().ok();
    Version: |version| version.0, |number| Some(Version(number));
    Source: |source| source.0.into(), |number| number.try_into().ok().map(Source);
    bool, Caveat, Level, Part, Origin, Role, Status: |variant| variant as u64, variant_of;
}

/// An enum's numbers are those of its column.
fn variant_of<T: for<'a> Column<'a>>(number: u64) -> Option<T> {
    T::read(&mut &[u8::try_from(number).ok()?][..])
}
