{{- if .Values.console.enabled }}
{{- $console := list . "console" }}
{{- $name := include "riskfuse.name" $console }}
{{- $args := list "console" "--host" .Values.listenHost "--port" "8080" "--credentials" "/etc/riskfuse/users/users.toml" }}
{{- $service := printf "%s.%s" $name .Release.Namespace }}
{{- range concat (list $name $service (printf "%s.svc" $service) (printf "%s.svc.cluster.local" $service)) .Values.console.allowHosts }}
{{- $args = concat $args (list "--allow-host" .) }}
{{- end }}
{{- if .Values.console.tlsSecret }}
{{- $args = concat $args (list "--tls-cert" "/etc/riskfuse/tls/tls.crt" "--tls-key" "/etc/riskfuse/tls/tls.key") }}
{{- end }}
{{- $scheme := empty .Values.console.tlsSecret | ternary "HTTP" "HTTPS" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "riskfuse.metadata" $console | nindent 2 }}
spec:
  {{- include "riskfuse.replicas" $console | nindent 2 }}
      containers:
        - {{ include "riskfuse.container" $console | indent 10 | trim }}
          args: {{ concat $args .Values.console.extraArgs | toJson }}
          ports:
            - name: web
              containerPort: 8080
          startupProbe:
            httpGet: { path: /livez, port: web, scheme: {{ $scheme }} }
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /livez, port: web, scheme: {{ $scheme }} }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: web, scheme: {{ $scheme }} }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  {{- include "riskfuse.metadata" $console | nindent 2 }}
spec:
  selector:
    {{- include "riskfuse.selector" $console | nindent 4 }}
  ports:
    - name: {{ lower $scheme }}
      port: 8080
      targetPort: web
{{- end }}
