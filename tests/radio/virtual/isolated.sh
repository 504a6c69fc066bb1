#!/bin/sh
# Runs a command where no driver can reach a real radio: only loopback, no USB, and no real SoapySDR module.
# Device discovery broadcasts on every network that it finds, even for a virtual radio.
exec unshare --map-root-user --net --mount sh -ec '
    PATH=$PATH:/usr/sbin:/sbin
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo
    for folder in /dev/bus/usb /usr/lib/*/SoapySDR /usr/local/lib/SoapySDR; do
        [ ! -d "$folder" ] || mount -t tmpfs none "$folder"
    done
    exec "$@"' isolated "$@"
