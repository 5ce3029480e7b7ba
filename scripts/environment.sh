# Sourced by the other scripts. `prepare FOLDER FILE...` makes a virtual environment with the pinned
# requirements in those files, again whenever they change, and sets $python to its interpreter.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export PYTHONPATH="$root${PYTHONPATH:+:$PYTHONPATH}"

prepare() {
    local folder="$root/$1" files=() options=() name base
    shift
    for name in "$@"; do
        files+=("$root/scripts/requirements/$name.txt")
        options+=(-r "$root/scripts/requirements/$name.txt")
    done
    python="$folder/bin/python"
    if ! cat "${files[@]}" | cmp -s - "$folder/installed.txt"; then
        base=${PYTHON:-$(command -v python3.11 || command -v python3)}
        echo "setting up $folder" >&2
        "$base" -m venv "$folder" >&2
        "$python" -m pip install --quiet --disable-pip-version-check "${options[@]}" >&2 </dev/null
        "$python" -m compileall -q "$root/streamtag" >&2
        cat "${files[@]}" >"$folder/installed.txt"
    fi
}
