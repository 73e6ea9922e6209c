# Written by deploy/strimzi/generate.py. Change its options, not this file.
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-worker"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.internal", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.admin", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.control", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.quotes", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.orders", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.executions", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.journal", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.snapshots", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.schemas", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.triggers", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.commands", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.rejects", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read, Write]
      - resource: { type: topic, name: "riskfuse.dead-letters", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.blocks", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.usage", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.routes", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.settings", patternType: literal }
        operations: [Write]
      - resource: { type: group, name: "riskfuse.workers", patternType: literal }
        operations: [Read]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
      - resource: { type: transactionalId, name: "riskfuse.task-", patternType: prefix }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.", patternType: prefix }
        operations: [DescribeConfigs]
      - resource: { type: topic, name: "riskfuse.holds", patternType: literal }
        operations: [Write]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-gateway"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.commands", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.rejects", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.blocks", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.routes", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.schemas", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.quotes", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.orders", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.executions", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.control", patternType: literal }
        operations: [Write]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
      - resource: { type: topic, name: "riskfuse.holds", patternType: literal }
        operations: [Read]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-help-desk"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.routes", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.settings", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.schemas", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.admin", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.control", patternType: literal }
        operations: [Write]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-surveillance"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.triggers", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.commands", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.usage", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.routes", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.settings", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.schemas", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.console", patternType: prefix }
        operations: [Read, Write, Create, Delete]
      - resource: { type: topic, name: "riskfuse.control", patternType: literal }
        operations: [Write]
      - resource: { type: group, name: "riskfuse.console", patternType: prefix }
        operations: [Read, Delete]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
      - resource: { type: topic, name: "riskfuse.blocks", patternType: literal }
        operations: [Read]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-auditor"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.journal", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.triggers", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.commands", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.rejects", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.snapshots", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.blocks", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.settings", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.dead-letters", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.schemas", patternType: literal }
        operations: [Read]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
      - resource: { type: topic, name: "riskfuse.holds", patternType: literal }
        operations: [Read]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-archiver"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.journal", patternType: literal }
        operations: [Read, Delete]
      - resource: { type: topic, name: "riskfuse.triggers", patternType: literal }
        operations: [Read, Delete]
      - resource: { type: topic, name: "riskfuse.commands", patternType: literal }
        operations: [Read, Delete]
      - resource: { type: topic, name: "riskfuse.rejects", patternType: literal }
        operations: [Read, Delete]
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read, Delete]
      - resource: { type: topic, name: "riskfuse.snapshots", patternType: literal }
        operations: [Read, Delete]
      - resource: { type: topic, name: "riskfuse.blocks", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.settings", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.internal", patternType: literal }
        operations: [Delete]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-operator"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.", patternType: prefix }
        operations: [Create, Describe, DescribeConfigs]
      - resource: { type: group, name: "riskfuse.workers", patternType: literal }
        operations: [Describe]
      - resource: { type: cluster }
        operations: [DescribeConfigs]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
      - resource: { type: transactionalId, name: "*", patternType: literal }
        operations: [Describe]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: "riskfuse-console"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  authentication:
    type: scram-sha-512
  authorization:
    type: simple
    acls:
      - resource: { type: topic, name: "riskfuse.triggers", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.commands", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.notices", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.heartbeats", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.usage", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.routes", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.settings", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.schemas", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.console", patternType: prefix }
        operations: [Read, Write, Create, Delete]
      - resource: { type: topic, name: "riskfuse.control", patternType: literal }
        operations: [Write]
      - resource: { type: group, name: "riskfuse.console", patternType: prefix }
        operations: [Read, Delete]
      - resource: { type: group, name: "riskfuse.readers", patternType: literal }
        operations: [Describe]
      - resource: { type: topic, name: "riskfuse.blocks", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.admin", patternType: literal }
        operations: [Write]
      - resource: { type: topic, name: "riskfuse.journal", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.rejects", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.snapshots", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.dead-letters", patternType: literal }
        operations: [Read]
      - resource: { type: topic, name: "riskfuse.holds", patternType: literal }
        operations: [Read]
