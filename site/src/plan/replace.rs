//! A new folder for an owner that has died, from the copy that the authority keeps.

use std::{collections::BTreeSet, fs, path::PathBuf, sync::Arc, time::SystemTime};

use super::{Site, files, office::Office};
use crate::{
    Error, Values,
    daemon::history::History,
    folder::{
        self, Folder, Home, Manifest, Share,
        members::{Fact, Members},
    },
    store::Disk,
    text::unknown,
};

/// What a replacement has written.
pub struct Replaced {
    pub folder: PathBuf,
    /// The folders of the nodes that only dial, and must be restarted to find its new address.
    pub redirected: Vec<PathBuf>,
}

impl Site {
    /// Writes a new folder for a node that owns guarded limits and has died, as `uzawa replace`
    /// does, and returns that folder. It needs only `authority`, so the old folder may be lost.
    ///
    /// `name` is the node's, or that of one of its agents. `values` must have the present value of
    /// each parameter on which its limits depend.
    pub fn replace(&self, name: &str, values: &Values) -> Result<PathBuf, Error> {
        Ok(self.replace_with(name, values, None)?.folder)
    }

    /// The same for a replacement that listens at another `HOST` or `HOST:PORT`.
    pub fn replace_at(&self, name: &str, values: &Values, host: &str) -> Result<PathBuf, Error> {
        Ok(self.replace_with(name, values, Some(host))?.folder)
    }

    #[doc(hidden)]
    pub fn replace_with(
        &self,
        name: &str,
        values: &Values,
        host: Option<&str>,
    ) -> Result<Replaced, Error> {
        let mut office = Office::open(self.path())?;
        let number = office.find(name)?;
        let node = office.register.nodes[number].name.clone();
        let (path, copy) = (self.folder(number), office.path.join(&node));
        if folder::lock(&path).is_err() {
            return Err(Error::Fault(format!(
                "{node} is running here; stop it before you replace it"
            )));
        }
        let source = [&copy, &path].into_iter().find(|own| own.join(folder::NODE).is_file());
        let source = source.ok_or_else(|| {
            Error::at(
                name,
                "no copy of its folder is here; one is kept only for an owner of guarded limits",
            )
        })?;
        let mut manifest: Manifest =
            folder::read(&Disk, &source.join(folder::NODE), Manifest::VERSION)?;
        let mut share: Share = folder::read(&Disk, &source.join(folder::AGENTS), Share::VERSION)?;
        give_values(&mut share, values).map_err(|cause| Error::at(&node, cause))?;
        if let Some(host) = host {
            let place = office.place(host, number)?;
            (office.register.nodes[number].address, manifest.listen) =
                (Some(place.address), Some(place.listen));
        }
        office.give_addresses(&mut manifest);

        let mut own =
            vec![(folder::NODE, folder::json(&manifest)?), (folder::AGENTS, folder::json(&share)?)];
        own.extend(office.files_for(&node)?);
        own.extend(fs::read_to_string(path.join(folder::LEASE)).map(|text| (folder::LEASE, text)));
        let draft = unused(path.with_extension("draft"));
        files::write(&draft, &own)?;
        let done = copy_members(&[&copy, &path], &draft).and_then(|()| Folder::read(&Disk, &draft));
        let new = done.inspect_err(|_| drop(fs::remove_dir_all(&draft)))?;
        // The operator has given its limits, and the authority knows its members.
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        History::begin(&Home::new(Arc::new(Disk), draft.clone()), &new, date);

        let rename =
            |from: &PathBuf, to| fs::rename(from, to).map_err(|e| Error::unwritten(from, e));
        if path.exists() {
            rename(&path, unused(path.with_extension("replaced")))?;
        }
        rename(&draft, path.clone())?;
        let redirected =
            if host.is_some() { self.redirect(&mut office, &manifest)? } else { Vec::new() };
        Ok(Replaced { folder: path, redirected })
    }

    /// Records a node's new address, here and with its peers. It dials those that listen.
    fn redirect(&self, office: &mut Office, moved: &Manifest) -> Result<Vec<PathBuf>, Error> {
        office.save()?;
        let write = |path: PathBuf, own: &Manifest| {
            files::record(&path.join(folder::NODE), &folder::json(own)?)
        };
        if office.path.join(&moved.name).is_dir() {
            write(office.path.join(&moved.name), moved)?;
        }
        let mut redirected = Vec::new();
        for (path, _) in
            self.folders()?.into_iter().filter(|(_, own)| own.peer(&moved.name).is_some())
        {
            let mut manifest: Manifest =
                folder::read(&Disk, &path.join(folder::NODE), Manifest::VERSION)?;
            office.give_addresses(&mut manifest);
            write(path.clone(), &manifest)?;
            redirected.extend(manifest.listen.is_none().then_some(path));
        }
        Ok(redirected)
    }
}

/// Sets parameters, which must include all that the node's limits depend on.
fn give_values(share: &mut Share, values: &Values) -> Result<(), String> {
    let (mut known, mut missing, mut is_owner) = (BTreeSet::new(), Vec::new(), false);
    for entry in &mut share.agents {
        let Some(old) = entry.data.model() else { continue };
        let (mut data, needed) = (old.clone(), old.limit_parameters());
        is_owner |= needed.is_some();
        for (own, first) in old.parameters() {
            let name = format!("{}.{own}", old.name());
            if let Some(given) = values.set.get(&name) {
                data.set_parameter(own, given).map_err(|error| error.to_string())?;
            } else if needed.iter().any(|needed| needed.contains(own)) {
                let first = Vec::from_iter(first.iter().map(f64::to_string)).join(",");
                missing.push(format!("--set {name}={first}"));
            }
            known.insert(name);
        }
        entry.data = data.into();
    }
    match values.set.keys().find(|name| !known.contains(*name)) {
        _ if !is_owner => Err("it owns no guarded limit; revoke it, and enrol a new node".into()),
        Some(name) => Err(unknown("parameter", name, known.iter().map(String::as_str))),
        None if missing.is_empty() => Ok(()),
        None => Err(format!(
            "its limits may have changed since the split, so give their present values; the first were {}",
            missing.join(" ")
        )),
    }
}

/// A member's file is never edited, so the facts of several copies add up.
fn copy_members(sources: &[&PathBuf], to: &std::path::Path) -> Result<(), Error> {
    for members in sources.iter().map(|path| Members::of(&Disk, path)) {
        for (fact, node) in members.list()?.into_iter().filter(|(fact, _)| *fact != Fact::Recall) {
            let text = crate::text::read(&members.path(&node, fact), 256)?;
            files::record(&Members::of(&Disk, to).path(&node, fact), &text)?;
        }
    }
    Ok(())
}

/// `path`, with a number if it is taken.
fn unused(path: PathBuf) -> PathBuf {
    let numbered = (2..).map(|number: u32| path.with_added_extension(number.to_string()));
    std::iter::once(path.clone()).chain(numbered).find(|path| !path.exists()).unwrap_or_default()
}
