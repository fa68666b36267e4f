apiVersion: batch/v1
kind: Job
metadata:
  {{- include "sysrisk.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  backoffLimit: 0
  activeDeadlineSeconds: {{ add .Values.driver.timeoutSeconds 600 }}
  ttlSecondsAfterFinished: 3600
  template:
    {{- include "sysrisk.driver" (list . (list "python" "-m" "sysrisk_dist.kube.selftest")) | nindent 4 }}
