#!/usr/bin/env bash
# Runs the examples and the manual's programs of the release, which it takes from git's history, on
# today's library. The tests' samples show that what the release stored still opens.
#
#   scripts/compatibility.sh rust            needs Python 3 with msgpack, for the release's leaf
#   scripts/compatibility.sh python PYTHON   PYTHON has today's package, CVXPY and pytest
set -euo pipefail
cd "$(dirname "$0")/.."
readonly release=c65f192 today=$PWD
work=$(mktemp -d)

clean_up() {
    local pid
    for pid in $(jobs -pr); do kill "$pid" || true; done
    rm -rf "$work"
}
trap clean_up EXIT

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Sets `libraries` to the flags that give rustc the libraries of `cargo test --workspace`. After
# that command, nothing has to be built again.
find_libraries() {
    cargo test --workspace --no-run --quiet --message-format json-render-diagnostics >"$work/built"
    cargo metadata --quiet --format-version 1 --filter-platform "$(rustc --print host-tuple)" >"$work/graph"
    mapfile -t libraries < <(python3 - "$work/built" "$work/graph" <<'FLAGS'
import json, os, sys
# Other packages bring in other versions of the same libraries.
graph = json.load(open(sys.argv[2]))["resolve"]
own = [graph["root"], *next(n["dependencies"] for n in graph["nodes"] if n["id"] == graph["root"])]
for message in map(json.loads, open(sys.argv[1])):
    name = message["target"]["name"] if message.get("package_id") in own and "target" in message else None
    for path in message.get("filenames", []):
        if name in ("uzawa", "plotters", "rand", "rand_pcg") and path.endswith(".rlib"):
            print(f"--extern={name}={path}\n-Ldependency={os.path.dirname(path)}")
FLAGS
    )
}

# compile SOURCE NAME [FLAG...]
compile() {
    rustc --edition 2024 --cap-lints allow "${libraries[@]}" "$1" -o "run/$2" "${@:3}" ||
        fail "$1 of $release does not compile"
}

# run NAME [ARGUMENT...]
run() {
    timeout 600 "run/$1" "${@:2}" >"run/$1.log" 2>&1 || fail "$1 of $release: $(tail -n 30 "run/$1.log")"
    printf '[%3ds] %s runs\n' "$SECONDS" "$1"
}

# Writes block N of Rust in docs/PAGE.md to blocks/PAGE-N.rs. One of statements gets braces.
extract_blocks() {
    python3 - <<'BLOCKS'
import pathlib, re
for page in [pathlib.Path("README.md"), *pathlib.Path("docs").glob("*.md")]:
    blocks = re.findall(r"^```rust.*?\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    for number, code in enumerate(blocks, 1):
        code = re.sub(r"^#( |$)", "", code, flags=re.M)
        code = code if re.search(r"^fn ", code, re.M) else f"{{\n{code}}}\n"
        pathlib.Path(f"blocks/{page.stem}-{number}.rs").write_text(code, encoding="utf-8")
BLOCKS
}

check_manual() {
    local block
    extract_blocks
    cp "$today/scripts/compatibility/manual.rs" .
    for block in blocks/*; do
        grep -qF "\"$block\"" manual.rs || fail "scripts/compatibility/manual.rs leaves out $block"
    done
    compile manual.rs manual --test
    run manual --skip conforms
}

check_leaf() {
    local address hub
    address=$(python3 -c 'import socket; print("%s:%d" % socket.create_server(("127.0.0.1", 0)).getsockname())')
    compile examples/hub.rs hub
    run hub "$address" &
    hub=$!
    timeout 600 python3 examples/leaf.py "$address" >run/leaf.log || fail "leaf.py of $release does not solve"
    wait "$hub"
}

check_rust() {
    local source name slow
    find_libraries
    cd "$work"
    mkdir run blocks
    compile examples/paper_experiment/main.rs paper_experiment -C opt-level=1
    run paper_experiment run/figure.svg &
    slow=$!
    for source in examples/*.rs examples/*/main.rs; do
        name=$(basename "${source%/main.rs}" .rs)
        [[ $name == hub || $name == paper_experiment ]] && continue
        compile "$source" "$name"
        run "$name"
    done
    check_leaf
    check_manual
    wait "$slow"
}

# The release has tests of its own that run its Python examples and pages.
check_python() {
    local field=python/tests/test_cvxpy_field.py
    cd "$work"
    rm -r python/uzawa
    # The changelog's upgrade step for equipment that follows at once.
    sed -i 's/on_set_point=lambda _: None/&, settle_time=0.05/' examples/street.py
    "$1" -m pytest -q -p no:cacheprovider python/tests/test_manual.py \
        "$field::test_the_example_runs" "$field::test_the_manual_runs_as_it_stands"
}

git cat-file -e "$release^{commit}" 2>/dev/null ||
    fail "the release, commit $release, is not in this clone; run git fetch --unshallow"
git archive "$release" | tar -x -C "$work"
case "$#:${1-}" in
1:rust) check_rust ;;
2:python) check_python "$2" ;;
*) fail "usage: $0 rust | python PYTHON" ;;
esac
