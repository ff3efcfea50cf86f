mod generated;

use proptest::prelude::*;

use super::*;
use crate::model::{
    Client, Event, Facts, Level, Medium, Origin, Part, Payload, Role, Source, Status, Subject, Text, Touch, Usage,
    Version,
};
use crate::testing::seeded;

fn pack(rows: &[Data<'_>], max_weight: usize) -> Vec<Parcel> {
    let mut packer = Packer::new("shop".to_owned().try_into().unwrap(), max_weight);
    rows.iter().for_each(|row| packer.push(row));
    // As they come back from the spool.
    packer.finish().iter().map(|parcel| Parcel::from_message(parcel.chunks.concat().into()).unwrap()).collect()
}

fn unpack(parcels: &[Parcel]) -> Vec<Data<'_>> {
    let mut rows = Vec::new();
    parcels.iter().for_each(|parcel| parcel.unpack(|row| rows.push(row.data)).unwrap());
    rows
}

fn without_versions(mut rows: Vec<Data<'_>>) -> Vec<Data<'_>> {
    for row in &mut rows {
        if let Data::Record(record) = row {
            record.facts.version = Version::default();
        }
    }
    rows
}

/// No field is left to a default, so a new one must be added here, and is then missed if it is not packed.
fn full_record(text: &str, resource: &str, number: u32) -> Data<'static> {
    let named = |name: &str| Text::from(format!("{name}{text}"));
    let facts = Facts {
        run_id: named("a"),
        distinct_id: named("b"),
        span_id: named("c"),
        part: Part::RunEnded,
        part_id: named("d"),
        version: Version::default(),
        superseded: false,
        origin: Origin::WhyOps,
        trace_id: named("e"),
        parent_span_id: named("f"),
        is_nested: true,
        failed_by_result: true,
        caveat: crate::model::Caveat::LowCount,
        input_key: named("input key"),
        output_key: named("output key"),
        parent_run_id: named("g"),
        name: named("h"),
        kind: named("i"),
        role: Role::ToolClient,
        is_ai: true,
        status: Status::Error,
        started_at: Timestamp(1),
        ended_at: Timestamp(2),
        received_at: Timestamp(3),
        scope: named("j"),
        service: named("k"),
        model: named("l"),
        response_model: named("m"),
        provider: named("n"),
        tool_name: named("o"),
        call_id: named("p"),
        usage: Usage {
            input: number.into(),
            output: 4,
            cache_read: 5,
            cache_write: 6,
            cache_write_1h: 7,
            reasoning: 8,
            audio: Medium { input: 14, cache_read: 15, output: 16 },
            image: Medium { input: 17, cache_read: 18, output: 19 },
            video: Medium { input: 20, cache_read: 21, output: 22 },
            web_searches: 23,
        },
        service_tier: named("tier"),
        cost_usd: Some(f64::from(number % 2)),
        cost_stated: true,
        cache_saving_usd: 0.25,
        is_cut_off: true,
        input_hash: 24,
        environment: named("environment"),
        prompt_name: named("prompt_name"),
        prompt_version: named("prompt_version"),
        release: named("release"),
        tags: named("tags"),
        error_preview: named("v"),
        user_source: Source(9),
        conversation_id: named("q"),
        conversation_source: Source(10),
        agent_name: named("r"),
        agent_source: Source(u16::MAX),
        metadata: named("s"),
        resource_metadata: resource.to_uppercase().into(),
        input_bytes: 11,
        output_bytes: 12,
        payload_bytes: 13,
        truncated: true,
    };
    let payload = Payload {
        input: named("t"),
        output: named("u"),
        error_message: named("v"),
        attributes: named("w"),
        resource: resource.to_owned().into(),
        events: named("x"),
        links: named("y"),
        otel: named("z"),
    };
    Data::Record(Record { facts, payload })
}

