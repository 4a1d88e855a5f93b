# A baseline for Plumbline. What it does not mention is left alone.
#
#   plumbline validate    checks this file, offline
#   plumbline plan        shows what it would change
#   plumbline schema      prints a JSON Schema, for completion in an editor
version: 1

# report only reads. When the plan looks right, go on to manual (writes on `plumbline apply`), then to enforce (also
# repairs drift by itself). Each control can have a mode of its own, so you can take them one at a time.
mode: report

# Anyone can register a login that fits a glob, so name your organizations in full.
orgs: [your-org]

# Who approves waivers and releases held changes. By default, each organization's owners.
# admins: ["team:your-org/security"]

limits:
  # These wait for `apply` even under enforce, as does a rollout that changes more than max_changes repositories.
  always_hold: [delete, oidc_subject]
  max_changes: 100
  # So does one that newly binds more repositories than this, except for an organization's first rollout.
  max_additions: 100

rulesets:
  # Code reaches the default branch only through a pull request that someone else has reviewed.
  - name: default-branch
    conditions:
      ref_name: {include: ["~DEFAULT_BRANCH"]}
    # repos: {exclude: ["sandbox-*"]}
    # Nobody may bypass it. For an exception that expires, ask for a waiver. For one that stays:
    # bypass_actors:
    #   - {team: release-managers, bypass_mode: pull_request}
    rules:
      - type: deletion
      - type: non_fast_forward
      - type: pull_request
        parameters:
          required_approving_review_count: 1
          dismiss_stale_reviews_on_push: true
          require_last_push_approval: true
          require_code_owner_review: true

  # A version, once tagged, keeps pointing at the same commit.
  - name: release-tags
    target: tag
    conditions:
      ref_name: {include: ["refs/tags/v*.*.*"]}
    rules:
      - type: deletion
      - type: update
      - type: non_fast_forward

organization:
  default_repository_permission: read
  members_can_create_public_repositories: false
  # Free and Team cannot forbid public repositories alone. There, add this, so that only owners create repositories:
  # members_can_create_private_repositories: false
  members_can_fork_private_repositories: false
  # No API changes this one, so it is reported with where to change it.
  two_factor_requirement_enabled: true

actions:
  # A workflow asks for the write access that it needs, and cannot approve a pull request.
  default_workflow_permissions: read
  can_approve_pull_request_reviews: false
  # Code from a fork runs only after a maintainer has looked at it.
  approval_policy: all_external_contributors
  # To limit whose actions may run:
  # github_owned_allowed: true
  # patterns_allowed: ["your-org/*"]

repositories:
  - name: dependabot-alerts
    settings:
      vulnerability_alerts: true

# Reports installed Apps that could undo this baseline.
# apps:
#   deny_permissions: {organization_administration: write}

# Secret scanning is free for public repositories. For private ones it is billed.
# code_security:
#   - name: baseline
#     secret_scanning: enabled
#     secret_scanning_push_protection: enabled
#     default_for_new_repos: public
#     repos: {visibility: [public]}

# Lets a cloud role trust one reviewed workflow rather than a whole repository. It changes the `sub` of every token,
# so update the roles first: `plumbline plan` shows each subject before and after.
# oidc:
#   include_claim_keys: [repo, context, job_workflow_ref]

# The secret's value comes from PLUMBLINE_SECRET_NPM_TOKEN, never from this file.
# registries:
#   - name: npm
#     registry_type: npm_registry
#     url: https://npm.example.com
#     secret: NPM_TOKEN

# Keeps the audit log beyond GitHub's six months, and tells you of what matches. It needs GitHub Enterprise.
# audit:
#   alerts:
#     - {name: visibility-changed, query: "action:repo.access"}
