//! The source against the code map in `docs/architecture.md`.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn imports_point_down_the_code_map() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let mut rows = HashMap::new();
    for (row, line) in table.take_while(|line| line.starts_with('|')).enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(names.map(|name| (name, row)));
    }
    let import = Regex::new(r"\bcrate::(\w+|\{[^}]*)").unwrap();
    let (source, mut checked) = (root.join("src"), 0);
    for file in files(&source).iter().filter(|file| file.extension().is_some_and(|ending| ending == "rs")) {
        let path = file.strip_prefix(&source).unwrap().to_str().unwrap();
        let own = path.split(['/', '.']).next().unwrap();
        if matches!(own, "main" | "testing") || path.contains("tests") {
            continue;
        }
        let text = fs::read_to_string(file).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for found in import.captures_iter(code) {
            for other in found[1].split(['{', ',', ' ']).filter(|other| !other.is_empty() && *other != own) {
                assert!(rows[other] > rows[own], "{path} imports {other}");
                checked += 1;
            }
        }
    }
    assert!(checked > 500, "only {checked} imports were found");
}
