//! Converts the files that an earlier release left in the data folder, so that all other code reads today's formats
//! alone. Tables have their migrations in `store`.
//!
//! It runs at each start, before anything else opens those files. Each file shows its own format, so a conversion that
//! was interrupted goes on, and a file that an operator has put back is converted too.

mod outbox;
mod spool;

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bytes::Bytes;

use crate::ingest::spool::SET_ASIDE;
use crate::system::data_dir::DataDir;

/// Blocks.
pub fn run(data: &DataDir) -> Result<()> {
    let spool = data.spool_folder()?;
    for file in [entries(&spool)?, entries(&spool.join(SET_ASIDE))?].concat() {
        upgrade_spool_file(&file).with_context(|| failure(&file))?;
    }
    for folder in entries(&data.path(DataDir::FORWARD))? {
        for file in entries(&folder)? {
            upgrade_outbox_file(&file).with_context(|| failure(&file))?;
        }
    }
    Ok(())
}

fn failure(file: &Path) -> String {
    format!("{} is of an earlier release, and cannot be converted", file.display())
}

fn upgrade_spool_file(file: &Path) -> io::Result<()> {
    let Some(target) = spool::new_name(file) else { return Ok(()) };
    write(&target, &spool::convert(&fs::read(file)?.into())?)?;
    File::open(file.parent().unwrap_or(file))?.sync_all()?;
    fs::remove_file(file)
}

fn upgrade_outbox_file(file: &Path) -> io::Result<()> {
    let Some(frames) = outbox::convert(file)? else { return Ok(()) };
    // After a crash the next start writes over it.
    let scratch = file.with_extension("upgrading");
    write(&scratch, &frames)?;
    fs::rename(scratch, file)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    match fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(Vec::new()),
        listed => listed.with_context(|| format!("{} cannot be read", folder.display())),
    }
}

fn write(path: &Path, pieces: &[Bytes]) -> io::Result<()> {
    let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    pieces.iter().try_for_each(|piece| file.write_all(piece))?;
    file.sync_data()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::ingest::spool::Contents;
    use crate::wire::frame;

    /// With only the files under `folder`.
    fn released(release: &str, folder: &str) -> (tempfile::TempDir, DataDir) {
        let scratch = tempfile::tempdir().unwrap();
        let archive = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/released/{release}.tar.gz"));
        let mut archive = tar::Archive::new(flate2::read::GzDecoder::new(File::open(archive).unwrap()));
        for mut entry in archive.entries().unwrap().map(Result::unwrap) {
            if entry.path().unwrap().starts_with(Path::new(".").join(folder)) {
                entry.unpack_in(scratch.path()).unwrap();
            }
        }
        let data = DataDir::new(Some(scratch.path().into())).unwrap();
        (scratch, data)
    }

    fn files(folder: &Path) -> BTreeMap<PathBuf, Bytes> {
        entries(folder).unwrap().into_iter().map(|file| (file.clone(), fs::read(file).unwrap().into())).collect()
    }

    #[test]
    fn a_spool_file_keeps_its_damage_and_an_interrupted_conversion_is_repeated() {
        let (_scratch, data) = released("format-1", "spool");
        let (old, bytes) = files(&data.path("spool")).pop_last().unwrap();
        fs::write(&old, [&bytes, &b"torn"[..]].concat()).unwrap();
        let new = spool::new_name(&old).unwrap();
        fs::write(&new, "half written").unwrap();
        run(&data).unwrap();
        let converted = files(&data.path("spool"));
        let Contents { parcels, damaged } = Contents::read(&converted[&new]);
        assert!(!old.exists() && !parcels.is_empty());
        assert!(matches!(&damaged[..], [torn] if torn.ends_with(b"torn")), "{damaged:?}");
        run(&data).unwrap();
        assert_eq!(files(&data.path("spool")), converted);
    }

    #[test]
    fn an_outbox_file_is_converted_once_and_an_interrupted_conversion_is_repeated() {
        let (_scratch, data) = released("format-2", DataDir::FORWARD);
        let folder = entries(&data.path(DataDir::FORWARD)).unwrap().remove(0);
        let old = files(&folder);
        let (first, bytes) = old.first_key_value().unwrap();
        fs::write(first.with_extension("upgrading"), &bytes[..20]).unwrap();
        run(&data).unwrap();
        let converted = files(&folder);
        assert!(converted.keys().eq(old.keys()) && converted.values().all(|file| file.starts_with(&frame::MAGIC)));
        run(&data).unwrap();
        assert_eq!(files(&folder), converted);
    }
}
