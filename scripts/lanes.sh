# shellcheck shell=bash
# Sourced by the scripts that run many suites, most of whose steps keep only one core busy.

# in_lanes FUNCTION FUNCTION: runs both at once, and indents the second's output. Each lane is a
# process group, so that a failure or an interrupt can end all of it.
in_lanes() {
    local lane
    set -m
    "$1" </dev/null &
    lanes=($!)
    ("$2" 2>&1 | while IFS= read -r line; do echo "  | $line"; done) </dev/null &
    lanes+=($!)
    set +m
    trap 'kill -- "${lanes[@]/#/-}" 2>/dev/null || true' EXIT
    # The bash of macOS has no `wait -n`.
    while kill -0 "${lanes[0]}" 2>/dev/null && kill -0 "${lanes[1]}" 2>/dev/null; do
        sleep 1
    done
    kill -0 "${lanes[1]}" 2>/dev/null || wait "${lanes[1]}"
    for lane in "${lanes[@]}"; do
        wait "$lane"
    done
    trap - EXIT
}
