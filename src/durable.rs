//! Files that outlast a power cut, and show any damage. They are no part of the API.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::Path,
};

use serde::de::DeserializeOwned;

const MAX_BYTES: u64 = 1 << 30;

/// A kind of file: a line with its name, its version and the CRC-32 of the rest, which is JSON.
pub struct Format {
    name: &'static str,
    version: u32,
}

impl Format {
    /// The format whose files begin with these two words.
    pub const fn new(name: &'static str, version: u32) -> Self {
        Self { name, version }
    }

    /// The file that holds `body`.
    pub fn seal(&self, body: &str) -> Vec<u8> {
        let (Self { name, version }, sum) = (self, crc32fast::hash(body.as_bytes()));
        format!("{name} {version} {sum:08x}\n{body}").into_bytes()
    }

    /// What a file holds, or why it cannot be trusted.
    pub fn open<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String> {
        let damaged = |how: &str| format!("it is damaged ({how})");
        let text = str::from_utf8(bytes).map_err(|_| damaged("it is not text"))?;
        let (head, body) = text.split_once('\n').unwrap_or((text, ""));
        let mut words = head.split(' ');
        let name = words.next().filter(|name| *name == self.name);
        let Some(Ok(version)) = name.and(words.next()).map(str::parse::<u32>) else {
            return Err(damaged("its first line is wrong"));
        };
        if version != self.version {
            return Err(format!(
                "it has version {version}, and this program reads {}",
                self.version
            ));
        }
        if !words.eq([format!("{:08x}", crc32fast::hash(body.as_bytes()))]) {
            return Err(damaged("its checksum is wrong"));
        }
        serde_json::from_str(body).map_err(|error| damaged(&error.to_string()))
    }
}

/// The bytes of a plain file of at most 1 GiB.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let facts = fs::metadata(path)?;
    if !facts.is_file() || facts.len() > MAX_BYTES {
        return Err(io::Error::other("it is not a file of at most 1 GiB"));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Replaces the file at `path` by way of `PATH.new`, so that a crash leaves the old or the new.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return Err(io::Error::other("it is not a plain file"));
    }
    let draft = path.with_added_extension("new");
    let _ = fs::remove_file(&draft);
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut write = || {
        let mut file = options.write(true).create_new(true).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// Renames a file within its folder.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).map(|()| sync_folder_of(to))
}

/// Removes a file.
pub fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).map(|()| sync_folder_of(path))
}

/// Not every system can sync a folder. Without it a power cut leaves the old state, still whole.
pub fn sync_folder_of(path: &Path) {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
}
