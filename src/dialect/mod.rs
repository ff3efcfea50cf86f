//! Attributes to fields, one file for each library. Pure.
//!
//! A dialect is a table of keys and, where a table is not enough, a function. All tables are merged into one map,
//! so a span's attributes are read once however many dialects there are.

mod adk;
mod agno;
mod bedrock;
mod bill;
mod claude_code;
mod cloudflare;
mod codex;
mod common;
mod crewai;
mod datadog;
mod draft;
mod dspy;
mod entry;
mod evaluations;
mod field;
mod finish;
mod flattened;
mod gemini_cli;
mod genai;
mod genkit;
mod haystack;
mod langfuse;
mod langsmith;
mod litellm;
mod llamaindex;
mod logfire;
mod lookup;
mod mapping;
mod mastra;
mod mcp;
mod messages;
mod mlflow;
mod openai_agents;
mod openinference;
mod openlit;
mod openllmetry;
mod own;
mod pipecat;
mod provider_usage;
mod pydantic_ai;
mod python;
mod registry;
mod resource;
mod response;
mod ruby_llm;
mod rules;
mod smolagents;
mod spring_ai;
mod stated;
mod strands;
mod table;
#[cfg(test)]
mod tests;
mod trodo;
mod unknown;
mod usage_parts;
mod vercel;
mod voltagent;

pub use evaluations::{score_of_log, scores_of_span};
pub use logfire::unfill_name;
pub use lookup::Lookup;
pub use mapping::{map, map_exported};
pub use messages::content_of_log;
pub use own::{Lookups, OwnField};
pub use registry::{Meaning, meaning};
pub use resource::Resource;
pub use response::stored_tier;
pub use stated::map_stated;
pub use unknown::likely_keys;

use self::field::{Family, Field, Side};
use self::table::Dialect;
