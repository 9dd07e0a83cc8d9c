#!/usr/bin/env bash
# Installs or upgrades edgeagent as a systemd service, from this folder. docs/install.md describes it.
#
# Each release gets a Python environment of its own, and /opt/edgeagent is a link to the current one.
# So a running service is not touched until the new release is built and has accepted the config.
set -euo pipefail
umask 022
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

CURRENT=/opt/edgeagent
RELEASES=/opt/edgeagent.releases
CONFIG=/etc/edgeagent/site.toml
STATE=/var/lib/edgeagent
UNIT=/usr/local/lib/systemd/system/edgeagent.service
OWN_UNIT=/etc/systemd/system/edgeagent.service
PYTHON=/usr/bin/python3

fail() {
  echo "Error: $*" >&2
  exit 1
}

# dpkg is asked, since a 32-bit Raspberry Pi OS often runs a 64-bit kernel.
is_32_bit() { [[ $(dpkg --print-architecture) == armhf ]]; }
systemd_runs() { [[ -d /run/systemd/system ]]; }
is_installed() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

check_machine() {
  [[ $EUID == 0 ]] || fail "run it as root: sudo $0"
  hash apt-get systemctl 2>/dev/null ||
    fail "this needs Debian, Raspberry Pi OS or Ubuntu with systemd. Elsewhere, see docs/install.md"
  [[ $(uname -m) != armv6* ]] || fail "ARMv6 (Pi 1 and the first Zero) is not supported"
  if [[ -e $CURRENT && ! -L $CURRENT ]]; then
    [[ -f $CURRENT/pyvenv.cfg && $PWD/ != "$CURRENT"/* ]] ||
      fail "$CURRENT is needed for the program, and holds other files. Move them elsewhere"
  fi
}

install_packages() {
  local package wanted=(python3-venv tzdata) missing=()
  # There are no 32-bit wheels of numpy and the solver.
  if is_32_bit; then wanted+=(python3-numpy python3-highspy); fi
  for package in "${wanted[@]}"; do
    is_installed "$package" || missing+=("$package")
  done
  if ((${#missing[@]})); then
    echo "Installing ${missing[*]}"
    apt-get update -qq || true # the lists that apt has may still do
    if is_32_bit && ! apt-cache show python3-highspy >/dev/null 2>&1; then
      fail "apt has no python3-highspy. A 32-bit system must be Debian 13 (trixie) or later"
    fi
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null ||
      fail "apt could not install ${missing[*]}"
  fi
  $PYTHON -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or later is needed, as in Debian 12. This is $($PYTHON --version)"
}

# The same sources on the same Python give the same name, so a second run has nothing to build.
release_name() {
  {
    $PYTHON -c 'import sys; print(sys.version_info[:2])'
    find edgeagent config/*.toml pyproject.toml hatch_build.py constraints.txt -type f ! -name '*.pyc' -print0 |
      LC_ALL=C sort -z | xargs -0 sha256sum
  } | sha256sum | cut -c 1-12
}

build_release() {
  local release=$1
  if [[ -f $release/complete ]]; then return; fi
  echo "Building $release. This takes some minutes."
  if is_32_bit; then
    $PYTHON -m venv --clear --system-site-packages "$release"
    grep -viE '^(numpy|highspy)==' constraints.txt >"$release/constraints.txt"
  else
    $PYTHON -m venv --clear "$release"
    cp constraints.txt "$release"
  fi
  "$release/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir \
    -c "$release/constraints.txt" '.[xlsx]' ||
    fail "pip could not install the program; its reason is above. The service was not changed"
  sync -f "$release" # or a power cut could leave a release that is marked complete, with empty files
  touch "$release/complete"
}

# A folder that exists keeps the owner and mode that it was given.
make_user_and_folders() {
  getent passwd edgeagent >/dev/null ||
    useradd --system --user-group --home-dir $STATE --shell /usr/sbin/nologin edgeagent
  [[ -d ${CONFIG%/*} ]] || install -d -m 750 -g edgeagent "${CONFIG%/*}"
  [[ -d $STATE ]] || install -d -m 750 -o edgeagent -g edgeagent $STATE
}

check_config_and_back_up() {
  local program=$1/bin/edgeagent summary history
  # This shell lacks the unit's variables, and any credential that is kept elsewhere.
  summary=$(CREDENTIALS_DIRECTORY=${CONFIG%/*} "$program" check --assume-secrets -c $CONFIG) ||
    fail "mend the config, and run this again. The service was not changed"
  history=$(sed -n 's/^ *History  *//p' <<<"$summary")
  if [[ -f $history ]]; then
    # The new release may migrate the database as it opens it, so the old one copies it if it still runs.
    if $CURRENT/bin/edgeagent --version >/dev/null 2>&1; then program=$CURRENT/bin/edgeagent; fi
    "$program" backup -c $CONFIG "$STATE/before-upgrade-$(date +%Y%m%d-%H%M%S).db" ||
      fail "the history could not be backed up. The service was not changed"
  fi
}

# The release before stays, so that going back needs no download.
switch_to() {
  local release=$1 before other
  before=$(readlink $CURRENT || echo $RELEASES/by-hand)
  if [[ -d $CURRENT && ! -L $CURRENT ]]; then
    rm -rf "$before"
    mv $CURRENT "$before"
  fi
  ln -sfn "$release" $CURRENT.new
  mv -T $CURRENT.new $CURRENT
  for other in "$RELEASES"/*; do
    [[ $other == "$release" || $other == "$before" ]] || rm -rf "$other"
  done
}

install_unit() {
  local is_new=false
  [[ -e $UNIT || -e $OWN_UNIT ]] || is_new=true
  install -D -m 644 systemd/edgeagent.service $UNIT
  if $is_new; then systemctl enable --quiet edgeagent; fi
  if systemd_runs; then systemctl daemon-reload; fi
  if [[ -f $OWN_UNIT ]] && ! cmp -s $OWN_UNIT $UNIT; then
    echo "Note: $OWN_UNIT stays in force, and differs from this release's unit."
    echo "To use the new one, see \"Upgrade\" in docs/install.md."
  fi
}

main() {
  if (($#)); then
    echo "Usage: sudo $0    Installs or upgrades edgeagent from this folder. It takes no arguments."
    [[ $1 == -h || $1 == --help ]] && exit 0 || exit 2
  fi
  cd -P "$(dirname "$0")"
  check_machine
  install_packages
  mkdir -p $RELEASES
  exec 9<$RELEASES
  flock -n 9 || fail "another run of this script has not ended yet"

  local release was_running=false
  release=$RELEASES/$(release_name)
  build_release "$release"
  make_user_and_folders
  if [[ $(readlink $CURRENT) != "$release" ]]; then
    if [[ -f $CONFIG ]]; then check_config_and_back_up "$release"; fi
    if systemd_runs && [[ $(systemctl is-active edgeagent) == activ* ]]; then
      was_running=true
      systemctl stop edgeagent
    fi
    switch_to "$release"
  fi
  ln -sfn $CURRENT/bin/edgeagent /usr/local/bin/edgeagent
  install_unit
  sync -f $RELEASES

  if $was_running; then
    systemctl start edgeagent || fail "the new release did not start. See: journalctl -u edgeagent"
    echo "edgeagent is upgraded, and runs again."
  elif systemd_runs && systemctl is-active --quiet edgeagent; then
    echo "edgeagent is up to date, and was left running."
  elif [[ -f $CONFIG ]]; then
    echo "edgeagent is installed. Start it with: sudo systemctl start edgeagent"
  else
    echo "edgeagent is installed. Next, write $CONFIG as docs/install.md describes."
  fi
}

main "$@"
