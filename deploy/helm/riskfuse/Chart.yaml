apiVersion: v2
name: riskfuse
description: The workers and the console of riskfuse, on a Kafka cluster that you already have
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
