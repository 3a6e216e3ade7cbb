#!/usr/bin/env bash
# Installs or upgrades relaytune on Raspberry Pi OS or Debian. docs/install.md describes it.
# Each version is built beside the one in use, and one link is switched when it has proved sound.
set -euo pipefail
umask 022
PATH=$PATH:/usr/sbin:/sbin

usage="usage: install.sh [--root FOLDER]
Installs or upgrades relaytune. With --root, as a trial inside FOLDER."
source=$(realpath "$(dirname "$0")/..")
python=${PYTHON:-/usr/bin/python3}
root='' release='' previous='' was_running='' switching=''

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

read_arguments() {
    case "$#:${1-}" in
        0:) ;;
        1:-h | 1:--help) echo "$usage" && exit ;;
        2:--root)
            [ -d "$2" ] || fail "--root '$2' is not a folder. Make it first." 2
            root=$(realpath -- "$2")
            root=${root%/}
            ;;
        *) fail "$usage" 2 ;;
    esac
    home=$root/opt/relaytune
    config=$root/etc/relaytune/relaytune.yaml
    unit=$root/etc/systemd/system/relaytune.service
}

check_machine() {
    [ "$(id -u)" = 0 ] || fail "This needs root. Run it with sudo."
    [ -f "$source/pyproject.toml" ] || fail "Run the copy in deploy/ of a whole relaytune source tree."
    command -v systemd-sysusers >/dev/null || fail "This needs systemd: sudo apt install systemd"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is not Python 3.11 or later. Use Debian 12 or later, or set PYTHON."
}

install_packages() {
    local packages=(python3-venv)
    if grep -qs 'Raspberry Pi' /proc/device-tree/model; then packages+=(python3-lgpio); fi
    dpkg -s "${packages[@]}" >/dev/null 2>&1 && return
    { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${packages[@]}"; } ||
        echo "install.sh: apt could not install ${packages[*]}. Trying without." >&2
}

build() {
    release=$(mktemp -d "$home/releases/$(date +%Y%m%d)-XXXX")
    chmod 755 "$release"
    # The system's packages are in view for lgpio, which comes from apt.
    "$python" -m venv --system-site-packages "$release" ||
        fail "Could not make a virtual environment. Check the disk, and: sudo apt install python3-venv"
    # pip builds inside the tree that it is given, and would leave root's files in the user's.
    mkdir "$release/source"
    cp -r "$source"/{pyproject.toml,README.md,agent,firmware_bridge} "$release/source"
    "$release/bin/python" -I -m pip install --quiet --no-cache-dir "$release/source[panel]" ||
        fail "pip failed. Check the network and the free disk space, and run this again."
    rm -r "$release/source"
    cp "$source/systemd/relaytune.service" "$release"
    "$release/bin/relaytune" run --help >/dev/null || fail "The new version does not run on this machine."
    if [ -e "$config" ]; then
        "$release/bin/python" -I -c '
import sys
from agent.service.config import load_config
try:
    load_config(sys.argv[1])
except Exception as error:
    sys.exit(str(error))' "$config" || fail "The new version refuses $config. Correct it, and run this again."
    fi
}

make_user_and_folders() {
    local group
    install -D -m 644 "$source/systemd/relaytune.sysusers" "$root/etc/sysusers.d/relaytune.conf"
    systemd-sysusers ${root:+"--root=$root"} relaytune.conf
    group=$(awk -F: '$1 == "relaytune" { print $3 }' "$root/etc/group")
    # Setgid, so that the daemon can read the files that root makes here, and other users cannot.
    [ -d "${config%/*}" ] || install -d -m 2750 -g "$group" "${config%/*}"
    install -m 644 "$source/deploy/relaytune.example.yaml" "${config%/*}"
    mkdir -p "${unit%/*}" "$root/usr/local/bin" "$root/var/lib"
    [ -d "$root/var/lib/relaytune" ] || install -d -m 750 -g "$group" \
        -o "$(awk -F: '$1 == "relaytune" { print $3 }' "$root/etc/passwd")" "$root/var/lib/relaytune"
}

booted() { [ -d "$root/run/systemd/system" ]; }

# Makes a release the one in use. Each step is a rename, so a power cut leaves one version or the other.
use() {
    cp "$1/relaytune.service" "$unit.new" &&
        ln -sfn "releases/${1##*/}" "$home/next" &&
        sync -f "$home" &&
        mv -T "$unit.new" "$unit" &&
        mv -T "$home/next" "$home/current" &&
        if booted; then systemctl daemon-reload; fi
}

switch_over() {
    if booted; then
        case $(systemctl is-active relaytune) in active | activating) was_running=yes ;; esac
    fi
    switching=yes
    # The old version ends its own test and hands its loops back.
    if [ "$was_running" ]; then systemctl stop relaytune; fi
    use "$release"
    ln -sfn ../../../opt/relaytune/current/bin/relaytune "$root/usr/local/bin/relaytune"
    [ "$previous" ] || systemctl ${root:+"--root=$root"} --quiet enable relaytune
    if [ "$was_running" ]; then
        systemctl start relaytune || fail "The new version did not start. See: journalctl -u relaytune"
    fi
}

undo() {
    set +e
    trap '' INT TERM HUP PIPE
    if [ "$switching" ]; then
        [ "$previous" ] || return
        [ -z "$was_running" ] || systemctl stop relaytune
        use "$previous" || fail "Could not go back to $previous. Check the disk, and run this again."
        [ -z "$was_running" ] || systemctl start relaytune
    fi
    [ -z "$release" ] || rm -rf "$release"
    [ -z "$previous" ] || echo "install.sh: The version from before is still installed." >&2
}

remove_old_releases() {
    local folder
    for folder in "$home"/releases/*; do
        [ "$folder" -ef "$release" ] || [ "$folder" -ef "$previous" ] || rm -rf "$folder"
    done
}

read_arguments "$@"
check_machine
mkdir -p "$home/releases"
exec 9>"$home/lock"
flock -n 9 || fail "Another installation is under way. Wait for it."
[ ! -d "$home/current" ] || previous=$(realpath "$home/current")
trap undo EXIT
trap 'exit 1' INT TERM HUP
[ "$root" ] || install_packages
echo "Building relaytune. On a Pi this can take some minutes."
build
make_user_and_folders
switch_over
trap - EXIT
remove_old_releases

echo "Installed $("$release/bin/relaytune" --version) in $home."
if [ "$was_running" ]; then
    echo "The service is running again, with its configuration and data."
else
    [ -e "$config" ] || echo "Copy ${config%/*}/relaytune.example.yaml to $config, and edit it."
    echo "Check it:  sudo -u relaytune relaytune check --config $config"
    echo "Start it:  sudo systemctl start relaytune"
fi
