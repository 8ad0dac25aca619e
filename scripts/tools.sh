# shellcheck shell=bash
# Installs what the checks need. It is sourced from the root of the repository.

TARGET="${CARGO_TARGET_DIR:-$PWD/target}"
VENV="$TARGET/interop-venv"

# Installs those of the Debian packages that are missing.
need_packages() {
    local package missing=() as_root=()
    for package in "$@"; do
        [[ "$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null)" == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --yes --no-install-recommends "${missing[@]}"
}

# Makes a virtual environment at $VENV, with the packages in interop/requirements.txt.
need_python_tools() {
    cmp --silent interop/requirements.txt "$VENV/requirements.txt" && return
    python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    python3 -m venv --clear "$VENV"
    "$VENV/bin/pip" install --quiet --disable-pip-version-check --requirement interop/requirements.txt
    cp interop/requirements.txt "$VENV/"
}
