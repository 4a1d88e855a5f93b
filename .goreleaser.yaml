version: 2
project_name: plumbline

env: [CGO_ENABLED=0]

before:
  hooks:
    - go build -trimpath -ldflags "-s -w" -o completions/generator ./cmd/plumbline
    - sh -ec 'for shell in bash zsh fish; do completions/generator completion $shell > completions/plumbline.$shell; done'

builds:
  - main: ./cmd/plumbline
    # .ci/deploy.sh replaces this line, to build for its own machine alone.
    targets: [linux_amd64, linux_arm64, darwin_amd64, darwin_arm64]
    flags: [-trimpath]
    ldflags: ["-s -w -X main.version={{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"

archives:
  - formats: [tar.gz]
    files: [LICENSE, README.md, docs, examples, deploy, completions/plumbline.*]

checksum:
  name_template: checksums.txt

release:
  github: {owner: plumbline-app, name: plumbline}
  draft: true
