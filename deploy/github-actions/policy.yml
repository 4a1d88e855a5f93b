# Copy this to .github/workflows/ in the repository that has plumbline.yml at its top. docs/deployment.md lists what it needs.
name: Policy

on: [pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  validate:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
        with:
          repository: ${{ vars.PLUMBLINE_REPOSITORY }}
          ref: ${{ vars.PLUMBLINE_REF }}
          path: source
          persist-credentials: false
      - uses: actions/setup-go@v5
        with:
          go-version-file: source/go.mod
          cache-dependency-path: source/go.sum
      - run: go build -C source -o ../plumbline ./cmd/plumbline
      - uses: actions/checkout@v4
        with: {path: policy, persist-credentials: false}
      - run: ./plumbline validate policy
      - uses: actions/upload-artifact@v4
        with: {name: plumbline, path: plumbline, retention-days: 7}

  plan:
    needs: validate
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # A pull request can edit this file. Only an environment with required reviewers keeps the token from its author.
    environment: plumbline-plan
    steps:
      - uses: actions/download-artifact@v4
        with: {name: plumbline}
      - uses: actions/checkout@v4
        with: {path: policy, persist-credentials: false}
      - name: Plan
        env:
          GH_TOKEN: ${{ secrets.PLUMBLINE_TOKEN }}
          PLUMBLINE_GITHUB_URL: ${{ github.server_url }}
          # The plan fails unless each secret that the policy names is set. It sends none, so any text will do.
          # PLUMBLINE_SECRET_NPM_TOKEN: unused
        # Status 2 says that there are changes, which is what a pull request is for.
        run: |
          chmod +x plumbline
          ./plumbline plan --policy policy --format markdown >>"$GITHUB_STEP_SUMMARY" || test $? = 2
