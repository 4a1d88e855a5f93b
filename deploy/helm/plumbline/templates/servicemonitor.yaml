{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "plumbline.metadata" . | nindent 2 }}
    {{- range $name, $value := .Values.serviceMonitor.labels }}
    {{ $name }}: {{ quote $value }}
    {{- end }}
spec:
  # This names the job "plumbline", as the alert rules expect.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "plumbline.selector" . | nindent 6 }}
  endpoints:
    - port: http
      {{- if .Values.serviceMonitor.useToken }}
      authorization:
        credentials: {name: {{ required "serviceMonitor.useToken needs existingSecret" .Values.existingSecret | quote }}, key: PLUMBLINE_METRICS_TOKEN}
      {{- end }}
{{- end }}
