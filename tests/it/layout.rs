//! The source against the code map in `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::{Captures, Regex};

/// Such as `["store", "Table"]`, from the crate's root.
type Name = Vec<String>;

static USE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?m)^\s*(pub(?:\([^)]*\))? )?use ([^;]+);").unwrap());
static INNERMOST_LIST: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"([\w:]*)\{([^{}]*)\}").unwrap());
static RENAMING_OR_SPACE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\s+as\s+\w+|\s").unwrap());
static COMMENT_OR_PATH: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"//.*|((?-u:\w)+(?:::(?-u:\w)+)+)").unwrap());

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// Each module's code, without its tests.
struct Crate(BTreeMap<Name, String>);

impl Crate {
    fn read() -> Self {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let module = |file: PathBuf| {
            let path = file.strip_prefix(&source).unwrap().to_str()?.strip_suffix(".rs")?.to_owned();
            let name = path.split('/').filter(|part| !matches!(*part, "mod" | "main")).map(str::to_owned).collect();
            let code = fs::read_to_string(&file).unwrap().split("#[cfg(test)]\nmod tests {").next()?.to_owned();
            (!path.contains("test")).then_some((name, code))
        };
        Self(files(&source).into_iter().filter_map(module).collect())
    }

    /// `None` for a path of another crate.
    fn resolve(&self, module: &Name, path: &str) -> Option<Name> {
        let (mut name, first) = (module.clone(), path.split("::").next()?);
        let is_child = self.0.contains_key(&[&module[..], &[first.to_owned()]].concat());
        for part in path.split("::") {
            match part {
                "crate" => name.clear(),
                "super" => _ = name.pop(),
                "self" => {}
                _ => name.push(part.to_owned()),
            }
        }
        (is_child || matches!(first, "crate" | "super" | "self")).then_some(name)
    }

    /// What its `use` lines name, each with whether it is only passed on.
    fn uses(&self, module: &Name) -> Vec<(Name, bool)> {
        let mut names = Vec::new();
        for found in USE.captures_iter(&self.0[module]) {
            let mut paths = RENAMING_OR_SPACE.replace_all(&found[2], "").into_owned();
            while paths.contains('{') {
                let spell_out = |list: &Captures<'_>| {
                    Vec::from_iter(list[2].split_terminator(',').map(|item| format!("{}{item}", &list[1]))).join(",")
                };
                paths = INNERMOST_LIST.replace(&paths, spell_out).into_owned();
            }
            let resolved = paths.split(',').filter_map(|path| self.resolve(module, path));
            names.extend(resolved.map(|name| (name, found.get(1).is_some())));
        }
        names
    }

    /// The modules that define what each module uses.
    fn imports(&self) -> BTreeMap<&Name, BTreeSet<Name>> {
        let uses: BTreeMap<_, _> = self.0.keys().map(|module| (module, self.uses(module))).collect();
        let of_module = |(module, code): (&Name, &String)| {
            let rest = USE.replace_all(code, "");
            let inline =
                COMMENT_OR_PATH.captures_iter(&rest).filter_map(|path| self.resolve(module, path.get(1)?.as_str()));
            let used = uses[module].iter().filter(|(_, is_passed_on)| !is_passed_on).map(|(name, _)| name.clone());
            used.chain(inline).filter_map(|name| home(&uses, &name, &[])).filter(|other| other != module).collect()
        };
        self.0.iter().map(|entry| (entry.0, of_module(entry))).collect()
    }
}

/// The module that defines the name, past any that pass it on. Those that it has `passed` may name it once more, as a
/// macro does.
fn home(uses: &BTreeMap<&Name, Vec<(Name, bool)>>, name: &[String], passed: &[Name]) -> Option<Name> {
    let depth = (0..=name.len()).rfind(|&depth| uses.contains_key(&name[..depth].to_vec()))?;
    let (module, Some(item)) = (name[..depth].to_vec(), name.get(depth)) else { return Some(name.to_vec()) };
    if passed.contains(&module) {
        return None;
    }
    let passed = [passed, std::slice::from_ref(&module)].concat();
    let further = uses[&module].iter().find_map(|(used, _)| match used.split_last()? {
        (last, _) if last == item => home(uses, used, &passed),
        (last, all) if last == "*" => {
            home(uses, &[all, std::slice::from_ref(item)].concat(), &passed).filter(|found| found != all)
        }
        _ => None,
    });
    further.or(Some(module))
}

/// The modules that lie on a circle, or between two.
fn circling(mut imports: BTreeMap<&Name, BTreeSet<Name>>) -> Vec<String> {
    loop {
        let imported: BTreeSet<_> = imports.values().flatten().cloned().collect();
        let left: BTreeSet<_> = imports.keys().copied().collect();
        imports.retain(|module, others| imported.contains(*module) && others.iter().any(|other| left.contains(other)));
        if imports.len() == left.len() {
            return imports.keys().map(|module| module.join("/")).collect();
        }
    }
}

#[test]
fn imports_point_down_the_code_map() {
    let page = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let mut rows = HashMap::new();
    for (row, line) in table.take_while(|line| line.starts_with('|')).enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(names.map(|name| (name, row)));
    }
    let (source, mut checked) = (Crate::read(), 0);
    for (module, others) in source.imports() {
        let Some(own) = module.first() else { continue };
        for other in others.iter().filter_map(|other| other.first()).filter(|other| *other != own) {
            assert!(rows[other.as_str()] > rows[own.as_str()], "{} imports {other}", module.join("/"));
            checked += 1;
        }
    }
    assert!(checked > 500, "only {checked} imports were found");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(circling(Crate::read().imports()), [""; 0]);
}

#[test]
fn a_circle_is_found_through_lists_passed_on_names_and_paths_in_code() {
    let modules = [
        ("", "use crate::a::A;"),
        ("a", "pub use one::A;\npub use two::*;"),
        ("a/one", "use crate::{b::{self, B}, c::C};"),
        ("a/two", "pub use super::one::A as Other;"),
        ("b", "fn f() { crate::a::A::new() }"),
        ("c", "// crate::b::B\nuse std::fmt;"),
    ];
    let module =
        |(name, code): (&str, &str)| (name.split_terminator('/').map(str::to_owned).collect(), code.to_owned());
    assert_eq!(circling(Crate(modules.map(module).into()).imports()), ["a/one", "b"]);
}
