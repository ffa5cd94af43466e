//! A disk in memory, which fills, tears and is restored from a copy.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use parking_lot::Mutex;

use crate::{folder, store::Store};

#[derive(Debug, Default)]
pub struct FaultyDisk(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    files: Files,
    copy: Option<Files>,
    is_full: bool,
    last_written: Option<PathBuf>,
}

type Files = BTreeMap<PathBuf, Vec<u8>>;

impl FaultyDisk {
    /// A disk with a new node's files at its root.
    pub fn new(files: folder::Files) -> Self {
        let files = files.into_iter().map(|(name, text)| (name.into(), text.into())).collect();
        Self(State { files, ..State::default() }.into())
    }

    /// While it is full, files can still be renamed and removed.
    pub fn set_full(&self, is_full: bool) {
        self.0.lock().is_full = is_full;
    }

    /// Cuts the file that was written last to half its length, and returns its name.
    pub fn tear(&self) -> Option<String> {
        let State { files, last_written, .. } = &mut *self.0.lock();
        let path = last_written.take()?;
        let bytes = files.get_mut(&path)?;
        bytes.truncate(bytes.len() / 2);
        Some(path.display().to_string())
    }

    pub fn copy(&self) {
        let state = &mut *self.0.lock();
        state.copy = Some(state.files.clone());
    }

    /// Another disk with the same files.
    pub fn duplicate(&self) -> Self {
        Self(State { files: self.0.lock().files.clone(), ..State::default() }.into())
    }

    /// The bytes of all its files.
    pub fn size(&self) -> usize {
        self.0.lock().files.values().map(Vec::len).sum()
    }

    pub fn has_copy(&self) -> bool {
        self.0.lock().copy.is_some()
    }

    /// Replaces all files by those of the last copy, if there is one.
    pub fn restore(&self) {
        let State { files, copy, last_written, .. } = &mut *self.0.lock();
        copy.iter().for_each(|copy| files.clone_from(copy));
        *last_written = None;
    }
}

impl Store for FaultyDisk {
    fn read(&self, path: &Path, _: u64) -> io::Result<Vec<u8>> {
        Ok(self.0.lock().files.get(path).ok_or(ErrorKind::NotFound)?.clone())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let state = self.0.lock();
        let inside = state.files.keys().filter(|path| path.parent() == Some(folder));
        Ok(inside.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())).collect())
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.0.lock();
        if state.is_full {
            return Err(ErrorKind::StorageFull.into());
        }
        state.files.insert(path.to_owned(), bytes.to_vec());
        state.last_written = Some(path.to_owned());
        Ok(())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let files = &mut self.0.lock().files;
        let bytes = files.remove(from).ok_or(ErrorKind::NotFound)?;
        files.insert(to.to_owned(), bytes);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        Ok(self.0.lock().files.remove(path).map(drop).ok_or(ErrorKind::NotFound)?)
    }
}
