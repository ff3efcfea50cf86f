//! Where a visit came from, by the rules that `docs/tracking.md` numbers. The first that fits decides.

use url::Url;

use crate::model::Touch;

const CLICK_IDS: [(&str, &str); 11] = [
    ("gclid", "google"),
    ("gbraid", "google"),
    ("wbraid", "google"),
    ("msclkid", "bing"),
    ("ttclid", "tiktok"),
    ("li_fat_id", "linkedin"),
    ("twclid", "twitter"),
    ("ScCid", "snapchat"),
    ("dclid", "doubleclick"),
    ("epik", "pinterest"),
    ("rdt_cid", "reddit"),
];
const PAID_MEDIUMS: [&str; 7] = ["cpc", "ppc", "paid", "paid_social", "cpm", "display", "retargeting"];
const FACEBOOK_AD_HOSTS: [&str; 2] = ["l.facebook.com", "lm.facebook.com"];

/// Each with its subdomains. An Android app refers by its package's name.
const SOCIAL: [(&str, &[&str]); 12] = [
    ("facebook", &["facebook.com", "fb.com", "fb.me", "messenger.com"]),
    ("instagram", &["instagram.com"]),
    ("threads", &["threads.net", "threads.com"]),
    ("twitter", &["twitter.com", "x.com", "t.co"]),
    ("linkedin", &["linkedin.com", "lnkd.in", "com.linkedin.android"]),
    ("reddit", &["reddit.com", "redd.it", "com.reddit.frontpage"]),
    ("tiktok", &["tiktok.com"]),
    ("youtube", &["youtube.com", "youtu.be"]),
    ("pinterest", &["pinterest.com", "pin.it"]),
    ("snapchat", &["snapchat.com"]),
    ("bluesky", &["bsky.app"]),
    ("hackernews", &["news.ycombinator.com"]),
];
/// Each under any country's domain.
const SEARCH_ENGINES: [&str; 12] = [
    "google",
    "bing",
    "duckduckgo",
    "yahoo",
    "yandex",
    "baidu",
    "ecosia",
    "brave",
    "kagi",
    "qwant",
    "startpage",
    "naver",
];
/// An engine's other subdomains, such as `docs` and `accounts`, are no search.
const SEARCH_SUBDOMAINS: [&str; 4] = ["www", "m", "cn", "html"];
const GOOGLE_APP: &str = "com.google.android.googlequicksearchbox";
const MAIL: [&str; 11] = [
    "outlook.live.com",
    "outlook.office.com",
    "outlook.office365.com",
    "com.google.android.gm",
    "app.fastmail.com",
    "list-manage.com",
    "mailchi.mp",
    "sendgrid.net",
    "klaviyomail.com",
    "hubspotlinks.com",
    "createsend.com",
];

/// How somebody arrived, as far as a sender tells.
#[derive(Debug, Default)]
pub struct Visit {
    /// `None` also for a mere path.
    url: Option<Url>,
    referrer: Option<String>,
    /// Campaign parameters and click ids.
    parameters: Vec<(String, String)>,
}

fn host_of(url: &Url) -> String {
    url.host_str().unwrap_or_default().to_ascii_lowercase()
}

/// By whole labels: `reddit.com` is not within `t.co`.
fn is_within(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

fn search_engine(host: &str) -> Option<&'static str> {
    let labels: Vec<_> = host.split('.').collect();
    SEARCH_ENGINES.into_iter().find(|engine| {
        let Some(at) = labels.iter().position(|label| label == engine) else { return false };
        let (before, after) = (&labels[..at], &labels[at + 1..]);
        let is_suffix = matches!(after, [_] | ["co" | "com", _]);
        is_suffix && before.last().is_none_or(|label| *label == "search" || SEARCH_SUBDOMAINS.contains(label))
    })
}

