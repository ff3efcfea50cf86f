//! The child process that is the engine: it loads the library and hands over to it.
#![expect(unsafe_code, reason = "the engine is a C library loaded at run time")]

use std::ffi::{CStr, CString, OsString, c_char, c_int, c_void};
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use libloading::Library;

type Run = unsafe extern "C" fn(c_int, *mut *mut c_char) -> *mut c_void;
type ErrorOf = unsafe extern "C" fn(*mut c_void) -> *const c_char;

/// Senders wait for the collector alone, so it goes before merges and queries. The engine keeps a quarter of a core
/// that the two share.
const NICENESS: i32 = 5;

/// Runs `clickhouse local` with `arguments` until it ends. Waits first for `lock`, which an engine that is still
/// shutting down holds.
pub fn run(library: &Path, lock: &Path, arguments: Vec<OsString>) -> Result<()> {
    let lock = File::create(lock)?;
    lock.lock()?;
    // Before the engine starts its threads, which inherit it. Where it is not allowed, the engine runs all the same.
    let _ = rustix::process::nice(NICENESS);
    let arguments = std::iter::once("clickhouse".into()).chain(arguments);
    let mut arguments =
        arguments.map(|argument| Ok(CString::new(argument.into_vec())?.into_raw())).collect::<Result<Vec<_>>>()?;
    let count = c_int::try_from(arguments.len())?;
    arguments.push(std::ptr::null_mut());
    let not_the_engine =
        || format!("{} is not a ClickHouse engine library; correct or unset SPANLOOM_LIBCHDB", library.display());

    // SAFETY: the library is the one we verified or the one the operator named, and these are the signatures in its
    // `chdb.h`. The arguments are valid C strings that live until the process ends, and so does the library.
    let error = unsafe {
        let library = Box::leak(Box::new(Library::new(library).with_context(not_the_engine)?));
        let run = library.get::<Run>(b"chdb_query_cmdline").with_context(not_the_engine)?;
        let error_of = library.get::<ErrorOf>(b"chdb_result_error").with_context(not_the_engine)?;
        let result = run(count, arguments.as_mut_ptr());
        let error = if result.is_null() { std::ptr::null() } else { error_of(result) };
        (!error.is_null()).then(|| CStr::from_ptr(error).to_string_lossy().into_owned())
    };
    // The engine's files stay in use until the process is gone.
    std::mem::forget(lock);
    match error {
        Some(error) => bail!("{}", error.lines().next().unwrap_or_default()),
        None => Ok(()),
    }
}
