# One control of each kind. pinned.txt has what was stored of them when this format was released.
version: 1
mode: enforce
orgs: [acme]
organization: {default_repository_permission: none, members_can_fork_private_repositories: true}
actions: {patterns_allowed: ["acme/*"], default_workflow_permissions: read, can_approve_pull_request_reviews: false}
properties: [{name: tier, value_type: single_select, allowed_values: [critical, normal]}]
rulesets:
  - name: main
    repos: {include: ["svc-*"], exclude: [svc-old]}
    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
    bypass_actors: [{team: platform}]
    rules: [{type: deletion}, {type: pull_request, parameters: {required_approving_review_count: 2}}]
  - name: own
    level: repo
    repos: {topics: [prod]}
    conditions: {ref_name: {include: ["~ALL"]}}
    rules: [{type: non_fast_forward}]
  - name: private
    repos: {visibility: [private]}
    conditions: {ref_name: {include: ["~ALL"]}}
    rules: [{type: required_signatures}]
unmanaged: {rulesets: delete, registries: delete, teams: delete, environments: delete, variables: delete, secrets: delete, webhooks: delete}
oidc: {include_claim_keys: [repo, context, job_workflow_ref], repos: {include: ["svc-*"]}}
registries:
  - {name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM, visibility: selected, repos: {topics: [prod]}}
repositories:
  - {name: tidy, repos: {include: ["svc-*"]}, settings: {delete_branch_on_merge: true, vulnerability_alerts: true}}
  - {name: owned, properties: {owner: payments}}
  - {name: tagged, topics: [service], settings: {immutable_releases: true}}
code_security: [{name: baseline, dependabot_alerts: enabled, default_for_new_repos: all, repos: {include: ["svc-*"]}}]
labels: [{name: standard, labels: [{name: bug, color: d73a4a, description: Broken, was: [defect]}], others: delete}]
deploy_keys: [{name: read-only, mode: enforce, allow: read, max_unused: 180d}]
access: [{name: production, teams: {platform: maintain}, users: {contractor: deployer}, others: {outside: none}}]
members: {mode: enforce, owners: [olive], members: [dana, nina]}
teams: [{name: build, description: Runs the build., parent: platform, maintainers: [dana], members: [olive], roles: [security_manager]}]
autolinks: [{name: jira, key_prefix: JIRA-, url_template: "https://jira.acme.example/browse/JIRA-<num>"}]
environments:
  - {name: production, reviewers: ["team:platform"], can_admins_bypass: false, branches: [main], tags: ["v*"]}
  - {name: staging, reviewers: ["team:platform"], prevent_self_review: true, wait_timer: 5}
variables:
  - {name: REGION, value: eu-west-1, repos: {topics: [prod]}}
  - {name: region-here, as: REGION, value: us-east-1, level: repo}
  - {name: STAGE, value: live, environment: by-hand}
secrets:
  - {name: SONAR_TOKEN, secret: SONAR, repos: {topics: [prod]}}
  - {name: NPM_TOKEN, secret: NPM, for: dependabot}
  - {name: DEPLOY_KEY, secret: DEPLOY, level: repo, repos: {include: ["svc-*"]}}
  - {name: FEED_TOKEN, secret: FEED, level: repo, for: dependabot}
  - {name: LIVE_KEY, secret: DEPLOY, environment: by-hand}
webhooks:
  - {name: siem, url: "https://siem.acme.example/github", secret: SIEM_HOOK, events: [push], content_type: json}
  - {name: ci, url: "https://ci.acme.example/hook", events: [push, pull_request], level: repo}
files:
  - {name: codeowners, path: .github/CODEOWNERS, source: CODEOWNERS.txt}
  - {name: scan, path: .github/workflows/scan.yml, source: scan.yml, when: different}
apps: {allow: ["*"]}
credentials: {mode: enforce, deny_scopes: ["admin:org"]}
tokens: {mode: enforce, max_lifetime: 90d, deny_permissions: {administration: write}}
attestations: {repos: {include: ["svc-*"]}}
checks: [{name: named, each: repository, expr: 'repo.name != ""', message: Name it.}]
classic_protection: {mode: enforce, repos: {include: ["svc-*"]}}