impl Visit {
    /// `stated` looks up what was sent beside the address, as by senders that drop its query.
    pub fn new<'s>(url: Option<&str>, referrer: Option<&str>, stated: impl Fn(&str) -> Option<&'s str>) -> Self {
        // A route after `#` may have a query of its own.
        let queries = || url.unwrap_or_default().splitn(2, '#').filter_map(|part| Some(part.split_once('?')?.1));
        let pairs = || queries().flat_map(|query| url::form_urlencoded::parse(query.as_bytes()));
        let in_query = |name| pairs().find(|(key, _)| key == name).map(|(_, value)| value);
        let names = ["utm_source", "utm_medium", "utm_campaign", "fbclid"].into_iter();
        let parameters = names.chain(CLICK_IDS.map(|(name, _)| name)).filter_map(|name| {
            let value =
                in_query(name).filter(|value| !value.trim().is_empty()).or_else(|| stated(name).map(Into::into));
            Some((name.to_owned(), value?.trim().to_owned()))
        });
        let with_scheme = |text: &str| Url::parse(text).ok().filter(Url::has_host);
        let bare_host = |text: &str| with_scheme(&format!("https://{text}")).filter(|url| host_of(url).contains('.'));
        let referrer = referrer.filter(|referrer| !referrer.starts_with('/'));
        Self {
            parameters: parameters.collect(),
            url: url.and_then(with_scheme),
            referrer: referrer.and_then(|text| with_scheme(text).or_else(|| bare_host(text))).as_ref().map(host_of),
        }
    }

    fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Empty if nothing is known of a visit, as for an event from a server.
    pub fn touch(&self) -> Touch {
        if self.url.is_none() && self.referrer.is_none() && self.parameters.is_empty() {
            return Touch::default();
        }
        let touch = self.by_parameters().unwrap_or_else(|| self.by_referrer());
        Touch { campaign: self.parameter("utm_campaign").unwrap_or_default().to_owned(), ..touch }
    }

    fn by_parameters(&self) -> Option<Touch> {
        if let Some((_, network)) = CLICK_IDS.iter().find(|(name, _)| self.parameter(name).is_some()) {
            return Some(touch(1, network, "paid"));
        }
        let (source, medium) = (self.parameter("utm_source"), self.parameter("utm_medium"));
        let is = |stated: Option<&str>, word: &str| stated.is_some_and(|stated| stated.eq_ignore_ascii_case(word));
        let has_fbclid = self.parameter("fbclid").is_some();
        Some(if has_fbclid && FACEBOOK_AD_HOSTS.iter().any(|host| is(self.referrer.as_deref(), host)) {
            touch(2, "facebook", "paid")
        } else if has_fbclid && is(source, "instagram") {
            touch(3, "instagram", "paid")
        } else if has_fbclid && (is(source, "facebook") || is(source, "meta")) {
            touch(3, "facebook", "paid")
        } else if PAID_MEDIUMS.iter().any(|paid| is(medium, paid)) {
            let referred = Some(self.by_referrer()).filter(|referred| referred.medium != Touch::DIRECT);
            let named = source.or(has_fbclid.then_some("facebook"));
            touch(4, named.or(referred.as_ref().map(|referred| &*referred.source)).unwrap_or("unknown"), "paid")
        } else if has_fbclid && source.is_none() {
            touch(5, "facebook", "paid")
        } else {
            touch(6, source?, medium.unwrap_or_default())
        })
    }

    fn by_referrer(&self) -> Touch {
        let Some(host) = self.referrer.as_deref() else { return touch(12, Touch::DIRECT, Touch::DIRECT) };
        let among = |domains: &[&str]| domains.iter().any(|domain| is_within(host, domain));
        let bare = host.trim_start_matches("www.");
        let own = self.url.as_ref().map(host_of);
        let own = own.as_deref().map(|own| own.trim_start_matches("www."));
        if let Some((network, _)) = SOCIAL.iter().find(|(_, domains)| among(domains)) {
            touch(if *network == "facebook" { 7 } else { 8 }, network, "social")
        } else if let Some(engine) = search_engine(host).or((host == GOOGLE_APP).then_some("google")) {
            touch(9, engine, "organic")
        } else if among(&MAIL) || host.starts_with("mail.") || host.starts_with("webmail.") {
            touch(10, "email", "email")
        } else if own.is_some_and(|own| is_within(bare, own) || is_within(own, bare)) {
            touch(11, Touch::INTERNAL, Touch::DIRECT)
        } else {
            touch(13, &bare.replace('.', "-"), "referral")
        }
    }
}

fn touch(rule: u8, source: &str, medium: &str) -> Touch {
    Touch { source: source.to_owned(), medium: medium.to_owned(), campaign: String::new(), rule }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_rule_that_fits_decides() {
        let cases = [
            ("gclid=a&utm_source=mail", "https://t.co/", "1 google paid"),
            ("li_fat_id=a#top", "", "1 linkedin paid"),
            ("fbclid=a", "https://lm.facebook.com/l.php", "2 facebook paid"),
            ("fbclid=a&utm_source=Instagram", "", "3 instagram paid"),
            ("fbclid=a&utm_source=meta", "", "3 facebook paid"),
            ("utm_source=podcast&utm_medium=CPC", "", "4 podcast paid"),
            ("utm_medium=cpc", "https://www.bing.com/", "4 bing paid"),
            ("utm_medium=display", "", "4 unknown paid"),
            ("fbclid=a", "https://www.facebook.com/", "5 facebook paid"),
            ("utm_source=weekly+news&utm_medium=email&fbclid=a", "", "6 weekly news email"),
            ("gclid=&utm_source=", "https://m.facebook.com/", "7 facebook social"),
            ("", "https://old.reddit.com/r/rust", "8 reddit social"),
            ("", "https://t.co/abc", "8 twitter social"),
            ("", "https://www.google.co.uk/", "9 google organic"),
            ("", "https://uk.search.yahoo.com/", "9 yahoo organic"),
            ("", "duckduckgo.com", "9 duckduckgo organic"),
            ("", "https://mail.google.com/mail/u/0", "10 email email"),
            ("", "android-app://com.google.android.gm/", "10 email email"),
            ("", "https://www.shop.test/pricing", "11 internal direct"),
            ("", "", "12 direct direct"),
            ("", "https://docs.google.com/", "13 docs-google-com referral"),
            ("", "https://www.product.co/", "13 product-co referral"),
            ("", "https://google.evil.test/", "13 google-evil-test referral"),
        ];
        for (query, referrer, expected) in cases {
            let url = format!("https://app.shop.test/?{query}");
            let Touch { rule, source, medium, .. } = Visit::new(Some(&url), Some(referrer), |_| None).touch();
            assert_eq!(format!("{rule} {source} {medium}"), expected, "{query} from {referrer}");
        }
    }

    #[test]
    fn a_path_alone_is_no_visit() {
        assert_eq!(Visit::new(Some("/pricing"), None, |_| None).touch(), Touch::default());
        let stated = |name: &str| (name == "utm_source").then_some("ads");
        let touch = Visit::new(Some("/?utm_campaign=Spring%20sale"), None, stated).touch();
        assert_eq!((&*touch.source, &*touch.campaign), ("ads", "Spring sale"));
    }
}
