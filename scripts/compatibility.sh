#!/usr/bin/env bash
# Checks today's tree against the release, which it takes from git's history.
#
#   scripts/compatibility.sh UZAWA GRID COST
#
# UZAWA is today's binary, and COST is the optimum of the MATPOWER file GRID. The release's programs
# must compile, the files that it stores must open, and its nodes must solve beside today's. This
# needs Mosquitto, OpenSSL and Python 3, and uses no network but loopback.
set -euo pipefail

(($# == 3)) || { echo "usage: $0 UZAWA GRID COST" >&2; exit 2; }
new=$(realpath -e "$1") grid=$(realpath -e "$2") cost=$3
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target} PATH=$PATH:/usr/sbin
CARGO_TARGET_DIR=$(realpath -m "$CARGO_TARGET_DIR")
readonly release=c94820a today=$PWD time_limit=120
readonly sources=$CARGO_TARGET_DIR/compatibility old=$CARGO_TARGET_DIR/debug/examples/uzawa-release
work=$(mktemp -d)

clean_up() {
    local pid
    for pid in $(jobs -pr); do kill "$pid" || true; done
    rm -rf "$work"
}
trap clean_up EXIT

fail() {
    echo "FAILED: $*" >&2
    find "$work" -maxdepth 1 -name '*.log' -exec tail -v -n 20 {} + >&2
    exit 1
}

say() { printf '[%3ds] %s\n' "$SECONDS" "$*"; }

# Prints the value of a key in a JSON file.
value() { python3 -c 'import json, sys; print(json.load(open(sys.argv[1]))[sys.argv[2]])' "$@"; }

# Fails unless the result in a file is solved at a cost.
expect_cost() {
    python3 - "$@" <<'CHECK' || fail "$1 is not solved at a cost of $2"
import json, sys
result, cost = json.load(open(sys.argv[1])), float(sys.argv[2])
if result["status"] != "solved" or abs(result["objective"] - cost) > 3e-5 * abs(cost):
    sys.exit(f"{result['status']} at {result['objective']}: {result['message']}")
CHECK
}

# Fails unless the second result has every key of the first.
expect_keys() {
    python3 - "$@" <<'CHECK' || fail "$2 lacks keys of the release"
import json, sys
old, new = (json.load(open(path)) for path in sys.argv[1:])
sys.exit(" ".join(old.keys() - new.keys()) or None)
CHECK
}

# run_nodes SITE COST BINARY...: runs one node of SITE with each binary, and checks their results.
run_nodes() {
    local site=$1 optimum=$2 binary node=0 pids=()
    for binary in "${@:3}"; do
        timeout $((time_limit + 20)) "$binary" node "$site/node-$node" --json \
            --time-limit "${time_limit}s" >"node-$node.json" 2>"node-$node.log" &
        pids[node++]=$!
    done
    for node in "${!pids[@]}"; do
        wait "${pids[node]}" || fail "node-$node of $site exited with $?"
        expect_cost "node-$node.json" "$optimum"
    done
}

unpack_release() {
    git cat-file -e "$release^{commit}" 2>/dev/null ||
        fail "the release, commit $release, is not in this clone; run git fetch --unshallow"
    rm -rf "$sources"
    mkdir -p "$sources/release" "$sources/programs"
    git archive "$release" | tar -x -C "$sources/release"
}

# Today's lock file and target folder let the release share compiled dependencies. Another version
# keeps its own artefacts apart from today's. As an example, its command gets another name, and the
# features that `cargo test` has built.
build_release() (
    cd "$sources/release"
    cp "$today/Cargo.lock" .
    sed -i -e 's/version = "0.1.0"/version = "0.1.0-release"/' \
        -e '/^\[\[bin\]\]/,/^name/ { s/bin/example/; s/"uzawa"/"uzawa-release"/ }' Cargo.toml
    local crate unoptimised=()
    for crate in uzawa uzawa-core uzawa-problems uzawa-transports; do
        unoptimised+=(--config "profile.dev.package.$crate.opt-level=0")
    done
    cargo build --quiet --example uzawa-release "${unoptimised[@]}"
)

check_programs() (
    cd "$sources/programs"
    cp -r ../release/examples "$today/Cargo.lock" .
    awk '/^```/ { inside = /^```rust/; next } inside' ../release/README.md >examples/readme.rs
    cat >Cargo.toml <<MANIFEST
[workspace]

[package]
name = "programs"
edition = "2024"

[dependencies]
uzawa = { path = '$today' }
$(grep '^plotters' ../release/Cargo.toml)

[profile.dev]
debug = false
opt-level = 1
MANIFEST
    cargo check --quiet --examples
)

# check_stored PROBLEM [FLAG...]: what the release stores of a problem serves today's binary.
check_stored() {
    local optimum node
    "$old" solve "$@" --json >old.json 2>solve.log || fail "the release does not solve $*"
    optimum=$(value old.json objective)

    rm -rf stored
    "$old" split "$@" --nodes 2 --out stored --q 12 --patience 90s --on-silence wait >/dev/null
    "$new" solve "$@" --json --config stored/node-0/settings.toml --warm-start old.json \
        >new.json 2>solve.log || fail "the release's result or settings were refused for $*"
    expect_cost new.json "$optimum"
    expect_keys old.json new.json

    run_nodes stored "$optimum" "$old" "$old"
    mv node-0.json old.json
    run_nodes stored "$optimum" "$new" "$new"
    expect_keys old.json node-0.json
    for node in 0 1; do
        grep -q 'resuming from its checkpoint' "node-$node.log" ||
            fail "node-$node did not resume from the release's checkpoint of $*"
    done
    say "the release's result, settings, folders and checkpoints open: $*"
}

# Starts a broker with TLS, and sets `broker` to the flags that lead to it.
start_broker() {
    local port deadline=$((SECONDS + 30))
    local request=(req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes)
    openssl "${request[@]}" -subj /CN=authority -keyout ca.key -out ca.pem 2>openssl.log
    openssl "${request[@]}" -subj /CN=broker -keyout broker.key -out broker.pem \
        -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE \
        -addext subjectAltName=IP:127.0.0.1 2>openssl.log
    rm openssl.log
    port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    # Started by root, it would otherwise change to a user that cannot read the folder.
    printf '%s\n' "user $(id -un)" "listener $port 127.0.0.1" 'allow_anonymous true' \
        'certfile broker.pem' 'keyfile broker.key' >mosquitto.conf
    mosquitto -c mosquitto.conf 2>mosquitto.log &
    until grep -qs ' running$' mosquitto.log; do
        ((SECONDS < deadline)) || fail "Mosquitto did not start"
        sleep 0.05
    done
    broker=(--broker "mqtts://127.0.0.1:$port" --broker-ca ca.pem)
}

# check_together TRANSPORT [FLAG...]: both binaries solve the grid, in each role and from each split.
check_together() {
    local splitter first second
    for splitter in old new; do
        for first in old new; do
            [[ $first == old ]] && second=new || second=old
            rm -rf mixed
            "${!splitter}" split "$grid" --nodes 2 --out mixed "${@:2}" >/dev/null
            run_nodes mixed "$cost" "${!first}" "${!second}"
            say "solved over $1: split by the $splitter binary, node-0 $first, node-1 $second"
        done
    done
}

unpack_release
check_programs
say "the release's examples and README compile against today's library"
build_release
say "built the release"

cd "$work"
# Nodes of a problem with islands also share verdicts.
cat >islands.toml <<'PROBLEM'
agents = [
    { name = "a", variables = [{ name = "x", quadratic = 1, linear = -6 }] },
    { name = "b", variables = [{ name = "x", quadratic = 1, linear = -4 }] },
    { name = "alone", variables = [{ name = "x", quadratic = 1, linear = -2 }] },
]
[[constraints]]
name = "total"
terms = [{ variable = "a.x", linear = 1 }, { variable = "b.x", linear = 1 }]
at_most = 2
PROBLEM
check_stored ieee14
check_stored ieee14 --areas 3
check_stored charging
check_stored islands.toml

check_together TCP
start_broker
check_together MQTT "${broker[@]}"
