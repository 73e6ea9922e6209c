# Written by deploy/strimzi/generate.py. Change its options, not this file.
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.internal"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.internal"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    message.timestamp.type: "LogAppendTime"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.admin"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.admin"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    message.timestamp.type: "LogAppendTime"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.control"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.control"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    message.timestamp.type: "LogAppendTime"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.quotes"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.quotes"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    message.timestamp.type: "LogAppendTime"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.orders"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.orders"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    message.timestamp.type: "LogAppendTime"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.executions"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.executions"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    message.timestamp.type: "LogAppendTime"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.triggers"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.triggers"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.commands"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.commands"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.rejects"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.rejects"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.notices"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.notices"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.dead-letters"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.dead-letters"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.journal"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.journal"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.holds"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.holds"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.snapshots"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.snapshots"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "604800000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.blocks"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.blocks"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "compact"
    max.message.bytes: "16777216"
    min.compaction.lag.ms: "600000"
    min.insync.replicas: "2"
    segment.ms: "3600000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.heartbeats"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.heartbeats"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "compact"
    max.message.bytes: "16777216"
    min.compaction.lag.ms: "600000"
    min.insync.replicas: "2"
    segment.ms: "3600000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.usage"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.usage"
  partitions: 4
  replicas: 3
  config:
    cleanup.policy: "compact"
    max.message.bytes: "16777216"
    min.compaction.lag.ms: "600000"
    min.insync.replicas: "2"
    segment.ms: "3600000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.routes"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.routes"
  partitions: 1
  replicas: 3
  config:
    cleanup.policy: "compact"
    max.message.bytes: "16777216"
    min.compaction.lag.ms: "600000"
    min.insync.replicas: "2"
    segment.ms: "3600000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.schemas"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.schemas"
  partitions: 1
  replicas: 3
  config:
    cleanup.policy: "compact"
    max.message.bytes: "16777216"
    min.compaction.lag.ms: "600000"
    min.insync.replicas: "2"
    segment.ms: "3600000"
    unclean.leader.election.enable: "false"
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: "riskfuse.settings"
  labels:
    strimzi.io/cluster: "kafka"
spec:
  topicName: "riskfuse.settings"
  partitions: 1
  replicas: 3
  config:
    cleanup.policy: "delete"
    max.message.bytes: "16777216"
    min.insync.replicas: "2"
    retention.bytes: "-1"
    retention.ms: "-1"
    unclean.leader.election.enable: "false"
