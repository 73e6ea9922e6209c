{{- $worker := list . "worker" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "riskfuse.metadata" $worker | nindent 2 }}
spec:
  strategy:
    type: {{ .Values.worker.strategy }}
    {{- if eq .Values.worker.strategy "RollingUpdate" }}
    # An old worker goes only once a new one is ready, so a release that cannot start takes none away.
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
    {{- end }}
  minReadySeconds: 10
  {{- include "riskfuse.replicas" $worker | nindent 2 }}
      terminationGracePeriodSeconds: 30 # a hand-over may take 20 s
      containers:
        - {{ include "riskfuse.container" $worker | indent 10 | trim }}
          {{- $host := ternary (printf "[%s]" .Values.listenHost) .Values.listenHost (contains ":" .Values.listenHost) }}
          args: {{ concat (list "worker" "--monitor" (printf "%s:9464" $host)) .Values.worker.extraArgs | toJson }}
          ports:
            - name: monitor
              containerPort: 9464
          startupProbe:
            httpGet: { path: /livez, port: monitor }
            periodSeconds: 1
            failureThreshold: 60
          # Taking a large snapshot can delay an answer by seconds.
          livenessProbe:
            httpGet: { path: /livez, port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: { path: /readyz, port: monitor }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 2
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "riskfuse.metadata" $worker | nindent 2 }}
spec:
  # A lone worker has nobody to hand over to, so it holds up a drain until you add a second.
  minAvailable: {{ max 1 (sub .Values.worker.replicas 1) }}
  selector:
    matchLabels:
      {{- include "riskfuse.selector" $worker | nindent 6 }}
