# shellcheck shell=bash
# For scripts that install their own tools.

# Installs those of the named Debian packages that are missing.
install_packages() {
    local missing=() package as_root=()
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    if ! { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null; }; then
        echo "Some tools could not be installed; whatever needs them will say so" >&2
    fi
}

# Puts the program $1 on the PATH. If it is missing, conda-forge's package $2 is installed in target/.
install_from_conda() {
    local prefix=$PWD/target/conda/$2
    command -v "$1" >/dev/null && return
    if [[ ! -x $prefix/bin/$1 ]] && ! micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "$2"; then
        echo "$1 could not be installed with micromamba; whatever needs it will say so" >&2
    fi
    export PATH="$PATH:$prefix/bin"
}
