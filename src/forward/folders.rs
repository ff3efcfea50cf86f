//! Keeping a destination's backlog when its URL or options change, and with them its folder's name.

/// Each old folder with the new one that takes over from it. The two must be of one host, and nothing else may fit
/// either, since one tenant's backlog must not go to another. Folders are named `HOST_PORT-HASH`.
pub fn successors(mut old: Vec<String>, mut new: Vec<String>) -> Vec<(String, String)> {
    let mut pairs = Vec::new();
    // First by host and port, then by the host alone.
    for end in ['-', '_'] {
        let address = |name: &String| name.rsplit_once(end).map(|(start, _)| start.to_owned());
        let only = |names: &[String], like: &String| {
            let mut alike = names.iter().filter(|name| address(name) == address(like));
            alike.next().filter(|_| alike.next().is_none()).cloned()
        };
        pairs.extend(new.iter().filter_map(|name| only(&old, name).zip(only(&new, name))));
        old.retain(|name| pairs.iter().all(|(taken, _)| taken != name));
        new.retain(|name| pairs.iter().all(|(_, taken)| taken != name));
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(old: &str, new: &str, expected: &str) {
        let [old, new] = [old, new].map(|names| names.split(' ').map(str::to_owned).collect());
        assert_eq!(
            Vec::from_iter(successors(old, new).iter().map(|(old, new)| format!("{old}>{new}"))).join(" "),
            expected
        );
    }

    #[test]
    fn a_backlog_follows_its_destination_unless_that_is_a_guess() {
        check("tempo_80-a", "tempo_443-b", "tempo_80-a>tempo_443-b");
        check("h_1-a h_2-a", "h_3-b h_1-b", "h_1-a>h_1-b h_2-a>h_3-b");
        check("tempo_80-a", "jaeger_80-b", "");
        check("h_1-a h_1-b", "h_1-c", "");
        check("h_1-a", "h_1-b h_1-c", "");
    }
}
