apiVersion: v2
name: plumbline
description: Keeps every GitHub organization that installs it in line with one policy
type: application
version: 0.1.0
kubeVersion: ">=1.23.0-0"
