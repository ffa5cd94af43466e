//! Reading small files within a limit, and writing the ones that flags ask for.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use super::Failure;

/// The text of the file at `path`, which may hold at most `mebibytes`.
pub fn read(path: &Path, mebibytes: u64) -> Result<String, Failure> {
    let limit = mebibytes << 20;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| Failure::in_file(path, error))?;
    if bytes.len() as u64 > limit {
        return Err(Failure::in_file(path, format!("larger than the limit of {mebibytes} MiB")));
    }
    let text = String::from_utf8(bytes).map_err(|_| Failure::in_file(path, "not UTF-8 text"))?;
    Ok(text.strip_prefix('\u{feff}').map(str::to_owned).unwrap_or(text))
}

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
    written.map_err(|error| Failure::Fault(format!("{}: {error}", path.display())))
}