fn one_of_each(text: &str, resource: &str, number: u32) -> [Data<'static>; 3] {
    let named = |name: &str| format!("{name}{text}");
    let event = Event {
        event_id: named("a"),
        distinct_id: named("b"),
        name: named("c"),
        category: named("d"),
        session_id: named("e"),
        time: Timestamp(1),
        properties: named("f"),
        device_id: named("g"),
        level: Level::Warn,
        page: named("h"),
        touch: Touch { source: named("i"), medium: named("j"), campaign: named("k"), rule: 13 },
        environment: named("l"),
        client: Client { browser: named("m"), os: named("n"), device_type: named("o"), is_bot: true },
        is_sale: true,
        revenue_usd: Some(-0.5),
        is_handover: true,
    };
    let change = ChangeRow {
        subject: Subject { group_key: named("a"), id: named("b") },
        change_id: named("c").into(),
        received_at: Timestamp(3),
        linked_hash: u64::MAX,
        operation: named("d").into(),
        trust: 1,
    };
    [
        full_record(text, resource, number),
        Data::Event(EventRow { event, received_at: Timestamp(2), trust: 2 }),
        Data::Change(change),
    ]
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn rows_come_back_as_they_were_packed(
        drawn in prop::collection::vec((".{0,200}", "(one|two)?", any::<u32>()), 1..8),
        max_weight in 0..20_000usize,
    ) {
        let rows = drawn.iter().flat_map(|(text, resource, number)| one_of_each(text, resource, *number));
        let rows: Vec<_> = rows.collect();
        let parcels = pack(&rows, max_weight);
        prop_assert_eq!(parcels.iter().map(|parcel| parcel.row_count).sum::<usize>(), rows.len());
        prop_assert_eq!(without_versions(unpack(&parcels)), rows);
    }
}

#[test]
fn a_stored_parcel_reads_the_same_in_every_later_version() {
    let stored = include_bytes!("../../../../tests/fixtures/spool/parcel.bin");
    let parcels = [Parcel::from_message(Bytes::from_static(stored)).unwrap()];
    assert_eq!((parcels[0].site.as_str(), parcels[0].received_at), ("shop", Timestamp(2)));
    let mut expected = one_of_each("", "resource", 1);
    // These came later, and read as absent.
    let Data::Record(Record { facts, .. }) = &mut expected[0] else { panic!() };
    (facts.environment, facts.cache_saving_usd, facts.is_cut_off, facts.input_hash) = Default::default();
    (facts.is_nested, facts.failed_by_result, facts.tags) = Default::default();
    (facts.prompt_name, facts.prompt_version, facts.release) = Default::default();
    (facts.caveat, facts.input_key, facts.output_key) = Default::default();
    let [_, Data::Event(EventRow { event, trust, .. }), Data::Change(change)] = &mut expected else { panic!() };
    (*trust, change.trust) = (0, 0);
    let Event { event_id, distinct_id, name, category, session_id, time, properties, .. } = event.clone();
    *event = Event { event_id, distinct_id, name, category, session_id, time, properties, ..Event::default() };
    assert_eq!(without_versions(unpack(&parcels)), expected);
}

#[test]
fn a_resource_is_held_once_and_weighed_for_each_record() {
    let resource = "x".repeat(100_000);
    let rows: Vec<_> = (0..50).map(|number| full_record("", &resource, number)).collect();
    let [parcel] = &pack(&rows, usize::MAX)[..] else { panic!("not one parcel") };
    assert!(parcel.encoded_bytes() < 220_000 && parcel.weight() > 5_000_000);
}

#[test]
fn a_copy_s_version_follows_from_its_content_and_resource_but_not_from_its_neighbours() {
    let rows =
        [("a", "one"), ("b", "one"), ("a", "two"), ("a", "one")].map(|(text, resource)| full_record(text, resource, 0));
    let parcels = pack(&rows, usize::MAX);
    let version = |row| if let Data::Record(record) = row { record.facts.version } else { panic!("no record") };
    let versions: Vec<_> = unpack(&parcels).into_iter().map(version).collect();
    assert!(versions[0] == versions[3] && versions[0] != versions[1] && versions[0] != versions[2], "{versions:?}");
}
