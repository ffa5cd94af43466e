//! From a file's bytes to a case.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{Case, CaseError, matlab, tables};

impl Case {
    /// Reads a MATPOWER case file, of version 1 or 2.
    ///
    /// The file may have [`MAX_BYTES`](Self::MAX_BYTES), and 5.5 million buses, generators and
    /// branches, with a bus counting as 3. It may write, compute and copy 12 numbers for each of
    /// its bytes plus 2²¹, and 100 million at most. Reading or refusing any file therefore takes
    /// less than 2 GB.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, CaseError> {
        let path = path.as_ref();
        Self::read_feeder(path)?.with_costs().map_err(|error| error.in_file(path))
    }

    /// Like [`read`](Self::read), but the file may lack `gencost`, as those of feeders often do. Each
    /// MW that a generator feeds in then costs 1, so that an AC power flow minimises the losses.
    pub fn read_feeder(path: impl AsRef<Path>) -> Result<Self, CaseError> {
        let path = path.as_ref();
        let read = || {
            let unreadable = |error| CaseError::new(format!("cannot be read: {error}"));
            let file = File::open(path).map_err(unreadable)?;
            check_size(file.metadata().map_err(unreadable)?.len())?;
            let mut bytes = Vec::new();
            file.take(Self::MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
            Self::parse_feeder(bytes)
        };
        read().map_err(|error| error.in_file(path))
    }

    /// Reads the content of a MATPOWER case file, given as text or as bytes, within the limits of
    /// [`read`](Self::read).
    pub fn parse(content: impl AsRef<[u8]>) -> Result<Self, CaseError> {
        Self::parse_feeder(content)?.with_costs()
    }

    /// Like [`parse`](Self::parse), but the content may [lack `gencost`](Self::read_feeder).
    pub fn parse_feeder(content: impl AsRef<[u8]>) -> Result<Self, CaseError> {
        let bytes = content.as_ref();
        check_size(bytes.len() as u64)?;
        // Each form of the data is freed as soon as the next is made.
        let text = matlab::decode(bytes)?;
        drop(content);
        let tables = matlab::run(&text)?;
        drop(text);
        tables::interpret(tables)
    }

    /// Without losses every dispatch would cost the same, and the file may have been cut short.
    fn with_costs(self) -> Result<Self, CaseError> {
        let cause = "mpc.gencost is missing; only the AC model of a feeder can do without costs";
        if self.has_costs { Ok(self) } else { Err(CaseError::new(cause)) }
    }
}

fn check_size(bytes: u64) -> Result<(), CaseError> {
    if bytes > Case::MAX_BYTES as u64 {
        let limit = Case::MAX_BYTES >> 20;
        return Err(CaseError::new(format!("the file is larger than the limit of {limit} MiB")));
    }
    Ok(())
}
