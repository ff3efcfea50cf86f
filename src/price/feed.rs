//! Reading a list that `genai-prices` has published. Its crate knows the second format, a list of providers. The third
//! wraps that, and may gain what the crate refuses, which must cost only the models that use it.

use genai_prices::Calculator;
use serde_json::{Value as Json, json};

pub fn read(json: &[u8]) -> Result<Calculator, String> {
    let mut providers = match serde_json::from_slice(json).map_err(|error| error.to_string())? {
        Json::Object(mut wrapper) => wrapper.remove("providers").unwrap_or_default(),
        list => list,
    };
    let all = providers.as_array_mut().ok_or("it has no list of providers")?;
    for provider in all.iter_mut().filter_map(Json::as_object_mut) {
        // They read providers' answers, which is the dialects' job here.
        provider.remove("extractors");
    }
    calculator(&providers).or_else(|_| {
        let of_providers = providers.as_array_mut().into_iter().flatten();
        for models in of_providers.filter_map(|provider| provider.get_mut("models")?.as_array_mut()) {
            models.retain_mut(make_readable);
        }
        calculator(&providers)
    })
}

fn calculator(providers: &Json) -> Result<Calculator, String> {
    Calculator::from_json(providers.to_string()).map_err(|error| error.to_string())
}

/// A model whose prices cannot be read stays as one without a price, or a shorter name's price would be taken for it.
fn make_readable(model: &mut Json) -> bool {
    let is_readable =
        |model: &Json| calculator(&json!([{"id": "p", "name": "p", "api_pattern": "p", "models": [model]}])).is_ok();
    if is_readable(model) {
        return true;
    }
    *model = json!({"id": model["id"], "match": model["match"], "prices": {"unreadable": 1}});
    is_readable(model)
}

#[cfg(test)]
mod tests {
    use crate::model::{Facts, Timestamp, Usage};
    use crate::price::PriceList;

    #[test]
    fn what_a_later_format_adds_costs_only_the_model_that_uses_it() {
        let list = br#"{"units": {}, "providers": [{
            "id": "openai", "name": "OpenAI", "api_pattern": "x", "model_match": {"starts_with": "gpt"},
            "extractors": [{"of a later kind": true}],
            "models": [
                {"id": "a", "match": {"equals": "gpt-9-pro"}, "prices": [
                    {"prices": {"input_mtok": 50}}, {"constraint": {"weekday": 1}, "prices": {"input_mtok": 90}}
                ]},
                {"id": "b", "match": {"sounds_like": "gpt"}, "prices": {"input_mtok": 7}},
                {"id": "c", "match": {"starts_with": "gpt-9"}, "prices": {"input_mtok": 2}}
            ]
        }]}"#;
        let list = PriceList::from_json(list, Timestamp::now()).unwrap();
        let usage = Usage { input: 1_000_000, ..Usage::default() };
        let cost = |model: &str| list.cost(&Facts { model: model.into(), usage, ..Facts::default() });
        assert_eq!(["gpt-9", "gpt-9-pro"].map(cost), [Some(2.0), None]);
    }
}
