//! Where a node keeps its files, so that they outlast a power cut.

use std::{
    fmt::Debug,
    fs::{self, File},
    io::{self, Read, Write},
    path::Path,
};

/// A file system, as far as a running node needs one. A change is durable once it has returned.
pub trait Store: Debug + Send + Sync {
    /// The bytes of a plain file of at most `mebibytes`.
    fn read(&self, path: &Path, mebibytes: u64) -> io::Result<Vec<u8>>;

    /// The names of the files in a folder.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;

    /// Writes a file, so that a crash leaves either the old one or the new.
    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;

    /// Renames a file within its folder.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    fn remove(&self, path: &Path) -> io::Result<()>;
}

/// This host's file system.
#[derive(Debug)]
pub struct Disk;

const NOT_PLAIN: &str = "it is not a plain file";

impl Store for Disk {
    fn read(&self, path: &Path, mebibytes: u64) -> io::Result<Vec<u8>> {
        // Opening a pipe would wait for a writer.
        match fs::metadata(path)? {
            facts if !facts.is_file() => Err(io::Error::other(NOT_PLAIN)),
            facts if facts.len() > mebibytes << 20 => Err(too_large(mebibytes)),
            _ => read_at_most(File::open(path)?, mebibytes),
        }
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let names = fs::read_dir(folder)?.map(|file| Ok(file?.file_name().into_string().ok()));
        names.filter_map(Result::transpose).collect()
    }

    /// It goes by way of `PATH.new`, which on Unix is for its owner alone. That name is fixed, so
    /// that crashes leave at most one draft.
    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let is_plain = fs::metadata(path).map_or(true, |found| found.is_file());
        let name =
            path.file_name().filter(|_| is_plain).ok_or_else(|| io::Error::other(NOT_PLAIN))?;
        let _ = fs::remove_file(path.with_added_extension("new"));
        let mut draft = tempfile::Builder::new()
            .prefix(name)
            .rand_bytes(0)
            .suffix(".new")
            .tempfile_in(folder_of(path))?;
        draft.write_all(bytes)?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        sync_folder_of(path);
        Ok(())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to).map(|()| sync_folder_of(to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path).map(|()| sync_folder_of(path))
    }
}

pub(crate) fn read_at_most(file: File, mebibytes: u64) -> io::Result<Vec<u8>> {
    let (limit, mut bytes) = (mebibytes << 20, Vec::new());
    file.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit { Err(too_large(mebibytes)) } else { Ok(bytes) }
}

fn too_large(mebibytes: u64) -> io::Error {
    io::Error::other(format!("larger than the limit of {mebibytes} MiB"))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Not every system can sync a folder. Without it a power cut leaves the old state, still whole.
pub(crate) fn sync_folder_of(path: &Path) {
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}
