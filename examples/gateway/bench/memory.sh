# The peak of resident memory, each time in a new process.

peak() {
    awk '/^VmHWM/ { printf "%.1f MiB", $2 / 1024 }' /proc/"${pid[gateway]}"/status
}

# transfer LABEL BYTES CURL_ARGUMENTS...
transfer() {
    local label=$1 bytes=$2 moved
    shift 2
    moved=$(taskset -c 1 curl --noproxy '*' -fsSo /dev/null "$@")
    [ "$moved" = "$bytes" ] || { echo "$label: moved $moved bytes" >&2; exit 1; }
    printf '%-28s %s\n' "$label" "$(peak)"
}

memory() {
    local url=http://127.0.0.1:${port[gateway]} connections
    printf '\n%-28s %s\n' 'gateway' 'peak resident memory'
    start_gateway gateway ''
    printf '%-28s %s\n' 'at the start' "$(peak)"
    transfer 'after 16 MiB down' $((1 << 24)) -w '%{size_download}' -r 0-$(((1 << 24) - 1)) "$url/large"
    transfer 'after 1 GiB down' $((1 << 30)) -w '%{size_download}' "$url/large"
    transfer 'after 1 GiB up' $((1 << 30)) -w '%{size_upload}' -T "$dir/large" "$url/upload"
    stop gateway
    for connections in 1000 10000; do
        # Every connection always has a request. Those over the bulkhead's 1,000 wait, and none fails.
        start_gateway gateway 'client.bulkhead = { queue = 10000, max_wait = "20s" }'
        load gateway $connections 10
        printf '%-28s %s\n' "$connections busy connections" "$(peak)"
        stop gateway
    done
}
