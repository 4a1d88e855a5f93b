{{- $postgres := .Values.postgres.existingSecret }}
{{- if and (gt (int .Values.replicas) 1) (not $postgres) }}
  {{- fail "more than one replica needs PostgreSQL: set postgres.existingSecret" }}
{{- end }}
{{- if and $postgres (not .Values.existingSecret) }}
  {{- fail "on PostgreSQL no volume keeps the App's credentials: set existingSecret" }}
{{- end }}
{{- if and .Values.policy.repository .Values.policy.existingConfigMap }}
  {{- fail "set policy.repository or policy.existingConfigMap, not both" }}
{{- end }}
{{- if kindIs "float64" .Values.image.tag }}
  {{- fail "put quotes around image.tag: as a number, 1.10 is another tag" }}
{{- end }}
{{- $settings := deepCopy .Values.settings }}
{{- with .Values.publicURL | default (and .Values.ingress.host (print "https://" .Values.ingress.host)) }}
  {{- $_ := set $settings "PUBLIC_URL" . }}
{{- end }}
{{- with .Values.policy.repository }}{{ $_ := set $settings "POLICY" (print "github:" .) }}{{ end }}
{{- if .Values.policy.existingConfigMap }}{{ $_ := set $settings "POLICY" "/etc/plumbline/policy" }}{{ end }}
{{- if .Values.policy.existingSecret }}{{ $_ := set $settings "SECRETS_DIR" "/etc/plumbline/secrets" }}{{ end }}
{{- $_ := set $settings "LISTEN" ":8080" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "plumbline.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    {{- if $postgres }}
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- else }}
    # A SQLite file takes one server at a time.
    type: Recreate
    {{- end }}
  selector:
    matchLabels:
      {{- include "plumbline.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "plumbline.selector" . | nindent 8 }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      automountServiceAccountToken: false
      # Links would add variables such as PLUMBLINE_PORT among the settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext: {{ toJson .Values.podSecurityContext }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      containers:
        - name: plumbline
          image: {{ print .Values.image.repository ":" .Values.image.tag | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          ports: [{name: http, containerPort: 8080}]
          {{- with .Values.existingSecret }}
          envFrom: [{secretRef: {name: {{ quote . }}}}]
          {{- end }}
          env:
            {{- range $name, $value := $settings }}
            - {name: PLUMBLINE_{{ $name }}, value: {{ include "plumbline.text" $value }}}
            {{- end }}
            {{- if $postgres }}
            - name: PLUMBLINE_DATABASE
              valueFrom: {secretKeyRef: {name: {{ quote $postgres }}, key: {{ quote .Values.postgres.key }}}}
            {{- end }}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 150}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 5}
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            {{- if .Values.policy.existingConfigMap }}
            - {name: policy, mountPath: /etc/plumbline/policy, readOnly: true}
            {{- end }}
            {{- if .Values.policy.existingSecret }}
            - {name: secrets, mountPath: /etc/plumbline/secrets, readOnly: true}
            {{- end }}
      volumes:
        - name: data
          {{- if $postgres }}
          emptyDir: {}
          {{- else }}
          persistentVolumeClaim: {claimName: {{ .Values.persistence.existingClaim | default (include "plumbline.name" .) | quote }}}
          {{- end }}
        - {name: tmp, emptyDir: {}}
        {{- with .Values.policy.existingConfigMap }}
        - {name: policy, configMap: {name: {{ quote . }}}}
        {{- end }}
        {{- with .Values.policy.existingSecret }}
        - {name: secrets, secret: {secretName: {{ quote . }}}}
        {{- end }}
