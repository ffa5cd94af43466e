//! Any bytes are either refused as a MATPOWER case, or give a problem that can be examined.

#![no_main]

use uzawa_problems::grid::{Case, DcOpf};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(case) = Case::parse(bytes) {
        let _ = DcOpf::by_bus(&case).problem().graph();
    }
});
