//! What the demo's agents are asked and what they say. `§` stands for an order number.

pub struct Script {
    pub agent: &'static str,
    pub provider: &'static str,
    pub model: &'static str,
    pub system: &'static str,
    pub turns: &'static [Exchange],
}

pub struct Exchange {
    pub question: &'static str,
    /// Name, arguments and result. A tool named `search_…` asks a small model to rank what it found.
    pub tools: &'static [(&'static str, &'static str, &'static str)],
    pub answer: &'static str,
}

const SUPPORT: &str = "You help customers of an outdoor gear shop. Look things up before you answer, and be brief.";

pub const SCRIPTS: [Script; 6] = [
    Script {
        agent: "support_chat",
        provider: "openai",
        model: "gpt-5",
        system: SUPPORT,
        turns: &[
            Exchange {
                question: "The tent from order § came with a bent pole. Can I get a refund?",
                tools: &[
                    (
                        "lookup_order",
                        r#"{"order":"§"}"#,
                        r#"{"item":"Ridge 2 tent","paid":249,"delivered":"3 days ago"}"#,
                    ),
                    (
                        "search_docs",
                        r#"{"query":"refund for damaged goods"}"#,
                        r#"{"passage":"Damaged goods are replaced or refunded within 30 days."}"#,
                    ),
                ],
                answer: "Sorry about that. Order § is within our 30 days, so you can have the $249 back or a new pole sent today. Which would you like?",
            },
            Exchange {
                question: "A new pole is fine if it gets here before Friday.",
                tools: &[(
                    "create_shipment",
                    r#"{"order":"§","part":"pole set","speed":"express"}"#,
                    r#"{"arrives":"Thursday"}"#,
                )],
                answer: "It is on its way by express and arrives on Thursday. You need not send the bent one back.",
            },
            Exchange { question: "Great, thank you!", tools: &[], answer: "You are welcome. Enjoy the trip!" },
        ],
    },
    Script {
        agent: "support_chat",
        provider: "openai",
        model: "gpt-5-mini",
        system: SUPPORT,
        turns: &[
            Exchange {
                question: "Where is order §? It should have come yesterday.",
                tools: &[
                    ("lookup_order", r#"{"order":"§"}"#, r#"{"state":"shipped","carrier":"parcel post"}"#),
                    ("track_parcel", r#"{"order":"§"}"#, r#"{"status":"out for delivery"}"#),
                ],
                answer: "It was held up at the depot for a day, and is out for delivery now.",
            },
            Exchange {
                question: "Can they leave it with a neighbour?",
                tools: &[(
                    "update_delivery",
                    r#"{"order":"§","note":"leave with a neighbour"}"#,
                    r#"{"accepted":true}"#,
                )],
                answer: "Yes. I have added that to the delivery instructions.",
            },
        ],
    },
    Script {
        agent: "gear_advisor",
        provider: "anthropic",
        model: "claude-sonnet-4-5",
        system: "You recommend gear from the catalogue. Give the trade-offs, and never invent a product.",
        turns: &[
            Exchange {
                question: "I need a sleeping bag for nights around freezing, under a kilo if possible.",
                tools: &[
                    (
                        "search_catalogue",
                        r#"{"category":"sleeping bags","comfort_c":0,"max_grams":1000}"#,
                        r#"[{"name":"Drift 400","grams":820,"price":289}]"#,
                    ),
                    ("check_stock", r#"{"name":"Drift 400"}"#, r#"{"in_stock":14}"#),
                ],
                answer: "The Drift 400 weighs 820 g and is comfortable to -1 °C. It is down, so keep it dry; the synthetic one is cheaper but 1.3 kg.",
            },
            Exchange {
                question: "Which mat goes with it?",
                tools: &[(
                    "search_catalogue",
                    r#"{"category":"mats","min_r_value":4}"#,
                    r#"[{"name":"Loft R4","grams":460,"price":129}]"#,
                )],
                answer: "The Loft R4. At freezing, most heat is lost to the ground, so its R-value of 4.2 matters more than a warmer bag.",
            },
        ],
    },
    Script {
        agent: "ticket_triage",
        provider: "gcp.gemini",
        model: "gemini-2.5-flash",
        system: "Classify the ticket. Answer in JSON.",
        turns: &[Exchange {
            question: "My card was charged twice for order §.",
            tools: &[],
            answer: r#"{"queue":"billing","urgency":"high"}"#,
        }],
    },
    Script {
        agent: "sales_analyst",
        provider: "anthropic",
        model: "claude-sonnet-4-5",
        system: "You answer questions about sales by querying the warehouse.",
        turns: &[
            Exchange {
                question: "Which products were returned most often last month?",
                tools: &[
                    ("describe_tables", r#"{"schema":"sales"}"#, r#"["orders","order_lines","returns"]"#),
                    (
                        "run_sql",
                        r#"{"sql":"SELECT product, count() FROM returns GROUP BY 1 ORDER BY 2 DESC"}"#,
                        r#"[["Trail boot",61],["Rain shell",34]]"#,
                    ),
                ],
                answer: "The Trail boot, with 61 returns, then the Rain shell with 34.",
            },
            Exchange {
                question: "Why do the boots come back?",
                tools: &[(
                    "run_sql",
                    r#"{"sql":"SELECT reason, count() FROM returns WHERE product = 'Trail boot' GROUP BY 1"}"#,
                    r#"[["too small",47]]"#,
                )],
                answer: "47 of the 61 were too small. A note to order half a size up would likely prevent most of them.",
            },
        ],
    },
    Script {
        agent: "review_summariser",
        provider: "vllm",
        model: "shop-summariser-v2",
        system: "Summarise the reviews in two sentences.",
        turns: &[Exchange {
            question: "Summarise this week's reviews of the Rain shell.",
            tools: &[("fetch_reviews", r#"{"product":"Rain shell","days":7}"#, r#"{"count":23,"average":4.3}"#)],
            answer: "Most say that it stays dry in long rain and packs small. Several find the hood too loose in wind.",
        }],
    },
];

/// Id and plan.
pub const COMPANIES: [(&str, &str); 5] = [
    ("alpine-club", "enterprise"),
    ("river-tours", "team"),
    ("city-cyclists", "team"),
    ("scout-troop", "free"),
    ("trail-runners", "free"),
];

pub const COMPLAINTS: [&str; 3] =
    ["That took too long.", "It did not answer my question.", "I wanted to talk to a person."];

/// Name, input, output, usual milliseconds and error rate.
pub const MCP_TOOLS: [(&str, &str, &str, f64, f64); 5] = [
    ("search_products", r#"{"query":"head torch"}"#, r#"{"results":12}"#, 90.0, 0.01),
    ("get_order", r#"{"order":"4821"}"#, r#"{"state":"shipped"}"#, 35.0, 0.005),
    ("check_stock", r#"{"sku":"TENT-R2"}"#, r#"{"in_stock":6}"#, 60.0, 0.02),
    ("create_return", r#"{"order":"4821","reason":"too small"}"#, r#"{"label":"sent"}"#, 420.0, 0.09),
    ("export_invoices", r#"{"month":"last"}"#, r#"{"files":31}"#, 1800.0, 0.04),
];

/// Name, a property, and its values.
pub const EVENTS: [(&str, &str, &[&str]); 5] = [
    ("page_viewed", "page", &["/tents", "/boots", "/orders", "/help"]),
    ("chat_opened", "from", &["order page", "help page", "search"]),
    ("added_to_cart", "product", &["Ridge 2 tent", "Drift 400", "Loft R4", "Rain shell"]),
    ("checkout_completed", "payment", &["card", "invoice"]),
    ("plan_upgraded", "to", &["team", "enterprise"]),
];
