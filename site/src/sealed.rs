//! Files that show any damage: checkpoints, `state` and `lease`.

use std::{io, path::Path};

use serde::{Serialize, de::DeserializeOwned};

use crate::store::Store;

const MEBIBYTES: u64 = 1024;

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

    /// The file that holds `value`.
    pub fn seal(&self, value: &impl Serialize) -> io::Result<Vec<u8>> {
        let body = serde_json::to_string(value)? + "\n";
        let (Self { name, version }, sum) = (self, crc32fast::hash(body.as_bytes()));
        Ok(format!("{name} {version} {sum:08x}\n{body}").into_bytes())
    }

    /// What the file at `path` holds, if there is one, or why it cannot be trusted.
    pub fn load<T: DeserializeOwned>(
        &self,
        store: &dyn Store,
        path: &Path,
    ) -> Result<Option<T>, String> {
        match store.read(path, MEBIBYTES) {
            Ok(bytes) => self.open(&bytes).map(Some),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(format!("it cannot be read: {error}")),
        }
    }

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
