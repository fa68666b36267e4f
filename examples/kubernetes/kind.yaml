# Values for a cluster on a laptop. See cluster/kind.md.
image:
  pullPolicy: Never  # `kind load` has put it on the node.
storage:
  volume: {size: 2Gi}
scheduler:
  resources:
    requests: {cpu: 100m, memory: 512Mi}
worker:
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {cpu: 500m, memory: 1536Mi}
driver:
  resources:
    requests: {cpu: 100m, memory: 512Mi}
