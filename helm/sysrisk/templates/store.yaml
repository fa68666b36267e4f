{{- /* Staged files outlive the longest job by an hour at least. */}}
{{- $command := list "python" "-m" "sysrisk_dist.kube.store" "sweep" (add .Values.driver.deadlineSeconds 3600 | toString) }}
# A StatefulSet's pod has a fixed name, so the Role can allow exec into this pod alone.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "sysrisk.metadata" (list . "store") | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "sysrisk.name" . }}-store
  podManagementPolicy: Parallel  # An upgrade then replaces a pod that never became ready.
  selector:
    matchLabels:
      {{- include "sysrisk.labels" (list . "store") | nindent 6 }}
  template:
    {{- include "sysrisk.pod" (dict "root" . "component" "store" "own" .Values.store "container" (printf "command: %s" (toJson $command)) "storage" true) | nindent 4 }}
{{- with .Values.storage.volume }}
{{- if and (eq $.Values.storage.kind "volume") (not .existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "sysrisk.metadata" (list $ "data") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep  # Results outlive the release.
spec:
  accessModes: [{{ .accessMode }}]
  {{- with .storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ toJson .size }}}
{{- end }}
{{- end }}
