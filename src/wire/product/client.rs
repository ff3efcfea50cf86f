//! What a user agent says about its browser.

use woothee::parser::Parser;
use woothee::woothee::VALUE_UNKNOWN;

use crate::model::Client;
use crate::model::text::prefix;

/// No browser's is as long.
const MAX_BYTES: usize = 512;
#[rustfmt::skip]
const BOT_WORDS: [&str; 14] = [
    "bot", "crawl", "spider", "slurp", "headless", "phantomjs", "lighthouse", "prerender", "preview", "monitor",
    "pingdom", "uptime", "synthetic", "+http",
];
/// A maker of phones.
const NO_BOT: &str = "cubot";

/// Empty for an app's own HTTP client, however that is named: a server is no bot.
pub fn client(user_agent: &str) -> Client {
    let user_agent = prefix(user_agent, MAX_BYTES);
    let words = user_agent.to_ascii_lowercase().replace(NO_BOT, "");
    let poses_as_browser = words.starts_with("mozilla/");
    let is_crawler = words.starts_with("googlebot") || woothee::is_crawler(user_agent);
    if is_crawler || poses_as_browser && BOT_WORDS.iter().any(|word| words.contains(word)) {
        return Client { is_bot: true, ..Client::default() };
    }
    let Some(parsed) = Parser::new().parse(user_agent).filter(|_| poses_as_browser) else { return Client::default() };
    let device_type = match parsed.category {
        "pc" => "desktop",
        "smartphone" | "mobilephone" => "mobile",
        _ => "",
    };
    let os = match parsed.os {
        VALUE_UNKNOWN => "",
        "Mac OSX" => "macOS",
        "iPhone" | "iPad" | "iPod" => "iOS",
        windows if windows.starts_with("Windows") => "Windows",
        other => other,
    };
    let browser = if parsed.name == VALUE_UNKNOWN { "" } else { parsed.name };
    Client { browser: browser.into(), os: os.into(), device_type: device_type.into(), is_bot: false }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_browsers_from_bots_and_servers() {
        let chrome = "AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0";
        let cases = [
            (
                format!("Mozilla/5.0 (Windows NT 10.0; Win64; x64) {chrome} Safari/537.36 Edg/131.0"),
                "Edge Windows desktop",
            ),
            (
                format!("Mozilla/5.0 (Linux; Android 12; CUBOT P60) {chrome} Mobile Safari/537.36"),
                "Chrome Android mobile",
            ),
            ("Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 HeadlessChrome/131.0 Safari/537.36".into(), "bot"),
            ("Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; GPTBot/1.2)".into(), "bot"),
            ("Googlebot/2.1 (+http://www.google.com/bot.html)".into(), "bot"),
            ("facebookexternalhit/1.1".into(), "bot"),
            ("acme-chatbot/1.0 (+https://acme.test)".into(), ""),
            ("python-requests/2.32".into(), ""),
            (String::new(), ""),
        ];
        for (user_agent, expected) in cases {
            let Client { browser, os, device_type, is_bot } = client(&user_agent);
            let seen = if is_bot { "bot".to_owned() } else { format!("{browser} {os} {device_type}") };
            assert_eq!(seen.trim(), expected, "{user_agent}");
        }
    }
}
