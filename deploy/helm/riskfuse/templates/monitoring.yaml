{{- $worker := list . "worker" }}
{{- $metadata := mergeOverwrite (include "riskfuse.metadata" $worker | fromYaml) (dict "labels" .Values.monitoring.labels) }}
{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "riskfuse.selector" $worker | nindent 6 }}
  podMetricsEndpoints:
    - port: monitor
      interval: 5s
{{- end }}
{{- with .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  {{- . | trim | nindent 2 }}
{{- end }}
