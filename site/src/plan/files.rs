//! Writes folders, keys and members' files on this host.

use std::{
    fs::{self, DirBuilder, File, Metadata},
    io::Write,
    path::Path,
};

use uzawa_core::TransportError;
use uzawa_transports::Authority;

use crate::{
    Error,
    folder::{self, Files},
    store::{self, Disk, Store},
};

/// A node's certificate and key, and the certificate of their authority.
pub fn keys(authority: &Authority, node: &str) -> Result<Files, TransportError> {
    let own = authority.issue(node)?;
    Ok(vec![
        (folder::AUTHORITY, own.authority_pem().to_owned()),
        (folder::CERTIFICATE, own.certificate_pem().to_owned()),
        (folder::KEY, own.key_pem().to_owned()),
    ])
}

/// Writes `out/NAME` for each node, with keys from one new authority. It replaces nothing.
pub fn issue_keys(out: &Path, nodes: &[String]) -> Result<(), Error> {
    let refuse = |error: TransportError| Error::Input(error.to_string());
    let (authority, mut folders) = (Authority::generate().map_err(refuse)?, Vec::new());
    for name in nodes {
        let (files, path) = (keys(&authority, name).map_err(refuse)?, out.join(name));
        if path.exists() || folders.iter().any(|(taken, _)| *taken == path) {
            return Err(Error::in_file(&path, "it is already taken, and keys are never replaced"));
        }
        folders.push((path, files));
    }
    fs::create_dir_all(out).map_err(|error| Error::unwritten(out, error))?;
    folders.iter().try_for_each(|(path, files)| write(path, files))
}

/// Writes a member's file so that the node can read it, even if this runs as another user.
pub fn record(path: &Path, text: &str) -> Result<(), Error> {
    if let Some(members) = path.parent().filter(|members| !members.is_dir()) {
        write(members, &[])?;
        give_to_owner_of_parent(members);
    }
    let draft = path.with_added_extension("draft");
    let written = Disk.replace(&draft, text.as_bytes()).and_then(|()| {
        give_to_owner_of_parent(&draft);
        Disk.rename(&draft, path)
    });
    written.map_err(|error| Error::unwritten(path, error))
}

/// Only root may give a file away, and only root can write in another's private folder.
#[cfg_attr(not(unix), allow(unused_variables))]
fn give_to_owner_of_parent(path: &Path) {
    #[cfg(unix)]
    if let Some(parent) = path.parent().and_then(|parent| parent.metadata().ok()) {
        use std::os::unix::fs::{MetadataExt, lchown};
        let _ = lchown(path, Some(parent.uid()), Some(parent.gid()));
    }
}

/// Makes a new folder of these files, on Unix for its owner alone. [`is_private`] tells whether
/// that took effect.
pub fn write(folder: &Path, files: &[(&str, String)]) -> Result<(), Error> {
    let (mut builder, mut options) = (DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
        builder.mode(0o700);
        options.mode(0o600);
    }
    options.write(true).create_new(true);
    let written = builder.create(folder).and_then(|()| {
        store::sync_folder_of(folder);
        files.iter().try_for_each(|(name, text)| {
            options.open(folder.join(name))?.write_all(text.as_bytes())
        })
    });
    written.map_err(|error| Error::unwritten(folder, error))
}

/// Whether `path` is known to be for its owner alone. Only Unix has such modes, and some of its
/// file systems, such as FAT, ignore them.
pub fn is_private(path: &Path) -> bool {
    #[cfg(unix)]
    let private = |facts: Metadata| std::os::unix::fs::MetadataExt::mode(&facts) & 0o077 == 0;
    #[cfg(not(unix))]
    let private = |_: Metadata| false;
    path.metadata().is_ok_and(private)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_counts_as_private_only_while_its_mode_says_so() {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("node-0");
        write(&folder, &[(folder::KEY, String::new())]).unwrap();
        assert_eq!(is_private(&folder), cfg!(unix));
        #[cfg(unix)]
        {
            let open = std::os::unix::fs::PermissionsExt::from_mode(0o755);
            std::fs::set_permissions(&folder, open).unwrap();
            assert!(!is_private(&folder));
        }
    }
}
