{{- define "plumbline.name" -}}
{{- ternary .Release.Name (printf "%s-plumbline" .Release.Name) (contains "plumbline" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "plumbline.selector" -}}
app.kubernetes.io/name: plumbline
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "plumbline.metadata" -}}
name: {{ include "plumbline.name" . }}
labels:
  {{- include "plumbline.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* Helm reads a large number as a float, which would print as 1.234567e+06. */}}
{{- define "plumbline.text" -}}
{{- if kindIs "float64" . }}{{ int64 . | quote }}{{ else }}{{ quote . }}{{ end -}}
{{- end -}}
