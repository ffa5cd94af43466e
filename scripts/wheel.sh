#!/usr/bin/env bash
# Checks that a built wheel, and a git URL of the last commit, each run the README's Python example
# in a fresh virtual environment outside the checkout.
#
#     scripts/wheel.sh [wheel] [git]
#
# Both are checked unless one is named. PROFILE is cargo's profile, and is `release` unless it is set.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
profile=${PROFILE:-release}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
unset PYTHONPATH

awk '/^```/ && inside { exit } inside; /^```python$/ { inside = 1 }' README.md >"$work/example.py"
lines=$(wc -l <"$work/example.py")
if ((lines == 0 || lines > 15)); then
    echo "The README needs a Python example of at most 15 lines, and its first has $lines." >&2
    exit 1
fi

(($#)) || set -- wheel git
for way; do
    python3 -m venv "$work/$way"
    pip=$work/$way/bin/pip
    build=(--config-settings "build-args=--profile $profile")
    case $way in
    wheel)
        "$pip" wheel --no-deps --wheel-dir "$work/dist" "${build[@]}" "$root"
        wheels=("$work"/dist/*.whl)
        "$pip" install "${wheels[0]}[cvxpy]"
        ;;
    git) "$pip" install "${build[@]}" "git+file://$root@$(git rev-parse HEAD)" cvxpy ;;
    *)
        echo "Usage: $0 [wheel] [git]" >&2
        exit 2
        ;;
    esac
    (cd "$work" && "$way/bin/python" example.py && "$way/bin/uzawa" solve ieee14 >/dev/null)
    echo "From $way, the example and the command run."
done
