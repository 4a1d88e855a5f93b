# Runs `plumbline selftest` against a real scratch org. It has never been run. docs/selftest.md lists what it needs.
name: Selftest

on:
  workflow_dispatch:
    inputs:
      org: {description: The scratch org, required: true, type: string}
      repo: {description: Its scratch repository, required: true, type: string}

permissions:
  contents: read

# Two runs in one org would undo each other's changes.
concurrency: selftest-${{ inputs.org }}

jobs:
  selftest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    environment: selftest
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - uses: actions/setup-go@v5
        with: {go-version-file: go.mod}
      - run: go build ./cmd/plumbline
      - name: Selftest
        env:
          PLUMBLINE_APP_ID: ${{ vars.PLUMBLINE_APP_ID }}
          PLUMBLINE_PRIVATE_KEY: ${{ secrets.PLUMBLINE_PRIVATE_KEY }}
          ORG: ${{ inputs.org }}
          REPO: ${{ inputs.repo }}
        # With exec, the signal of a cancelled run reaches Plumbline, which then starts to put things back.
        run: exec ./plumbline selftest --org "$ORG" --repo "$REPO" --yes --record recording.jsonl
      - uses: actions/upload-artifact@v4
        if: always()
        with: {name: recording, path: recording.jsonl, retention-days: 30}
