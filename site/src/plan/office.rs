//! The folder `authority`, in which a split keeps what it takes to add or replace a node.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use uzawa_transports::Authority;

use super::{
    files,
    places::{self, Place},
};
use crate::{
    Error,
    folder::{
        self, Files, Manifest, Share,
        register::{self, Register},
    },
    settings::{Options, Sources},
    store::{Disk, Store},
    text,
};

/// It is locked against other commands.
pub struct Office {
    pub path: PathBuf,
    pub register: Register,
    pub by_broker: bool,
    authority: Option<Authority>,
    _lock: File,
}

impl Office {
    pub fn open(site: &Path) -> Result<Self, Error> {
        let path = site.join(register::FOLDER);
        let (file, settings) = (path.join(register::FILE), path.join(folder::SETTINGS));
        if !file.is_file() {
            let cause = "no authority/site.json here; give the folder that `uzawa split` wrote for \
                         a problem file. Nobody can be enrolled in a grid";
            return Err(Error::in_file(site, cause));
        }
        let lock = File::open(&settings).map_err(|error| Error::in_file(&settings, error))?;
        // Some file systems have no locks, which is no reason not to go on.
        let _ = lock.lock();
        let options = Options::load(Some(&settings), &Sources::default())?;
        let by_broker = options.is_by_broker()?;
        let key = path.join(register::KEY);
        let authority = (!by_broker && !options.network.plaintext).then(|| {
            Authority::from_key_pem(&text::read(&key, 4)?)
                .map_err(|error| Error::in_file(&key, error))
        });
        let (register, authority) =
            (folder::read(&Disk, &file, Register::VERSION)?, authority.transpose()?);
        Ok(Self { path, register, by_broker, authority, _lock: lock })
    }

    /// The number of the node that has this name, or an agent of this name.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        let nodes = &self.register.nodes;
        let names = |at: usize| nodes[at].agents.values().chain([&nodes[at].name]);
        match Vec::from_iter((0..nodes.len()).filter(|at| names(*at).any(|own| own == name)))[..] {
            [number] => Ok(number),
            [] => {
                let known = (0..nodes.len()).flat_map(names).map(String::as_str);
                Err(Error::in_file(&self.path, text::unknown("node or agent", name, known)))
            }
            _ => Err(Error::at(name, "it is the name of a node, and of an agent on another")),
        }
    }

    /// Where the node of this number is to listen.
    pub fn place(&self, host: &str, node: usize) -> Result<Place, Error> {
        if self.by_broker {
            return Err(Error::at("--host", "under MQTT no node listens"));
        }
        places::for_newcomer(host, node)
    }

    /// Gives a node's peers their present addresses.
    pub fn give_addresses(&self, manifest: &mut Manifest) {
        for peer in &mut manifest.peers {
            let listed = self.register.nodes.iter().filter(|listed| listed.name == peer.name);
            listed.for_each(|listed| peer.address.clone_from(&listed.address));
        }
    }

    /// The site's settings, and new keys for a node.
    pub fn files_for(&self, node: &str) -> Result<Files, Error> {
        let keys = self.authority.as_ref().map(|authority| files::keys(authority, node));
        let mut own = keys.transpose().map_err(Error::fault)?.unwrap_or_default();
        for name in [folder::SETTINGS, folder::BROKER_AUTHORITY] {
            let path = Some(self.path.join(name)).filter(|path| path.exists());
            own.extend(path.map(|path| text::read(&path, 4)).transpose()?.map(|text| (name, text)));
        }
        Ok(own)
    }

    pub fn save(&self) -> Result<(), Error> {
        let (path, text) = (self.path.join(register::FILE), folder::json(&self.register)?);
        Disk.replace(&path, text.as_bytes()).map_err(|error| Error::unwritten(&path, error))
    }
}

/// The files of a node that the authority keeps a copy of. Only an owner of guarded limits has any.
pub fn copy_of(manifest: &Manifest, share: &Share) -> Result<Option<Files>, Error> {
    let is_owner = share.models().any(|data| data.limit_parameters().is_some());
    let files = || {
        Ok(vec![(folder::NODE, folder::json(manifest)?), (folder::AGENTS, folder::json(share)?)])
    };
    is_owner.then(files).transpose()
}
