//! The codec that is written by hand, against the one that is generated from `proto/`.

use std::fmt::Debug;

use super::*;
use crate::store::Column;
use crate::wire::stored::item::Kind;

/// No field is left to a default, so one that is added to the declaration must be added here.
fn generated_record(Record { facts, payload }: &Record<'_>) -> stored::Record {
    let usage = facts.usage;
    stored::Record {
        received_at: facts.received_at.0,
        version: facts.version.0,
        run_id: facts.run_id.to_string(),
        span_id: facts.span_id.to_string(),
        parent_span_id: facts.parent_span_id.to_string(),
        name: facts.name.to_string(),
        kind: facts.kind.to_string(),
        started_at: facts.started_at.0,
        ended_at: facts.ended_at.0,
        scope: facts.scope.to_string(),
        service: facts.service.to_string(),
        payload_bytes: facts.payload_bytes,
        part: facts.part as i32,
        part_id: facts.part_id.to_string(),
        origin: facts.origin as i32,
        trace_id: facts.trace_id.to_string(),
        parent_run_id: facts.parent_run_id.to_string(),
        role: facts.role as i32,
        is_ai: facts.is_ai,
        status: facts.status as i32,
        model: facts.model.to_string(),
        response_model: facts.response_model.to_string(),
        provider: facts.provider.to_string(),
        tool_name: facts.tool_name.to_string(),
        call_id: facts.call_id.to_string(),
        input_tokens: usage.input,
        output_tokens: usage.output,
        cache_read_tokens: usage.cache_read,
        cache_write_tokens: usage.cache_write,
        cache_write_1h_tokens: usage.cache_write_1h,
        reasoning_tokens: usage.reasoning,
        cost_usd: facts.cost_usd,
        cost_stated: facts.cost_stated,
        distinct_id: facts.distinct_id.to_string(),
        user_source: facts.user_source.0.into(),
        conversation_id: facts.conversation_id.to_string(),
        conversation_source: facts.conversation_source.0.into(),
        agent_name: facts.agent_name.to_string(),
        agent_source: facts.agent_source.0.into(),
        input_bytes: facts.input_bytes,
        output_bytes: facts.output_bytes,
        truncated: facts.truncated,
        metadata: facts.metadata.to_string(),
        otel: payload.otel.to_string(),
        error_message: payload.error_message.to_string(),
        attributes: payload.attributes.to_string(),
        events: payload.events.to_string(),
        links: payload.links.to_string(),
        input: payload.input.to_string(),
        output: payload.output.to_string(),
        service_tier: facts.service_tier.to_string(),
        audio_input_tokens: usage.audio.input,
        audio_cache_read_tokens: usage.audio.cache_read,
        audio_output_tokens: usage.audio.output,
        image_input_tokens: usage.image.input,
        image_cache_read_tokens: usage.image.cache_read,
        image_output_tokens: usage.image.output,
        video_input_tokens: usage.video.input,
        video_cache_read_tokens: usage.video.cache_read,
        video_output_tokens: usage.video.output,
        web_searches: usage.web_searches,
        environment: facts.environment.to_string(),
        cache_saving_usd_bits: facts.cache_saving_usd.to_bits(),
        is_cut_off: facts.is_cut_off,
        input_hash: facts.input_hash,
        prompt_name: facts.prompt_name.to_string(),
        prompt_version: facts.prompt_version.to_string(),
        release: facts.release.to_string(),
        tags: facts.tags.to_string(),
        is_nested: facts.is_nested,
        failed_by_result: facts.failed_by_result,
        caveat: facts.caveat as i32,
        input_key: facts.input_key.to_string(),
        output_key: facts.output_key.to_string(),
    }
}

fn generated_event(EventRow { event, received_at, trust }: &EventRow) -> stored::Event {
    stored::Event {
        received_at: received_at.0,
        event_id: event.event_id.clone(),
        distinct_id: event.distinct_id.clone(),
        name: event.name.clone(),
        category: event.category.clone(),
        session_id: event.session_id.clone(),
        time: event.time.0,
        properties: event.properties.clone(),
        device_id: event.device_id.clone(),
        level: event.level as i32,
        page: event.page.clone(),
        source: event.touch.source.clone(),
        medium: event.touch.medium.clone(),
        campaign: event.touch.campaign.clone(),
        source_rule: event.touch.rule.into(),
        environment: event.environment.clone(),
        browser: event.client.browser.clone(),
        os: event.client.os.clone(),
        device_type: event.client.device_type.clone(),
        is_bot: event.client.is_bot,
        is_sale: event.is_sale,
        revenue_usd: event.revenue_usd,
        trust: (*trust).into(),
        is_device_assignment: event.is_handover,
    }
}

fn decode_items(parcel: &Parcel) -> Vec<Kind> {
    let bytes = parcel.chunks.concat();
    let (mut rest, mut items) = (Message(&bytes), Vec::new());
    while let (before, Some(_)) = (rest.0, rest.next()) {
        items.push(stored::Item::decode(&before[..before.len() - rest.0.len()]).unwrap().kind.unwrap());
    }
    items
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn each_codec_reads_what_the_other_writes(text in ".{0,200}", number: u32, flags: [bool; 9]) {
        let mut rows = one_of_each(&text, "resource", number);
        let [Data::Record(record), Data::Event(row), _] = &mut rows else { panic!("other rows") };
        // With equal values, two fields could swap their numbers unseen.
        let (facts, event) = (&mut record.facts, &mut row.event);
        [facts.is_ai, facts.cost_stated, facts.is_cut_off, facts.truncated] = [flags[0], flags[1], flags[2], flags[3]];
        [event.client.is_bot, event.is_sale, event.is_handover] = [flags[4], flags[5], flags[6]];
        [facts.is_nested, facts.failed_by_result] = [flags[7], flags[8]];
        facts.version = Version(u64::MAX - u64::from(number));
        let expected = [
            Kind::Resource(stored::Resource { attributes: "resource".into(), metadata: "RESOURCE".into() }),
            Kind::Record(generated_record(record).into()),
            Kind::Event(generated_event(row).into()),
        ];

        let items = decode_items(&pack(&rows, usize::MAX)[0]);
        prop_assert!(matches!(items[..], [Kind::Header(_), _, _, _, Kind::Change(_)]));
        prop_assert_eq!(&items[1..4], &expected);
        let encoded = items.into_iter().flat_map(|kind| stored::Item { kind: Some(kind) }.encode_to_vec());
        let parcels = [Parcel::from_message(encoded.collect()).unwrap()];
        prop_assert_eq!(unpack(&parcels), rows);
    }
}

#[test]
fn each_enum_has_the_declared_variants() {
    fn check<Ours: for<'a> Column<'a> + Debug, Declared: TryFrom<i32> + Debug>() {
        for number in 0..=u8::MAX {
            let ours = Ours::read(&mut &[number][..]).map(|variant| format!("{variant:?}"));
            assert_eq!(ours, Declared::try_from(number.into()).ok().map(|variant| format!("{variant:?}")));
        }
    }
    check::<Part, stored::record::Part>();
    check::<Origin, stored::record::Origin>();
    check::<Role, stored::record::Role>();
    check::<Status, stored::record::Status>();
    check::<Level, stored::event::Level>();
}
