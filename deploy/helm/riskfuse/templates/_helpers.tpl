{{- /* Those that are about one component take (list $ "worker"), or "console" or "init". */ -}}

{{- define "riskfuse.name" -}}
{{- $release := (first .).Release.Name -}}
{{- printf "%s-%s" (ternary $release (printf "%s-riskfuse" $release) (contains "riskfuse" $release) | trunc 55 | trimSuffix "-") (last .) -}}
{{- end -}}

{{- define "riskfuse.selector" -}}
app.kubernetes.io/name: riskfuse
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "riskfuse.metadata" -}}
name: {{ include "riskfuse.name" . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "riskfuse.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end -}}

{{- define "riskfuse.kafkaSecret" -}}
{{- $values := (first .).Values -}}
{{- $role := get (dict "worker" "worker" "console" "console" "init" "operator") (last .) -}}
{{- (get $values (last .)).kafkaSecret | default (printf "%s-%s" ($values.kafka.prefix | lower | replace "_" "-") $role) -}}
{{- end -}}

{{- /* librdkafka's properties. A secret is a mounted file, so it shows in no pod's description. */ -}}
{{- define "riskfuse.properties" -}}
{{- $kafka := (first .).Values.kafka -}}
{{- $scram := hasPrefix "scram" $kafka.authentication -}}
{{- if and (not $kafka.tls) (or $kafka.caSecret (eq $kafka.authentication "tls")) -}}
{{- fail "kafka.tls must be true for kafka.caSecret, and for kafka.authentication=tls" -}}
{{- end -}}
security.protocol: {{ ternary "sasl_" "" $scram }}{{ ternary "ssl" "plaintext" $kafka.tls }}
{{- if $kafka.caSecret }}
ssl.ca.location: /etc/riskfuse/ca/ca.crt
{{- else if $kafka.tls }}
ssl.ca.location: /etc/ssl/certs/ca-certificates.crt
{{- end }}
{{- if $scram }}
sasl.mechanism: {{ upper $kafka.authentication }}
sasl.username: {{ (get (first .).Values (last .)).kafkaUser | default (include "riskfuse.kafkaSecret" .) | quote }}
sasl.password: ${file:/etc/riskfuse/kafka/password}
{{- else if eq $kafka.authentication "tls" }}
ssl.certificate.location: /etc/riskfuse/kafka/user.crt
ssl.key.location: /etc/riskfuse/kafka/user.key
{{- end }}
{{- end -}}

{{- /* The Secrets to mount, by their folders under /etc/riskfuse. */ -}}
{{- define "riskfuse.secrets" -}}
{{- $values := (first .).Values -}}
{{- with $values.kafka.caSecret }}
ca: {{ quote . }}
{{- end }}
{{- if ne $values.kafka.authentication "none" }}
kafka: {{ include "riskfuse.kafkaSecret" . | quote }}
{{- end }}
{{- if eq (last .) "console" }}
users: {{ quote $values.console.usersSecret }}
{{- with $values.console.tlsSecret }}
tls: {{ quote . }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "riskfuse.container" -}}
{{- $values := (first .).Values -}}
{{- $own := get $values (last .) -}}
name: {{ last . }}
image: "{{ required "image.repository is required: build deploy/Dockerfile and push it" $values.image.repository }}:{{ $values.image.tag | default (first .).Chart.AppVersion }}"
imagePullPolicy: {{ $values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
resources:
  {{- toYaml $own.resources | nindent 2 }}
env:
  - name: RISKFUSE_BOOTSTRAP
    value: {{ required "kafka.bootstrap is required" $values.kafka.bootstrap | quote }}
  - name: RISKFUSE_PREFIX
    value: {{ quote $values.kafka.prefix }}
  - name: RISKFUSE_LOG_FORMAT
    value: {{ $values.logFormat }}
  {{- range $key, $value := mergeOverwrite (include "riskfuse.properties" . | fromYaml) $values.kafka.properties }}
  - name: {{ printf "RISKFUSE_X_%s" ($key | upper | replace "." "_") | quote }}
    value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
  {{- end }}
  {{- with $own.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with include "riskfuse.secrets" . | fromYaml }}
volumeMounts:
  {{- range $folder, $_ := . }}
  - name: {{ $folder }}
    mountPath: /etc/riskfuse/{{ $folder }}
    readOnly: true
  {{- end }}
{{- end }}
{{- end -}}

{{- define "riskfuse.pod" -}}
{{- $values := (first .).Values -}}
automountServiceAccountToken: false
{{- /* A Service named riskfuse-x-… would otherwise become RISKFUSE_X_… variables. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile:
    type: RuntimeDefault
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key, $value := pick (get $values (last .)) "priorityClassName" "nodeSelector" "tolerations" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- with include "riskfuse.secrets" . | fromYaml }}
volumes:
  {{- range $folder, $secret := . }}
  - name: {{ $folder }}
    secret:
      secretName: {{ quote $secret }}
      defaultMode: 288 # 0440
  {{- end }}
{{- end }}
{{- end -}}

{{- /* What the two Deployments share, down to the pod's containers. */ -}}
{{- define "riskfuse.replicas" -}}
{{- $own := get (first .).Values (last .) -}}
replicas: {{ $own.replicas }}
selector:
  matchLabels:
    {{- include "riskfuse.selector" . | nindent 4 }}
template:
  metadata:
    labels:
      {{- include "riskfuse.selector" . | nindent 6 }}
    {{- with $own.podAnnotations }}
    annotations: {{ toJson . }}
    {{- end }}
  spec:
    {{- include "riskfuse.pod" . | nindent 4 }}
    topologySpreadConstraints:
      {{- range $key := list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
      - topologyKey: {{ $key }}
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            {{- include "riskfuse.selector" $ | nindent 12 }}
      {{- end }}
{{- end -}}
