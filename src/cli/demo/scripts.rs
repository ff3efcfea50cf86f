//! What the demo's agents are asked and what they say. `§` stands for an order number.

pub struct Script {
    pub agent: &'static str,
    pub model: Model,
    pub system: &'static str,
    pub quirk: Quirk,
    /// Its share of the conversations, relative to the others'.
    pub weight: u32,
    pub turns: &'static [Exchange],
}

#[derive(Clone, Copy)]
pub struct Model {
    pub provider: &'static str,
    pub name: &'static str,
}

/// What there is to find out about an agent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    None,
    /// Its first question comes with a photo.
    Photo,
    /// Its sender escapes all that is not ASCII, as Python does.
    Escapes,
    /// It was switched to `DEAR_MODEL` for a day.
    DearYesterday,
    /// Its answers often reach the length limit.
    CutOff,
    /// Its long instructions are never cached.
    Uncached,
    /// It is polite, raises no error, and does not help.
    EndsBadly,
}

pub struct Exchange {
    pub question: &'static str,
    /// A tool named `search_…` asks a small model to rank what it found.
    pub tools: &'static [ToolUse],
    pub answer: &'static str,
}

pub struct ToolUse {
    pub name: &'static str,
    pub arguments: &'static str,
    pub result: &'static str,
}

const fn tool(name: &'static str, arguments: &'static str, result: &'static str) -> ToolUse {
    ToolUse { name, arguments, result }
}

pub const SMALL_MODEL: Model = Model { provider: "openai", name: "gpt-4o-mini" };
pub const DEAR_MODEL: Model = Model { provider: "anthropic", name: "claude-opus-4-1" };
pub const SONNET: Model = Model { provider: "anthropic", name: "claude-sonnet-4-5" };
pub const GPT_5_MINI: Model = Model { provider: "openai", name: "gpt-5-mini" };
/// What version 4 of each prompt adds.
pub const BE_BRIEF: &str = "Answer in three sentences at most.";

