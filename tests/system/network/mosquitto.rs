//! A Mosquitto broker of the test's own, on loopback.

use std::{
    env, fs,
    net::TcpStream,
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use tempfile::TempDir;

use super::support::{eventually, free_address};

pub struct Mosquitto {
    folder: TempDir,
    address: String,
    process: Option<Child>,
}

impl Mosquitto {
    /// A broker that lets anyone in.
    pub fn open() -> Self {
        let mut broker = Self::configure("allow_anonymous true", &[]);
        broker.start();
        broker
    }

    /// A broker that has not started, in a folder with these files.
    pub fn configure(config: &str, files: &[(&str, &str)]) -> Self {
        let (folder, address) = (TempDir::new().unwrap(), free_address());
        let (host, port) = address.split_once(':').unwrap();
        // Started by root, it would otherwise change to a user that cannot read the folder.
        let config = format!("user root\nlistener {port} {host}\n{config}\n");
        for (name, text) in files.iter().chain([&("mosquitto.conf", &*config)]) {
            fs::write(folder.path().join(name), text).unwrap();
        }
        Self { folder, address, process: None }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn url(&self) -> String {
        format!("mqtt://{}", self.address)
    }

    pub fn tls_url(&self) -> String {
        format!("mqtts://{}", self.address.replace("127.0.0.1", "localhost"))
    }

    pub fn start(&mut self) {
        let mut command = Command::new("mosquitto");
        command.env("PATH", format!("{}:/usr/sbin", env::var("PATH").unwrap_or_default()));
        command.args(["-c", "mosquitto.conf"]).current_dir(self.folder.path());
        let mut process = command.stderr(Stdio::null()).spawn().expect("mosquitto is installed");
        assert!(eventually(|| {
            assert_eq!(process.try_wait().unwrap(), None, "mosquitto did not start");
            TcpStream::connect(&self.address).is_ok()
        }));
        self.process = Some(process);
    }

    /// Has the broker read its access rules again, with no break in any connection.
    pub fn reload(&self) {
        let signal = format!("kill -HUP {}", self.process.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

impl Drop for Mosquitto {
    fn drop(&mut self) {
        self.kill();
    }
}
