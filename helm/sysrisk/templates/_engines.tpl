{{/* The pod of the scheduler or of a worker. Takes (list $ COMPONENT). */}}
{{- define "sysrisk.node" -}}
{{- $root := first . -}}
{{- $engine := $root.Values.engine -}}
{{- $node := dict "root" $root "component" (last .) "own" (get $root.Values (last .)) "head" (eq (last .) "scheduler") "engine" true -}}
{{- $_ := set $node "storage" (and (not $node.head) $root.Values.storage.workersWrite) -}}
{{- $_ := set $node "backlog" (and $node.head (include "sysrisk.backlog" $root)) -}}
{{- $_ := set $node "container" (include (printf "sysrisk.%s.container" $engine) $node) -}}
{{- $_ := set $node "env" (include (printf "sysrisk.%s.env" $engine) $node | fromYaml) -}}
{{- $_ := set $node "files" (ternary (list "ca.pem" "cluster.pem" "cluster.key") (list "ray-token") (eq $engine "dask")) -}}
{{- include "sysrisk.pod" $node -}}
{{- end }}

{{/* The kernel accepts these connections, so they succeed however busy the process is. */}}
{{- define "sysrisk.probes" -}}
startupProbe:
  tcpSocket: {port: {{ . }}}
  periodSeconds: 3
  failureThreshold: 100
livenessProbe:
  tcpSocket: {port: {{ . }}}
  periodSeconds: 30
  timeoutSeconds: 10
  failureThreshold: 6
{{- end }}

{{/* Else, with newer builds of Python, one lost connection can end the others. Older images lack it. */}}
{{- define "sysrisk.dask.preload" -}}
def dask_setup(server):
    try: from sysrisk_dist.engines.tls_errors import isolate
    except ImportError: return
    isolate()
{{- end }}

{{- define "sysrisk.dask.env" -}}
DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
# Dask's web pages ask for no certificate.
DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: "[{{ if .backlog }}'sysrisk_dist.kube.backlog'{{ end }}]"
DASK_DISTRIBUTED__WORKER__HTTP__ROUTES: "[]"
{{- $preload := list (include "sysrisk.dask.preload" .) | toJson | quote }}
DASK_DISTRIBUTED__SCHEDULER__PRELOAD: {{ $preload }}
DASK_DISTRIBUTED__WORKER__PRELOAD: {{ $preload }}
DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
# Workers keep no blocks, so a paused one would have nothing to free and would never go on.
DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
{{- end }}

{{- define "sysrisk.dask.container" -}}
{{- $cores := include "sysrisk.cores" .own.resources -}}
command:
  - sh
  - -ec
  # Dask takes an IPv6 address in brackets only. Its web server takes none, but * is both families.
  - 'case $POD_IP in *:*) host="[$POD_IP]";; *) host=$POD_IP;; esac; exec "$@" --host="$host" --dashboard-address={{ if .backlog }}"*:8787"{{ else }}127.0.0.1:0{{ end }}'
  - sh
  - dask
  {{- if .head }}
  - scheduler
  - --port=8786
  {{- else }}
  - worker
  - {{ include "sysrisk.address" .root }}
  - --nworkers={{ $cores }}
  - --nthreads=1
  # A tenth is left for the supervising process.
  - --memory-limit={{ div (mul (include "sysrisk.bytes" .own.resources) 9) (mul $cores 10) }}
  - --nanny-port=9000{{ if ne $cores "1" }}:{{ add 8999 $cores }}{{ end }}
  - --local-directory=/tmp
  - --death-timeout=240
  - {{ print "--preload-nanny=" (include "sysrisk.dask.preload" .) | quote }}
  {{- end }}
  - --protocol=tls
  - --no-dashboard
  - --tls-ca-file=/secrets/ca.pem
  - --tls-cert=/secrets/cluster.pem
  - --tls-key=/secrets/cluster.key
{{ include "sysrisk.probes" (ternary 8786 9000 .head) }}
{{- end }}

{{- define "sysrisk.ray.env" -}}
RAY_AUTH_MODE: token
RAY_AUTH_TOKEN_PATH: /secrets/ray-token
RAY_USAGE_STATS_ENABLED: "0"
RAY_worker_niceness: "0"
{{- if .head }}
RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: "0"
# The head forks a process for each client, and gRPC's fork handlers often crash it.
GRPC_ENABLE_FORK_SUPPORT: "0"
{{- end }}
{{- end }}

{{- define "sysrisk.ray.container" -}}
{{- $bytes := include "sysrisk.bytes" .own.resources -}}
command:
  - sh
  - -ec
  # Without this file, Ray asks the cloud providers' metadata addresses at start-up.
  - 'echo "{}" >"$HOME/ray_bootstrap_config.yaml"; exec "$@"'
  - sh
  - ray
  - start
  {{- if .head }}
  - --head
  - --port=6379
  - --ray-client-server-port=10001
  - --include-dashboard=false
  - --num-cpus=0
  {{- else }}
  - --address={{ include "sysrisk.name" .root }}-scheduler:6379
  - --num-cpus={{ include "sysrisk.cores" .own.resources }}
  {{- end }}
  - --block
  - --node-ip-address=$(POD_IP)
  - --node-manager-port=6380
  # Ray's own range for workers includes the port of ray://.
  - --min-worker-port=11000
  - --max-worker-port=19999
  - --num-gpus=0
  - --memory={{ div (mul $bytes 3) 4 }}
  - --object-store-memory={{ div $bytes 4 }}
  - --disable-usage-stats
{{ include "sysrisk.probes" (ternary 10001 6380 .head) }}
{{- end }}
