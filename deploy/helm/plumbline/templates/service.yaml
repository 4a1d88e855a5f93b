apiVersion: v1
kind: Service
metadata:
  {{- include "plumbline.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "plumbline.selector" . | nindent 4 }}
  ports: [{name: http, port: 80, targetPort: http}]
