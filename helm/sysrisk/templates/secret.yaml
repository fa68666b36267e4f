{{- if not (or .Values.address .Values.auth.existingSecret) }}
{{- $kept := lookup "v1" "Secret" .Release.Namespace (include "sysrisk.secret" .) }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "sysrisk.metadata" (list . .Values.engine) | nindent 2 }}
type: Opaque
data:
  {{- if $kept.data }}
  {{- toYaml $kept.data | nindent 2 }}
  {{- else if eq .Values.engine "ray" }}
  ray-token: {{ randAlphaNum 64 | b64enc }}
  {{- else }}
  {{- /* The authority's key is thrown away, so nobody can sign another certificate. */}}
  {{- $authority := genCAWithKey (printf "sysrisk authority %s" (randAlphaNum 8)) 3650 (genPrivateKey "ecdsa") }}
  ca.pem: {{ b64enc $authority.Cert }}
  {{- range list "cluster" "client" }}
  {{- $signed := genSignedCertWithKey . nil nil 3650 $authority (genPrivateKey "ecdsa") }}
  {{ . }}.pem: {{ b64enc $signed.Cert }}
  {{ . }}.key: {{ b64enc $signed.Key }}
  {{- end }}
  {{- end }}
{{- end }}
