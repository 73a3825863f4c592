# Shared by the scripts: installs what is missing, and builds.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build_folder=$root/build
# Debian's own interpreter, the one that sees its GNU Radio.
python=${PYTHON:-/usr/bin/python3}

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# Takes a version of Highway. For one before 1.0, ends with the cure that the manual gives.
refuse_old_highway() {
    [[ $1 == 0.* ]] || return 0
    fail "Highway $1 is too old, so nothing was installed. Build a newer one, then run this again:
$(sed -n '/^## Ubuntu 22.04/,/^```$/p' "$root/docs/install.md" | sed '1,/^```sh$/d; $d; s/^/    /')"
}

# Installs those of the build's packages, and of the arguments, that are not there yet.
install_packages() {
    local packages=(
        cmake g++ gnuradio libeigen3-dev libfftw3-dev make pkg-config pybind11-dev python3-dev
        python3-h5py python3-matplotlib python3-numpy python3-scipy python3-tqdm zlib1g-dev
        gir1.2-gtk-3.0 python3-gi-cairo "$@" # GNU Radio Companion does not start without these
    )
    # A Highway that the user has built comes before the distribution's.
    local highway
    highway=$(pkg-config --modversion libhwy 2> /dev/null) || packages+=(libhwy-dev)
    refuse_old_highway "$highway"
    if ! command -v apt-get > /dev/null; then
        echo "There is no apt here. The build needs the likes of: ${packages[*]}" >&2
        return
    fi
    local missing=() as_root=()
    for package in "${packages[@]}"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2> /dev/null) == *'ok installed'* ]] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get -o DPkg::Lock::Timeout=300 -qq update || true
    [ -n "$highway" ] ||
        refuse_old_highway "$(LC_ALL=C apt-cache policy libhwy-dev | sed -n 's/ *Candidate: //p')"
    echo "Installing ${missing[*]}"
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 \
        -qq install -y --no-install-recommends "${missing[@]}" > /dev/null
}

# Takes a folder, the targets to build there, and options for CMake. Makes the result importable.
build() {
    cmake -S "$root" -B "$1" --log-level=WARNING -DPython_EXECUTABLE="$python" "${@:3}"
    cmake --build "$1" --parallel "$(nproc)" --target $2
    export PYTHONPATH=$build_folder/python${PYTHONPATH:+:$PYTHONPATH}
}
