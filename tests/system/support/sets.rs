//! The public problems on which updates are counted. The benchmarks use this file too.

/// Files whose counts of updates per agent have a target for their geometric mean.
pub struct Set {
    pub title: &'static str,
    /// The files in the folder of data, with a star for the name.
    pub path: &'static str,
    pub names: &'static str,
    pub most: f64,
}

/// A solve is stopped after this many updates.
pub const CUT_OFF: u64 = 30_000;

pub const SETS: [Set; 3] = [
    Set {
        title: "9 grids",
        path: "grids/*.m",
        names: "case14 case24_ieee_rts case33bw case118 case300 pglib_opf_case39_epri \
            pglib_opf_case118_ieee pglib_opf_case118_ieee__api pglib_opf_case300_ieee",
        most: 600.0,
    },
    Set {
        title: "16 Netlib problems",
        path: "public/*.each.json",
        names: "afiro adlittle blend kb2 sc50a sc105 share1b share2b lotfi scagr7 stocfor1 \
            israel boeing2 bore3d recipe vtpbase",
        most: 1_800.0,
    },
    Set {
        title: "3 communities of homes",
        path: "community/*.json",
        names: "homes_8_step_0 homes_9_step_0 homes_9_step_34",
        most: 300.0,
    },
];
