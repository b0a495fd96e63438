# Starts the servers, and stops them at exit. Each proxy runs on core 0; wrk and the upstream on core 1.

upstream_port=${PORT:-18080}
declare -A port=([nginx]=$((upstream_port + 1)) [gateway]=$((upstream_port + 2)) [bare]=$((upstream_port + 3)))
declare -A pid
dir=$(mktemp -d)
trap 'kill "${pid[@]}" 2>/dev/null || true; wait; rm -rf "$dir"' EXIT

# start NAME CORE PORT COMMAND...
start() {
    local name=$1 core=$2 port=$3
    shift 3
    taskset -c "$core" "$@" 2>"$dir/$name.log" &
    pid[$name]=$!
    for _ in $(seq 50); do
        sleep 0.2
        kill -0 "${pid[$name]}" 2>/dev/null || break
        curl --noproxy '*' -fso /dev/null "http://127.0.0.1:$port/" && return
    done
    echo "$name did not start:" >&2
    cat "$dir/$name.log" >&2
    exit 1
}

stop() {
    kill "${pid[$1]}"
    wait "${pid[$1]}"
    unset "pid[$1]"
}

# start_nginx NAME CORE PORT HTTP_BLOCK: one process, which is the worker.
start_nginx() {
    cat >"$dir/$1.conf" <<CONF
daemon off;
master_process off;
pid $1.pid;
events { worker_connections 8192; }
http {
    access_log off;
    keepalive_requests 1000000000;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    $4
}
CONF
    start "$1" "$2" "$3" nginx -e stderr -p "$dir" -c "$1.conf"
}

start_upstream() {
    truncate -s 1G "$dir/large"
    start_nginx upstream 1 "$upstream_port" "server {
        listen 127.0.0.1:$upstream_port backlog=4096;
        location / { return 200 '$(printf 'x%.0s' $(seq 128))'; }
        location = /large { root $dir; sendfile on; }
        location = /upload { root $dir/uploads; dav_methods PUT; create_full_put_path on; client_max_body_size 0; }
    }"
}

# It keeps its upstream connections, and sets the headers that the gateway does.
start_nginx_proxy() {
    start_nginx nginx 0 "${port[nginx]}" "upstream up {
        server 127.0.0.1:$upstream_port;
        keepalive 1024;
        keepalive_requests 1000000000;
    }
    server {
        listen 127.0.0.1:${port[nginx]};
        location / {
            proxy_pass http://up;
            proxy_http_version 1.1;
            proxy_set_header Connection '';
            proxy_set_header X-Forwarded-For \$remote_addr;
            proxy_set_header X-Forwarded-Proto \$scheme;
            proxy_set_header X-Forwarded-Host \$http_host;
        }
    }"
}

# start_gateway NAME ROUTE_SETTINGS [FLAG]
start_gateway() {
    cat >"$dir/$1.toml" <<TOML
listen = "127.0.0.1:${port[$1]}"
workers = 1
shutdown.grace = "0s"

[[route]]
prefix = "/"
upstream = "http://127.0.0.1:$upstream_port"
$2
TOML
    start "$1" 0 "${port[$1]}" "$GATEWAY" ${3:-} "$dir/$1.toml"
}

# load NAME CONNECTIONS SECONDS: sets `requests` and `rate`. A single error ends the run.
load() {
    local report
    report=$(taskset -c 1 wrk -t1 -c"$2" -d"$3"s --timeout 30s "http://127.0.0.1:${port[$1]}/")
    if grep -E 'Non-2xx|Socket errors' <<<"$report" >&2; then exit 1; fi
    requests=$(awk '/requests in/ { print $1 }' <<<"$report")
    rate=$(awk '/^Requests\/sec/ { print $2 }' <<<"$report")
}
