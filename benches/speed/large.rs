//! The largest grids, beside the first release, which is built from git's history.

use std::{fs, path::Path, process::Command, time::Duration};

use uzawa::grid::DcOpf;
use uzawa::{Mailbox, Settings, Solver};

use crate::grids::{cost_error, solve_centrally};
use crate::measure::{Run, count, time, timed};
use crate::session::{Missing, output};
use crate::{Figures, ROOT, Result, Row, Session};

const RELEASE: &str = "c94820a";
/// Solves a case by bus with the release's library, and prints the seconds from the parsed case on.
const PROGRAM: &str = r#"
use uzawa::{Mailbox, Solver, Status, grid::{Case, DcOpf}};

fn main() {
    let case = Case::read(std::env::args().nth(1).unwrap()).unwrap();
    let began = std::time::Instant::now();
    let solution = Solver::new(DcOpf::by_bus(&case).problem()).solve(Mailbox::new()).unwrap();
    assert_eq!(solution.status(), Status::Solved);
    print!("{}", began.elapsed().as_secs_f64());
}
"#;

pub fn run(session: &mut Session) -> Result<Figures> {
    let medium = session.size("case_ACTIVSg2000", "case118");
    let then = release_seconds(&session.path(&format!("grids/{medium}.m"))?)?;
    let now = session.solve(medium)?;
    let gain = then / now.seconds;
    let mut rows = vec![Row::judged(
        &format!("Speed to solve ACTIVSg2000 on one thread, against {RELEASE}"),
        "≥ 6×",
        format!("{gain:.1}×: {} against {}", time(now.seconds), time(then)),
        now.is_solved() && gain >= 6.0,
    )];

    let case = session.case("case9241pegase")?;
    let [optimum, central] = solve_centrally(&case)?;
    for by_bus in [true, false] {
        let limit = Duration::from_secs_f64(10.0 * then);
        let (solution, seconds) = timed(|| -> Result<_> {
            let opf = if by_bus { DcOpf::by_bus(&case) } else { DcOpf::by_partition(&case, 16)? };
            let settings = Settings::new().threads(2).time_limit(limit);
            Ok(Solver::new(opf.problem()).settings(settings).solve(Mailbox::new())?)
        });
        let run = Run::new(&solution?, seconds);
        let how = if by_bus { "by bus" } else { "by 16 areas" };
        rows.push(Row::judged(
            &format!("case9241pegase on two threads, {how}: time against {RELEASE}'s above"),
            "`solved` in ≤ 5×",
            format!(
                "{:.2}×: `{}` after {} and {} updates an agent, with a cost error of {}. Clarabel takes {}",
                seconds / then,
                run.status,
                time(seconds),
                count(run.updates_per_agent),
                cost_error(&run, optimum),
                time(central),
            ),
            run.is_solved() && seconds <= 5.0 * then,
        ));
    }
    Ok(rows.into())
}

fn release_seconds(grid: &Path) -> Result<f64> {
    let home = Path::new(env!("CARGO_TARGET_TMPDIR")).join(RELEASE);
    let program = home.join("examples/timed.rs");
    if !program.exists() {
        fs::create_dir_all(&home)?;
        let archive = home.join("release.tar");
        output(Command::new("git").args(["-C", ROOT, "archive", RELEASE, "-o"]).arg(&archive))
            .map_err(|error| Missing(format!("git does not give {RELEASE}: {error}")))?;
        output(Command::new("tar").arg("-xf").arg(&archive).current_dir(&home))?;
        fs::write(program, PROGRAM)?;
    }
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--release", "--no-default-features", "--example", "timed", "--"]);
    cargo.arg(grid.canonicalize()?).current_dir(&home).env_remove("CARGO_TARGET_DIR");
    Ok(String::from_utf8(output(&mut cargo)?)?.parse()?)
}
