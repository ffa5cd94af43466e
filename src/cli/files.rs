//! Writes the files that flags ask for.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use super::Failure;

/// Finds out, before any long work, whether each output can be written without harming an input
/// or another output. It changes no file. Each path comes with the flag that named it.
pub fn check_outputs(outputs: &[(&str, &Path)], inputs: &[(&str, &Path)]) -> Result<(), Failure> {
    let mut taken: Vec<(&str, PathBuf)> =
        inputs.iter().filter_map(|&(flag, path)| Some((flag, path.canonicalize().ok()?))).collect();
    for &(flag, path) in outputs {
        let refuse = |cause: String| Failure::at(format!("{flag} {}", path.display()), cause);
        let place = probe(path).map_err(|error| refuse(format!("cannot be written: {error}")))?;
        let Some(place) = place else { continue };
        if let Some((other, _)) = taken.iter().find(|(_, taken)| *taken == place) {
            return Err(refuse(format!("this would overwrite the file given as {other}")));
        }
        taken.push((flag, place));
    }
    Ok(())
}

/// Opens `path` for writing and leaves it as it was. Returns where it is, if it is a plain file.
fn probe(path: &Path) -> io::Result<Option<PathBuf>> {
    let found = fs::metadata(path).ok();
    // Opening and closing a pipe would end its reader's input.
    if found.as_ref().is_some_and(|found| !found.is_file() && !found.is_dir()) {
        return Ok(None);
    }
    OpenOptions::new().append(true).create(true).open(path)?;
    let place = path.canonicalize()?;
    if found.is_none() {
        fs::remove_file(&place)?;
    }
    Ok(Some(place))
}

/// Replaces the file at `path` with what `fill` writes.
pub fn write(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Failure> {
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        fill(&mut file)?;
        file.flush()
    });
    written.map_err(|error| Failure::unwritten(path, error))
}
