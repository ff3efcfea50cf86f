//! A model's Markdown. Its HTML stays text, and an image from elsewhere becomes a link.

use maud::{Markup, PreEscaped, html};
use pulldown_cmark::{Alignment, Event, LinkType, Options, Parser, Tag, TagEnd};

use super::images;

const MAX_EVENTS: usize = 20_000;
const MAX_DEPTH: i32 = 24;

/// Markup that `maud` has escaped.
fn own(markup: Markup) -> Event<'static> {
    Event::InlineHtml(markup.into_string().into())
}

/// An opening or closing tag with nothing of the sender's in it.
fn tag(tag: &'static str) -> Event<'static> {
    Event::InlineHtml(tag.into())
}

/// The opening tag. Without an address that leads out to the web it is no link, but its text stays.
fn anchor(address: &str) -> Event<'static> {
    let is_web = url::Url::parse(address).is_ok_and(|url| matches!(url.scheme(), "http" | "https" | "mailto"));
    let whole =
        html! { a href=[is_web.then_some(address)] title=[is_web.then_some(address)] rel="noreferrer nofollow" {} };
    Event::InlineHtml(whole.into_string().trim_end_matches("</a>").to_owned().into())
}

fn parse(source: &str) -> Parser<'_> {
    Parser::new_ext(source, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH)
}

/// A few kilobytes can nest or tabulate so much that a browser stalls.
pub fn is_modest(source: &str) -> bool {
    let mut depth = 0;
    parse(source).enumerate().all(|(count, event)| {
        depth += i32::from(matches!(event, Event::Start(_))) - i32::from(matches!(event, Event::End(_)));
        count < MAX_EVENTS && depth <= MAX_DEPTH
    })
}

pub fn render(source: &str) -> Markup {
    let events = parse(source);
    let safe = events.flat_map(|event| match event {
        Event::Html(text) | Event::InlineHtml(text) => vec![Event::Text(text)],
        Event::SoftBreak => vec![Event::HardBreak],
        Event::Start(Tag::Link { link_type: LinkType::Email, dest_url, .. }) => {
            vec![anchor(&format!("mailto:{dest_url}"))]
        }
        Event::Start(Tag::Link { dest_url, .. }) => vec![anchor(&dest_url)],
        Event::Start(Tag::Image { dest_url, .. }) => match images::of(&dest_url) {
            Some(image) => vec![own(image), tag("<a>")],
            None => vec![anchor(&dest_url), Event::Text("Image: ".into())],
        },
        Event::End(TagEnd::Link | TagEnd::Image) => vec![tag("</a>")],
        // Each block finds its own direction, and the page keeps its own outline of headings.
        Event::Start(Tag::Paragraph) => vec![tag(r#"<p dir="auto">"#)],
        Event::Start(Tag::HtmlBlock) => vec![tag(r#"<p dir="auto" class="text">"#)],
        Event::Start(Tag::Heading { .. }) => vec![tag(r#"<p dir="auto" class="title">"#)],
        Event::End(TagEnd::Paragraph | TagEnd::HtmlBlock | TagEnd::Heading(_)) => vec![tag("</p>")],
        Event::Start(Tag::List(None)) => vec![tag(r#"<ul dir="auto">"#)],
        Event::Start(Tag::List(Some(first))) => {
            vec![Event::InlineHtml(format!(r#"<ol dir="auto" start="{first}">"#).into())]
        }
        // An alignment would be an inline style, which the content policy refuses.
        Event::Start(Tag::Table(columns)) => vec![Event::Start(Tag::Table(vec![Alignment::None; columns.len()]))],
        other => vec![other],
    });
    // A reference is written out at each use, so a short text could fill any memory.
    let mut left = 8 * source.len() + 4096;
    let bounded = safe.map(|event| match event {
        Event::InlineHtml(markup) if markup.len() > left && markup.starts_with("<a ") => tag("<a>"),
        Event::InlineHtml(markup) if markup.len() > left && markup.starts_with("<img") => tag(""),
        Event::InlineHtml(markup) => {
            left = left.saturating_sub(markup.len());
            Event::InlineHtml(markup)
        }
        other => other,
    });
    let mut rendered = String::new();
    pulldown_cmark::html::push_html(&mut rendered, bounded);
    PreEscaped(rendered)
}

/// Its words alone, on one line.
pub fn words(source: &str) -> String {
    let mut words = String::new();
    for event in parse(source) {
        match event {
            Event::Text(text) | Event::Code(text) | Event::Html(text) | Event::InlineHtml(text) => words += &text,
            Event::Start(_) | Event::End(TagEnd::Emphasis | TagEnd::Strong | TagEnd::Link) => {}
            _ => words.push(' '),
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn only_markdown_becomes_markup() {
        let cases = [
            ("**a** <b onclick=x>", r#"<p dir="auto"><strong>a</strong> &lt;b onclick=x&gt;</p>"#),
            ("[a](javascript:alert(1))", r#"<p dir="auto"><a rel="noreferrer nofollow">a</a></p>"#),
            ("[a](/logout)", r#"<p dir="auto"><a rel="noreferrer nofollow">a</a></p>"#),
            (
                "![b](https://a.test/\"x)",
                concat!(
                    r#"<p dir="auto"><a href="https://a.test/&quot;x" title="https://a.test/&quot;x" "#,
                    r#"rel="noreferrer nofollow">Image: b</a></p>"#,
                ),
            ),
            ("<script>\nalert(1)", "<p dir=\"auto\" class=\"text\">&lt;script&gt;\nalert(1)</p>"),
        ];
        for (source, expected) in cases {
            assert_eq!(render(source).0, expected);
        }
    }

    #[test]
    fn what_would_stall_a_browser_is_not_rendered() {
        let table = format!("{}\n{}\n{}", "|a".repeat(300), "|-".repeat(300), "|x\n".repeat(300));
        assert_eq!(
            ["- a\n  - b", &("- ".repeat(3000) + "a"), &">".repeat(100), &table].map(is_modest),
            [true, false, false, false]
        );
    }

    #[test]
    fn a_reference_cannot_multiply_the_text() {
        let source = format!("[x]: https://a.test/{}\n\n{}", "a".repeat(20_000), "[x] ".repeat(10_000));
        assert!(render(&source).0.len() < 12 * source.len());
    }

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn no_text_gives_a_script_a_style_or_a_fetch(
            source in concat!(
                r#"(<script>|<img src=//a>|!\[|\[|\]|\(|\)|https://a|javascript:|"| onx=|"#,
                r#"\n|\n\n|\|:-\||```|# |<|>|a){0,24}"#,
            ),
        ) {
            let tags = regex::Regex::new(r#"<[^>]*>"#).unwrap();
            let allowed = concat!(
                r#"^</?(p|a|br|hr|ul|ol|li|pre|code|blockquote|table|thead|tbody|tr|th|td)"#,
                r#"( (dir|class|rel|title|href)="[^"]*")*( /)?>$"#,
            );
            let allowed = regex::Regex::new(allowed).unwrap();
            let rendered = render(&source).0;
            for tag in tags.find_iter(&rendered).map(|tag| tag.as_str()) {
                prop_assert!(allowed.is_match(tag) && !tag.contains("href=\"javascript"), "{tag}");
            }
        }
    }
}
