# dask: a scheduler and workers. ray: a head and workers.
engine: dask
# A cluster that already runs, such as ray://HOST:10001. The chart then starts none.
address: ""

# Built from cluster/Dockerfile. One image serves every pod.
image:
  repository: sysrisk-dist
  tag: ""     # Default: the chart's appVersion.
  digest: ""  # sha256:..., which outranks the tag.
  pullPolicy: IfNotPresent
  pullSecrets: []  # Names of Secrets.

auth:
  # A Secret with the files of cluster/make-secrets.sh. Default: one is generated, and kept.
  existingSecret: ""

storage:
  kind: volume  # Or s3.
  volume:
    existingClaim: ""
    size: 20Gi
    storageClass: ""
    # With ReadWriteOnce, drivers run on the store's node. State it for an existing claim too.
    accessMode: ReadWriteOnce
  s3:
    url: ""  # s3://BUCKET/PATH
    endpoint: ""  # For servers other than AWS.
    region: us-east-1
    existingSecret: ""  # With AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.

# Dask's scheduler or Ray's head. It computes nothing.
scheduler:
  resources:
    requests: {cpu: 500m, memory: 2Gi}
    limits: {cpu: 2, memory: 2Gi}
  nodeSelector: {}
  tolerations: []

worker:
  replicas: 2
  # A pod runs one task per whole CPU of its limit, and at least one. They share its memory limit.
  # Where a limit is null, the request counts.
  resources:
    requests: {cpu: 500m, memory: 2Gi}
    limits: {cpu: 2, memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  autoscaling:  # By CPU use, so it needs the metrics server.
    enabled: false
    minReplicas: 1
    maxReplicas: 10
    targetCPUUtilizationPercentage: 70

# The pod of a submitted job. It holds the data, and writes the results.
driver:
  resources:
    requests: {cpu: 250m, memory: 2Gi}
    limits: {cpu: 2, memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  retries: 4  # After a failure. An eviction does not count.
  timeoutSeconds: 300  # How long it waits for the cluster, or for a worker.
  deadlineSeconds: 604800  # A job is stopped after this long.
  keepSeconds: 259200  # A finished Job and its log are deleted after this long. Results stay.

# The pod through which `submit` and `fetch` reach the storage.
store:
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {cpu: 1, memory: 1Gi}
  nodeSelector: {}
  tolerations: []

terminationGracePeriodSeconds: 60

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

networkPolicy:
  enabled: true
  # Further peers that may reach the scheduler, such as notebooks: NetworkPolicy `from` entries.
  clients: []
  # Where drivers and the store may connect, besides this release and DNS: NetworkPolicy `egress`
  # rules. Default: nowhere, but anywhere with S3 or `address`.
  egress: []

rbac:
  create: true
  # Who may submit: RoleBinding subjects, such as {kind: Group, name: analysts}.
  submitters: []
