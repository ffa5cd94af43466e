//! Whatever bytes a connection brings, in whatever pieces, a node neither panics nor hangs.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    uzawa_transports::fuzzing::read_frames(bytes, bytes.len());
    uzawa_transports::fuzzing::read_frames(bytes, 3);
});
