# One control of each kind. Every tenth repository has the tier production.
version: 1
mode: enforce
orgs: [acme]
limits: {max_changes: 100000}
organization: {default_repository_permission: none}
members: {owners: [octocat], members: [dana]}
teams: [{name: release, members: [dana]}]
actions: {default_workflow_permissions: read}
properties: [{name: tier, value_type: string}]
rulesets:
  - {name: main, level: org, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}
  - name: releases
    level: repo
    repos: {properties: {tier: production}}
    conditions: {ref_name: {include: ["refs/heads/release/*"]}}
    rules: [{type: non_fast_forward}]
classic_protection: {}
oidc: {include_claim_keys: [repo, context, job_workflow_ref]}
registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]
repositories: [{name: services, topics: [service], settings: {allow_merge_commit: false}}]
code_security: [{name: baseline, dependabot_alerts: enabled, repos: {properties: {tier: production}}}]
labels: [{name: standard, labels: [{name: security, color: "000000"}]}]
deploy_keys: [{name: read-only, allow: read}]
access: [{name: production, repos: {properties: {tier: production}}, teams: {release: write}}]
autolinks: [{name: jira, key_prefix: JIRA-, url_template: "https://jira.acme.example/browse/JIRA-<num>"}]
environments: [{name: production, repos: {properties: {tier: production}}, reviewers: ["team:release"], branches: [main]}]
variables:
  - {name: REGION, value: eu-west-1}
  - {name: STAGE, value: live, environment: production, repos: {properties: {tier: production}}}
secrets:
  - {name: NPM_TOKEN, secret: NPM}
  - {name: DEPLOY_KEY, secret: NPM, environment: production, repos: {properties: {tier: production}}}
webhooks: [{name: siem, url: "https://siem.acme.example/github", events: [push]}]
files: [{name: readme, path: README.md}]
apps: {allow: ["*"]}
credentials: {deny_scopes: ["admin:org"]}
tokens: {max_lifetime: 90d}
attestations: {}
checks: [{name: named, expr: 'repo.name != ""', message: Name it.}]
unmanaged:
  {rulesets: report, registries: report, teams: report, environments: report, variables: report, secrets: report, webhooks: report}
