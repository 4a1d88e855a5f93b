# An example: three replicas on PostgreSQL, behind an ingress.
replicas: 3
existingSecret: plumbline-app
postgres: {existingSecret: plumbline-postgres}
policy: {repository: acme/policy, existingSecret: plumbline-registries}
settings: {SWEEP: 6h}
ingress: {host: plumbline.acme.example, tlsSecret: plumbline-tls}
serviceMonitor: {enabled: true, useToken: true, labels: {release: prometheus}}
