//! The names that MATPOWER gives to columns.

/// Each function with its outputs in order, as runs of names whose values count up from a start.
const FUNCTIONS: [(&str, &[(u8, &str)]); 4] = [
    (
        "idx_bus",
        &[
            (1, "PQ PV REF NONE"),
            (1, "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
            (14, "LAM_P LAM_Q MU_VMAX MU_VMIN"),
        ],
    ),
    (
        "idx_brch",
        &[
            (1, "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
            (14, "PF QF PT QT MU_SF MU_ST"),
            (12, "ANGMIN ANGMAX"),
            (20, "MU_ANGMIN MU_ANGMAX"),
        ],
    ),
    (
        "idx_gen",
        &[
            (1, "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
            (22, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"),
            (11, "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"),
        ],
    ),
    ("idx_cost", &[(1, "PW_LINEAR POLYNOMIAL"), (1, "MODEL STARTUP SHUTDOWN NCOST COST")]),
];

fn expand(runs: &'static [(u8, &str)]) -> impl Iterator<Item = (&'static str, f64)> {
    runs.iter().flat_map(|&(start, names)| names.split(' ').zip((start..).map(f64::from)))
}

/// What `function` returns, if it is one of the `idx_` functions.
pub(super) fn outputs(function: &str) -> Option<impl Iterator<Item = f64> + use<>> {
    let (_, runs) = FUNCTIONS.into_iter().find(|&(name, _)| name == function)?;
    Some(expand(runs).map(|(_, value)| value))
}

/// What `define_constants` defines.
pub(super) fn constants() -> impl Iterator<Item = (&'static str, f64)> {
    FUNCTIONS.into_iter().flat_map(|(_, runs)| expand(runs))
}
