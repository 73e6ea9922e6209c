# The chart makes no Secret, and takes no secret as a value: it names Secrets that you or Strimzi made.

image:
  repository: "" # required: where you pushed the image of deploy/Dockerfile
  tag: "" # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: [] # names

kafka:
  bootstrap: "" # required: HOST:PORT, or several with commas
  prefix: riskfuse
  tls: true
  caSecret: "" # its ca.crt signs the brokers' certificates; default: the system's authorities
  # scram-sha-512 or scram-sha-256: each kafkaSecret below has `password`.
  # tls: each has `user.crt` and `user.key`. none: they are not used.
  authentication: scram-sha-512
  properties: {} # any more of librdkafka's, such as client.rack

logFormat: json
listenHost: 0.0.0.0 # "::" in an IPv6 cluster

worker:
  replicas: 2
  kafkaSecret: "" # default: PREFIX-worker, as deploy/strimzi names it
  kafkaUser: "" # default: the Secret's name
  strategy: RollingUpdate # Recreate, for an upgrade across a rules version
  extraArgs: []
  extraEnv: [] # such as RISKFUSE_REGISTRY
  # Deciding takes one core and Kafka's client some of another. A lower CPU limit would throttle commands.
  resources:
    requests: { cpu: "1", memory: 2Gi }
    limits: { cpu: "2", memory: 2Gi }
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

console:
  enabled: true
  replicas: 1
  kafkaSecret: "" # default: PREFIX-console. With PREFIX-surveillance it cannot act as the Help Desk
  kafkaUser: ""
  usersSecret: riskfuse-console-users # its users.toml has the entries of `riskfuse console-user`
  tlsSecret: "" # tls.crt and tls.key; without it, tokens cross the cluster's network in the clear
  allowHosts: [] # the names that an Ingress gives it; the Service's own are always allowed
  extraArgs: []
  extraEnv: []
  resources:
    requests: { cpu: 250m, memory: 1Gi }
    limits: { cpu: "1", memory: 1Gi }
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

# Runs `riskfuse init` before each install and upgrade. Leave it off if Strimzi makes the topics.
init:
  enabled: false
  partitions: 4
  kafkaSecret: "" # default: PREFIX-operator
  kafkaUser: ""
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { cpu: "1", memory: 256Mi }

# For the Prometheus Operator.
monitoring:
  podMonitor: false
  rules: "" # --set-file monitoring.rules=deploy/monitoring/alerts.yml
  labels: {} # by which your Prometheus selects the two
