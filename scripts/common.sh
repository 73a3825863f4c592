# Shared by the scripts: installs what is missing, and builds.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build_folder=$root/build
# Debian's own interpreter, the one that sees its GNU Radio.
python=${PYTHON:-/usr/bin/python3}

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# Installs those of the build's packages, and of the arguments, that are not there yet.
install_packages() {
    local packages=(
        cmake g++ gnuradio libeigen3-dev libfftw3-dev libhwy-dev make pkg-config pybind11-dev
        python3-dev python3-matplotlib python3-numpy python3-scipy python3-tqdm zlib1g-dev
        gir1.2-gtk-3.0 python3-gi-cairo "$@" # GNU Radio Companion does not start without these
    )
    if ! command -v apt-get > /dev/null; then
        echo "There is no apt here. The build needs the likes of: ${packages[*]} libvolk-dev" >&2
        return
    fi
    local missing=() as_root=()
    for package in "${packages[@]}"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2> /dev/null) == *'ok installed'* ]] ||
            missing+=("$package")
    done
    [ -e /usr/include/volk/volk.h ] || missing+=(libvolk-dev)
    [ ${#missing[@]} -gt 0 ] || return 0

    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get -o DPkg::Lock::Timeout=300 -qq update || true
    # Up to Debian 12 VOLK's package has the version in its name.
    [[ $(LC_ALL=C apt-cache policy libvolk-dev) == *Candidate:\ [0-9]* ]] ||
        missing=("${missing[@]/#libvolk-dev/libvolk2-dev}")
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 \
        -qq install -y --no-install-recommends "${missing[@]}" > /dev/null
}

# Builds in the first argument, passes the others to CMake, and makes the result importable.
build() {
    cmake -S "$root" -B "$1" --log-level=WARNING -DPython_EXECUTABLE="$python" "${@:2}"
    cmake --build "$1" --parallel "$(nproc)"
    export PYTHONPATH=$build_folder/python${PYTHONPATH:+:$PYTHONPATH}
}
