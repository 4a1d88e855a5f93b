# No image is published: build the Dockerfile, and push it where the cluster can pull it.
image:
  repository: plumbline
  tag: latest
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The address at which GitHub and browsers reach the server. The default is https:// and the ingress's host.
publicURL: ""

# A Secret whose keys become variables: PLUMBLINE_APP_ID, PLUMBLINE_PRIVATE_KEY, PLUMBLINE_WEBHOOK_SECRET and so on.
# On SQLite it may be left out: the log then has a link to the setup page.
existingSecret: ""

# Other settings, by their names without PLUMBLINE_, such as {SWEEP: 6h}.
settings: {}

policy:
  # At most one of these. With neither, the built-in starter only reports.
  repository: "" # OWNER/REPO[/DIR]
  existingConfigMap: "" # with the key plumbline.yml
  # A Secret with one key for each secret that the policy names. A new value needs no restart.
  existingSecret: ""

postgres:
  # A Secret with the postgres:// URL. Without one, the database is SQLite on a volume.
  existingSecret: ""
  key: url

# More than one needs PostgreSQL.
replicas: 1

# The volume for SQLite, which needs block storage and not a network file system. It outlives the release.
persistence:
  existingClaim: ""
  storageClass: ""
  size: 5Gi

ingress:
  host: "" # none is made without it
  className: ""
  annotations: {}
  tlsSecret: ""

# For the Prometheus Operator.
serviceMonitor:
  enabled: false
  labels: {}
  # Set this if existingSecret has PLUMBLINE_METRICS_TOKEN.
  useToken: false

resources:
  requests: {cpu: 50m, memory: 128Mi}
  limits: {memory: 1Gi}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
