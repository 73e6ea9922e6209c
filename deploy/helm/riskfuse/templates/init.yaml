{{- if .Values.init.enabled }}
{{- $init := list . "init" -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "riskfuse.metadata" $init | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 3
  template:
    metadata:
      labels:
        {{- include "riskfuse.selector" $init | nindent 8 }}
    spec:
      restartPolicy: Never
      {{- include "riskfuse.pod" $init | nindent 6 }}
      containers:
        - {{ include "riskfuse.container" $init | indent 10 | trim }}
          args: [init, --partitions, {{ quote .Values.init.partitions }}]
{{- end }}
