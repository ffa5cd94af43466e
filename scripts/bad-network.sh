#!/usr/bin/env bash
# Solves a problem on four hosts across a bad network, and checks what the nodes report.
#
#   scripts/bad-network.sh UZAWA PROBLEM COST
#
# Each host is a network namespace, and a fifth holds their switch. nftables drops 10% of the
# packets that reach each host, and for a while all between node-0 and the others. It needs root,
# iproute2, nftables and Python 3, and touches no network but its own namespaces.
set -euo pipefail

(($# == 3)) || { echo "usage: $0 UZAWA PROBLEM COST" >&2; exit 2; }
uzawa=$1 problem=$2 cost=$3
readonly nodes=(0 1 2 3) prefix="uzawa-$$" q=16 cut_seconds=7 time_limit=${TIME_LIMIT:-240}
work=$(mktemp -d)
made=() pids=()

clean_up() {
    local pid name
    for pid in $(jobs -pr); do kill -KILL "$pid"; done
    for name in "${made[@]}"; do ip netns delete "$name"; done
    rm -rf "$work"
}
trap clean_up EXIT

fail() {
    echo "FAILED: $*" >&2
    tail -n 30 "$work"/*.log "$work"/*.json >&2
    exit 1
}

say() { printf '[%3ds] %s\n' "$SECONDS" "$*"; }
on() { ip netns exec "$prefix-$1" "${@:2}"; }

# Waits up to a minute for a command to succeed.
await() {
    local deadline=$((SECONDS + 60))
    until "${@:2}"; do
        ((SECONDS < deadline)) || fail "$1"
        sleep 0.02
    done
}

# A node's metrics, read on its own loopback.
scrape() {
    on "$1" bash -c 'exec 3<>/dev/tcp/127.0.0.1/9464; printf "GET /metrics HTTP/1.0\r\n\r\n" >&3; cat <&3' \
        2>/dev/null || true
}

# Sums the updates in a page of metrics, over the agents whose lines hold the given text.
updates() { grep -F "$1" | awk '/^uzawa_updates_total/ { sum += $NF } END { printf "%d\n", sum }'; }

await_end() {
    timeout $((time_limit + 20)) tail --pid "${pids[$1]}" -s 0.1 -f /dev/null || fail "node-$1 hangs"
}

has_started() { (($(scrape 0 | updates agent || true) > 1000)); }

for name in switch "${nodes[@]}"; do
    ip netns add "$prefix-$name"
    made+=("$prefix-$name")
done
on switch ip link add hub up type bridge
for node in "${nodes[@]}"; do
    on switch ip link add "port$node" type veth peer name eth0 netns "$prefix-$node"
    on switch ip link set "port$node" master hub up
    on "$node" ip address add "192.0.2.$((node + 1))/24" dev eth0
    on "$node" ip link set eth0 up
    on "$node" ip link set lo up
    on "$node" nft -f - <<'RULES'
table inet bad {
    chain loss {
        type filter hook input priority 0
        iifname "eth0" numgen random mod 100 < 10 counter drop
    }
    chain cut_in { type filter hook input priority -1; }
    chain cut_out { type filter hook postrouting priority 0; }
}
RULES
done

# The least interval makes the run last until the cut, on any machine.
"$uzawa" split "$problem" --nodes 4 --out "$work" --time-limit "${time_limit}s" \
    --q "$q" --min-interval 4ms --hosts 192.0.2.1,192.0.2.2,192.0.2.3,192.0.2.4 >/dev/null
for node in 2 0 3 1; do
    say "starting node-$node"
    ip netns exec "$prefix-$node" "$uzawa" node "$work/node-$node" --json --metrics \
        >"$work/node-$node.json" 2>"$work/node-$node.log" &
    pids[node]=$!
    ((node == 1)) || sleep 1
done

await "the run did not start" has_started
on 0 nft add rule inet bad cut_in iifname eth0 drop
on 0 nft add rule inet bad cut_out oifname eth0 drop
say "node-0 is cut off"
sleep 0.5
for node in "${nodes[@]}"; do scrape "$node" >"$work/$node.before"; done
sleep "$cut_seconds"
named=0
for node in 1 2 3; do
    # The start, too, has silent peers, so the last word on the matter counts.
    line=$(grep 'held by.* node-0' "$work/node-$node.log" | tail -n 1) || continue
    [[ $line =~ s:\ (.*)\ is\ held\ by\ .*\ on\ node-0,\ which\ is\ silent ]] || continue
    label="agent=\"${BASH_REMATCH[1]}\""
    before=$(updates "$label" <"$work/$node.before")
    after=$(scrape "$node" | updates "$label")
    # It may have been Q stamps behind its silent neighbour, and may go Q ahead.
    ((after - before <= 2 * q)) || fail "$label did not hold: $before updates, then $after"
    say "$line; it made $((after - before)) updates in $cut_seconds s"
    named=$((named + 1))
done
((named > 0)) || fail "no supervisor named node-0"

on 0 nft flush chain inet bad cut_in
on 0 nft flush chain inet bad cut_out
say "the cut has healed"
for node in "${nodes[@]}"; do
    await_end "$node"
    wait "${pids[node]}" || fail "node-$node exited with $?"
    lost=$(on "$node" nft list chain inet bad loss | grep -o 'packets [0-9]*')
    ((${lost#packets } > 0)) || fail "node-$node lost no packet"
    result=$(python3 - "$work/node-$node.json" "$cost" <<'CHECK'
import json, sys
result, cost = json.load(open(sys.argv[1])), float(sys.argv[2])
error = abs(result["objective"] - cost) / abs(cost)
print(f"{result['status']}, cost {result['objective']:.4f}, off by {error:.1e}")
sys.exit(result["status"] != "solved" or error > 1e-5)
CHECK
    ) || fail "node-$node: $result"
    say "node-$node: $result, with ${lost#packets } packets lost"
done