const SUPPORT: Script = Script {
    agent: "support_chat",
    model: GPT_5_MINI,
    system: "You help customers of an outdoor gear shop. Look things up before you answer.",
    quirk: Quirk::None,
    weight: 2,
    turns: &[],
};
const LOOK_UP: ToolUse =
    tool("lookup_order", r#"{"order":"§"}"#, r#"{"item":"Ridge 2 tent","paid":249,"state":"shipped"}"#);
const CHECK_STOCK: ToolUse = tool("check_stock", r#"{"name":"Storm 3 tent"}"#, r#"{"in_stock":0}"#);

pub const SCRIPTS: &[Script] = &[
    Script {
        model: Model { provider: "openai", name: "gpt-5" },
        quirk: Quirk::Photo,
        weight: 24,
        turns: &[
            Exchange {
                question: "The tent from order § came with a bent pole. Can I get a refund?",
                tools: &[
                    LOOK_UP,
                    tool(
                        "search_docs",
                        r#"{"query":"refund for damaged goods"}"#,
                        r#"{"passage":"Damaged goods are replaced or refunded within 30 days."}"#,
                    ),
                ],
                answer: "Sorry about that. Order § is within our 30 days, so you can have:\n\n\
                         1. the **$249** back, or\n2. a new pole, sent today.\n\nWhich would you like?",
            },
            Exchange {
                question: "A new pole is fine if it gets here before Friday.",
                tools: &[tool(
                    "create_shipment",
                    r#"{"order":"§","part":"pole set","speed":"express"}"#,
                    r#"{"arrives":"Thursday"}"#,
                )],
                answer: "It is on its way by express and arrives on Thursday. You need not send the bent one back.",
            },
            Exchange { question: "Great, thank you!", tools: &[], answer: "You are welcome. Enjoy the trip!" },
        ],
        ..SUPPORT
    },
    Script {
        weight: 20,
        turns: &[
            Exchange {
                question: "Where is order §? It should have come yesterday.",
                tools: &[LOOK_UP, tool("track_parcel", r#"{"order":"§"}"#, r#"{"status":"out for delivery"}"#)],
                answer: "It was held up at the depot for a day, and is out for delivery now.",
            },
            Exchange {
                question: "Can they leave it with a neighbour?",
                tools: &[tool(
                    "update_delivery",
                    r#"{"order":"§","note":"leave with a neighbour"}"#,
                    r#"{"accepted":true}"#,
                )],
                answer: "Yes. I have added that to the delivery instructions.",
            },
        ],
        ..SUPPORT
    },
    Script {
        quirk: Quirk::EndsBadly,
        weight: 5,
        turns: &[
            Exchange {
                question: "I have moved. Please send order § to 4 Mill Lane instead.",
                tools: &[tool(
                    "change_address",
                    r#"{"order":"§","street":"4 Mill Lane"}"#,
                    r#"{"error":"the parcel has left the warehouse"}"#,
                )],
                answer: "Done! Your order will go to 4 Mill Lane.",
            },
            Exchange {
                question: "The tracking page still shows my old address.",
                tools: &[LOOK_UP],
                answer: "Your order has been shipped. Is there anything else I can help with?",
            },
            Exchange {
                question: "That is not what I asked. Can I talk to a person?",
                tools: &[],
                answer: "I am happy to help with any question about your order.",
            },
        ],
        ..SUPPORT
    },
    Script {
        quirk: Quirk::EndsBadly,
        weight: 3,
        turns: &[
            Exchange {
                question: "The zip of the jacket from order § broke on the first day. I want my money back.",
                tools: &[LOOK_UP],
                answer: "I am sorry, but we do not take back clothes that have been worn.",
            },
            Exchange {
                question: "Your own page says that faulty goods are refunded within 30 days.",
                tools: &[],
                answer: "I understand your frustration, but worn clothes cannot be returned.",
            },
        ],
        ..SUPPORT
    },
    Script {
        quirk: Quirk::Escapes,
        turns: &[Exchange {
            question: "Ich möchte eine Rückerstattung für Bestellung §.",
            tools: &[LOOK_UP],
            answer: "Gern. Die 249 $ sind in drei Tagen wieder auf Ihrer Karte.",
        }],
        ..SUPPORT
    },
    Script {
        turns: &[Exchange {
            question: "أين طلبي رقم §؟",
            tools: &[LOOK_UP],
            answer: "تم شحن طلبك (Ridge 2)، وسيصل يوم الخميس.",
        }],
        ..SUPPORT
    },
    Script {
        turns: &[Exchange {
            question: "Is the Storm 3 tent in stock?",
            tools: &[CHECK_STOCK, CHECK_STOCK, CHECK_STOCK],
            answer: "Not at the moment, I am afraid.",
        }],
        ..SUPPORT
    },
    Script {
        agent: "gear_advisor",
        model: SONNET,
        system: "You recommend gear from the catalogue. Give the trade-offs, and never invent a product.",
        quirk: Quirk::DearYesterday,
        weight: 22,
        turns: &[
            Exchange {
                question: "I need a sleeping bag for nights around freezing, under a kilo if possible.",
                tools: &[
                    tool(
                        "search_catalogue",
                        r#"{"category":"sleeping bags","comfort_c":0,"max_grams":1000}"#,
                        r#"[{"name":"Drift 400","grams":820,"price":289},{"name":"Moor 2","grams":1300,"price":139}]"#,
                    ),
                    tool("check_stock", r#"{"name":"Drift 400"}"#, r#"{"in_stock":14}"#),
                ],
                answer: "I would take the **Drift 400**.\n\n| Bag | Weight | Price |\n|---|--:|--:|\n\
                         | Drift 400 | 820 g | $289 |\n| Moor 2 | 1.3 kg | $139 |\n\nIt is down, so keep it dry.",
            },
            Exchange {
                question: "Which mat goes with it?",
                tools: &[tool(
                    "search_catalogue",
                    r#"{"category":"mats","min_r_value":4}"#,
                    r#"[{"name":"Loft R4","grams":460,"price":129}]"#,
                )],
                answer: "The Loft R4. At freezing, most heat is lost to the ground, so its R-value of 4.2 matters \
                         more than a warmer bag.",
            },
        ],
    },
    Script {
        agent: "ticket_triage",
        model: Model { provider: "gcp.gemini", name: "gemini-2.5-flash" },
        system: "Classify the ticket. Answer in JSON.",
        quirk: Quirk::None,
        weight: 10,
        turns: &[Exchange {
            question: "My card was charged twice for order §.",
            tools: &[],
            answer: r#"{"queue":"billing","urgency":"high"}"#,
        }],
    },
    Script {
        agent: "sales_analyst",
        model: SONNET,
        system: "You answer questions about sales by querying the warehouse. Its tables are:",
        quirk: Quirk::Uncached,
        weight: 5,
        turns: &[
            Exchange {
                question: "Which products were returned most often last month?",
                tools: &[tool(
                    "run_sql",
                    r#"{"sql":"SELECT product, count() FROM returns GROUP BY 1 ORDER BY 2 DESC"}"#,
                    r#"[["Trail boot",61],["Rain shell",34]]"#,
                )],
                answer: "The Trail boot, with 61 returns, then the Rain shell with 34.",
            },
            Exchange {
                question: "Why do the boots come back?",
                tools: &[tool(
                    "run_sql",
                    r#"{"sql":"SELECT reason, count() FROM returns WHERE product = 'Trail boot' GROUP BY 1"}"#,
                    r#"[["too small",47]]"#,
                )],
                answer: "47 of the 61 were too small. A note to order half a size up would likely prevent most.",
            },
        ],
    },
    Script {
        agent: "review_summariser",
        model: Model { provider: "vllm", name: "shop-summariser-v2" },
        system: "Summarise the reviews.",
        quirk: Quirk::CutOff,
        weight: 6,
        turns: &[Exchange {
            question: "Summarise this week's reviews of the Rain shell.",
            tools: &[tool("fetch_reviews", r#"{"product":"Rain shell","days":7}"#, r#"{"count":23,"average":4.3}"#)],
            answer: "Most say that it stays dry in long rain and packs small. Several find the hood too loose in wind.",
        }],
    },
];

/// How a tool usually goes.
pub struct Habit {
    pub millis: f64,
    pub error_rate: f64,
    pub error: &'static str,
}

pub fn habit_of(tool: &str) -> Habit {
    let (millis, error_rate, error) = match tool {
        "track_parcel" => (700.0, 0.3, "The carrier's API answered 503 for parcel PK§"),
        "lookup_order" => (60.0, 0.04, "Order § was not found"),
        "run_sql" => (4200.0, 0.02, "The query was cancelled after 30 s"),
        "create_return" => (420.0, 0.05, "No label could be printed for order §"),
        "export_invoices" => (1800.0, 0.04, "The upstream service timed out"),
        _ => (200.0, 0.005, "The upstream service timed out"),
    };
    Habit { millis, error_rate, error }
}

/// Id and plan.
pub const COMPANIES: [(&str, &str); 5] = [
    ("alpine-club", "enterprise"),
    ("river-tours", "pro"),
    ("city-cyclists", "pro"),
    ("scout-troop", "free"),
    ("trail-runners", "free"),
];

pub const COMPLAINTS: [&str; 3] =
    ["That took too long.", "It did not answer my question.", "I wanted to talk to a person."];

pub const MCP_TOOLS: [ToolUse; 5] = [
    tool("search_products", r#"{"query":"head torch"}"#, r#"{"results":12}"#),
    tool("get_order", r#"{"order":"4821"}"#, r#"{"state":"shipped"}"#),
    tool("check_stock", r#"{"sku":"TENT-R2"}"#, r#"{"in_stock":6}"#),
    tool("create_return", r#"{"order":"4821","reason":"too small"}"#, r#"{"label":"sent"}"#),
    tool("export_invoices", r#"{"month":"last"}"#, r#"{"files":31}"#),
];

/// Name, a property, and its values.
pub const EVENTS: [(&str, &str, &[&str]); 5] = [
    ("page_view", "page", &["/tents", "/boots", "/orders", "/help"]),
    ("chat_opened", "from", &["order page", "help page", "search"]),
    ("added_to_cart", "product", &["Ridge 2 tent", "Drift 400", "Loft R4", "Rain shell"]),
    ("checkout_completed", "payment", &["card", "invoice"]),
    ("upgrade", "plan", &["pro", "enterprise"]),
];
